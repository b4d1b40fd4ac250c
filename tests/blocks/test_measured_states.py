"""Plans from a measured state."""

import numpy as np
import pandas as pd
import pytest

import ecopt
from ecopt import InputError, Result
from ecopt.audit.views import assumed_starts
from ecopt.formulations.dispatch import dispatch

HOUSE = {"power_kw": 5, "cop": 2, "outdoor_c": 0, "loss_kw_per_k": 0.1, "inertia_kwh_per_k": 10}
HOUSE |= {"min_c": 20, "max_c": 23}
CAR = {"power_kw": 11, "stays": [{"arrival": "18:00", "departure": "06:00", "energy_kwh": 30}]}
WASHER = {"profile_kw": [2, 1], "runs": [{"earliest": "19:00", "done_by": "06:00"}]}


def case_of(steps=12, start="2026-01-05 00:00", buy=0.3, load=0, tariff=(), **tables):
    time = {"start": start, "step_minutes": 60, "steps": steps}
    given = {"tariff": {"buy": buy, "sell": 0, **dict(tariff)}, "members": {"home": {"load_kw": load}}}
    return ecopt.Case(time=time, **given | tables)


def solved(case):
    result = dispatch(case).solve()
    assert result.ok, (result.checks, result.explanation)
    return result


def test_a_result_names_the_stores_that_start_unmeasured(tmp_path):
    def tables(**measured):
        return {
            "batteries": {"store": {"capacity_kwh": 5} | measured.get("battery", {})},
            "heat_pumps": {
                "house": HOUSE | measured.get("house", {}),
                "bare": {"power_kw": 1, "cop": 3, "heat_kw": 1},
            },
            "vehicles": {"car": CAR | measured.get("car", {})},
            "appliances": {"washer": WASHER | measured.get("washer", {})},
        }

    solved(case_of(**tables())).save(tmp_path / "result.nc")
    assert assumed_starts(Result.load(tmp_path / "result.nc").schedule) == {
        "energy": ["store"],
        "stored_heat": ["house"],
        "vehicle_energy": ["car"],
        "appliance_started": ["washer"],
    }
    states = {"battery": {"initial_soc": 0}, "house": {"initial_c": 21}, "car": {"initial_kwh": 2}}
    assert not assumed_starts(solved(case_of(**tables(**states, washer={"waiting": True}))).schedule)


@pytest.mark.parametrize(("measured", "power"), [(17.4, 5), (24, 0)])
def test_a_house_outside_its_band_returns_as_fast_as_it_can(measured, power):
    result = solved(
        case_of(
            buy=[0.9 if power else -0.1] * 3 + [0.1] * 9, heat_pumps={"h": HOUSE | {"initial_c": measured}}
        )
    )
    assert result.data.heat_pump_power.values[0, :3] == pytest.approx(power, abs=1e-6)
    assert 20 - 1e-6 <= result.data.indoor_temperature.values[0, -1] <= 23 + 1e-6


def test_a_heat_store_gives_what_it_holds():
    pump = {"power_kw": 2, "cop": 2, "heat_kw": 1, "store_kwh": 8, "initial_kwh": 6}
    assert solved(case_of(heat_pumps={"pump": pump})).kpis["import_kwh"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("keys", "kwh"), [({}, 15), ({"initial_kwh": 0}, 30), ({"initial_kwh": 22}, 8), ({"initial_kwh": 35}, 0)]
)
def test_a_plugged_in_car_gets_what_it_lacks(keys, kwh):
    assert solved(case_of(vehicles={"car": CAR | keys})).kpis["import_kwh"] == pytest.approx(kwh)


def test_a_car_that_cannot_reach_its_goal_any_more_gets_all_it_can():
    result = solved(case_of(start="2026-01-05 04:00", vehicles={"car": CAR | {"initial_kwh": 1}}))
    assert result.kpis["import_kwh"] == pytest.approx(22)
    assert "leaves 7 kWh short" in result.warnings[0]


def test_a_car_that_charges_on_arrival_is_full_by_midnight():
    result = solved(case_of(20, vehicles={"car": CAR | {"on_arrival": True, "min_power_kw": 9}}))
    assert result.data.vehicle_charge.values[0] == pytest.approx([0] * 18 + [11, 11])
    short = {"power_kw": 2, "on_arrival": True}
    with pytest.raises(InputError, match="the charger can give"):
        case_of(20, vehicles={"car": CAR | short})


