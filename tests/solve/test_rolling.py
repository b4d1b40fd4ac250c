import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import ecopt
from ecopt import Case, InputError
from ecopt.formulations.dispatch import dispatch
from support.small import small
from support.strategies import few, tables

STORE = {"capacity_kwh": 4, "initial_soc": 0}


def rolled(case, hours, ahead=0):
    result = dispatch(case).solve(window_hours=hours, look_ahead_hours=ahead)
    assert result.ok, (result.checks, result.explanation)
    return result


@few
@given(tables(most_steps=24), st.integers(1, 8), st.integers(0, 3))
def test_rolling_never_beats_one_long_solve_and_equals_it_with_full_sight(given_tables, length, ahead):
    given_tables["members"]["m0"].pop("flexible_kwh", None)
    for battery in given_tables["batteries"].values():
        battery.setdefault("initial_soc", battery["min_soc"])
    case = Case(**given_tables)
    m, hours = dispatch(case), case.time.step_hours
    whole = m.solve()
    assume(whole.ok)
    result = m.solve(window_hours=length * hours, look_ahead_hours=ahead * hours)
    assert result.ok, (result.checks, result.explanation)
    assert result.objective >= whole.objective - 1e-6 * max(1, abs(whole.objective))
    assert result.tables["windows"].objective.sum() == pytest.approx(result.objective, abs=1e-6)
    seeing = m.solve(window_hours=8 * hours, look_ahead_hours=case.time.hours)
    assert seeing.ok, (seeing.checks, seeing.explanation)
    assert seeing.objective == pytest.approx(whole.objective, rel=1e-6, abs=1e-6)


def test_a_look_ahead_sees_the_dear_hour():
    case = small(
        tariff={"buy": [1, 2, 5, 5], "sell": 0},
        members={"a": {"load_kw": [0, 0, 2, 2]}},
        batteries={"b": STORE},
    )
    assert [rolled(case, 2, ahead).objective for ahead in (0, 1, 2)] == pytest.approx([20, 12, 4])


def test_a_cyclic_battery_starts_at_its_minimum():
    battery = {"capacity_kwh": 10, "min_soc": 0.2, "replacement_cost": 1}
    case = small(
        tariff={"buy": [5, 1, 5, 1], "sell": 0}, members={"a": {"load_kw": 2}}, batteries={"b": battery}
    )
    assert rolled(case, 3).data.energy.values[0] == pytest.approx([2, 4, 2, 2])


def test_charge_carries_over_in_the_cheapest_segments():
    """Nothing in the first window says where the stored surplus should lie."""
    battery = {"capacity_kwh": 8, "initial_soc": 0, "replacement_cost": 300}
    members = {"a": {"pv_kw": [2, 0, 0, 0], "load_kw": [0, 0, 1, 1], "curtail": False}}
    case = small(tariff={"buy": 1, "sell": -1}, members=members, batteries={"b": battery})
    with ecopt.settings(plain=True):
        result = rolled(case, 2)
    assert result.data.segment_energy.values[0, :, 1] == pytest.approx([1, 1, 0, 0, 0, 0, 0, 0])
    assert result.objective == pytest.approx(dispatch(case).solve().objective)


def test_a_monthly_peak_is_paid_once_and_then_used():
    case = small(
        start="2024-01-31 20:00",
        tariff={"buy": [1, 1, 1, 2, 1, 1], "sell": 0, "peak_charge_per_kw_month": 10},
        members={"a": {"load_kw": [5, 0, 2, 3, 1, 1]}},
        batteries={"b": STORE},
    )
    result = rolled(case, 2)
    assert result.data.monthly_peak.values == pytest.approx([5, 1])
    assert result.data.imports.values == pytest.approx([5, 0, 5, 0, 1, 1])
    assert result.tables["windows"].objective.values == pytest.approx([55, 5, 12])


def test_an_open_rebound_is_paid_in_the_next_window():
    member = {"load_kw": 2, "flexibility_kw": 1, "rebound": [1.5]}
    result = rolled(
        small(tariff={"buy": [1, 1, 1, 1], "sell": 0}, members={"a": {**member, "load_kw": [0, 2, 2, 0]}}), 2
    )
    assert result.power["flexibility"].values[0, 1:3].sum() != 0
    assert result.checks["rebound"].ok
    assert (result.data.load_rise + result.data.load_drop).values[0, -1] == 0


def test_a_window_leaves_no_rebound_that_the_next_cannot_take():
    member = {"load_kw": [1, 1, 0.2, 0.2], "flexibility_kw": 1, "rebound": [0.5]}
    result = rolled(small(tariff={"buy": [0, -1, 1, 1], "sell": -2}, members={"a": member}), 2)
    assert result.data.load_rise.values[0, 1] == 0


