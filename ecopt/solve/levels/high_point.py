"""The high-point relaxation, in which the leader decides all, and prices that support its optimum."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.program.program import Program
from ecopt.solve.levels.game import Game
from ecopt.solve.levels.restricted import solve_restricted
from ecopt.solve.levels.search import Search
from ecopt.solve.levels.support import FEWEST_TIES, solve_convex, supporting_prices, with_fewest_ties
from ecopt.solve.solution import Job, Solution
from ecopt.solve.timeline import row_spans

HIGH_POINT = "high point"


def support_high_point(search: Search, job: Job) -> str:
    """Bound by the relaxation, and try its optimum: if the followers would choose that, it is optimal."""
    job.settings.progress("solving the high-point relaxation")
    if job.settings.time_limit is not None and search.best.values is not None:
        search.high_point = _bound_by_month(search.game, job)
        search.raise_bound(search.high_point, HIGH_POINT)
    relaxed = high_point(search.game, job)
    bound = np.inf if relaxed.status == "infeasible" else relaxed.bound
    search.high_point, search.central = max(search.high_point, bound), relaxed.values
    search.raise_bound(bound, HIGH_POINT)
    if relaxed.values is not None and not search.is_settled:
        job.settings.progress("looking for prices that support it")
        if job.uses(FEWEST_TIES) and (found := with_fewest_ties(search.game, relaxed.values, None, job)):
            search.has_fewest_ties = search.offer(found, HIGH_POINT) and search.is_settled
        else:
            search.offer(supporting_prices(search.game, relaxed.values, job), HIGH_POINT)
    return "no prices support the relaxation's optimum at its objective"


def high_point(game: Game, job: Job) -> Solution:
    """The relaxation by the linear methods, which want neither free outlays nor their dense rows."""
    program = _with_tight_rows(game)
    stated = np.arange(len(program.cost)) < len(game.reduction.stated.cost)
    budgets = np.diff(program.matrix[:, game.outlays].indptr) > 0
    needed = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    if not program.cost[game.outlays].any():
        found = solve_convex(program.part(stated, needed & ~budgets, labelled=True), job)
        if found.values is not None:
            values = np.r_[found.values, np.zeros(len(game.outlays))]
            if solve_restricted(program.fixed(stated, values), job).status != "infeasible":
                return replace(found, values=values)
        elif found.status != "unbounded":
            return found
    return solve_convex(program.part(np.ones_like(stated), needed, labelled=True), job)


def _bound_by_month(game: Game, job: Job) -> float:
    """A bound from the months solved apart: a little weaker, and far sooner over a year."""
    if job.time is None or len(job.time.months) < 3:
        return -np.inf
    if (program := _with_tight_rows(game)).cost[game.outlays].any():
        return -np.inf
    month = np.r_[job.time.months.get_indexer(job.time.month.values), -1]
    first, last = row_spans(program.matrix, month[program.column_step])
    kept = (first == last) & (np.diff(program.matrix[:, game.outlays].indptr) == 0)
    stated = np.arange(len(program.cost)) < len(game.reduction.stated.cost)
    apart = replace(program, exclusive=program.exclusive[:, :0]).part(stated, kept, labelled=True)
    # One month that ran out of its own share of the time would leave no bound at all.
    unshared = job.changed(time_limit=None, stop=lambda: job.seconds_left <= 0)
    return solve_convex(apart, unshared).bound


def _with_tight_rows(game: Game) -> Program:
    """An outlay that has a cost and is in one row only makes that row tight, which then moves to the cost."""
    program = game.program
    uses = sp.csc_array(program.matrix[:, game.outlays])
    single = np.flatnonzero((np.diff(uses.indptr) == 1) & (program.cost[game.outlays] != 0))
    rows, first = np.unique(uses.indices[uses.indptr[single]], return_index=True)
    duals = program.cost[game.outlays[single[first]]] / uses.data[uses.indptr[single[first]]]
    ends = np.where(duals > 0, program.row_lower[rows], program.row_upper[rows])
    rows, duals, ends = (each[np.isfinite(ends)] for each in (rows, duals, ends))
    moved = duals @ program.matrix[rows]
    cost = np.where(np.abs(program.cost - moved) > 1e-12 * np.abs(moved), program.cost - moved, 0)
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_lower[rows], row_upper[rows] = -np.inf, np.inf
    offset = float(program.offset + duals @ ends)
    return replace(program, cost=cost, offset=offset, row_lower=row_lower, row_upper=row_upper)
