"""Bounds on a program's optimum, and schedules and bounds from different methods put together."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats
from ecopt.program.program import Program
from ecopt.solve.solution import FEASIBLE, PROVEN_GAP, Job, Solution

_NO_COST = 1e-9  # a slope towards an infinite bound that counts as none, as it does in solvers
_PRICED = 1e-7  # of the largest cost: the least slope that holds a column or a row at its bound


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


def optimal_face(program: Program, found: Solution) -> Program | None:
    """The LP with each column and row held at its bound where the duals price it, if they prove `found`.

    By complementary slackness, its feasible points are the optima of `program`.
    """
    values, duals = found.values, found.duals
    if values is None or duals is None or len(duals) != len(program.row_lower) or program.hessian is not None:
        return None
    proof = replace(found, bound=lagrangian_bound(program, duals))
    if program.integer.any() or not proof.gap <= PROVEN_GAP / 5:
        return None
    least_price = _PRICED * np.abs(program.cost).max()

    def held(slope: Floats, at: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        end = np.where(slope > 0, lower, upper)
        priced = (np.abs(slope) > least_price) & (np.abs(at - end) <= FEASIBLE)
        return np.where(priced, end, lower), np.where(priced, end, upper)

    lower, upper = held(program.reduced_cost(duals), values, program.lower, program.upper)
    row_lower, row_upper = held(duals, program.matrix @ values, program.row_lower, program.row_upper)
    return replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def best_of(found: Solution, other: Solution, job: Job) -> Solution:
    """The cheaper schedule, with the higher bound. `found` has a schedule."""
    best = other if other.objective < found.objective else found
    return replace(best, bound=max(found.bound, other.bound)).graded(job.settings, job.unproven)
