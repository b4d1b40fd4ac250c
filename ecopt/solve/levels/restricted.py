"""A program without its fixed columns and its Hessian, as one LP."""

from dataclasses import dataclass, replace

import numpy as np

from ecopt.arrays import Floats, Mask
from ecopt.audit.check import TOLERANCE
from ecopt.program.program import Program
from ecopt.solve.backends.highs import run_with
from ecopt.solve.levels.relaxation import TIGHT
from ecopt.solve.linear import solve_linear
from ecopt.solve.pairs import overlapping
from ecopt.solve.solution import FEASIBLE, Job, Solution

_OPTIONS = {
    "primal_feasibility_tolerance": TIGHT,
    "dual_feasibility_tolerance": TIGHT,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: a budget's dense row makes exact weights dear
}


@dataclass(frozen=True, eq=False)
class Restricted:
    """`program` has the free `columns` of another, and the `rows` that hold one of them."""

    program: Program
    columns: Mask
    rows: Mask
    fixed: Floats  # the other's values, and zero in the free columns
    feasible: bool  # whether the rows and exclusive pairs that are left out hold

    @classmethod
    def of(cls, program: Program) -> "Restricted":
        # Of two exclusive columns, one that is held above zero closes the other.
        upper = program.upper.copy()
        upper[program.exclusive[::-1][program.lower[program.exclusive] > FEASIBLE]] = 0
        free = program.lower < upper
        fixed = np.where(free, 0, program.lower)
        given, size = program.matrix @ fixed, abs(program.matrix)
        rows = (size @ free > 0) & (np.isfinite(program.row_lower) | np.isfinite(program.row_upper))
        holds = program.violation(fixed) <= TOLERANCE / 10 * np.maximum(size @ np.abs(fixed), 1)
        shifted = replace(
            program,
            row_lower=program.row_lower - given,
            row_upper=program.row_upper - given,
            offset=float(program.offset + program.cost @ fixed),
            hessian=None,
        )
        feasible = bool(holds[~rows].all() and (program.lower <= upper + FEASIBLE).all())
        return cls(shifted.part(free, rows), free, rows, fixed, feasible)

    def expanded(self, values: Floats) -> Floats:
        whole = self.fixed.copy()
        whole[self.columns] = values
        return whole


def solve_restricted(program: Program, job: Job) -> Solution:
    """Minimise the linear cost by one LP, or by the solve chain for integers or flows that overlap.

    Presolve's word is taken for "infeasible", so that proves nothing. The duals are those of the LP.
    """
    if job.seconds_left <= 0:
        return Solution("time_limit")
    small = Restricted.of(program)
    inner = small.program
    if not small.feasible:
        return Solution("infeasible")
    found = Solution("optimal", np.zeros(0), inner.offset, inner.offset, np.zeros(0))
    if len(inner.cost) and not inner.integer.any():
        found = run_with(inner, job, _OPTIONS)
    overlap = found.values is not None and overlapping(inner, found.values).any()
    if overlap or inner.integer.any():
        found = solve_linear(inner, job.quiet())
    if found.values is None:
        return Solution(found.status)
    duals = np.zeros(len(small.rows))
    duals[small.rows] = 0 if found.duals is None else found.duals
    return Solution(found.status, small.expanded(found.values), found.objective, found.bound, duals)
