"""One HiGHS model that is solved again and again under changing bounds."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ecopt.arrays import Floats, Ints
from ecopt.duality.pairs import Pairs
from ecopt.program.program import Program
from ecopt.solve.backends.highs import (
    FAR,
    answer_of,
    configure,
    highs_model,
    pass_hessian,
    run,
    run_highs,
    set_options,
)
from ecopt.solve.backends.scaling import magnified, restored
from ecopt.solve.bounds import bounds_of
from ecopt.solve.solution import Job, Solution

TIGHT = 1e-9
_LARGE = 5_000  # columns
# With a good schedule in hand, the time is better spent on the bound.
_NO_HEURISTICS = {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


class Relaxation:
    """An LP, QP or MILP that stays in HiGHS. Its bounds are lower and upper × the columns, then the rows."""

    def __init__(self, program: Program, job: Job, mip_tolerance: float = 1e-7) -> None:
        self.program, self.job, width = program, job, len(program.cost)
        self._bounds = bounds_of(program)
        self._mixed_integer = bool(program.integer.any())
        self._presolved = self._mixed_integer or width > _LARGE  # an LP only until it has a basis
        self._is_lp = not self._mixed_integer and program.hessian is None
        sizes = np.abs(np.r_[program.cost, [] if program.hessian is None else program.hessian.data])
        sizes = sizes[sizes > 1e-12 * sizes.max(initial=0)]
        # Reduced costs are judged by an absolute tolerance too.
        self._unit = 2.0 ** round(math.log2(sizes.min() * sizes.max()) / 2) if sizes.size else 1.0
        self._highs: Any = highs_model(magnified(program, 1 / self._unit))
        if program.hessian is not None:
            pass_hessian(self._highs, program.hessian / self._unit)
        self._options = {
            "presolve": "on" if self._presolved else "off",
            "mip_rel_gap": job.mip_gap,
            "mip_abs_gap": job.mip_gap / self._unit,
            "mip_feasibility_tolerance": mip_tolerance,
            "primal_feasibility_tolerance": 1e-7 if self._mixed_integer else TIGHT,
            "dual_feasibility_tolerance": 1e-7 if self._mixed_integer else TIGHT,
            "qp_iteration_limit": 10_000 + 100 * width,
        }
        set_options(self._highs, **self._options)
        configure(self._highs, job.settings)
        self._abandoned: Solution | None = None  # HiGHS is then still running, and must be left alone

    def solve(self, bounds: Floats, start: Floats | None = None) -> Solution:
        """The status "unbounded" comes with a feasible point, far out along a ray if the solver has one."""
        if self._abandoned is not None:
            return Solution("time_limit")
        if (bounds[0] > bounds[1] + TIGHT * np.abs(bounds[1]).clip(max=1e9)).any():
            return Solution("infeasible")
        self.move(bounds)
        if start is not None:
            set_options(self._highs, **_NO_HEURISTICS)
            self._highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        found = self._run()
        if found.values is not None and self._falls_for_ever(found.values):
            return Solution("unbounded", found.values)
        if found.status != "unbounded":
            return found
        _, has_ray, ray = self._highs.getPrimalRay() if self._is_lp else (None, False, np.zeros(0))
        point = self.least(np.zeros(len(self.program.cost)))
        if point.values is None:
            return Solution("failed" if point.status == "unbounded" else point.status)
        far = 1e6 * ray / np.abs(ray).max() if has_ray and ray.any() else 0
        return Solution("unbounded", point.values + far)

    def stop_at(self, objective: float) -> None:
        """A MILP ends with a solution this good, which is known to be optimal."""
        set_options(self._highs, objective_target=objective / self._unit)

    def least(self, cost: Floats) -> Solution:
        """The optimum with another linear cost, for this one solve."""
        if self._abandoned is not None or self.job.seconds_left <= 0:
            return Solution("time_limit")
        self._set_cost(cost)
        found = self._run()
        if self._abandoned is None:
            self._set_cost(self.program.cost / self._unit)
        return found

    def _falls_for_ever(self, values: Floats) -> bool:
        """Regularisation gives an unbounded QP a far optimum. An LP finds the ray with no curvature."""
        if self.program.hessian is None or np.abs(values).max(initial=0) < FAR:
            return False
        program, width, flat = self.program, len(values), np.zeros(len(values))
        lower, upper = np.where(np.isinf(self._bounds), self._bounds, 0)
        directions = Program(
            program.cost / self._unit,
            lower[:width].clip(min=-1),
            upper[:width].clip(max=1),
            flat > 0,
            sp.vstack([program.matrix, program.hessian], format="csr"),
            np.r_[lower[width:], flat],
            np.r_[upper[width:], flat],
        )
        steepest = run_highs(directions, self.job)
        return steepest.status == "optimal" and steepest.objective < -TIGHT

    def _run(self) -> Solution:
        cold = self._mixed_integer or not self._highs.getInfo().basis_validity
        found = self._attempt()
        # Presolve has called feasible models infeasible, and a warm start can stall.
        if found.status == "failed" or (found.status == "infeasible" and self._presolved and cold):
            self._highs.clearSolver()
            set_options(self._highs, presolve="off" if self._presolved and cold else "on")
            found = self._attempt()
            set_options(self._highs, **self._options)
        if found.status == "time_limit" and not self._mixed_integer:
            return Solution("time_limit")
        return restored(found, 1 / self._unit)

    def _attempt(self) -> Solution:
        if (left := self.job.seconds_left) <= 0:
            return Solution("time_limit")
        # HiGHS's clock runs on from one LP to the next.
        set_options(self._highs, time_limit=left + (0 if self._mixed_integer else self._highs.getRunTime()))
        # Presolve, a MILP's own LPs and the QP solver do not call back.
        large = len(self.program.cost) > (_LARGE if self._is_lp else _LARGE / 10)
        aside = large and not (self._is_lp and self._highs.getInfo().basis_validity)
        self._abandoned = run(self._highs, self.job, aside=aside)
        return self._abandoned or answer_of(self._highs, self._mixed_integer)

    def move(self, bounds: Floats) -> None:
        if self._abandoned is not None:
            return
        width, moved = len(self.program.cost), np.flatnonzero((bounds != self._bounds).any(axis=0))
        for change, places, start in (
            (self._highs.changeColsBounds, moved[moved < width], 0),
            (self._highs.changeRowsBounds, moved[moved >= width], width),
        ):
            if places.size:
                lower, upper = bounds[:, places]
                change(len(places), (places - start).astype(np.int32), np.minimum(lower, upper), upper)
        self._bounds = bounds.copy()

    def set_coefficients(self, rows: Ints, columns: Ints, weights: Floats) -> None:
        if self._abandoned is not None:
            return
        for entry in zip(rows.flat, columns.flat, weights.flat, strict=True):
            self._highs.changeCoeff(*entry)

    def _set_cost(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)


def closed_bounds(bounds: Floats, pairs: Pairs, width: int, closed: NDArray[np.signedinteger]) -> Floats:
    """The bounds with the slack `closed` of each pair held at zero, or neither where that is -1."""
    bounds, pair = bounds.copy(), np.flatnonzero(closed >= 0)
    side = closed[pair], pair
    place, at, sign = pairs.stacked(width)[side], pairs.bound[side], pairs.sign[side]
    np.minimum.at(bounds[1], place[sign > 0], at[sign > 0])
    np.maximum.at(bounds[0], place[sign < 0], at[sign < 0])
    return bounds
