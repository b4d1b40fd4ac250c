"""Tariff design: a direct search over a few prices, with the followers' LPs solved from their last bases.

Every trial is a best response by construction. The search proves nothing; other methods give the bound.
"""

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.duality.growth import add_columns, add_rows, entries
from ecopt.model.program import Program
from ecopt.options import settings
from ecopt.parallel import cluster
from ecopt.solve.levels.bilevel import Bilevel, Solve
from ecopt.solve.levels.game import Game
from ecopt.solve.levels.responses import Followers, Response, completed, optimistic
from ecopt.solve.levels.restricted import solve_restricted, with_fixed
from ecopt.solve.solution import Job, Solution

MOST_PRICES = 8
_SMALL = 20_000  # followers' columns up to which every trial breaks ties in the leader's favour
_TIME_SHARE = 0.6  # of a time limit; the bound needs the rest
_REPAIRS = 4
_FIRST_STEP, _LAST_STEP = 0.15, 1e-3  # of a price's range


class PriceSearch:
    name = "price search"

    def declines(self, problem: Bilevel, job: Job) -> str | None:
        return few_prices_misfit(problem, MOST_PRICES)

    def solve(self, problem: Bilevel, job: Job, inner: Solve) -> Solution | None:
        job.settings.progress("searching the prices")
        limit = job.settings.time_limit
        own = job if limit is None else job.changed(time_limit=limit - (1 - _TIME_SHARE) * job.seconds_left)
        spread = job.settings.on_cluster and len(problem.game.follower.columns) > _SMALL
        with settings(**vars(job.settings)), cluster() if spread else nullcontext():
            search = _Search(problem.game, own, spread)
            search.run()
        if (best := search.best) is not None:
            problem.offer(best.solution(problem.game), self.name)
            if (polished := optimistic(problem.game, best, job)) is not None:
                problem.offer(polished.solution(problem.game), self.name)
        job.note(self.name, "it found no answer" if best is None else "it gives an answer, and no bound")
        return None


def few_prices_misfit(problem: Bilevel, most: int) -> str | None:
    if reason := problem.misfit():
        return reason
    game = problem.game
    program, prices = game.program, game.prices
    if not 0 < len(prices) <= most:
        return f"the followers see {len(prices):,} prices, and it takes 1 to {most}"
    if not game.is_linear or len(game.reduction.products):
        return "an objective is quadratic"
    if np.isinf(program.upper[prices] - program.lower[prices]).any() or program.integer[prices].any():
        return "a price is integer, or lacks a bound"
    return None


class _Search:
    """A compass search. A move that would break the leader's rows is repaired with the other prices."""

    def __init__(self, game: Game, job: Job, spread: bool) -> None:
        self._game, self._job, self._followers = game, job, Followers(game, job, spread)
        self._lower, self._upper = game.program.lower[game.prices], game.program.upper[game.prices]
        self._range = self._upper - self._lower
        self._last: Response | None = None
        self.best: Response | None = None

    def run(self) -> None:
        count = len(self._range)
        for start, held in (
            (np.full(count, 0.4), None),
            *zip(0.1 + 0.6 * np.eye(count), range(count), strict=True),
        ):
            self._try(self._lower + start * self._range, held)
        moves = [(price, sign) for sign in (1, -1) for price in np.flatnonzero(self._range)]
        step, failures = _FIRST_STEP, 0
        while self.best is not None and moves and step > _LAST_STEP and self._job.seconds_left > 0:
            (price, sign), before = moves[0], self.best
            prices = before.values[self._game.prices]
            prices[price] += sign * step * self._range[price]
            if ((prices := prices.clip(self._lower, self._upper)) != before.values[self._game.prices]).any():
                self._try(prices, int(price))
            if self.best is not before:
                failures = 0
            else:
                moves, failures = [*moves[1:], moves[0]], failures + 1
            if failures == len(moves):
                step, failures = step / 2.5, 0

    def _try(self, prices: Floats, held: int | None) -> None:
        game, job, small = self._game, self._job, len(self._game.follower.columns) <= _SMALL
        if (guide := self.best or self._last) is not None:
            prices = self._repaired(guide, prices, held)[0]
        for _ in range(_REPAIRS):
            if (response := self._followers.respond(prices)) is None:
                return
            self._last = response
            if small:
                found = optimistic(game, response, job)
            else:
                left = with_fixed(game.at_quantities(response.values), game.prices, response.values)
                found = completed(response, left, job)
            if found is not None and (self.best is None or found.objective < self.best.objective - 1e-9):
                self.best = found
                job.settings.progress(f"searching the prices: objective {found.objective:.8g}")
            repaired, hope = self._repaired(found or response, prices, held)
            beaten = self.best is not None and hope > self.best.objective - 1e-9
            if (repaired == prices).all() or (beaten and (found is not None or not small)):
                return
            prices = repaired

    def _repaired(self, response: Response, prices: Floats, held: int | None) -> tuple[Floats, float]:
        """Nearby prices that suit the leader if the followers stay as they are, and its objective at best.

        The followers will move, so these lie in the middle of the suitable stretch and not at its edge.
        """
        game, count, hope = self._game, len(prices), -math.inf
        left = game.at_quantities(response.values)
        left = replace(left, exclusive=left.exclusive[:, ~np.isin(left.exclusive[0], game.follower.columns)])
        # Prices that only have to meet a budget should not force the leader to spend more. Those that it
        # earns from would run to their bounds.
        if not left.cost[np.r_[game.prices, game.outlays]].any():
            if (least := solve_restricted(left, self._job)).values is None:
                return prices, hope
            hope, most = least.objective, least.objective - left.offset
            left = add_rows(left, {}, sp.csr_array(left.cost[None]), -np.inf, most + 1e-9 * abs(most))
        weights = np.where(np.arange(count) == held, 100.0, 1.0)
        directions = np.hstack([np.diag(self._range), -np.diag(self._range)])
        nearest = self._moved(left, prices, directions, np.r_[weights, weights], 1)
        step = np.zeros(count) if nearest is None else nearest[game.prices] - prices
        if not (step := np.where(np.abs(step) > 1e-9 * self._range, step, 0)).any():
            return prices, hope
        farthest = self._moved(left, prices, step[:, None], -np.ones(1), 3)
        target = prices + step if farthest is None else (prices + step + farthest[game.prices]) / 2
        return target.clip(self._lower, self._upper), hope

    def _moved(
        self, left: Program, prices: Floats, directions: Floats, cost: Floats, most: float
    ) -> Floats | None:
        """The values at the cheapest feasible sum of `directions` away from `prices`."""
        width, count = len(left.cost), len(prices)
        program, _ = add_columns(left, {}, np.zeros(len(cost)), most)
        own = entries(1, np.arange(count), self._game.prices, (count, width))
        program = add_rows(program, {}, sp.hstack([own, sp.csr_array(-directions)]), prices, prices)
        found = solve_restricted(replace(program, cost=np.r_[np.zeros(width), cost]), self._job)
        return None if found.values is None else found.values[:width]
