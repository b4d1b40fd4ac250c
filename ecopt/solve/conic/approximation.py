"""Outer approximation: a linear master with tangents in place of cones gives the bound and the integers.

The convex program with those integers fixed gives a schedule, and the next tangents (Duran and Grossmann).
"""

from dataclasses import replace
from itertools import count

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.program.cones import Cones, tightened, with_cones, with_epigraph
from ecopt.program.program import Program
from ecopt.program.rows import RowData, flat_rows
from ecopt.solve.conic.continuous import solve_continuous
from ecopt.solve.method import Solve, fault_of
from ecopt.solve.pairs import close_smaller, without_overlap
from ecopt.solve.solution import FEASIBLE, Job, Solution

OUTER_APPROXIMATION = "outer approximation"
_MET = 1e-8  # a cone that is missed by less gets no tangent
_TIED = 1e-5
_FAR = 1e4  # times the largest bound or right-hand side


class Master:
    """The program without its cones, and the tangents so far."""

    def __init__(self, program: Program) -> None:
        self._cones, self._linear = program.find(Cones), with_cones(program, [])
        self._width = len(program.cost)
        self._cuts: list[RowData] = []
        self.add_tangents(np.ones(self._width))

    def add_tangents(self, values: Floats, only_missed: bool = False) -> bool:
        """Add tangents at `values`. Returns whether there was any."""
        chosen = [each.take(each.excess(values) > _MET) if only_missed else each for each in self._cones]
        self._cuts += [each.tangents(values) for each in chosen]
        return any(len(each.columns) for each in chosen)

    def solve(self, job: Job, inner: Solve) -> Solution:
        """Solve the master. The status "unbounded" comes with a far point to cut off."""
        terms = sp.vstack([sp.csr_array((0, self._width)), *(each.terms for each in self._cuts)], "csr")
        upper = np.concatenate([[], *(each.upper for each in self._cuts)])
        master = self._linear.with_rows("tangents", flat_rows(terms, -np.inf, upper))
        if (found := inner(master, job)).status != "unbounded":
            return found
        ends = np.abs(np.r_[master.lower, master.upper, self._linear.row_lower, self._linear.row_upper])
        reach = _FAR * ends[np.isfinite(ends)].max(initial=1)
        boxed = replace(master, lower=master.lower.clip(min=-reach), upper=master.upper.clip(max=reach))
        return Solution("unbounded", inner(boxed, job).values)


def solve_mixed(program: Program, job: Job, inner: Solve) -> Solution:
    """A convex program with any integers and exclusive pairs. Its relaxation often settles it."""
    relaxed = solve_continuous(program, job)
    if relaxed.status == "unbounded" and (program.integer.any() or program.exclusive.size):
        feasible = solve_mixed(program.with_objective(np.zeros_like(program.cost)), job, inner)
        return relaxed if feasible.values is not None else feasible
    if relaxed.values is None:
        return relaxed
    best = _graded(_completed(program, relaxed, job), relaxed.bound, job)
    if best.status in ("optimal", "within_gap"):
        return best
    curved, width, bound = with_epigraph(program), len(program.cost), relaxed.bound
    master, last = Master(curved), np.zeros(0)
    used, closer = relaxed.reductions | {OUTER_APPROXIMATION}, job.changed(gap=(job.settings.gap or 0) / 2)
    points = [relaxed.values, best.values]
    for number in count(1):
        for point in points:
            if point is not None:
                master.add_tangents(_extended(curved, point))
        so_far = "" if best.values is None else f", with a schedule in hand at a gap of {best.gap:.2g}"
        job.settings.progress(f"outer approximation, round {number}{so_far}")
        found = master.solve(closer.quiet(), inner)
        bound, used = max(bound, found.bound), used | found.reductions
        if (values := found.values) is None:
            refuted = best.values is None and found.status == "infeasible"
            best = found if refuted else _graded(best, bound, job)
            break
        point = tightened(program, values[:width])
        own = replace(found, values=point, objective=program.objective(point), duals=None)
        fixed = _completed(program, own, job.finishing(), from_master=True)
        if fixed.values is None and not fault_of(program, replace(own, status="failed", bound=-np.inf)):
            fixed = own  # where a cone leaves no interior, Clarabel may fail on what is feasible
        if fixed.values is not None and not fixed.objective >= best.objective:
            best = fixed
        best, points = _graded(best, bound, job), [fixed.values]
        stalled = not master.add_tangents(values, only_missed=True) or np.array_equal(values, last)
        if best.status != "failed" or stalled:
            break
        last = values
    return replace(best, reductions=used, basis=None)


def solve_by_tangents(program: Program, job: Job, inner: Solve) -> Solution:
    """Kelley's cutting planes, around a solve that no convex subproblem can stand for, as a leader's."""
    master, last = Master(program), np.zeros(0)
    for number in count(1):
        job.settings.progress(f"outer approximation, round {number}")
        found = master.solve(job.quiet(), inner)
        if (values := found.values) is None:
            return found
        missed = max(each.excess(values).max() for each in program.find(Cones))
        if missed <= FEASIBLE or np.array_equal(values, last) or job.seconds_left <= 0:
            break
        master.add_tangents(last := values, only_missed=True)
    if values is None or missed > 10 * FEASIBLE:
        return Solution(job.unproven, bound=found.bound, explanation=("no point within the cones was found",))
    if found.status == "unbounded":
        return Solution("unbounded")
    values, used = tightened(program, values), found.reductions | {OUTER_APPROXIMATION}
    return replace(found, values=values, objective=program.objective(values), reductions=used)


def _completed(program: Program, found: Solution, job: Job, from_master: bool = False) -> Solution:
    """The best schedule with the integers as rounded, and the flows in the directions that were found."""
    assert found.values is not None
    values = found.values
    held = program.fixed(
        program.integer, values.round().clip(np.ceil(program.lower), np.floor(program.upper))
    )

    def solve_within(upper: Floats) -> Solution:
        return solve_continuous(replace(held, upper=upper), job)

    if from_master:
        close_smaller(program, values[program.exclusive].max(axis=0) > FEASIBLE, values, held.upper)
    if from_master or (held.upper != program.upper).any() or (held.lower != program.lower).any():
        found = solve_within(held.upper)
    return without_overlap(program, found, held.upper, solve_within, values if from_master else None)[0]


def _graded(best: Solution, bound: float, job: Job) -> Solution:
    if best.values is None:
        return Solution(job.unproven, bound=bound, explanation=("outer approximation found no schedule",))
    if job.breaks_ties:  # the row on an earlier, curved goal has a tolerance, whose root moves this one
        bound += _TIED * max(abs(best.objective), 1)
    return replace(best, bound=min(bound, best.objective)).graded(job.settings, job.unproven)


def _extended(curved: Program, values: Floats) -> Floats:
    """The values, with those of the columns that `with_epigraph` adds: the squares, and their roots."""
    if not (added := (len(curved.cost) - len(values)) // 2):
        return values
    squared = curved.matrix[-added:, : len(values)] @ values
    return np.asarray(np.r_[values, squared**2, squared])
