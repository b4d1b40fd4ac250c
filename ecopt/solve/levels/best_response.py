"""Each follower solved again, alone, at the leader's decision."""

from dataclasses import dataclass, replace

import numpy as np

from ecopt.arrays import Floats
from ecopt.audit.check import TOLERANCE
from ecopt.duality.follower import Follower
from ecopt.duality.kkt import KKT
from ecopt.duality.reduction import Reduction
from ecopt.program.program import Program
from ecopt.program.rows import widened
from ecopt.solve.bounds import bounds_of, within_bounds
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
    follower, curvature = kkt.follower, kkt.follower.curvature
    columns, chosen, slope = follower.columns, values[follower.columns], follower.slope(values)
    size = np.abs(follower.cost) + abs(widened(follower.prices, len(values))) @ np.abs(values)
    slope[np.abs(slope) <= _TIE * size] = 0
    given = widened(follower.parameters, len(values)) @ values
    sides = np.where(np.abs(follower.sides - given) <= 1e-13 * np.abs(given), 0, follower.sides - given)
    alone = replace(follower, cost=slope - curvature @ chosen, sides=sides).alone()
    alone = replace(alone, hessian=curvature if curvature.nnz else None)
    if len(columns) > _LARGE and not curvature.nnz and columns[-1] < len(reduction.stated.cost):
        found = solve_linear(_labelled(alone, reduction.stated, follower), job.quiet())
    else:
        found = solve_problem(Complementarity(alone), job)
    level = np.r_[chosen, follower.own @ chosen]
    if found.status in ("infeasible", "failed"):  # the schedule's own rounding can leave no feasible point
        lower, upper = bounds_of(alone)
        alone = within_bounds(alone, np.array([np.minimum(lower, level), np.maximum(upper, level)]))
        found = solve_problem(Complementarity(alone), job)

    def by_part(amounts: Floats) -> Floats:
        return np.bincount(follower.column_part, amounts, follower.parts).astype(float)

    step = np.zeros(len(columns))
    if found.status == "time_limit":
        regret = _duality_gap(replace(alone, cost=slope), follower, level, values[kkt.of_rows])
    elif found.values is None:
        regret = np.full(follower.parts, np.inf)
    else:
        step = found.values - chosen
        regret = -by_part(step * (slope + curvature @ step / 2)).clip(max=0)
    moved = np.maximum(np.abs(chosen), np.abs(chosen + step))
    floor = np.minimum(by_part(size), 1) / 100  # for a follower that does next to nothing
    # A price that stands for zero carries the rounding of the others.
    rounding = _TIE / TOLERANCE * size.max(initial=0) * by_part(moved * (np.diff(follower.prices.indptr) > 0))
    scale = by_part(size * moved) + floor + rounding
    least = by_part(slope * chosen) - regret
    return BestResponse(slope, least, regret + 0.0, scale, solved=found.status != "time_limit")


def _labelled(alone: Program, stated: Program, follower: Follower) -> Program:
    """The follower's own LP with the labels and structures that fast paths need."""
    columns, rows = np.zeros(len(stated.cost), dtype=bool), np.zeros(len(stated.row_lower), dtype=bool)
    columns[follower.columns] = rows[follower.rows] = True
    part = stated.part(columns, rows, labelled=True)
    return replace(alone, columns=part.columns, rows=part.rows, structures=part.structures)


def _duality_gap(alone: Program, follower: Follower, level: Floats, duals: Floats) -> Floats:
    """Each part's duality gap at the `level` of its columns and rows: a bound on its regret at any duals."""
    multiplier, part = np.r_[alone.reduced_cost(duals), duals], np.r_[follower.column_part, follower.row_part]
    slack = level - np.where(multiplier > 0, *bounds_of(alone))
    rounding = np.isinf(slack) & (np.abs(multiplier) <= 10 * _TIE * np.abs(alone.cost).max())
    return np.bincount(part, multiplier * np.where(rounding, 0, slack), follower.parts).clip(min=0)
