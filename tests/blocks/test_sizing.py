import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import ecopt
from ecopt import Case, InputError, Result, blocks
from ecopt.formulations.dispatch import dispatch
from ecopt.solve.methods.benders import master as sizes
from support.small import one_line, small
from support.strategies import few, tables

YEAR = 8760 / 2  # a yearly cost that comes to 1 in two hours
EVENING = {"tariff": {"buy": [0.1, 0.5], "sell": 0}, "members": {"home": {"load_kw": [0, 4], "bus": "end"}}}


def solved(case):
    result = dispatch(case).solve()
    assert result.ok, (result.checks, result.explanation)
    return result


@pytest.mark.parametrize(
    ("battery", "capacity", "objective"),
    [
        ({"capacity_kwh": {"min": 1, "max": 10, "cost_per_kwh_year": 0.5 * YEAR}}, 1, 0.5 + 0.1 + 1.5),
        ({"capacity_kwh": {"max": 10, "cost_per_kwh_year": 0.1 * YEAR}, "min_soc": 0.5}, 8, 0.8 + 0.4),
        ({"capacity_kwh": {"max": 10, "cost_per_kwh_year": 0.1 * YEAR}, "power_per_kwh": 0.8}, 5, 0.5 + 0.4),
        (
            {
                "capacity_kwh": {"max": 10, "cost_per_kwh_year": 0.1 * YEAR},
                "initial_soc": 0.5,
                "cyclic": True,
            },
            8,
            1.2,
        ),
        ({"capacity_kwh": 3, "power_kw": {"max": 9, "cost_per_kw_year": 0.2 * YEAR}}, 3, 0.6 + 0.3 + 0.5),
    ],
)
def test_a_batterys_size_by_hand(battery, capacity, objective):
    result = solved(small(**EVENING, batteries={"store": battery}))
    assert (result.kpis["battery_capacity_kwh"], result.objective) == pytest.approx((capacity, objective))


def test_pv_grows_until_its_surplus_no_longer_pays():
    size = {"max": 20, "cost_per_kwp_year": 0.15 * YEAR}
    members = {"roof": {"load_kw": 2, "pv_kw": [1, 0.5], "pv_kwp": size}, "shed": {"pv_kw": 0.1, "pv_kwp": 5}}
    result = solved(small(tariff={"buy": 0.4, "sell": -0.1}, members=members))
    assert result.data.pv_kwp.values == pytest.approx([3, 0])
    assert (result.objective, result.kpis["self_consumption"]) == pytest.approx((0.45, 4 / 5.5))


def test_the_battery_goes_where_it_holds_the_voltage_and_the_result_is_stored(tmp_path):
    battery = {
        "candidate_buses": ["grid", "end"],
        "capacity_kwh": {"min": 2, "max": 10, "cost_per_kwh_year": YEAR},
    }
    battery["power_kw"] = {"max": 5, "cost_per_kw_year": 0}
    with ecopt.settings(voltage_model="linear"):
        result = solved(small(**EVENING, batteries={"store": battery}, feeder=one_line(v_min_pu=0.997)))
        result.save(tmp_path / "result.nc")
        again = solved(Result.load(tmp_path / "result.nc").case.replace())
    assert result.data.battery_capacity.to_series().to_dict() == {"store at grid": 0, "store at end": 2}
    assert again.objective == pytest.approx(result.objective)


@few
@given(
    tables(most_steps=16),
    st.sampled_from(["capacity", "power", "ratio", "pv", "site"]),
    st.floats(0.002, 0.2),
)
def test_cutting_planes_equal_the_plain_model_and_the_size_built_gives_the_same_cost(
    given_tables, kind, price
):
    yearly = price * 8760 / (given_tables["time"]["steps"] * given_tables["time"]["step_minutes"] / 60)
    bus = given_tables["members"]["m0"]["bus"]
    battery = given_tables["batteries"].setdefault("b0", {"bus": bus, "efficiency": 0.9})
    battery["capacity_kwh"] = {"max": 40, "cost_per_kwh_year": yearly}
    if kind in ("power", "ratio"):
        for key in ("charge_power_kw", "discharge_power_kw"):
            battery.pop(key, None)
        battery |= (
            {"power_kw": {"max": 15, "cost_per_kw_year": yearly}}
            if kind == "power"
            else {"power_per_kwh": 0.4}
        )
    if kind == "pv":
        given_tables["members"]["m0"]["pv_kwp"] = {"max": 2, "cost_per_kwp_year": 20 * yearly}
    if kind == "site":
        battery["candidate_buses"] = sorted({battery.pop("bus"), "n0"})
    case = Case(**given_tables)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sizes, "_FEWEST_COLUMNS", 0)
        fast = dispatch(case).solve()
    with ecopt.settings(plain=True):
        plain = dispatch(case).solve()
    assert (fast.status, fast.objective) == (
        plain.status,
        pytest.approx(plain.objective, rel=1e-6, abs=1e-6, nan_ok=True),
    )
    assert fast.ok == plain.ok == (fast.status != "infeasible"), fast.checks
    if fast.ok and kind == "capacity":
        battery["capacity_kwh"] = max(fast.data.battery_capacity.sel(battery="b0").item(), 0) * (1 + 1e-9)
        cost = solved(Case(**given_tables)).objective + fast.costs["battery_investment"].sum().item()
        assert cost == pytest.approx(fast.objective, rel=1e-6, abs=1e-6)


