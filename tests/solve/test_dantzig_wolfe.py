import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from ecopt import Model
from ecopt.blocks import copper_plate, flat_offer, homes, no_burning, retail
from support.homes import like_the_papers, plain_lp, rough_homes

REDUCTION = "homes priced apart"


def offering(case, **terms):
    m = Model(case)
    home = homes(m, case.members, case.batteries)
    if terms.get("direction") == "down":
        no_burning(m, home)
    offer = flat_offer(m, home.baseline, **terms)
    copper_plate(m)
    m.maximize(offer.power)
    return m, home, offer


@settings(max_examples=settings().max_examples // 6)
@given(st.integers(0, 10**6), st.integers(1, 14), st.integers(1, 10))
def test_equals_an_independent_lp(seed, count, steps):
    case = rough_homes(seed, count, steps)
    result = offering(case)[0].solve()
    assert result.ok
    assert result.objective == pytest.approx(-linprog(**plain_lp(case)).fun, abs=1e-6)


@pytest.mark.parametrize("low", [False, True])
def test_many_homes_get_the_optimum_and_give_just_the_offer(low):
    case = like_the_papers(110, low=low)
    m, surplus = offering(case)[0], (case.members.pv_kw - case.members.load_kw).values
    fast = m.solve()
    assert fast.ok
    assert fast.reductions == (REDUCTION,)
    # Only over-generation that no battery can take goes beyond the offer.
    beyond = fast.data.service.sum("member").values > fast.objective + 1e-6
    assert beyond.sum() == low
    assert fast.data.discharge.values[:, beyond].sum() <= -np.minimum(surplus, 0)[:, beyond].sum() + 1e-6
    assert fast.objective == pytest.approx(-linprog(**plain_lp(case)).fun, rel=1e-7)


@pytest.mark.parametrize(
    ("terms", "method"), [({"direction": "down"}, REDUCTION), ({"dropouts": 1}, "interior point")]
)
def test_other_offers_equal_the_plain_model(terms, method):
    m = offering(like_the_papers(40), **terms)[0]
    fast = m.solve()
    assert fast.ok
    assert fast.reductions == (method,)
    assert fast.objective == pytest.approx(m.solve(plain=True).objective, rel=1e-7)


CHANGES = {
    "a cap on the offer": (True, lambda m, b, offer: m.add_constraints(offer.power <= 3)),
    "a slack row": (True, lambda m, b, offer: m.add_constraints(b.discharge.sum() <= 1e4)),
    "a reserve": (False, lambda m, b, offer: m.add_constraints(b.energy.isel(time=-1).sum() >= 6)),
    "a bound": (
        False,
        lambda m, b, offer: b.discharge.update(
            upper=b.discharge.upper.where((m.time.position != 17) | (b.discharge.upper < 3), 3)
        ),
    ),
    "a cost": (False, lambda m, b, offer: m.maximize(offer.power - 0.1 * b.discharge.sum())),
    "another balance": (False, lambda m, b, offer: m.linopy.remove_constraints("energy_balance")),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_model_still_gets_its_own_optimum(change):
    m, home, offer = offering(like_the_papers(5))
    fits, apply = CHANGES[change]
    apply(m, home.battery, offer)
    result = m.solve()
    assert result.checks["constraints"].ok
    assert (REDUCTION in result.reductions) == fits
    assert result.objective == pytest.approx(m.solve(plain=True).objective, abs=1e-6)


def test_a_tariff_is_left_to_the_general_solver():
    case = like_the_papers(3).replace(tariff={"buy": 0.3, "sell": np.linspace(0, 0.2, 20)})
    m = Model(case)
    flat_offer(m, homes(m, case.members, case.batteries).baseline, price=0.1)
    retail(m, case.tariff)
    assert m.solve().objective == pytest.approx(m.solve(plain=True).objective)


def test_an_early_stop_is_not_called_optimal():
    m = offering(like_the_papers(60, low=True))[0]
    best, early, hurried = m.solve(), m.solve(gap=0.05), m.solve(time_limit=1e-6)
    assert (early.status, hurried.status) == ("within_gap", "time_limit")
    assert early.objective < best.objective <= early.objective * (1 + early.gap)
    assert all(check.ok for check in hurried.checks.values())
