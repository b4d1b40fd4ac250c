"""Each bilevel method against enumeration, or against plain branching on the complementarity pairs."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import settings

import ecopt
from ecopt import blocks
from ecopt.formulations.dispatch import dispatch
from ecopt.solve.levels import best_response, big_m, high_point, method, price_search, responses
from ecopt.solve.levels.method import OPTIONAL
from ecopt.solve.solution import Solution
from support.bilevel import over, random_hierarchy
from support.bilevel_models import community_prices, drawn_homes, riga_homes, tariff_design


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(big_m, "FEW_PAIRS", 0)


def game_in_prices(seed):
    """Bounded prices that enter the follower's objective alone, and a coupling row in half of them."""
    stated = random_hierarchy(np.random.default_rng(seed), followers=3, rows=2, priced=True)
    stated.lower[:], stated.upper[:] = stated.lower.clip(min=-3), stated.upper.clip(max=6)
    follower = stated.tiers[1]
    follower.A[:, :2] = 0
    follower.b = follower.A @ stated.upper.clip(max=1) + (np.array(follower.sense) == "<=")
    return stated


def test_a_misspelt_method_is_refused():
    with pytest.raises(ecopt.InputError, match="did you mean 'high point'"):
        game_in_prices(0).model().solve(without="high-point")


@pytest.mark.usefixtures("as_if_large")
def test_each_method_equals_enumeration():
    used = set()
    for seed in range(settings().max_examples // 4):
        stated = game_in_prices(seed)
        m, (status, objective) = stated.model(), stated.enumerated()
        for methods in (["high point", "alternating"], ["price search", "fewest ties"], ["price branching"]):
            result = m.solve(without=[name for name in OPTIONAL if name not in methods])
            assert result.status == status, seed
            if status == "optimal":
                assert (result.ok, result.objective) == (True, pytest.approx(objective, abs=1e-6)), seed
            used |= set(result.reductions)
    assert used == set(OPTIONAL)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize(
    "build",
    [tariff_design, lambda case: community_prices(case, cap=0.95, counts_wear=False)],
    ids=["fees", "prices"],
)
def test_payments_and_values_equal_the_kkt_milp(build, seed):
    m = build(drawn_homes(seed, steps=2))
    fast, plain = m.solve(), m.solve(without=OPTIONAL)
    assert fast.status == plain.status
    assert fast.to_dict()["objective"] == pytest.approx(plain.to_dict()["objective"], abs=1e-6)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("without", [(), "alternating"])
def test_a_first_answer_is_valued_with_the_leaders_squares(without):
    """At the price of 7 one customer buys. A second would at 5, which costs the leader 4."""
    m = ecopt.Model()
    price = m.add_variables(0, 10, name="price")
    with m.level("customers", over="customer"):
        bought = m.add_variables(0, over("customer", [1, 1, 1]), name="bought")
        m.cost("worth", bought * -over("customer", [2, 5, 8]))
        m.cost("purchase", price * bought, payee=m)
    m.maximize(bought.sum() - (price - 7) ** 2)
    result = m.solve(without=without)
    assert (result.ok, result.objective, result.data.price) == (True, pytest.approx(1), pytest.approx(7))


def test_an_objective_that_is_not_that_of_its_values_fails_a_check(monkeypatch):
    solve = method.solve_problem
    monkeypatch.setattr(
        method, "solve_problem", lambda *given: replace(solve(*given), objective=-9, bound=-9)
    )
    m = ecopt.Model()
    price = m.add_variables(0, 10, name="price")
    with m.level("customer"):
        bought = m.add_variables(0, 1, name="bought")
        m.cost("surplus", price * bought - 5 * bought)
    m.maximize(bought)
    result = m.solve()
    assert (result.ok, result.checks["linearised_products"].where) == (False, "the objective")


def test_prices_that_support_the_high_point_prove_it_whatever_a_battery_might_waste():
    case = drawn_homes(0, steps=6)
    m = ecopt.Model(case)
    price = m.add_variables(-1, 1, [case.batteries.indexes["battery"], m.time.index], name="price")
    blocks.prosumers(m, case.members)
    with m.level("owners", over="battery"):
        blocks.internal_trade(m, blocks.storage(m, case.batteries), price)
    blocks.retail(m, case.tariff)
    central = dispatch(case).solve()
    result = m.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(central.objective))
    assert "high point" in result.reductions


