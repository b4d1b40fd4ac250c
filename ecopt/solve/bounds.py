"""A program's bounds: those of its columns and rows, of its goals, and on its optimum."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.program.program import Program
from ecopt.program.rows import flat_rows
from ecopt.solve.solution import FEASIBLE, PROVEN_GAP, Job, Solution

_NO_COST = 1e-9  # a slope towards an infinite bound that counts as none, as it does in solvers
_PRICED = 1e-7  # of the largest cost: the least slope that holds a column or a row at its bound


def bounds_of(program: Program) -> Floats:
    """All bounds: lower and upper × the columns, then the rows."""
    return np.array([np.r_[program.lower, program.row_lower], np.r_[program.upper, program.row_upper]])


def within_bounds(program: Program, bounds: Floats) -> Program:
    (lower, upper), (row_lower, row_upper) = np.split(bounds, [len(program.cost)], axis=1)
    return replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def relative_violation(program: Program, values: Floats) -> Floats:
    """How far each row is missed, relative to its terms, or absolutely where they are under 1."""
    return program.violation(values) / np.maximum(abs(program.matrix) @ np.abs(values), 1)


def with_ceilings(program: Program, name: str, goals: Floats, most: Floats | float) -> Program:
    """The program with a row that holds each of the `goals`, a cost vector or several, to at `most`."""
    goals = np.atleast_2d(goals)
    scale = np.abs(goals).max(axis=1, initial=0)
    scale[scale == 0] = 1
    terms = sp.csr_array(goals / scale[:, None])
    return program.with_rows(name, flat_rows(terms, -np.inf, most / scale))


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
    slope, bounds = np.r_[program.reduced_cost(duals), duals], bounds_of(program)
    end = np.where(slope > 0, *bounds)
    reached = np.abs(np.r_[values, program.matrix @ values] - end) <= FEASIBLE
    priced = np.abs(slope) > _PRICED * np.abs(program.cost).max()
    return within_bounds(program, np.where(reached & priced, end, bounds))


def best_of(found: Solution, other: Solution, job: Job) -> Solution:
    """The cheaper schedule, with the higher bound. `found` has a schedule."""
    best = other if other.objective < found.objective else found
    return replace(best, bound=max(found.bound, other.bound)).graded(job.settings, job.unproven)
