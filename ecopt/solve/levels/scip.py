"""A relaxation in SCIP, which takes pairs as SOS1 sets and a quadratic goal beside integers."""

import math
from typing import Any

import numpy as np

from ecopt.arrays import Floats
from ecopt.duality.pairs import Pairs
from ecopt.program.program import Program
from ecopt.solve.interrupts import watched
from ecopt.solve.solution import Job, Solution

_STATUSES = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "timelimit": "time_limit",
    "userinterrupt": "time_limit",
}
_FEASIBLE = 1e-7


class ScipRelaxation:
    """As `Relaxation`, but each solve starts afresh and leaves `start` unused."""

    def __init__(self, program: Program, job: Job, pairs: Pairs) -> None:
        self.program, self._job, self._pairs = program, job, pairs

    def solve(self, bounds: Floats, start: Floats | None = None) -> Solution:
        if (bounds[0] > bounds[1]).any():
            return Solution("infeasible")
        if self._job.seconds_left <= 0:
            return Solution("time_limit")
        model, columns = self._model(bounds)
        try:
            watched(model.optimizeNogil, model.interruptSolve, self._job.settings.stop)
        except Exception:  # SCIP raises no narrower kind when its LP solver gives up
            return Solution("failed")
        # An unbounded node counts as failed: it is split until a piece shows whether it is.
        status = _STATUSES.get(model.getStatus(), "failed")
        if status in ("infeasible", "failed"):
            return Solution(status)
        bound = model.getDualbound() if abs(model.getDualbound()) < model.infinity() else -math.inf
        if self.program.hessian is not None:  # the row that holds the quadratic goal may give that much
            bound += _FEASIBLE
        if not model.getNSols():
            return Solution(status, bound=bound)
        return Solution(status, np.array([model.getVal(each) for each in columns]), model.getObjVal(), bound)

    def _model(self, bounds: Floats) -> tuple[Any, list[Any]]:
        import pyscipopt as scip

        program, model, width = self.program, scip.Model(), len(self.program.cost)
        model.hideOutput()
        model.setParams({"limits/gap": self._job.mip_gap, "limits/time": min(self._job.seconds_left, 1e20)})
        model.setParams({"numerics/feastol": _FEASIBLE, "limits/absgap": self._job.mip_gap})
        model.setParams({"misc/catchctrlc": False, **(self._job.settings.solver_options or {})})
        lower, upper = np.clip(bounds, -model.infinity(), model.infinity()).tolist()
        kinds = np.where(program.integer, "I", "C").tolist()
        columns = [model.addVar(lb=lower[j], ub=upper[j], vtype=kinds[j]) for j in range(width)]
        matrix, levels = program.matrix, list(columns)
        for row in range(matrix.shape[0]):
            held = slice(*matrix.indptr[row : row + 2])
            terms = zip(matrix.data[held].tolist(), matrix.indices[held], strict=True)
            levels.append(scip.quicksum(weight * columns[j] for weight, j in terms))
            model.addCons(scip.ExprCons(levels[-1], lower[width + row], upper[width + row]))
        pairs = self._pairs
        for sides in zip(pairs.stacked(width).T, pairs.sign.T.tolist(), pairs.bound.T.tolist(), strict=True):
            slacks = [model.addVar(), model.addVar()]
            for slack, place, sign, bound in zip(slacks, *sides, strict=True):
                model.addCons(slack == sign * (levels[place] - bound))
            model.addConsSOS1(slacks)
        goal = scip.quicksum(cost * each for cost, each in zip(program.cost.tolist(), columns, strict=True))
        if program.hessian is not None:
            curved, half = model.addVar(lb=0), (program.hessian / 2).tocoo()
            factors = zip(half.data.tolist(), half.row, half.col, strict=True)
            model.addCons(scip.quicksum(each * columns[a] * columns[b] for each, a, b in factors) <= curved)
            goal += curved
        model.setObjective(goal + program.offset)
        return model, columns