@pytest.mark.parametrize(
    ("hours", "keys", "kwh"),
    [
        (168, {}, 21),
        (24, {"waiting": True}, 6),
        (12, {"waiting": False}, 0),
        (24, {"running_minutes": 30}, 5),
    ],
)
def test_a_nightly_programme_runs_once_a_night(hours, keys, kwh):
    assert solved(case_of(hours, appliances={"washer": WASHER | keys})).kpis["import_kwh"] == pytest.approx(
        kwh
    )


@pytest.mark.parametrize("own_meter", [False, True])
def test_the_peak_so_far_is_paid_in_its_month_alone(own_meter, tmp_path):
    so_far = {"peak_so_far_kw": 6}
    home = {"load_kw": [1, 8, 1, 2], "own_meter": own_meter, **(so_far if own_meter else {})}
    tariff = {"peak_charge_per_kw_month": 10, **({} if own_meter else so_far)}
    store = {"store": {"capacity_kwh": 3, "initial_soc": 0, "owner": "home"}}
    case = case_of(4, "2026-01-31 22:00", 0, tariff=tariff, members={"home": home}, batteries=store)
    (result := solved(case)).save(tmp_path / "result.nc")
    again = solved(Result.load(tmp_path / "result.nc").case.replace())
    assert (result.objective, again.objective) == pytest.approx((70, 70))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"start": "2026-01-05 12:00", "vehicles": {"car": CAR | {"initial_kwh": 3}}},
            "no stay has it plugged in",
        ),
        ({"tariff": {"peak_so_far_kw": 3}}, "tariff.peak_so_far_kw: needs a tariff with one price"),
        ({"heat_pumps": {"h": {"power_kw": 1, "cop": 3, "heat_kw": 1, "initial_c": 20}}}, "is a building's"),
    ],
)
def test_a_state_that_would_not_count_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        case_of(**tables)


def test_daily_runs_from_the_state_that_was_reached_equal_the_back_test():
    """Each plan sees to the end of the horizon, and the forecast errs in the load."""
    rng, days, start = np.random.default_rng(1), 3, pd.Timestamp("2026-01-05 00:00")
    buy, load, seen = rng.uniform(0.1, 0.5, 24 * days), *rng.uniform(3, 5, (2, 24 * days))
    state = {"battery": {"initial_soc": 0.5}, "house": {"initial_c": 21}, "car": {"initial_kwh": 4}}
    state["washer"] = {"waiting": True}

    def case_from(day, loads):
        return case_of(
            24 * (days - day),
            start + pd.Timedelta(days=day),
            buy[24 * day :],
            loads[24 * day :],
            batteries={"store": {"capacity_kwh": 6, "power_kw": 2, "efficiency": 0.95} | state["battery"]},
            heat_pumps={"house": HOUSE | state["house"]},
            vehicles={"car": CAR | state["car"]},
            appliances={"washer": WASHER | state["washer"]},
        )

    with ecopt.settings(window_hours=24, look_ahead_hours=48):
        tested = ecopt.backtest(dispatch, case_from(0, load), case_from(0, seen), follow="setpoints")
    assert tested.ok
    paid = 0
    for day in range(days):
        plan = solved(case_from(day, seen)).data.isel(time=slice(24))
        today, last = slice(24 * day, 24 * day + 24), plan.isel(time=-1)
        paid += buy[today] @ (plan.imports.values - seen[today] + load[today])
        evening = np.flatnonzero(plan.appliance_start.values[0, 19:] > 0.5)
        state = {
            "battery": {"initial_soc": np.clip(last.energy.item() / 6, 0, 1)},
            "house": {"initial_c": last.indoor_temperature.item()},
            "car": {"initial_kwh": max(last.vehicle_energy.item(), 0)},
            "washer": {"running_minutes": 60 * (5 - evening[0])} if evening.size else {"waiting": True},
        }
    assert paid == pytest.approx(tested.objective)


def test_a_plan_leaves_a_car_no_rest_below_the_chargers_least_power():
    """The 8 kWh of free PV would leave 1 kWh to a charger that gives 4 at the least."""
    car = {
        "power_kw": 11,
        "min_power_kw": 4,
        "stays": [{"arrival": "00:00", "departure": "06:00", "energy_kwh": 9}],
    }
    case = case_of(6, members={"home": {"pv_kw": [8, 0, 0, 0, 0, 0]}}, vehicles={"car": car})
    with ecopt.settings(window_hours=2):
        result = ecopt.backtest(dispatch, case, case)
    assert result.ok, result.warnings
    assert (result.data.vehicle_charge.sum(), result.kpis["import_kwh"]) == pytest.approx((9, 4))
