"""Typical periods with weights."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecopt
from ecopt import InputError, Model, Result, blocks, with_bills
from ecopt.formulations.dispatch import dispatch
from ecopt.results.recheck import rechecked

STEPS = 3
PRICES = [[0.11, 0.53, 0.29], [0.61, 0.17, 0.37]]
seeded = settings(max_examples=3, deadline=None, derandomize=True, database=None)


def case_of(days, weights=None, seed=0, own_meters=False, **tables):
    """Each of `days` picks one of two random periods."""
    rng = np.random.default_rng(seed)

    def series(scale):
        return (scale * rng.random((2, STEPS)))[days].ravel().tolist()

    time = {"start": "2026-01-05", "step_minutes": 480, "steps": STEPS * len(days)}
    members = {
        "a": {"load_kw": series(2), "annual_cost": 90, "own_meter": own_meters},
        "b": {"load_kw": series(3), "pv_kw": series(5), "curtail": True, "own_meter": own_meters},
    }
    battery = {"capacity_kwh": {"max": 30, "cost_per_kwh_year": 20}, "efficiency": 0.9, "owner": "a"}
    given = {
        "time": time | ({} if weights is None else {"period_steps": STEPS, "weights": weights}),
        "tariff": {"buy": (np.array(series(0.5)) + 0.1).tolist(), "sell": series(0.05)},
        "members": members,
        "batteries": {"store": battery | {"replacement_cost": 100, "segments": 2}},
        "heat_pumps": {"pump": {"power_kw": 2, "cop": 3, "heat_kw": series(3), "store_kwh": 9, "owner": "b"}},
    }
    return ecopt.Case(**given | tables)


def solved(case, **options):
    result = dispatch(case).solve(**options)
    assert result.ok, result.checks
    return result if result.bills else with_bills(result)


def assert_same(first, second):
    assert first.objective == pytest.approx(second.objective)
    assert first.kpis == pytest.approx(second.kpis, abs=1e-6)
    assert first.bills == pytest.approx(second.bills, abs=1e-6)


@seeded
@given(st.integers(0, 999))
def test_a_weight_of_1_on_one_period_changes_nothing(seed):
    assert_same(solved(case_of([0], [1], seed)), solved(case_of([0], None, seed)))


@pytest.mark.parametrize("own_meters", [False, True])
@seeded
@given(st.integers(0, 999))
def test_a_period_of_weight_2_equals_it_twice(own_meters, seed):
    """With no heat store, which would make ties with the battery."""
    fees = {"buy": PRICES[0] + PRICES[1], "sell": 0.02, "fees": {"fixed": {"per_month": 9}}}
    once, twice = (
        {"tariff": fees | {"buy": buy}} if own_meters else {}
        for buy in (fees["buy"], PRICES[0] + fees["buy"])
    )
    weighted = solved(case_of([0, 1], [2, 1], seed, own_meters, heat_pumps=None, **once))
    assert_same(
        weighted,
        solved(case_of([0, 0, 1], [1, 1, 1], seed, own_meters, heat_pumps=None, **twice), plain=True),
    )


@seeded
@given(st.integers(0, 999))
def test_one_period_of_weight_2_costs_what_two_days_do(seed):
    weighted, plain = solved(case_of([0], [2], seed)), solved(case_of([0, 0], None, seed))
    assert weighted.objective == pytest.approx(plain.objective)


def test_shadow_prices_are_per_kwh_and_a_stored_result_keeps_its_weights(tmp_path):
    case = case_of([0, 1], [100, 265], members={"a": {"load_kw": 1}}, batteries=None, heat_pumps=None)
    result = solved(case, shadow_prices=True)
    assert result.data.shadow_price.values == pytest.approx(case.tariff.buy.values)
    result.save(tmp_path / "result.nc")
    again = rechecked(Result.load(tmp_path / "result.nc"))[0]
    assert (again.ok, again.case.time.weights, again.schedule.hours) == (True, (100, 265), 8760)


def test_a_budget_is_for_all_that_the_periods_stand_for():
    members = {"a": {"flexible_kwh": 100, "flexible_kw": 5}}
    case = case_of(
        [0, 1], [0.5, 20], members=members, batteries=None, heat_pumps=None, tariff={"buy": -1, "sell": -2}
    )
    assert solved(case).kpis["flexible_kwh"] == pytest.approx(100)


def test_a_final_charge_holds_in_each_period():
    store = {"capacity_kwh": 10, "initial_soc": 0.5, "final_soc": 0.5}
    energy = solved(case_of([0, 1], [3, 4], batteries={"store": store})).data.energy
    assert energy.values[0, STEPS - 1 :: STEPS] == pytest.approx([5, 5])


def test_followers_are_weighted():
    def manager(days, weights):
        tariff = {"buy": np.array(PRICES)[days].ravel().tolist(), "sell": 0}
        case = case_of(
            days, weights, tariff=tariff, batteries={"store": {"capacity_kwh": 4}}, heat_pumps=None
        )
        m = Model(case)
        price = m.add_variables(0.2, 0.4, [m.time.index], name="price")
        with m.level("provider") as provider:
            m.cost("trade", price * blocks.storage(m, case.batteries).net_energy, payee=m)
        blocks.prosumers(m, case.members)
        blocks.retail(m, case.tariff)
        m.minimize(m.total_cost - provider.payment)
        return m.solve()

    weighted, twice = manager([0, 1], [2, 1]), manager([0, 0, 1], [1, 1, 1])
    assert (weighted.ok, weighted.objective) == (True, pytest.approx(twice.objective))


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (
            {"tariff": {"buy": 0.3, "sell": 0, "capacity_fee": {"up_to_kw": [2], "per_month": [1, 2]}}},
            {},
            "capacity fee, .* cannot be weighted",
        ),
        ({"batteries": {"b": {"capacity_kwh": 5, "initial_soc": 1}}}, {}, r"batteries\.b\.initial_soc"),
        (
            {
                "vehicles": {
                    "car": {
                        "power_kw": 3,
                        "stays": [{"arrival": "16:00", "departure": "08:00", "energy_kwh": 9}],
                    }
                }
            },
            {},
            "'vehicle_balance' of vehicle 'car' links two typical periods at 2026-01-06 00:00",
        ),
        ({"batteries": None}, {"window_hours": 24}, "window_hours"),
        (
            {"time": {"start": "2026-01-05", "step_minutes": 480, "steps": 6, "period_steps": 4}},
            {},
            "no whole number",
        ),
        (
            {
                "time": {
                    "start": "2026-01-05",
                    "step_minutes": 480,
                    "steps": 6,
                    "period_steps": 2,
                    "weights": [1, 2],
                }
            },
            {},
            "2 weights for 3 periods",
        ),
        (
            {"time": {"start": "2026-01-05", "step_minutes": 480, "steps": 6, "weights": [1, 0]}},
            {},
            "weights",
        ),
    ],
)
def test_what_cannot_be_weighted_is_refused_by_name(tables, options, message):
    with pytest.raises(InputError, match=message):
        dispatch(case_of([0, 1], [2, 3], **tables)).solve(**options)


def test_a_users_cost_is_weighted_or_refused():
    m = Model(case_of([0, 1], [2, 3]))
    x = m.add_variables(1, 1, [m.time.index], name="x")
    m.cost("constant", pd.Series(1.0, m.time.local))
    m.cost("kept", x)
    m.cost("once", 7)
    assert m.solve().objective == 15 + 15 + 7
    with pytest.raises(InputError, match="the cost 'summed' sums 'x' over time"):
        m.cost("summed", x.sum())
    with pytest.raises(InputError, match="the cost 'peak' is charged by the calendar month"):
        m.cost("peak", m.add_variables(0, 1, [m.time.months]))
