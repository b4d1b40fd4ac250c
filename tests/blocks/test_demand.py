"""Vehicles, shiftable loads and heat pumps."""

import numpy as np
import pytest

import ecopt
from ecopt import Case, InputError, Result, blocks
from ecopt.formulations.dispatch import dispatch
from support.small import small

PRICES = {"buy": [0.1, 0.5, 0.2, 0.4, 0.3, 0.05], "sell": 0}
HOUSE = {
    "power_kw": 5,
    "cop": 3,
    "outdoor_c": 0,
    "loss_kw_per_k": 0.15,
    "inertia_kwh_per_k": 4,
    "min_c": 20,
    "max_c": 22,
}


def solved(case, **settings):
    result = dispatch(case).solve(**settings)
    assert result.ok, (result.checks, result.explanation)
    return result


def car(arrival, departure, energy_kwh, stay=(), **keys):
    stay = {"arrival": arrival, "departure": departure, "energy_kwh": energy_kwh, **dict(stay)}
    return {"car": {"power_kw": 4, "stays": [stay], **keys}}


def test_a_vehicle_charges_in_the_cheapest_parts_of_its_stay():
    result = solved(small(tariff=PRICES, vehicles=car("00:30", "04:00", 6.3, efficiency=0.9)))
    assert result.data.vehicle_charge.values[0] == pytest.approx([2, 0, 4, 1, 0, 0])


def test_a_vehicle_feeds_back_down_to_its_minimum():
    vehicles = car(
        "2024-01-01 01:00", "2024-01-01 03:00", 1, {"arrival_kwh": 10}, discharge_power_kw=4, min_kwh=8
    )
    result = solved(small(tariff=PRICES, members={"a": {"load_kw": 5}}, vehicles=vehicles))
    assert result.data.vehicle_energy.values[0] == pytest.approx([0, 8, 11, 0, 0, 0])


@pytest.mark.parametrize("came_with", [0, 7, 9])
def test_no_schedule_feeds_back_below_the_minimum(came_with):
    keys = {"discharge_power_kw": 4, "min_kwh": 8, "capacity_kwh": 20}
    tariff = {"buy": [0.1, 0.9] * 3, "sell": [0, 0.8] * 3}
    data = solved(
        small(tariff=tariff, vehicles=car("00:00", "06:00", 8, {"arrival_kwh": came_with}, **keys))
    ).data
    feeding = data.vehicle_discharge.values > 1e-6
    assert feeding.any()
    assert (data.vehicle_energy.values[feeding] >= 8 - 1e-6).all()


@pytest.mark.parametrize(
    ("arrival", "energy", "charge", "lowered"),
    [("00:00", 7, [4, 0, 3], False), ("00:00", 5, [2.5, 0, 2.5], True), ("00:30", 5, [2, 0, 3], False)],
)
def test_a_charger_keeps_its_least_power_where_whole_steps_can(arrival, energy, charge, lowered):
    result = solved(small(tariff=PRICES, vehicles=car(arrival, "03:00", energy, min_power_kw=3)))
    assert result.data.vehicle_charge.values[0, :3] == pytest.approx(charge)
    assert any("least mean power in a step is 2.5 kW" in each for each in result.warnings) == lowered


@pytest.mark.parametrize("minutes", [15, 60, 120])
@pytest.mark.parametrize("loss", [0.1, 0.9])
def test_an_idle_store_loses_its_fraction_each_hour(minutes, loss):
    steps = 120 // minutes
    pump = {"power_kw": 1e4, "cop": 1, "heat_kw": [0] * (steps + 1) + [1], "store_kwh": 1e4}
    tariff = {"buy": [1e-4] + [10] * (steps + 1), "sell": 0}
    case = small(
        steps + 2, minutes=minutes, tariff=tariff, heat_pumps={"p": pump | {"store_loss_per_hour": loss}}
    )
    heat = solved(case).data.stored_heat.values[0]
    assert heat[steps] / heat[0] == pytest.approx((1 - loss) ** 2)


def test_a_store_that_loses_all_holds_nothing():
    pump = {"power_kw": 9, "cop": 1, "heat_kw": 1, "store_kwh": 9, "store_loss_per_hour": 1}
    assert solved(small(tariff=PRICES, heat_pumps={"p": pump})).objective == pytest.approx(sum(PRICES["buy"]))


def test_a_rolling_window_does_not_put_charging_off_too_long():
    result = solved(small(tariff=PRICES, vehicles=car("00:00", "06:00", 14)), window_hours=3)
    assert result.data.vehicle_charge.values[0] == pytest.approx([2, 0, 0, 4, 4, 4])


def test_daily_stays_follow_the_clock_and_the_horizon_cuts_their_energy():
    """From Friday noon, over the night when the clocks go forward."""
    time = {
        "start": "2024-03-29 12:00",
        "end": "2024-04-01 00:00",
        "step_minutes": 60,
        "timezone": "Europe/Oslo",
    }
    case = Case(time=time, vehicles=car("18:00", "06:00", 12, {"days": ["sat", "sun"]}))
    assert case.vehicles.plugged.sum() == 11 + 6
    assert case.vehicles.departure_kwh.to_series().dropna().tolist() == [12, 6]


