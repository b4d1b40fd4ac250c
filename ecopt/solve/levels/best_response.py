"""Each follower solved again, alone, at the leader's decision."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ecopt.audit.check import TOLERANCE
from ecopt.case.series import Floats
from ecopt.duality.follower import Follower
from ecopt.model.affine import widened
from ecopt.model.program import Program
from ecopt.model.quadratic import Products
from ecopt.solve.levels.problem import Problem
from ecopt.solve.levels.tree import solve_problem
from ecopt.solve.solution import Job

_TIE = 1e-10  # a slope this small beside the terms that make it up is rounding


@dataclass(frozen=True, eq=False)
class BestResponse:
    """By part, of the objective made linear at the schedule: for a convex follower its least is the test."""

    slope: Floats  # in the follower's columns
    least: Floats
    regret: Floats
    size: Floats  # of the objective's terms

    @property
    def ok(self) -> bool:
        return bool((self.regret <= TOLERANCE * self.size).all())


def best_response(program: Program, follower: Follower, values: Floats, job: Job) -> BestResponse:
    columns, chosen, slope = follower.columns, values[follower.columns], follower.slope(values)
    size = np.abs(follower.cost) + abs(widened(follower.prices, len(values))) @ np.abs(values)
    slope[np.abs(slope) <= _TIE * size] = 0
    given, half = widened(follower.parameters, len(values)) @ values, sp.coo_array(follower.curvature / 2)
    alone = Program(
        slope - 2 * (half @ chosen),
        program.lower[columns],
        program.upper[columns],
        np.zeros(len(columns), dtype=bool),
        follower.own,
        _without_rounding(program.row_lower[follower.rows], given),
        _without_rounding(program.row_upper[follower.rows], given),
    )
    products = Products.of(np.zeros(half.nnz), half.row, half.col, half.data)
    found = solve_problem(Problem(alone, products=products), job)
    if found.values is None:  # the schedule's own rounding can leave the follower no feasible point
        activity = follower.own @ chosen
        row_lower, row_upper = np.minimum(alone.row_lower, activity), np.maximum(alone.row_upper, activity)
        lower, upper = np.minimum(alone.lower, chosen), np.maximum(alone.upper, chosen)
        alone = replace(alone, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
        found = solve_problem(Problem(alone, products=products), job)

    def by_part(amounts: Floats) -> Floats:
        return np.bincount(follower.column_part, amounts, follower.parts).astype(float)

    if found.values is None:
        regret, step = np.full(follower.parts, np.inf), np.zeros(len(columns))
    else:
        step = found.values - chosen
        regret = -by_part(step * (slope + half @ step)).clip(max=0)
    moved = np.maximum(np.abs(chosen), np.abs(chosen + step))
    floor = np.minimum(by_part(size), 1) / 100  # for a follower that does next to nothing
    return BestResponse(slope, by_part(slope * chosen) - regret, regret + 0.0, by_part(size * moved) + floor)


def _without_rounding(bound: Floats, given: Floats) -> Floats:
    return np.where(np.abs(bound - given) <= 1e-13 * np.abs(given), 0, bound - given)