def test_two_weeks_take_the_cutting_planes():
    size = "batteries.shared.capacity_kwh={ max = 300, cost_per_kwh_year = 10 }"
    case = ecopt.load_scenario("voltage-support", ["time.steps=336", size]).case
    fast = solved(case)
    with ecopt.settings(plain=True):
        assert fast.objective == pytest.approx(solved(case).objective, rel=1e-7)
    assert fast.reductions == ("cutting planes", "deep segments", "lazy rows")


@pytest.mark.filterwarnings("ignore")
def test_sizes_equal_pypsas():
    pypsa = pytest.importorskip("pypsa")
    rng, steps = np.random.default_rng(2), 96
    load, buy = rng.uniform(1, 6, steps), rng.uniform(0.1, 0.5, steps)
    sun = np.sin(np.arange(steps) * np.pi / 12).clip(0)
    battery = {
        "capacity_kwh": {"max": 500, "cost_per_kwh_year": 90},
        "power_per_kwh": 0.5,
        "efficiency": 0.95,
    }
    member = {"load_kw": load, "pv_kw": sun, "pv_kwp": {"max": 100, "cost_per_kwp_year": 400}}
    result = solved(small(tariff={"buy": buy, "sell": 0.02}, members={"a": member}, batteries={"b": battery}))

    n, years = pypsa.Network(), steps / 8760
    n.set_snapshots(range(steps))
    n.add("Bus", "a")
    n.add("Load", "load", bus="a", p_set=load)
    n.add("Generator", "buy", bus="a", p_nom=1e3, marginal_cost=buy)
    n.add("Generator", "sell", bus="a", p_nom=1e3, p_min_pu=-1, p_max_pu=0, marginal_cost=0.02)
    n.add("Generator", "pv", bus="a", p_nom_extendable=True, p_max_pu=sun, capital_cost=400 * years)
    n.add(
        "StorageUnit", "b", bus="a", p_nom_extendable=True, max_hours=2, capital_cost=180 * years,
        efficiency_store=0.95, efficiency_dispatch=0.95, cyclic_state_of_charge=True,
    )  # fmt: skip
    n.optimize(log_to_console=False)
    theirs = (n.objective, n.generators.p_nom_opt["pv"], 2 * n.storage_units.p_nom_opt["b"])
    assert (result.objective, result.kpis["pv_kwp"], result.kpis["battery_capacity_kwh"]) == pytest.approx(
        theirs
    )
    assert min(theirs) > 1


@pytest.mark.parametrize(
    ("battery", "message"),
    [
        ({"capacity_kwh": {"max": 5}}, "batteries.b.capacity_kwh.cost_per_kwh_year: is missing"),
        ({"capacity_kwh": {"min": 6, "max": 5, "cost_per_kwh_year": 1}}, "min 6 is above max 5"),
        ({"capacity_kwh": -1}, "batteries.b.capacity_kwh: should be greater"),
        ({"capacity_kwh": 1, "bus": "a", "candidate_buses": ["a"]}, "not both"),
    ],
)
def test_bad_sizes(battery, message):
    with pytest.raises(InputError, match=message):
        dispatch(small(1, batteries={"b": battery}))


def test_a_baseline_needs_given_sizes():
    battery = {"owner": "a", "capacity_kwh": {"max": 5, "cost_per_kwh_year": 1}}
    case = small(2, members={"a": {"load_kw": 1}}, batteries={"b": battery})
    with pytest.raises(InputError, match="baseline needs given sizes"):
        blocks.homes(ecopt.Model(case), case.members, case.batteries)


def sized_tables(size):
    """Each key that can be sized, as `size(number, unit)` gives it."""
    stay = {"arrival": "00:00", "departure": "02:00", "energy_kwh": 5}
    battery = {"capacity_kwh": size(3, "kwh"), "power_kw": size(2, "kw"), "initial_soc": 0.5}
    return {
        "tariff": {"buy": [0.1, 0.5], "sell": 0, "peak_charge_per_kw_month": 0.1},
        "members": {"home": {"load_kw": [1, 6], "pv_kw": [0.2, 0.5], "pv_kwp": size(2, "kwp")}},
        "batteries": {"store": battery},
        "heat_pumps": {
            "h": {"power_kw": size(1.5, "kw"), "cop": 3, "heat_kw": 3, "store_kwh": size(1, "kwh")}
        },
        "vehicles": {"car": {"power_kw": size(4, "kw"), "stays": [stay]}},
    }