@pytest.mark.parametrize("minutes", [60, 30])
@pytest.mark.parametrize("settings", [{}, {"window_hours": 2, "look_ahead_hours": 4}])
def test_a_programme_runs_whole_in_its_window(minutes, settings):
    washer = {"profile_kw": [2, 1], "runs": [{"earliest": "01:00", "done_by": "05:00"}]}
    tariff = {"buy": np.repeat(PRICES["buy"], 60 // minutes), "sell": 0}
    result = solved(small(minutes=minutes, tariff=tariff, appliances={"washer": washer}), **settings)
    assert result.objective == pytest.approx(2 * 0.2 + 0.4)


def test_a_store_takes_the_heat_from_the_warm_hour():
    pump = {"power_kw": 9, "outdoor_c": [5, -10], "heat_kw": 6, "store_kwh": 4}
    result = solved(small(2, tariff={"buy": 1, "sell": 0}, heat_pumps={"pump": pump}))
    cop = 0.45 * 308.15 / np.array([30, 45])
    assert result.data.heat_pump_power.values[0] == pytest.approx(np.array([10, 2]) / cop)


def test_a_building_is_held_at_its_lowest_or_heated_ahead():
    steady = solved(small(6, tariff={"buy": 1, "sell": 0}, heat_pumps={"house": HOUSE}))
    assert steady.data.heat_pump_power.values[0] == pytest.approx([1] * 6)
    case = small(tariff=PRICES, heat_pumps={"house": HOUSE})
    ahead = solved(case)
    assert ahead.data.indoor_temperature.max() == pytest.approx(22)
    assert ahead.objective < sum(PRICES["buy"]) / 2
    assert solved(case, window_hours=3).objective >= ahead.objective


def test_too_small_a_pump_is_named():
    result = dispatch(small(tariff=PRICES, heat_pumps={"house": {**HOUSE, "power_kw": 0.5}})).solve()
    assert result.explanation[0].startswith("heat pump 'house' is ")


def test_a_scenario_with_all_three_is_stored_checked_and_reported(tmp_path):
    (tmp_path / "weather.csv").write_text(
        "time;Temperature [°C]\n" + "".join(f"2024-01-01 0{h}:00;-{h},5\n" for h in range(6)),
        encoding="utf-8",
    )
    (tmp_path / "s.toml").write_text("""
        time = { timezone = "UTC" }
        tariff = { buy = 0.3, sell = 0 }
        members.home = { import_limit_kw = 5 }
        vehicles.car.owner = "home"
        vehicles.car.power_kw = 7
        vehicles.car.stays = [{ arrival = 00:00:00, departure = "05:00", energy_kwh = 9 }]
        appliances.washer = { profile_kw = [2], runs = [{ earliest = "00:00", done_by = "03:00" }] }
        heat_pumps.pump = { owner = "home", power_kw = 3, heat_kw = 4, outdoor_c = { file = "weather.csv" } }
    """)
    result = ecopt.run(tmp_path / "s.toml")
    assert result.ok
    assert result.case.heat_pumps.outdoor_c.values[0, 1] == -1.5
    result.save(tmp_path / "r.nc")
    assert solved(Result.load(tmp_path / "r.nc").case.replace()).objective == pytest.approx(result.objective)
    result.save(tmp_path / "r.html", member_series=True)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(word in page for word in ("Vehicles", "Appliances", "Heat pumps"))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"vehicles": car("01:00", "03:00", 9)},
            r"stays\[1\]: needs 9 kWh, but from 2024-01-01 01:00 UTC the charger can give 8",
        ),
        ({"vehicles": car("01:00", "2024-01-01 03:00", 1)}, "two times of day"),
        ({"vehicles": car("1.1.2024", "2.1.2024", 1)}, "is no time"),
        ({"vehicles": car("01:00", "03:00", 1, {"days": ["monday"]})}, "did you mean 'mon'"),
        ({"vehicles": car("01:00", "03:00", 1, owner="nobody")}, "'nobody' is no member"),
        (
            {"vehicles": {"car": {"power_kw": 4, "stays": car("01:00", "02:30", 1)["car"]["stays"] * 2}}},
            "overlap",
        ),
        (
            {
                "appliances": {
                    "w": {"profile_kw": [1, 1], "runs": [{"earliest": "00:30", "done_by": "02:30"}]}
                }
            },
            "no step",
        ),
        ({"heat_pumps": {"h": {**HOUSE, "heat_kw": 1}}}, "give either"),
        ({"heat_pumps": {"h": {"power_kw": 1, "heat_kw": 1}}}, "needs 'outdoor_c'"),
    ],
)
def test_bad_devices(tables, message):
    with pytest.raises(InputError, match=message):
        small(6, **tables)


def test_a_formulation_that_leaves_devices_out_says_so():
    case = small(4, tariff={"buy": 1, "sell": 0}, heat_pumps={"p": {"power_kw": 1, "cop": 3, "heat_kw": 1}})
    m = ecopt.Model(case)
    blocks.prosumers(m, case.members)
    blocks.retail(m, case.tariff)
    assert m.solve().warnings == ("heat_pumps: this formulation leaves them out",)
    assert solved(case).warnings == ()
