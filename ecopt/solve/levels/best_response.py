"""Each follower solved again, alone, at the leader's decision."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.audit.check import TOLERANCE
from ecopt.duality.follower import Follower
from ecopt.duality.kkt import KKT
from ecopt.duality.reduction import Reduction
from ecopt.model.quadratic import Products
from ecopt.program.program import Program
from ecopt.program.rows import widened
from ecopt.solve.levels.complementarity import Complementarity
from ecopt.solve.levels.tree import solve_problem
from ecopt.solve.linear import solve_linear
from ecopt.solve.solution import Job

_TIE = 1e-10  # a slope this small beside the terms that make it up is rounding
_LARGE = 5_000  # columns from which the solve chain is quicker than a rescaled LP


@dataclass(frozen=True, eq=False)
class BestResponse:
    """A follower's best response by part, for its objective linearised at the schedule."""

    slope: Floats  # in the follower's columns
    least: Floats
    regret: Floats
    size: Floats  # of the objective's terms
    solved: bool  # or else the time ran out, and the regret is the duality gap

    @property
    def ok(self) -> bool:
        return bool((self.regret <= TOLERANCE * self.size).all())


def best_response(reduction: Reduction, kkt: KKT, values: Floats, job: Job) -> BestResponse:
    program, follower = reduction.program, kkt.follower
    columns, chosen, slope = follower.columns, values[follower.columns], follower.slope(values)
    size = np.abs(follower.cost) + abs(widened(follower.prices, len(values))) @ np.abs(values)
    slope[np.abs(slope) <= _TIE * size] = 0
    given, half = widened(follower.parameters, len(values)) @ values, sp.coo_array(follower.curvature / 2)
    alone = follower.alone(program)
    floor, ceiling = (_without_rounding(each, given) for each in (alone.row_lower, alone.row_upper))
    alone = replace(alone, cost=slope - 2 * (half @ chosen), row_lower=floor, row_upper=ceiling)
    products = Products.of(np.zeros(half.nnz), half.row, half.col, half.data)
    if len(columns) > _LARGE and not half.nnz and columns[-1] < len(reduction.stated.cost):
        found = solve_linear(_labelled(alone, reduction.stated, follower), job.quiet())
    else:
        found = solve_problem(Complementarity(alone, products=products), job)
    if found.status in ("infeasible", "failed"):  # the schedule's own rounding can leave no feasible point
        activity = follower.own @ chosen
        row_lower, row_upper = np.minimum(alone.row_lower, activity), np.maximum(alone.row_upper, activity)
        lower, upper = np.minimum(alone.lower, chosen), np.maximum(alone.upper, chosen)
        alone = replace(alone, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
        found = solve_problem(Complementarity(alone, products=products), job)

    def by_part(amounts: Floats) -> Floats:
        return np.bincount(follower.column_part, amounts, follower.parts).astype(float)

    step = np.zeros(len(columns))
    if found.status == "time_limit":
        regret = _duality_gap(replace(alone, cost=slope), follower, chosen, values[kkt.of_rows])
    elif found.values is None:
        regret = np.full(follower.parts, np.inf)
    else:
        step = found.values - chosen
        regret = -by_part(step * (slope + half @ step)).clip(max=0)
    moved = np.maximum(np.abs(chosen), np.abs(chosen + step))
    floor = np.minimum(by_part(size), 1) / 100  # for a follower that does next to nothing
    # A price that stands for zero carries the rounding of the others.
    rounding = _TIE / TOLERANCE * size.max(initial=0) * by_part(moved * (np.diff(follower.prices.indptr) > 0))
    scale = by_part(size * moved) + floor + rounding
    return BestResponse(
        slope, by_part(slope * chosen) - regret, regret + 0.0, scale, found.status != "time_limit"
    )


def _labelled(alone: Program, stated: Program, follower: Follower) -> Program:
    """The follower's own LP with the labels and structures that fast paths need."""
    columns, rows = np.zeros(len(stated.cost), dtype=bool), np.zeros(len(stated.row_lower), dtype=bool)
    columns[follower.columns] = rows[follower.rows] = True
    part = stated.part(columns, rows, labelled=True)
    return replace(alone, columns=part.columns, rows=part.rows, structures=part.structures)


def _duality_gap(alone: Program, follower: Follower, chosen: Floats, duals: Floats) -> Floats:
    """Each part's duality gap, which bounds its regret whatever the duals are."""
    gap, reduced = np.zeros(follower.parts), alone.reduced_cost(duals)
    for part, multiplier, level, lower, upper in (
        (follower.column_part, reduced, chosen, alone.lower, alone.upper),
        (follower.row_part, duals, alone.matrix @ chosen, alone.row_lower, alone.row_upper),
    ):
        slack = level - np.where(multiplier > 0, lower, upper)
        rounding = np.isinf(slack) & (np.abs(multiplier) <= 10 * _TIE * np.abs(alone.cost).max())
        gap += np.bincount(part, multiplier * np.where(rounding, 0, slack), follower.parts)
    return gap.clip(min=0)


def _without_rounding(bound: Floats, given: Floats) -> Floats:
    return np.where(np.abs(bound - given) <= 1e-13 * np.abs(given), 0, bound - given)