def test_a_range_of_one_value_equals_that_number():
    ranged = solved(
        small(**sized_tables(lambda n, unit: {"min": n, "max": n, f"cost_per_{unit}_year": YEAR}))
    )
    given = solved(small(**sized_tables(lambda n, _: n)))
    assert ranged.objective == pytest.approx(given.objective + 3 + 2 + 2 + 1.5 + 1 + 4)


def test_a_heat_pump_its_store_and_a_charger_by_hand(tmp_path):
    tables = sized_tables(lambda n, unit: {"max": 9, f"cost_per_{unit}_year": 0.01 * YEAR})
    result = solved(small(**tables | {"tariff": EVENING["tariff"], "members": None, "batteries": None}))
    found = [result.kpis[key] for key in ("heat_pump_power_kw", "heat_pump_store_kwh", "vehicle_power_kw")]
    assert [*found, result.objective] == pytest.approx([2, 3, 5, 0.7 + 0.1])
    result.save(tmp_path / "result.nc")
    assert solved(Result.load(tmp_path / "result.nc").case.replace()).objective == pytest.approx(0.8)


@pytest.mark.parametrize(("fixed", "capacity", "objective"), [(1, 4, 1.8), (1.3, 0, 2)])
def test_a_fixed_cost_is_paid_only_if_something_is_built(fixed, capacity, objective, tmp_path):
    size = {"max": 10, "cost_per_kwh_year": 0.1 * YEAR, "fixed_cost_per_year": fixed * YEAR}
    result = solved(small(**EVENING, batteries={"store": {"capacity_kwh": size}}))
    assert (result.kpis["battery_capacity_kwh"], result.objective) == pytest.approx((capacity, objective))
    result.save(tmp_path / "result.nc")
    assert solved(Result.load(tmp_path / "result.nc").case.replace()).objective == pytest.approx(objective)


def test_an_investment_is_paid_as_an_annuity():
    size = {
        "max": 1,
        "investment_per_kwh": 1000,
        "life_years": 10,
        "discount_rate": 0.05,
        "cost_per_kwh_year": 2,
    }
    case = small(1, batteries={"store": {"capacity_kwh": size}})
    assert case.batteries.cost_per_kwh_year.item() == pytest.approx(
        2 + 1000 / (1.05 ** -np.arange(1, 11)).sum()
    )


def test_what_is_built_stays_and_keeps_the_cost_of_its_year():
    case, years = (
        small(**EVENING, batteries={"store": {"capacity_kwh": {"max": 9}}}),
        {"year": [2030, 2050, 2040]},
    )
    m = ecopt.Model(case)
    blocks.prosumers(
        m, case.members.assign(load_kw=case.members.load_kw * xr.DataArray([0.5, 0.25, 1], years))
    )
    price = xr.DataArray([0.1, 0.01, 0.05], years) * YEAR
    sizes = {"capacity_kwh": case.batteries.capacity_kwh * xr.ones_like(price), "cost_per_kwh_year": price}
    blocks.storage(m, case.batteries.assign(sizes))
    blocks.retail(m, case.tariff)
    result = m.solve()
    assert result.ok, result.checks
    assert result.data.battery_capacity.values[0] == pytest.approx([2, 4, 4])
    assert result.objective == pytest.approx(0.7 + 3 * 2 * 0.1 + 2 * 2 * 0.05)


def test_a_size_earns_only_the_horizons_part_of_a_months_peak_charge():
    tariff = {"buy": 0, "sell": 0, "peak_charge_per_kw_month": 372}  # 1 for the two hours of January
    size = {"capacity_kwh": {"max": 10, "cost_per_kwh_year": 0.9 * YEAR}}
    result = solved(small(**EVENING | {"tariff": tariff}, batteries={"store": size}))
    assert (result.costs["peak_charge"].sum(), result.objective) == pytest.approx((744, 2 + 1.8))


def test_a_months_charge_at_a_parameters_price_is_prorated_too():
    size = {"capacity_kwh": {"max": 10, "cost_per_kwh_year": YEAR}}
    m = dispatch(small(**EVENING, batteries={"store": size}))
    subscribed = m.add_variables(3, 9, [m.time.in_month.indexes["month"]], name="subscribed")
    m.cost("subscription", m.add_parameter(372, name="fee") * subscribed)
    result = m.solve()
    assert result.ok
    assert result.objective == pytest.approx(4 * 0.5 + 3)
