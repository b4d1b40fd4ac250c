"""Bounds on a program's optimum, and schedules and bounds from different methods put together."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats
from ecopt.program.program import Program
from ecopt.solve.solution import Job, Solution

_NO_COST = 1e-9  # a slope towards an infinite bound that counts as none, as it does in solvers


def lagrangian_bound(program: Program, duals: Floats) -> float:
    """The least cost with every row priced at its dual and then dropped, which is a bound for any duals."""
    total = program.offset
    for slope, lower, upper in (
        (duals, program.row_lower, program.row_upper),
        (program.reduced_cost(duals), program.lower, program.upper),
    ):
        end = np.where(slope > 0, lower, upper)
        endless = np.flatnonzero(np.isinf(end))
        end[endless[np.abs(slope[endless]) <= _NO_COST]] = 0
        total += float(slope @ end)
    return total


def best_of(found: Solution, other: Solution, job: Job) -> Solution:
    """The cheaper schedule, with the higher bound. `found` has a schedule."""
    best = other if other.objective < found.objective else found
    return replace(best, bound=max(found.bound, other.bound)).graded(job.settings, job.unproven)
