"""Spatial branch and bound on a few prices, in place of branching on many complementarity pairs.

All followers are optimal just when their duality gaps sum to zero. That sum has one product for each price:
the price × the quantity that all followers buy at it. A node holds these products' McCormick envelopes, and
tightens both factors by LPs. Answers come from pieces of the KKT program, so they are exact.
"""

import heapq
import math
from dataclasses import replace
from itertools import count

import numpy as np

from ecopt.arrays import Floats, Mask
from ecopt.duality.growth import add_columns, add_rows, picker
from ecopt.duality.pairs import Pairs
from ecopt.solve.bounds import bounds_of, within_bounds
from ecopt.solve.levels.price_search import misfit
from ecopt.solve.levels.relaxation import TIGHT, Relaxation, closed_bounds
from ecopt.solve.levels.responses import FollowerLPs
from ecopt.solve.levels.restricted import solve_restricted
from ecopt.solve.levels.search import Search
from ecopt.solve.pairs import overlapping
from ecopt.solve.solution import PROVEN_GAP, Job, Solution

PRICE_BRANCHING = "price branching"
_MOST_PRICES = 4
_SMALL_ERROR = 1e-6  # of the envelopes, in the followers' objective
_NARROWEST = 1e-6  # of a price's range
_NODES_BEFORE_BINARIES = 40  # with three prices or more, a MILP then takes over if the pairs have an M
_MARGIN = 1e-8  # that a tightened range keeps for the LP's rounding


def branch_on_prices(search: Search, job: Job) -> str:
    if reason := misfit(search.game, _MOST_PRICES):
        return reason
    if search.game.program.integer.any():
        return "the leader has integers"
    job.settings.progress("branching on the prices")
    search.raise_bound(_Tree(search, job).branch(), PRICE_BRANCHING)
    return "it left a gap to the complementarity pairs"


