"""What each member adds to the cost, on average over all orders of joining."""

from collections.abc import Callable
from itertools import accumulate
from operator import or_

import numpy as np
from scipy.special import comb

from ecopt.arrays import Floats, Ints
from ecopt.case import Case
from ecopt.studies.shares.game import Game, membership

TOLERANCE = 0.01  # of a sampled share's standard error; see `allowed_errors`
MOST_SAMPLES = 1000
_FEWEST = 30  # samples, from which their spread tells the error
_CHEAPER = 60  # orders of the control games for each one of the game itself

# Control variates: games that need no solver. For an order, the cost as each member joins: game × place.
Controls = Callable[[Ints], Floats]


def exact_shapley(game: Game) -> Floats:
    coalitions, count = np.arange(game.everyone + 1), game.members
    costs, inside = game.costs(coalitions.tolist()), membership(coalitions.tolist(), count)
    added = costs[:, None] - costs[coalitions[:, None] & ~(1 << np.arange(count))]
    weight = 1 / (count * comb(count - 1, np.maximum(inside.sum(axis=1) - 1, 0)))
    return np.asarray(weight @ added)


def sampled_shapley(
    game: Game, samples: int | None = None, controls: Controls | None = None
) -> tuple[Floats, Floats]:
    """The shares and their standard errors, from so many `samples` or from as many as TOLERANCE needs.

    Each sample is an order and its reverse, whose errors cancel. The errors are zero where it turns out to
    be less work to cost every coalition.
    """
    rng, count = np.random.default_rng(0), game.members
    orders, wanted = np.zeros((0, count), dtype=int), samples or _FEWEST
    reference = np.zeros((0, 0, count))  # what members add in the control games, in many more orders
    while True:
        orders = np.vstack([orders, _orders(rng, wanted - len(orders), count)])
        both = np.vstack([orders, orders[:, ::-1]])
        joined = [each for order in both.tolist() for each in accumulate((1 << n for n in order), or_)]
        costs = game.costs(joined).reshape(len(both), 1, count)
        # Common property comes with whoever joins last. Each does so equally often, so that is not sampled.
        costs[..., -1] -= game.common
        added = _contributions(both, costs)[:, 0] + game.common / count
        shares, variance = added.mean(axis=0), added.var(axis=0, ddof=1) / wanted
        if controls is not None and wanted >= _FEWEST:
            more = _controlled(controls, _orders(rng, _CHEAPER * wanted - len(reference), count))
            reference = np.vstack([reference, more]) if len(reference) else more
            shares, variance = _corrected(added, _controlled(controls, orders), reference)
        errors = np.sqrt(variance)
        excess = float((errors / allowed_errors(game, shares)).max())
        if samples or excess <= 1 or wanted == MOST_SAMPLES:
            return shares, errors
        wanted = min(int(wanted * min(1.2 * excess**2, 4)), MOST_SAMPLES)
        if 2 * wanted * count >= game.everyone:
            return exact_shapley(game), np.zeros(count)


def allowed_errors(game: Game, shares: Floats) -> Floats:
    """TOLERANCE of each member's saving, or of the mean saving where that is more."""
    saving = np.abs(game.alone - shares)
    return np.asarray(np.maximum(TOLERANCE * np.maximum(saving, saving.mean()), game.tolerance))


def netting_games(case: Case) -> Controls:
    """What coalitions would import with no storage, at the spread of the prices, and with a day's storage."""
    net = case.members.load_kw - case.members.pv_kw
    spread = case.tariff.buy - case.tariff.sell if case.has_tariff else 0 * case.time.weight + 1
    net, spread = (each.mean(set(each.dims) - {"member", "time"}) for each in (net, spread))
    demand = (net * case.time.weight).transpose("member", "time").values
    days = np.arange(0, len(case.time), max(round(24 / case.time.step_hours), 1))
    daily, prices = np.add.reduceat(demand, days, axis=1), spread.values
    return lambda order: np.array(
        [
            demand[order].cumsum(axis=0).clip(min=0) @ prices,
            daily[order].cumsum(axis=0).clip(min=0).sum(axis=1),
        ]
    )


def _orders(rng: np.random.Generator, count: int, members: int) -> Ints:
    return rng.permuted(np.tile(np.arange(members), (count, 1)), axis=1)


def _contributions(both: Ints, costs: Floats) -> Floats:
    """What each member adds, as the mean of an order and its reverse: sample × game × member."""
    added = np.take_along_axis(np.diff(costs, prepend=0), both.argsort(axis=1)[:, None], axis=2)
    return np.asarray(added.reshape(2, -1, *added.shape[1:]).mean(axis=0))


def _controlled(controls: Controls, orders: Ints) -> Floats:
    both = np.vstack([orders, orders[:, ::-1]])
    return _contributions(both, np.array([controls(order) for order in both]))


def _corrected(added: Floats, control: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """The mean and its variance, less the luck of the draw that the control games show in the same orders."""
    centred = np.moveaxis(control - control.mean(axis=0), 1, 2).reshape(added.size, -1)
    weights = np.linalg.lstsq(centred, (added - added.mean(axis=0)).ravel())[0]
    if np.abs(centred).max() <= 1e-9 * np.abs(control).max():  # only rounding varies
        weights[:] = 0
    parts = (added - weights @ control, weights @ reference)
    mean, variance = np.sum([(each.mean(axis=0), each.var(axis=0, ddof=1) / len(each)) for each in parts], 0)
    return mean, variance
