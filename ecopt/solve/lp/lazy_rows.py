"""Rows that wait outside an LP until a solution violates them."""

import numpy as np

from ecopt.arrays import Floats, Mask
from ecopt.program.program import Program
from ecopt.solve.lp.neighbours import with_neighbours
from ecopt.solve.solution import FEASIBLE, Job

LAZY_ROWS = "lazy rows"


class LazyRows:
    """A program's lazy rows, and those still `waiting`. Those that an idle schedule violates do not wait."""

    def __init__(self, program: Program, job: Job) -> None:
        self.rows: Mask = program.lazy & job.uses(LAZY_ROWS)
        self.waiting = self.rows.copy()
        self.admit(program, np.clip(0, program.lower, program.upper))

    def admit(self, program: Program, values: Floats) -> int:
        """Bring in each step's most violated waiting row, which usually settles the step's others.

        Where it has not, a step gets as many more as it has, so that a long feeder takes few rounds.
        """
        if not self.waiting.any():
            return 0
        excess, count = program.violation(values) / program.row_scale, len(program.horizon)
        violated = np.flatnonzero(self.waiting & (excess > FEASIBLE / 10))
        violated = violated[np.lexsort((-excess[violated], program.row_step[violated]))]
        steps, present = program.row_step[violated], np.sort(program.row_step[self.rows & ~self.waiting])
        rank = np.arange(len(steps)) - np.searchsorted(steps, steps)
        room = np.searchsorted(present, steps, side="right") - np.searchsorted(present, steps)
        chosen = violated[(steps < 0) | (rank < np.maximum(room, 1))]
        around = with_neighbours(chosen, count)  # time is the last dimension
        self.waiting[around.clip(0, len(self.waiting) - 1)] = False
        return len(chosen)