def test_what_cannot_roll_is_refused_by_name():
    case = small(4, tariff={"buy": 1, "sell": 0}, members={"a": {"flexible_kwh": 3}})
    with pytest.raises(InputError, match=r"'flexible_budget' .* adds up steps of several windows"):
        dispatch(case).solve(window_hours=2)
    for keys, sign in (({}, ">="), ({"foresight": True}, "<=")):
        m = dispatch(case.replace(members={"a": {"load_kw": 1}}))
        m.add_constraints(m.linopy.variables["imports"] - m.add_variables(0, 9, name="size", **keys), sign, 0)
        with pytest.raises(InputError, match="'size' is one decision for the whole horizon"):
            m.solve(window_hours=2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window_hours": 1.5}, "not a whole number of 60-minute steps"),
        ({"look_ahead_hours": 2}, "needs window_hours"),
    ],
)
def test_bad_windows(settings, message):
    with pytest.raises(InputError, match=message):
        dispatch(small(4, tariff={"buy": 1, "sell": 0})).solve(**settings)


def limited(load, battery=STORE, **tariff):
    return small(
        tariff={"buy": 1, "sell": 0, **tariff},
        connection={"import_limit_kw": 2},
        members={"a": {"load_kw": np.array(load)}},
        batteries={"b": battery},
    )


def test_an_earlier_window_is_solved_again_and_that_is_said():
    case = limited([0, 0, 0, 0, 2, 2, 2, 2, 4, 0])
    result = rolled(case, 2)
    assert result.objective == pytest.approx(12)
    assert result.tables["windows"].looked_further_hours.tolist() == [8, 6, 4, 2, 0]
    assert "4 of 5 were solved again with the limits of up to 8 more hours" in result.warnings[0]
    assert not rolled(case, 2, ahead=6).warnings


def test_going_back_sees_later_limits_but_no_later_prices():
    result = rolled(limited([0, 0, 3, 2], buy=[1, 1, 9, 9]), 2)
    assert result.data.energy.values[0, 1] == pytest.approx(1)


def test_going_back_forgets_the_peak_of_the_undone_windows():
    battery = {**STORE, "initial_soc": 1, "final_soc": 1, "power_kw": 1}
    result = rolled(limited([1, 1, 2, 2, 2, 2], battery, peak_charge_per_kw_month=10), 2)
    assert result.data.monthly_peak.item() == pytest.approx(result.data.imports.max())


@pytest.mark.parametrize("wear", [0, 300])
def test_a_cycle_that_cannot_start_at_its_minimum_stays_a_cycle(wear):
    result = rolled(limited([3, 1, 0, 1], {"capacity_kwh": 4, "replacement_cost": wear}), 2)
    assert result.data.energy.values[0, [0, -1]] == pytest.approx([0, 1])
    assert "no schedule starts at the minimum" in result.warnings[0]


def test_a_users_own_store_is_not_left_short():
    m = ecopt.Model(small(6))
    made, stock = (
        m.add_variables(0, most, [m.time.index], name=n) for n, most in (("made", 1), ("stock", 9))
    )
    m.add_constraints(m.previous(stock, 0) + made - stock == 5.0 * (m.time.position == 5))
    m.cost("making", made)
    result = m.solve(window_hours=1)
    assert (result.ok, result.objective) == (True, pytest.approx(5))


def test_an_infeasible_case_is_explained_as_a_whole():
    result = dispatch(limited([0, 0, 7, 0])).solve(window_hours=2)
    assert result.status == "infeasible"
    assert result.explanation[0].startswith("the community must import 1 kW more")


def test_a_window_keeps_its_segments():
    battery = {**STORE, "replacement_cost": 300}
    case = small(
        tariff={"buy": np.tile([0.1, 0.9], 200), "sell": 0},
        members={"a": {"load_kw": 3}},
        batteries={"b": battery},
    )
    result = rolled(case, 200)
    assert "deep segments" in result.reductions
    assert result.objective == pytest.approx(dispatch(case).solve(window_hours=200, plain=True).objective)


def test_a_window_at_its_time_limit_is_reported_with_its_gap():
    rng = np.random.default_rng(0)
    members = {
        f"m{n}": {
            "load_kw": 3,
            "pv_kw": rng.uniform(0, 6, 48),
            "flexibility_kw": rng.uniform(0.3, 1),
            "curtail": False,
        }
        for n in range(6)
    }
    m = dispatch(small(tariff={"buy": 1, "sell": -1}, members=members))
    result = m.solve(window_hours=48, time_limit=2)
    assert (result.status, result.ok) == ("time_limit", False)
    window = result.tables["windows"].iloc[0]
    assert (window.status, window.gap) == ("time_limit", pytest.approx(result.gap))
    assert window.gap > 0
