"""Inverse optimisation: the leader's best prices under which given quantities are a best response."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.duality.growth import add_columns, add_rows, entries, picker
from ecopt.program.program import Program
from ecopt.program.rows import widened
from ecopt.solve.conic.approximation import solve_mixed
from ecopt.solve.levels.game import Game
from ecopt.solve.levels.restricted import solve_restricted
from ecopt.solve.linear import solve_linear
from ecopt.solve.method import Solve
from ecopt.solve.solution import FEASIBLE, Job, Solution

FEWEST_TIES = "fewest ties"
_MOST_MARGINS = 10_000
_MARGIN = 1e-3  # of the typical slope: by so much a follower should prefer each bound that it keeps


def solve_convex(game: Game, program: Program, job: Job, solve: Solve = solve_linear) -> Solution:
    """With the leader's convex products added to the goal. `solve` takes the linear programs."""
    program = game.reduction.with_goal(program)
    return solve(program, job) if program.hessian is None else solve_mixed(program, job, solve)


def supporting_prices(game: Game, values: Floats, job: Job) -> Solution | None:
    """A solution in the reduction's columns with the followers' part of `values`, if an LP finds one."""
    program, duals, _ = _inverse_program(game, values)
    return _as_solution(game, solve_convex(game, program, job, solve_restricted), duals)


def with_fewest_ties(game: Game, values: Floats, known: Floats | None, job: Job) -> Solution | None:
    """The quantities and objective of `values`, at prices as near strict complementarity as can be.

    Every bound that binds earns for its multiplier up to a small margin, so an LP counts the ties. In a large
    game only the priced variables count, and rows that hold none of them keep their `known` duals.
    """
    program, duals, (rows, signs, priced) = _inverse_program(game, values)
    if len(rows) > _MOST_MARGINS:
        rows, signs, follower = rows[priced], signs[priced], game.follower
        if (held := abs(follower.own) @ np.diff(follower.prices.indptr) == 0).any():
            if known is None:
                return None
            program = program.fixed(duals[held], np.r_[values, known])
    curved = np.r_[game.reduction.products.first, game.reduction.products.second]
    program = program.fixed(curved, values)
    cost = sp.csr_array(program.cost[None])
    program = add_rows(program, cost, -np.inf, game.program.cost @ values)
    margins = entries(-signs, rows, np.arange(len(rows)), (len(program.row_lower), len(rows)))
    program = replace(program, cost=np.zeros(len(program.cost)))
    program = program.with_columns(margins, -np.ones(len(rows)), _MARGIN * game.typical_slope)
    return _as_solution(game, solve_restricted(program, job), duals)


def least_regret(game: Game, values: Floats, penalty: float, job: Job) -> tuple[Floats, float] | None:
    """The values with the least cost + `penalty` × regret at these quantities, and that regret.

    A bound that does not bind may have a multiplier here, which costs its slack.
    """
    program, _, _ = _inverse_program(game, values)
    follower, start = game.follower, len(game.program.row_lower) + len(game.outlays)
    slacks = np.hstack(game.slacks(values))
    side, place = np.nonzero((slacks > FEASIBLE) & np.isfinite(slacks))
    gradients = sp.vstack([sp.eye_array(len(follower.columns)), follower.own], format="csr")[place]
    terms = (sp.diags_array(2.0 * side - 1) @ gradients).tocoo()
    added = entries(terms.data, start + terms.col, terms.row, (len(program.row_lower), len(place)))
    program = replace(program, cost=program.cost / penalty, exclusive=program.exclusive[:, :0])
    found = solve_restricted(program.with_columns(added, slacks[side, place], np.inf), job).values
    if found is None:
        return None
    return found[: len(values)], float(found[len(program.cost) :] @ slacks[side, place])


def _inverse_program(game: Game, values: Floats) -> tuple[Program, Ints, tuple[Ints, Floats, Mask]]:
    """The program, the columns of the followers' duals, and the rows that hold a multiplier to one sign.

    With those come that sign, and whether the row is of a variable that has a price.
    """
    follower = game.follower
    (at_lower, at_upper), (at_floor, at_ceiling) = (each <= FEASIBLE for each in game.slacks(values))
    program, duals = add_columns(
        game.at_quantities(values), np.where(at_ceiling, -np.inf, 0), np.where(at_floor, np.inf, 0)
    )
    width, first = len(program.cost), len(program.row_lower)
    reduced = sp.hstack([follower.prices, -follower.own.T], format="csr")
    one_sided = np.flatnonzero(at_floor != at_ceiling)
    own = picker(duals[one_sided], width)
    may_rise, may_fall = np.r_[at_lower, at_floor[one_sided]], np.r_[at_upper, at_ceiling[one_sided]]
    zero = np.r_[-follower.cost, np.zeros(len(one_sided))]
    lower, upper = np.where(may_fall, -np.inf, zero), np.where(may_rise, np.inf, zero)
    program = add_rows(program, sp.vstack([widened(reduced, width), own]), lower, upper)
    signed = np.flatnonzero(may_rise != may_fall)
    priced = np.isin(signed, follower.prices.nonzero()[0])
    return program, duals, (first + signed, np.where(may_rise[signed], 1.0, -1.0), priced)


def _as_solution(game: Game, found: Solution, duals: Ints) -> Solution | None:
    if found.values is None:
        return None
    values = found.values[: len(game.program.cost)]
    return Solution("time_limit", game.to_kkt(values, found.values[duals]), game.objective(values))
