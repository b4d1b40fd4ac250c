"""Many stores in the solve chain."""

from dataclasses import dataclass

import numpy as np

from ecopt.arrays import Mask
from ecopt.options import warm_starts
from ecopt.program.program import Program
from ecopt.program.structures import Segments
from ecopt.solve.lp.merged import rows_after_merging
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
    fewest_levels: int = 60_000  # stores × steps
    fewest_steps: int = 168

    def declines(self, program: Program, job: Job) -> str | None:
        steps, equations = whole_steps(program), (program.row_lower == program.row_upper).sum()
        if steps < max(self.fewest_steps, 2) or equations < self.fewest_levels:
            return "the simplex method is quick on so small a program"
        if job.breaks_ties:
            return "a tie-break leaves no interior"
        if (program.integer & (program.lower < program.upper)).any():
            return "there are integers"
        if (stores := _count_stores(program)[0]) < self.fewest_stores or stores * steps < self.fewest_levels:
            return "the simplex method is quick on so few stores"
        if len(program.find(Segments)) > 1:
            return "the wear segments of several stores would make the band wide"
        if stores < _WARM_STORES and (starts := warm_starts.get()) is not None and starts.active:
            return "in a sweep, the simplex method starts from the last point"
        return job.lacks_highs

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        alike = _count_stores(program)[1] < self.fewest_stores
        if alike and _count_stores(program, rows_after_merging(program, job))[0] < self.fewest_stores:
            job.note(self.name, "merged batteries leave few stores")
            return None
        from ecopt.solve.methods.many_stores.interior_point import solve_interior  # which loads numba

        try:
            with np.errstate(all="ignore"):  # an infeasible LP overflows before it is given up
                relaxed = solve_interior(program, job)
        except Unsuited as reason:
            job.note(self.name, str(reason))
            return None
        return mend_in_windows(program, relaxed, job, inner)


def _count_stores(program: Program, kept: Mask | bool = True) -> tuple[int, int]:
    """The most equations of a step that read the step before, and the most that differ in more than size."""
    counts = []
    sample = np.unique(np.linspace(1, len(program.horizon) - 1, 38).astype(int))
    rows = np.flatnonzero(kept & np.isin(program.row_step, sample) & (program.row_lower == program.row_upper))
    for step in sample:
        entries = program.matrix[own := rows[program.row_step[rows] == step]].tocoo()
        stores = np.unique(entries.row[program.column_step[entries.col] == step - 1])
        size = np.nan_to_num(program.upper[entries.col], posinf=0)
        total, weighed = (
            np.bincount(entries.row, size * each)[stores] for each in (1, np.cos(entries.data + 1))
        )
        kinds = (weighed + program.row_upper[own[stores]]) / np.maximum(total, 1e-9)
        counts.append((len(stores), len(np.unique(kinds.round(9)))))
    most, different = np.max(counts, axis=0)
    return most, different