def test_a_method_says_why_it_declined():
    declined = community_prices(drawn_homes(2, steps=12), each=True, cap=1).solve().declined
    assert declined["price search"] == "the followers see 24 prices, and it takes 1 to 8"


def test_the_months_apart_give_a_bound_before_the_whole_relaxation_does(monkeypatch):
    monkeypatch.setattr(price_search, "_LAST_STEP", 1)
    m = tariff_design(drawn_homes(0, steps=70, minutes=1440))

    def bound(months_only):
        heard = []
        with monkeypatch.context() as patch:
            if months_only:
                patch.setattr(high_point, "high_point", lambda *_: Solution("time_limit"))
            result = m.solve(
                time_limit=1e4,
                without=["alternating"],
                progress=heard.append,
                stop=lambda: "branching on the prices" in heard,
            )
        return result.objective * (1 - result.gap)

    assert 0.9 * (whole := bound(False)) < bound(True) <= whole + 1e-9


def test_a_stop_gives_the_best_answer_with_its_true_gap():
    heard = []
    m = tariff_design(drawn_homes(0, steps=4))
    stopped = m.solve(progress=heard.append, stop=lambda: "branching on the prices" in heard)
    assert stopped.status == "time_limit"
    assert all(check.ok for check in stopped.checks.values())
    assert 0 < stopped.gap < 1
    assert stopped.objective - stopped.gap * max(stopped.objective, 1) <= m.solve(gap=0.05).objective


@pytest.mark.parametrize(
    "phase", ["deriving", "searching", "solving the high", "solving each", "finding the pess"]
)
def test_every_phase_heeds_a_stop(phase):
    heard = []
    result = tariff_design(drawn_homes(0, steps=2)).solve(
        progress=heard.append, stop=lambda: any(each.startswith(phase) for each in heard)
    )
    if phase in ("deriving", "searching"):
        assert (result.status, result.kpis) == ("time_limit", {})
    elif phase == "solving the high":
        assert (result.status, result.checks["regret"].ok) == ("time_limit", True)
    else:
        assert (result.ok, np.isnan(result.kpis["worst_tie_objective"])) == (True, True)
        assert "time ran out" in result.warnings[-1]
        assert ("duality gap" in result.warnings[0]) == (phase == "solving each")


def test_the_duality_gap_finds_the_regret_of_a_leak():
    heard = []
    with ecopt.settings(progress=heard.append, stop=lambda: "solving each follower alone" in heard):
        result = ecopt.run("trilevel", ["options.big_m=1e6", "options.wear_cost=0.12"])
    assert "duality gap" in " ".join(result.warnings)
    assert (result.status, result.checks["regret"].ok) == ("unproven", False)


def test_large_followers_take_the_same_path_on_workers(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(price_search, "_SMALL", 0)
    monkeypatch.setattr(responses, "_GROUP_COLUMNS", 1)
    monkeypatch.setattr(best_response, "_LARGE", 0)
    monkeypatch.setattr(price_search, "_LAST_STEP", 1)
    m, heard = tariff_design(drawn_homes(0, steps=4)), []
    here, there = m.solve(gap=0.9), m.solve(gap=0.9, workers=2, progress=heard.append)
    assert "starting 2 workers" in heard
    assert (there.ok, there.objective) == (True, pytest.approx(here.objective))


@pytest.mark.usefixtures("data_dir")
@pytest.mark.parametrize(
    ("build", "objective"),
    [
        (lambda: community_prices(riga_homes(50, 24)), 47.330093779),
        (lambda: community_prices(riga_homes(5, 168), each=True), 36.697481342),
        (lambda: tariff_design(riga_homes(2, 6)), 0.200625603),
    ],
)
def test_real_homes_equal_independent_solves(build, objective):
    result = build().solve()
    assert (result.status, result.ok, result.objective) == ("optimal", True, pytest.approx(objective))