class _Tree:
    """Spatial branch and bound on the prices.

    A node has a box, lower and upper × the prices followed by their quantities, and some closed slacks.
    """

    def __init__(self, search: Search, job: Job) -> None:
        self._search, self._job, game, levels = search, job, search.game, search.reduction.levels
        self._kkt = kkt = search.reduction.program
        self._pairs = sum((each.kkt.pairs for each in levels), Pairs.none())
        self._count = size = len(game.prices)
        program, added = add_columns(kkt, np.full(2 * size, -np.inf), np.inf)
        width, (quantities, self._products) = len(program.cost), added.reshape(2, -1)
        self._factors = np.r_[game.prices, quantities]
        bought = game.follower.prices[:, game.prices].T @ picker(game.follower.columns, width)
        sums = bought - picker(quantities, width)
        gap = sum((each.kkt.gap.linear.total(width)[0] for each in levels), np.zeros(width))
        gap[self._products] += 1
        program = add_rows(add_rows(program, sums, 0, 0), gap[None], -np.inf, TIGHT)
        self._cutoff_row = width + len(program.row_lower)
        program = add_rows(program, program.cost[None], -np.inf, np.inf)
        self._planes = (len(program.row_lower) + np.arange(2 * size)).reshape(2, size)
        program = add_rows(program, picker(np.tile(self._products, 2), width), -np.inf, np.inf)
        self._lp, self._bounds = Relaxation(program, job), bounds_of(program)
        self._open = self._bounds.copy()
        self._pieces, self._followers = Relaxation(kkt, job), FollowerLPs(game, job)
        self._tried: set[int] = set()

    def branch(self) -> float:
        """The bound at the end, which is infinite if there is no solution."""
        search, size, numbers = self._search, self._count, count()
        root = self._bounds[:, self._factors]
        ranges = np.maximum(root[1] - root[0], 1e-300)[:size]
        waiting = [(search.bound, next(numbers), root, np.full(len(self._pairs), -1, np.int8))]
        floor = math.inf
        if search.best.values is not None:
            self._respond(search.best.values[search.game.prices])
        for visited in count(1):
            if not waiting or waiting[0][0] >= self._cutoff or self._job.seconds_left <= 0:
                break
            if visited == _NODES_BEFORE_BINARIES and size > 2 and search.complementarity.switched.any():
                break
            bound, _, box, closed = heapq.heappop(waiting)
            self._bounds = closed_bounds(self._open, self._pairs, len(self._lp.program.cost), closed)
            cutoff, found = self._cutoff, self._tightened(box)
            if found.status == "infeasible":
                floor = min(floor, cutoff)
                continue
            if found.status != "optimal" or found.values is None:
                return min(floor, bound)
            bound, (prices, quantities) = max(bound, found.bound), found.values[self._factors].reshape(2, -1)
            error = prices * quantities - found.values[self._products]
            self._respond(prices)
            widths = (box[1] - box[0])[:size] / ranges
            children = []
            if error.sum() > _SMALL_ERROR and widths.max() > _NARROWEST:
                split = np.argmax(error.clip(1e-12) * widths)
                for end in (0, 1):
                    children.append((box.copy(), closed))
                    children[-1][0][end, split] = (box[:, split].mean() + prices[split]) / 2
            else:  # the envelopes are down to the LP's tolerances, and a few pairs are all that is amiss
                slacks = self._pairs.slacks(self._kkt, found.values[: len(self._kkt.cost)]).clip(0)
                self._try_piece(np.where(closed < 0, slacks[0] < slacks[1], closed == 0))
                breach = np.where(closed < 0, slacks.prod(axis=0), 0)
                for side in (0, 1) if breach.any() else ():
                    children.append((box.copy(), closed.copy()))
                    children[-1][1][breach.argmax()] = side
            floor = floor if children else min(floor, bound)
            for child in children:
                heapq.heappush(waiting, (bound, next(numbers), *child))
            if visited % 100 == 0 and waiting:
                gap = replace(search.best, bound=min(floor, waiting[0][0])).gap
                self._job.settings.progress(f"branching on the prices: {visited:,} nodes, gap {gap:.2g}")
        return min([floor, *(each[0] for each in waiting[:1])])

    @property
    def _cutoff(self) -> float:
        """What a node must beat."""
        if (best := self._search.best).values is None:
            return math.inf
        gap = (self._job.settings.gap or 0) + 0.9 * PROVEN_GAP
        return best.objective - gap * max(abs(best.objective), 1)

    def _tightened(self, box: Floats) -> Solution:
        """The node's LP, after `box` has been narrowed in place to what could beat the best answer."""
        if (found := self._relaxed(box)).status != "optimal" and found.status != "unbounded":
            return found
        for place in np.arange(2 * self._count).reshape(2, -1)[::-1].T.ravel():
            for end, sign in enumerate((1, -1)):
                aim = np.zeros(len(self._lp.program.cost))
                aim[self._factors[place]] = sign
                if (values := self._lp.least(aim).values) is not None:
                    reach = values[self._factors[place]]
                    box[end, place] = np.clip(reach - sign * _MARGIN * (1 + abs(reach)), *box[:, place])
            self._load(box)
        return self._relaxed(box)

    def _relaxed(self, box: Floats) -> Solution:
        self._load(box)
        return self._lp.solve(self._bounds)

    def _load(self, box: Floats) -> None:
        """Price × quantity lies above its tangents at the lowest and at the highest corner."""
        size, bounds = self._count, self._bounds
        prices, quantities = box[:, :size], box[:, size:]
        known = np.isfinite(quantities)
        quantities = np.where(known, quantities, 0)
        self._lp.set_coefficients(
            np.tile(self._planes, 2), np.tile(self._factors, (2, 1)), -np.hstack([quantities, prices])
        )
        bounds[:, self._factors] = box
        bounds[0, len(self._lp.program.cost) + self._planes] = np.where(known, -prices * quantities, -np.inf)
        bounds[1, self._cutoff_row] = self._cutoff - self._kkt.offset
        self._lp.move(bounds)

    def _respond(self, prices: Floats) -> None:
        if (response := self._followers.respond(prices)) is not None:
            self._try_piece(self._pairs.slacks(self._kkt, self._search.game.to_kkt(response))[1] > TIGHT)

    def _try_piece(self, binding: Mask) -> None:
        """The best point at which these slacks are zero, and all other multipliers; then its neighbours."""
        search, kkt, waiting = self._search, self._kkt, [binding]
        while waiting:
            if (key := hash((binding := waiting.pop()).tobytes())) in self._tried:
                continue
            self._tried.add(key)
            bounds = closed_bounds(bounds_of(kkt), self._pairs, len(kkt.cost), (~binding).astype(int))
            found = self._pieces.solve(bounds)
            if found.values is None or not found.objective < search.best.objective:
                continue
            if overlapping(kkt, found.values).any():
                found = solve_restricted(within_bounds(kkt, bounds), self._job)
            if found.values is not None and found.objective < search.best.objective - 1e-12:
                search.accept(found.values, found.objective, PRICE_BRANCHING)
                slacks = self._pairs.slacks(kkt, found.values)
                waiting += [slacks[0] <= 100 * TIGHT, slacks[1] > TIGHT]
