"""What holds for every community with own meters."""

import itertools

import numpy as np
import pytest

import ecopt
from ecopt.formulations.dispatch import dispatch
from ecopt.solve.lp.segments import Stack
from support.meters import KEYS, community


def solved(case, **settings):
    with ecopt.settings(**settings):
        result = dispatch(case).solve()
    assert result.ok, (result, {name: check for name, check in result.checks.items() if not check.ok})
    return result


@pytest.mark.parametrize(("seed", "key"), [*enumerate(KEYS), (0, "fixed"), (5, "optimal")])
def test_bills_add_up_and_keys_stay_within_production_and_use(key, seed):
    case = community(seed, key, wild=True)
    result = solved(case)
    assert result.objective == pytest.approx(solved(case, plain=True).objective, rel=1e-7)
    assert list(result.bills) == ["a", "b", "c"]
    assert sum(result.bills.values()) == pytest.approx(result.objective)
    assert result.tables["invoices"].total.sum() == pytest.approx(result.kpis["electricity_cost"])
    if key != "none":
        data = result.data
        assert data.shared.min() >= 0
        assert data.shared.max() > 0
        assert (data.shared <= data.meter_imports + 1e-7).all()
        assert (data.shared.sum("meter") <= data.meter_exports.sum("meter") + 1e-7).all()


@pytest.mark.parametrize("seed", range(2))
def test_metering_apart_never_costs_less_than_one_meter(seed):
    costs = {key: solved(community(seed, key)).objective for key in KEYS}
    case = community(seed, "none")
    one = solved(case.replace(members=case.members.assign(own_meter=case.members.own_meter & False)))
    assert one.objective < costs["optimal"] <= min(costs.values()) + 1e-7
    assert max(costs.values()) == costs["none"]


def test_sharing_without_fees_equals_one_meter():
    case = community(4, "proportional", tariff={"buy": [0.3, 0.5, 0.2] * 4, "sell": 0.1})
    one = case.replace(members=case.members.assign(own_meter=case.members.own_meter & False), sharing=None)
    assert solved(case).objective == pytest.approx(solved(one).objective)


def test_no_schedule_on_a_grid_has_cheaper_invoices_than_the_optimum():
    """The invoices are worked out apart from the model, so this would find a model that is too tight."""
    store = {"capacity_kwh": 16, "power_kw": 2, "initial_soc": 0.5}
    case = community(3, "fixed", steps=2, wild=True, batteries={"shared": store})
    costs = []
    for powers in itertools.product([-1, 0.5], repeat=2):
        m = dispatch(case)
        net = m.linopy.variables["charge"] - m.linopy.variables["discharge"]
        m.add_constraints(net == case.time.position.copy(data=np.array(powers, dtype=float)), name="given")
        if (result := m.solve()).status == "optimal":
            assert result.ok
            costs.append(result.tables["invoices"].total.sum())
    assert len(costs) > 1
    assert solved(case).objective <= min(costs) + 1e-7


def test_rolling_windows_pay_each_monthly_fee_once():
    case = community(1, "equal", wild=True)
    rolled, whole = solved(case, window_hours=24), solved(case)
    assert rolled.tables["invoices"].total.sum() == pytest.approx(rolled.kpis["electricity_cost"])
    assert rolled.objective >= whole.objective - 1e-7
    assert solved(case, window_hours=24, look_ahead_hours=96).objective == pytest.approx(whole.objective)


@pytest.mark.parametrize("changes", [["tariff.peak_charge_per_kw_month=6"], []], ids=["peak", "deep cycles"])
def test_guessed_events_give_the_plain_optimum(changes, monkeypatch):
    guesses, follow = [], Stack.follow
    monkeypatch.setattr(Stack, "follow", lambda *given: guesses.append(follow(*given)))
    week = ["dataset.flats=3", "time.start=2024-04-27", "time.end=2024-05-05"]
    case = ecopt.load_scenario("italy", [*week, "batteries.shared.capacity_kwh=6", *changes]).case
    assert solved(case).objective == pytest.approx(solved(case, plain=True).objective, rel=1e-8)
    assert guesses


def test_own_meters_have_no_one_shadow_price():
    result = solved(community(0, "equal"), shadow_prices=True)
    assert "shadow_price" not in result.data
    assert "meter_balance_dual" in result.data
    assert any("metered apart" in each for each in result.warnings)
