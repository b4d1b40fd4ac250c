"""What each member adds to the cost, on average over all orders of joining."""

from itertools import accumulate
from operator import or_

import numpy as np
from scipy.special import comb

from ecopt.arrays import Floats
from ecopt.studies.shares.game import Game, membership


def exact_shapley(game: Game) -> Floats:
    coalitions, count = np.arange(game.everyone + 1), game.members
    costs, inside = game.costs(coalitions.tolist()), membership(coalitions.tolist(), count)
    added = costs[:, None] - costs[coalitions[:, None] & ~(1 << np.arange(count))]
    weight = 1 / (count * comb(count - 1, np.maximum(inside.sum(axis=1) - 1, 0)))
    return np.asarray(weight @ added)


def sampled_shapley(game: Game, samples: int, seed: int = 0) -> tuple[Floats, Floats]:
    """The shares and their standard errors. Each sample is an order and its reverse, whose errors cancel."""
    rng = np.random.default_rng(seed)
    orders = rng.permuted(np.tile(np.arange(game.members), (samples, 1)), axis=1)
    orders = np.vstack([orders, orders[:, ::-1]])
    coalitions = [
        coalition for order in orders.tolist() for coalition in accumulate((1 << each for each in order), or_)
    ]
    added = np.empty(orders.shape)
    np.put_along_axis(added, orders, np.diff(game.costs(coalitions).reshape(orders.shape), prepend=0), axis=1)
    pairs = (added[:samples] + added[samples:]) / 2
    return pairs.mean(axis=0), pairs.std(axis=0, ddof=1) / np.sqrt(samples)
