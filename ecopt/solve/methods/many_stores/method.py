"""Many stores in the solve chain."""

from dataclasses import dataclass

import numpy as np

from ecopt.options import warm_starts
from ecopt.program.program import Program
from ecopt.solve.lp.merged import Merged, merged
from ecopt.solve.lp.warm import AC_ROUNDS
from ecopt.solve.method import Solve
from ecopt.solve.methods.many_stores.standard_form import Unsuited
from ecopt.solve.methods.time_split import mend_in_windows
from ecopt.solve.solution import Job, Solution
from ecopt.solve.timeline import whole_steps

_WARM_STORES = 8  # under these, a warm start beats the interior point


@dataclass
class ManyStores:
    name: str = "many stores"
    fewest_stores: int = 4
    fewest_equations: int = 60_000
    fewest_steps: int = 168
    least_wear: int = 30_000  # steps × (batteries with wear)², which is about how the simplex method slows

    def declines(self, program: Program, job: Job) -> str | None:
        if whole_steps(program) < max(self.fewest_steps, 2):
            return "the horizon is short"
        if job.breaks_ties:
            return "a tie-break leaves no interior"
        if (program.integer & (program.lower < program.upper)).any():
            return "there are integers"
        return self._too_small(program) or job.lacks_highs

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        stores = _Stores(program)
        twins = merged(program.relaxed(), job) if stores.kinds < stores.number else None
        if twins is not None and self._too_small(twins.summed):
            job.note(self.name, "merged batteries leave few stores")
            job.handed_on[Merged] = twins  # the search takes as long as their LP
            return None
        from ecopt.solve.methods.many_stores.interior_point import solve_interior  # which loads numba
        from ecopt.solve.methods.many_stores.threads import borrowed_threads

        try:
            # An infeasible LP overflows before it is given up.
            with borrowed_threads() as threads, np.errstate(all="ignore"):
                relaxed = solve_interior(program if twins is None else twins.summed, job, threads)
        except Unsuited as reason:
            job.note(self.name, str(reason))
            return None
        return mend_in_windows(program, relaxed if twins is None else twins.spread(relaxed), job, inner)

    def _too_small(self, program: Program) -> str | None:
        steps = len(program.horizon)
        if len(program.row_lower) < min(self.fewest_equations, self.least_wear / 4):
            return "the simplex method is quick on so small a program"
        stores = _Stores(program)
        if stores.wearing > 1 and steps * stores.wearing**2 >= self.least_wear:
            return None
        equations = (program.row_lower == program.row_upper).sum()
        if stores.number < self.fewest_stores or equations < self.fewest_equations:
            return "the simplex method is quick on so few stores"
        starts = warm_starts.get()
        if stores.number < _WARM_STORES and starts is not None and starts.active and starts.case != AC_ROUNDS:
            return "in a sweep, the simplex method starts from the last point"
        return None


class _Stores:
    """A program's stores, counted in a sample of its steps."""

    def __init__(self, program: Program) -> None:
        counts, sampled = [], np.zeros(len(program.horizon) + 1, dtype=bool)
        sampled[np.linspace(1, len(program.horizon) - 1, 38).astype(int)] = True
        rows = np.flatnonzero(sampled[program.row_step])
        for step in np.flatnonzero(sampled):
            entries = program.matrix[own := rows[program.row_step[rows] == step]].tocoo()
            lagged = np.unique(entries.row[program.column_step[entries.col] == step - 1])
            stores = lagged[program.row_lower[own[lagged]] == program.row_upper[own[lagged]]]
            size = np.nan_to_num(program.upper[entries.col], posinf=0)
            total, weighed = (
                np.bincount(entries.row, size * each)[stores] for each in (1, np.cos(entries.data + 1))
            )
            kinds = (weighed + program.row_upper[own[stores]]) / np.maximum(total, 1e-9)
            counts.append((len(stores), len(np.unique(kinds.round(9))), len(lagged) - len(stores)))
        # Equations that read the step before; those that differ in more than size; such inequalities.
        self.number, self.kinds, falls = np.max(counts, axis=0)
        self.wearing = falls / 7  # counted in batteries of eight segments
