"""Inverse optimisation: the leader's best prices under which given quantities are a best response."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.duality.growth import add_columns, add_rows, entries
from ecopt.program.program import Program
from ecopt.solve.conic.approximation import solve_mixed
from ecopt.solve.levels.game import Game, Reaction
from ecopt.solve.levels.restricted import solve_restricted
from ecopt.solve.linear import solve_linear
from ecopt.solve.method import Solve
from ecopt.solve.solution import FEASIBLE, Job, Solution

FEWEST_TIES = "fewest ties"
_MOST_MARGINS = 10_000
_MARGIN = 1e-3  # of the typical slope: by so much a follower should prefer each bound that it keeps


def solve_convex(program: Program, job: Job, solve: Solve = solve_linear) -> Solution:
    """Solve a program that may have a Hessian. `solve` takes the linear programs."""
    return solve(program, job) if program.hessian is None else solve_mixed(program, job, solve)


def supporting_prices(game: Game, values: Floats, job: Job) -> Reaction | None:
    """The followers' part of `values` at the best prices that support it, if an LP finds any."""
    program, duals, _ = _inverse_program(game, values)
    return _as_reaction(game, solve_convex(program, job, solve_restricted), duals)


def with_fewest_ties(game: Game, values: Floats, known: Floats | None, job: Job) -> Reaction | None:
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
    if program.hessian is not None:
        program = program.fixed(program.hessian.indices, values)
    program = add_rows(program, program.cost[None], -np.inf, game.program.cost @ values)
    margins = entries(-signs, rows, np.arange(len(rows)), (len(program.row_lower), len(rows)))
    program = replace(program, cost=np.zeros(len(program.cost)))
    program = program.with_columns(margins, -np.ones(len(rows)), _MARGIN * game.typical_slope)
    return _as_reaction(game, solve_restricted(program, job), duals)


def least_regret(game: Game, values: Floats, penalty: float, job: Job) -> tuple[Floats, float] | None:
    """The values with the least cost + `penalty` × regret at these quantities, and that regret.

    A bound that does not bind may have a multiplier here, which costs its slack.
    """
    program, _, _ = _inverse_program(game, values)
    follower, start = game.follower, len(game.program.row_lower) + len(game.outlays)
    slacks = follower.slacks(values[follower.columns])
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
    follower, count = game.follower, len(game.follower.columns)
    at_lower, at_upper = binds = follower.slacks(values[follower.columns]) <= FEASIBLE
    least, most = np.where(at_upper[count:], -np.inf, 0), np.where(at_lower[count:], np.inf, 0)
    program, duals = add_columns(game.at_quantities(values), least, most)
    # A row for each column's reduced cost, and for the dual of each row that binds on one side.
    terms = sp.bmat([[follower.prices, -follower.own.T], [None, sp.eye_array(len(duals))]], "csr")
    kept, first = (np.arange(len(at_lower)) < count) | (at_lower != at_upper), len(program.row_lower)
    (may_rise, may_fall), zero = binds[:, kept], np.r_[-follower.cost, np.zeros(len(duals))][kept]
    lower, upper = np.where(may_fall, -np.inf, zero), np.where(may_rise, np.inf, zero)
    program = add_rows(program, terms[kept], lower, upper)
    signed = np.flatnonzero(may_rise != may_fall)
    priced = np.isin(signed, follower.prices.nonzero()[0])
    return program, duals, (first + signed, np.where(may_rise[signed], 1.0, -1.0), priced)


def _as_reaction(game: Game, found: Solution, duals: Ints) -> Reaction | None:
    if found.values is None:
        return None
    values = found.values[: len(game.program.cost)]
    return Reaction(values, found.values[duals], game.program.objective(values))
