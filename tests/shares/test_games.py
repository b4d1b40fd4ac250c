"""The Shapley value and the nucleolus on games whose answers are in the textbooks."""

import numpy as np
import pytest

from ecopt.studies.shares.game import Game, membership
from ecopt.studies.shares.nucleolus import nucleolus
from ecopt.studies.shares.shapley import allowed_errors, exact_shapley, sampled_shapley


def game(members, cost):
    def costing(coalitions, floors):
        return [(cost(inside), None) for inside in membership(coalitions, members)]

    return Game(members, cost(np.ones(members, bool)), costing)


def airport(*runways):
    return game(len(runways), lambda inside: np.max(runways, where=inside, initial=0))


def bankruptcy(estate, *claims):
    return game(len(claims), lambda inside: -max(estate - np.sum(claims, where=~inside), 0))


GLOVES = game(3, lambda inside: -float(inside[0] and inside[1:].any()))
MAJORITY = game(3, lambda inside: -float(inside.sum() >= 2))


@pytest.mark.parametrize(
    ("played", "shares"),
    [
        (GLOVES, [-2 / 3, -1 / 6, -1 / 6]),
        (airport(8, 11, 13, 18), [2, 3, 4, 9]),
        (bankruptcy(200, 100, 200, 300), [-100 / 3, -250 / 3, -250 / 3]),
    ],
)
def test_shapley(played, shares):
    assert exact_shapley(played) == pytest.approx(shares)


@pytest.mark.parametrize(
    ("played", "shares"),
    [
        (GLOVES, [-1, 0, 0]),
        (MAJORITY, [-1 / 3] * 3),
        # The three estates of the Talmud.
        (bankruptcy(100, 100, 200, 300), [-100 / 3] * 3),
        (bankruptcy(200, 100, 200, 300), [-50, -75, -75]),
        (bankruptcy(300, 100, 200, 300), [-50, -100, -150]),
        (airport(12, 28, 28, 30), [6, 22 / 3, 22 / 3, 28 / 3]),
        (game(1, lambda inside: 5.0), [5]),
    ],
)
def test_nucleolus(played, shares):
    assert nucleolus(played) == pytest.approx(shares, abs=1e-7)


def test_sampled_shares_sum_to_the_total_and_lie_within_their_error_bars():
    runways = np.arange(1, 16) ** 2
    exact = np.cumsum(np.diff(runways, prepend=0) / np.arange(15, 0, -1))
    shares, errors = sampled_shapley(airport(*runways), 400)
    assert shares.sum() == pytest.approx(225)
    assert 0.2 < np.mean(((shares - exact) / errors) ** 2) < 3


def test_common_property_is_shared_equally_and_adds_no_error():
    runways = np.arange(1, 16) ** 2
    without, with_common = airport(*runways), airport(*runways)
    with_common.total = with_common.known[with_common.everyone] = without.total - 3000
    (shares, errors), (lower, its_errors) = (sampled_shapley(each, 30) for each in (without, with_common))
    assert lower == pytest.approx(shares - 200)
    assert its_errors == pytest.approx(errors)
    assert exact_shapley(with_common) == pytest.approx(exact_shapley(without) - 200)


def test_sampling_goes_on_to_the_tolerance_and_control_games_shorten_it():
    rng = np.random.default_rng(1)
    net, fee = rng.normal(0.1, 1, (16, 24)), rng.uniform(0, 0.3, 16)

    def played():
        def costing(coalitions, floors):
            inside = membership(coalitions, 16)
            return [(each, None) for each in (inside @ net).clip(min=0).sum(axis=1) + np.sqrt(inside @ fee)]

        return Game(16, costing([2**16 - 1], False)[0][0], costing)

    exact, plain, controlled = exact_shapley(played()), played(), played()
    for game, controls in (
        (plain, None),
        (controlled, lambda o: [net[o].cumsum(axis=0).clip(min=0).sum(axis=1)]),
    ):
        shares, errors = sampled_shapley(game, controls=controls)
        assert shares.sum() == pytest.approx(game.total)
        assert (errors <= allowed_errors(game, shares)).all()
        assert 0.3 < np.mean(((shares - exact) / errors) ** 2) < 3
    assert 3 * len(controlled.known) < len(plain.known)
