"""The split in time of an LP: a first basis, from a sweep through the steps.

An iteration of the simplex method takes longer the larger the LP is, though what it changes lies within a day
or two. So a window moves through the steps, and leaves behind the basis of those that it has passed. The
whole LP is then solved from it, which takes few iterations and stands in for a Lagrangian bound.
"""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Ints
from ecopt.program.program import Program
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.solution import AT_UPPER, BASIC, Basis, Job
from ecopt.solve.timeline import row_spans

TIME_SPLIT = "time split"
_FEWEST_ROWS, _WINDOW_ROWS = 30_000, 2000
_STRIDE_HOURS, _AHEAD_HOURS = 48, 24


def swept_basis(program: Program, row_step: Ints, start: Basis, job: Job) -> Basis | None:
    """`start` improved, or None if the LP is small or a window has no solution."""
    if job.time is None or len(row_step) < _FEWEST_ROWS or not job.uses(TIME_SPLIT):
        return None
    stride, ahead = (max(round(each / job.time.step_hours), 1) for each in (_STRIDE_HOURS, _AHEAD_HOURS))
    stride = max(stride, _WINDOW_ROWS * len(job.time) // len(row_step))
    column_status, row_status = (each.copy() for each in start)
    values = np.where(column_status == AT_UPPER, program.upper, program.lower)
    values[np.isinf(values)] = 0

    # What reaches far in time, as a monthly peak and the end of a cycle do, rests at its bound.
    first, last = row_spans(program.matrix.T.tocsr(), row_step)
    column_step = np.where(last - first > ahead, -1, first)
    resting = (column_step < 0) & (program.lower < program.upper)
    left_out = (abs(program.matrix) @ resting > 0) & (program.row_lower < program.row_upper)
    row_step = np.where(left_out, -1, row_step)

    steps = np.arange(len(job.time) + 1)
    columns, rows = (np.argsort(each, kind="stable") for each in (column_step, row_step))
    column_at, row_at = np.searchsorted(column_step[columns], steps), np.searchsorted(row_step[rows], steps)
    quiet, begin, end = replace(job, settings=replace(job.settings, progress=lambda _: None)), 0, ahead
    while end < steps[-1]:
        end = min(end + max(stride, (end - begin) // 2), steps[-1])
        own, held = columns[column_at[begin] : column_at[end]], rows[row_at[begin] : row_at[end]]
        stated, values[own] = program.matrix[held], 0
        decided = stated @ values
        window = Program(
            program.cost[own], program.lower[own], program.upper[own], program.integer[own],
            stated[:, own], program.row_lower[held] - decided, program.row_upper[held] - decided,
        )  # fmt: skip
        found = run_solver(window, quiet, (column_status[own], row_status[held]))
        if found.values is None or found.basis is None:
            return None
        values[own], (column_status[own], row_status[held]) = found.values, found.basis
        # The past can be left where it has a basis of its own: as many basic columns as binding rows.
        basic, binding = (
            np.r_[0, np.cumsum(marks)][at[begin : max(end - ahead, begin + 1)] - at[begin]]
            for marks, at in ((found.basis[0] == BASIC, column_at), (found.basis[1] != BASIC, row_at))
        )
        begin += int(np.flatnonzero(basic == binding)[-1])
    return column_status, row_status
