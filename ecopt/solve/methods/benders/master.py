"""The Benders master. A size couples every step and slows the simplex method; a given one does not."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.duality.growth import add_rows
from ecopt.program.program import Program
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.lp.reduced import ReducedLP
from ecopt.solve.method import Solve
from ecopt.solve.methods.benders.subproblem import Subproblem
from ecopt.solve.pairs import overlapping
from ecopt.solve.solution import FEASIBLE, Job, Solution

_FEWEST_COLUMNS = 5000  # under these, the whole LP is quicker
_MOST_SIZES = 64
_MOST_ROUNDS = 400
_PENALTY_RAISES = 2
_CUT_SIZE = 1000  # a MILP may miss a row by 1e-6, which would keep the gap of a small cost open


class Benders:
    name = "cutting planes"

    def declines(self, program: Program, job: Job) -> str | None:
        sizes = program.foresight & (program.lower < program.upper)
        if not 0 < sizes.sum() <= _MOST_SIZES:
            return f"there are no sizes to choose, or over {_MOST_SIZES}"
        if len(program.cost) < _FEWEST_COLUMNS or job.breaks_ties:
            return "the whole LP is quicker"
        if not np.isfinite(program.upper[sizes] - program.lower[sizes]).all():
            return "a size has no bound"
        if (program.integer & ~program.foresight & (program.lower < program.upper)).any():
            return "there are integers besides the sizes"
        return job.lacks_highs

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        sizes = np.flatnonzero(program.foresight)
        subproblem = Subproblem(program, sizes)
        master = _Master(program.part(program.foresight, subproblem.among_sizes), job)
        lp = ReducedLP(subproblem.at(program.upper[sizes]), job)
        for _ in range(_PENALTY_RAISES + 1):
            if (searched := _search(subproblem, master, lp, job)) is None:
                return None
            chosen, best = searched
            if best.values is None or best.values[len(program.cost) :].max(initial=0) <= FEASIBLE:
                return _exclusive(program, sizes, chosen, best, job, inner)
            subproblem.penalty *= 100  # the cuts stay under a cost that has risen
        return None


class _Master:
    """The sizes' own rows, and the cuts that the cost is known to lie above."""

    def __init__(self, sizes: Program, job: Job) -> None:
        self.lower, self.upper, self.integer = sizes.lower, sizes.upper, sizes.integer
        self._program = sizes.with_columns(None, np.zeros(1), np.inf, lower=-np.inf)  # the cost comes last
        self._job = Job(job.settings.changed(gap=None, time_limit=None))
        self._level: float | None = None  # costs count from here, so the solver's tolerances are fine enough

    def add(self, sizes: Floats, value: float, slope: Floats) -> None:
        self._level = value if self._level is None else self._level
        weight = max(_CUT_SIZE / max(abs(self._level), 1), 1)
        least = weight * (value - self._level - slope @ sizes)
        self._program = add_rows(self._program, weight * np.r_[-slope, 1][None], least, np.inf)

    def lowest(self) -> tuple[Floats, float] | None:
        """The sizes at which the cuts are lowest, and a bound. With no cut yet, the largest sizes."""
        empty = self._level is None
        cost = np.r_[np.full(len(self.lower), -1.0 * empty), 1.0 - empty]
        found = run_solver(replace(self._program, cost=cost, offset=self._level or 0), self._job)
        if found.values is None:
            return None
        sizes = np.where(self.integer, found.values[:-1].round(), found.values[:-1])
        return sizes.clip(self.lower, self.upper), -np.inf if empty else found.bound


def _search(
    subproblem: Subproblem, master: _Master, lp: ReducedLP, job: Job
) -> tuple[Floats, Solution] | None:
    chosen, best = master.upper, Solution("time_limit")
    for _ in range(_MOST_ROUNDS):
        if (lowest := master.lowest()) is None:
            return None
        sizes, bound = lowest
        stalled, best = bound <= best.bound, replace(best, bound=bound)
        if best.gap <= job.mip_gap:
            return chosen, best
        job.settings.progress(f"sizing: objective {best.objective:.8g}, bound {bound:.8g}")
        if best.values is not None and not stalled and (sizes == chosen)[master.integer].all():
            sizes = (sizes + chosen) / 2  # cuts alone jump about, and each jump spoils the warm start
        # Any duals give a valid cut, so early rounds need not be solved to the end.
        gap = min(best.gap / 20, 0.01) if best.values is not None else 0.01
        program = subproblem.at(sizes)
        if not lp.change(program, job.quiet().changed(gap=gap)):
            return None
        found = lp.solve(program.lower, program.upper)
        if found.status == "time_limit":
            return chosen, best
        if found.values is None:
            return None
        master.add(sizes, *subproblem.cut(sizes, program, found))
        if not found.objective >= best.objective:
            chosen, best = sizes, replace(found, bound=bound)
    return None


def _exclusive(
    program: Program, sizes: Ints, chosen: Floats, best: Solution, job: Job, inner: Solve
) -> Solution | None:
    """The solution at the chosen sizes. If flows overlap, one without must still meet the cuts' bound."""
    if best.values is None:
        return best
    values = best.values[: len(program.cost)].copy()
    values[sizes] = chosen
    found = replace(best, values=values, duals=None)
    if overlapping(program, values).any():
        found = replace(inner(program.fixed(sizes, values), job), bound=best.bound)
    found = replace(found, reductions=best.reductions).graded(job.settings)
    return found if found.status != "time_limit" or job.seconds_left <= 0 else None
