"""Tariff design: a direct search over a few prices, with the followers' LPs solved from their last bases.

Every trial is a best response by construction. The search proves nothing; other methods give the bound.
"""

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.duality.growth import add_columns, add_rows, picker
from ecopt.options import settings
from ecopt.parallel import cluster
from ecopt.solve.levels.game import Game, Reaction
from ecopt.solve.levels.responses import FollowerLPs, completed, optimistic
from ecopt.solve.levels.restricted import Restricted, solve_restricted
from ecopt.solve.levels.search import Search
from ecopt.solve.solution import Job

PRICE_SEARCH = "price search"
_MOST_PRICES = 8
_SMALL = 20_000  # followers' columns up to which every trial breaks ties in the leader's favour
_TIME_SHARE = 0.6  # of a time limit; the bound needs the rest
_REPAIRS = 4
_FIRST_STEP, _LAST_STEP = 0.15, 1e-3  # of a price's range
_NEAR = 0.4  # of the step: along a budget, moves of different prices lead to the same place


def search_prices(search: Search, job: Job) -> str:
    if reason := misfit(search.game, _MOST_PRICES):
        return reason
    job.settings.progress("searching the prices")
    limit = job.settings.time_limit
    own = job if limit is None else job.changed(time_limit=limit - (1 - _TIME_SHARE) * job.seconds_left)
    spread = job.settings.on_cluster and len(search.game.follower.columns) > _SMALL
    with settings(**vars(job.settings)), cluster() if spread else nullcontext():
        best = _DirectSearch(search.game, own, spread).run()
    if best is None:
        return "it found no answer"
    search.offer(best, PRICE_SEARCH)
    search.offer(optimistic(search.game, best, own), PRICE_SEARCH)
    return "it gives an answer, and no bound"


def misfit(game: Game, most: int) -> str | None:
    """Why the game is not linear in 1 to `most` bounded prices."""
    program, prices = game.program, game.prices
    if not 0 < len(prices) <= most:
        return f"the followers see {len(prices):,} prices, and it takes 1 to {most}"
    if not game.is_linear or program.hessian is not None:
        return "an objective is quadratic"
    if np.isinf(program.upper[prices] - program.lower[prices]).any() or program.integer[prices].any():
        return "a price is integer, or lacks a bound"
    return None


class _DirectSearch:
    """A compass search. A move that would break the leader's rows is repaired with the other prices."""

    def __init__(self, game: Game, job: Job, spread: bool) -> None:
        self._game, self._job, self._followers = game, job, FollowerLPs(game, job, spread)
        self._lower, self._upper = game.program.lower[game.prices], game.program.upper[game.prices]
        self._range = self._upper - self._lower
        self._tried, self._step = np.empty((0, len(self._range))), _FIRST_STEP
        self._guide: _Leeway | None = None
        self._best: Reaction | None = None

    def run(self) -> Reaction | None:
        self._try(self._lower + 0.4 * self._range, None)
        for held, start in enumerate(0.1 + 0.6 * np.eye(len(self._range))):
            self._try(self._lower + start * self._range, held)
        moves = [(price, sign) for sign in (1, -1) for price in np.flatnonzero(self._range)]
        failures = 0
        while self._best is not None and moves and self._step > _LAST_STEP and self._job.seconds_left > 0:
            (price, sign), before = moves[0], self._best
            prices = before.values[self._game.prices]
            prices[price] += sign * self._step * self._range[price]
            if ((prices := prices.clip(self._lower, self._upper)) != before.values[self._game.prices]).any():
                self._try(prices, int(price))
            if self._best is not before:
                failures = 0
            else:
                moves, failures = [*moves[1:], moves[0]], failures + 1
            if failures == len(moves):
                self._step, failures = self._step / 2.5, 0
        return self._best

    def _try(self, prices: Floats, held: int | None) -> None:
        game, job, small = self._game, self._job, len(self._game.follower.columns) <= _SMALL
        if self._guide is not None:
            prices = self._guide.repaired(prices, held)
        if not small and (abs(self._tried - prices) <= _NEAR * self._step * self._range).all(axis=1).any():
            return
        self._tried = np.vstack([self._tried, prices])
        for _ in range(_REPAIRS):
            if (response := self._followers.respond(prices)) is None:
                return
            found = optimistic(game, response, job) if small else None
            leeway = _Leeway(game, found or response, job)
            repaired = leeway.repaired(prices, held)
            to_beat = math.inf if self._best is None else self._best.objective - 1e-9
            if not small and leeway.hope < to_beat:
                found = completed(response, leeway.whole.fixed(game.prices, response.values), job)
            if self._best is None:
                self._guide = leeway
            if found is not None and found.objective < to_beat:
                self._best, self._guide, to_beat = found, leeway, found.objective - 1e-9
                job.settings.progress(f"searching the prices: objective {found.objective:.8g}")
            if (repaired == prices).all() or (leeway.hope > to_beat and (found is not None or not small)):
                return
            prices = repaired


class _Leeway:
    """The prices that suit the leader if the followers stay as they are. `hope` is its objective at best."""

    def __init__(self, game: Game, response: Reaction, job: Job) -> None:
        self._game, self._job, self.hope = game, job, -math.inf
        self.whole = left = game.at_quantities(response.values)
        left = replace(left, exclusive=left.exclusive[:, ~np.isin(left.exclusive[0], game.follower.columns)])
        moving = np.isin(np.arange(len(left.cost)), np.r_[game.prices, game.outlays], kind="table")
        # Prices that only have to meet a budget should not force the leader to spend more. Those that it
        # earns from would run to their bounds.
        if not left.cost[moving].any() and (least := solve_restricted(left, job)).values is not None:
            self.hope, left = least.objective, left.fixed(~moving, least.values)
        self._left = Restricted.of(left)

    def repaired(self, prices: Floats, held: int | None) -> Floats:
        """Nearby prices that suit the leader, away from their range's edge, as the followers will move."""
        program, own = self._game.program, self._game.prices
        span = program.upper[own] - program.lower[own]
        weights = np.tile(np.where(np.arange(len(own)) == held, 100.0, 1.0), 2)
        step = self._moved(prices, np.hstack([np.diag(span), -np.diag(span)]), weights, 1)
        if step is None or not (step := np.where(np.abs(step) > 1e-9 * span, step, 0)).any():
            return prices
        farthest = self._moved(prices, step[:, None], -np.ones(1), 3)
        target = prices + (step if farthest is None else (step + farthest) / 2)
        return target.clip(program.lower[own], program.upper[own])

    def _moved(self, prices: Floats, directions: Floats, cost: Floats, most: float) -> Floats | None:
        """The cheapest sum of `directions` that leads from `prices` to suitable ones."""
        left, own = self._left, self._game.prices
        free, width = left.columns[own], len(left.program.cost)
        places = np.searchsorted(np.flatnonzero(left.columns), own[free])
        program, _ = add_columns(left.program, np.zeros(len(cost)), most)
        ties = sp.hstack([picker(places, width), sp.csr_array(-directions[free])])
        program = add_rows(program, ties, prices[free], prices[free])
        found = solve_restricted(replace(program, cost=np.r_[np.zeros(width), cost]), self._job)
        return None if found.values is None else directions @ found.values[width:]
