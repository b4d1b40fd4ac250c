"""Blocks under two names, over a further dimension, and with roles."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ecopt
from ecopt import Model, ModelError, Result, blocks, with_bills
from ecopt.audit.registry import audit
from ecopt.indicators import indicators_of
from ecopt.results.recheck import rechecked

YEARS = pd.Index([2030, 2040], name="year")
GROWTH = xr.DataArray([1.0, 1.5], [YEARS])
WORN = {"replacement_cost": 100, "segments": 3, "efficiency": 0.95}
STAY = {"arrival": "01:00", "departure": "05:00", "energy_kwh": 4}
CASE = ecopt.Case(
    time={"start": "2026-06-01 00:00", "step_minutes": 60, "steps": 6},
    tariff={"buy": [0.1, 0.5, 0.2, 0.7, 0.3, 0.6], "sell": 0.05, "peak_charge_per_kw_month": 0.2},
    connection={"import_limit_kw": 9, "penalty_per_kwh": 1},
    members={
        "a": {"load_kw": [1, 2, 1, 3, 1, 2], "shed_price": 0.65},
        "b": {"load_kw": 1, "pv_kw": [0, 0, 9, 0, 0, 0], "curtail": True},
    },
    batteries={
        "small": {"capacity_kwh": 2, "owner": "a", **WORN},
        "large": {"capacity_kwh": 5, "power_kw": 2, "owner": "b", **WORN, "segments": 2},
    },
    heat_pumps={n: {"power_kw": 3, "cop": 3, "heat_kw": 2, "store_kwh": 5, "owner": n} for n in "ab"},
    vehicles={n: {"power_kw": 3, "stays": [STAY], "owner": n} for n in "ab"},
    appliances={n: {"profile_kw": [2, 1], "runs": [{"earliest": "00:00", "done_by": "05:00"}]} for n in "ab"},
)
TABLES = {"members": CASE.members, "tariff": CASE.tariff, **CASE.devices}


def add_devices(m, tables, **name):
    blocks.prosumers(m, tables["members"], **name)
    blocks.load_shedding(m, tables["members"], **name)
    blocks.cycle_degradation(m, blocks.storage(m, tables["batteries"], **name))
    blocks.heat_pumps(m, tables["heat_pumps"], **name)
    blocks.vehicles(m, tables["vehicles"], **name)
    blocks.shiftable_loads(m, tables["appliances"], **name)


def solved(m, tariff=CASE.tariff, **settings):
    blocks.retail(m, tariff)
    blocks.connection_limits(m, CASE.connection)
    result = m.solve(**settings)
    assert result.ok, result.checks
    return result


def community(**changes):
    add_devices(m := Model(CASE), tables := TABLES | changes)
    return solved(m, tables["tariff"])


@pytest.fixture(scope="module")
def whole():
    return community()


@pytest.fixture(scope="module", params=[{}, {"name": "first"}], ids=["one named", "both named"])
def halves(request):
    m = Model(CASE)
    for row, name in enumerate((request.param, {"name": "second"})):
        own = {key: each.isel({each.bus.dims[0]: [row]}) for key, each in TABLES.items() if "bus" in each}
        add_devices(m, own, **name)
    return solved(m)


def test_two_calls_equal_one(whole, halves):
    assert halves.objective == pytest.approx(whole.objective)
    assert {"second_charge", "second_segment_drain", "second_curtailed", "imports"} <= set(halves.data)
    assert halves.kpis["second_discharge_kwh"] == pytest.approx(halves.data.second_discharge.sum())
    assert halves.reductions == whole.reductions
    assert halves.warnings == ()


def test_each_call_is_audited_and_stays_so_when_stored(halves, tmp_path):
    halves.save(tmp_path / "result.nc")
    again = rechecked(Result.load(tmp_path / "result.nc"))[0]
    assert (again.ok, again.warnings) == (True, ())
    wrong = replace(again.schedule, data=again.data.assign(second_energy=again.data.second_energy + 9))
    assert "of 'second' of battery 'large'" in audit(wrong)["bounds"].where


def test_a_second_call_needs_a_name():
    blocks.storage(m := Model(CASE), CASE.batteries)
    with pytest.raises(ModelError, match='name="second"'):
        blocks.storage(m, CASE.batteries)


def test_a_block_with_a_name_of_its_own_keeps_it():
    ecopt.block(lambda m, name: m.add_variables(name=name))(m := Model(), name="x")
    assert list(m.linopy.variables) == ["x"]


@pytest.mark.parametrize("expanded", [False, True])
def test_years_equal_a_solve_for_each(expanded):
    tables = {
        "members": CASE.members.assign(load_kw=CASE.members.load_kw * GROWTH),
        "tariff": CASE.tariff.assign(buy=CASE.tariff.buy * GROWTH),
        "batteries": CASE.batteries.assign(capacity_kwh=CASE.batteries.capacity_kwh / GROWTH),
    }
    if expanded:
        tables |= {key: each.expand_dims(year=YEARS) for key, each in CASE.devices.items()}
    result = community(**tables)
    each = [community(**{k: v.sel(year=year, drop=True) for k, v in tables.items()}) for year in YEARS]
    assert result.objective == pytest.approx(sum(own.objective for own in each))
    assert result.data.charge.dims == ("battery", "year", "time")
    assert result.kpis["import_kwh"] == pytest.approx(result.data.imports.sum())
    by_year = result.tables["indicators by year"]
    assert by_year.discharge_kwh.tolist() == pytest.approx(
        result.data.discharge.sum(["battery", "time"]).values
    )
    assert sum(with_bills(result).bills.values()) == pytest.approx(result.objective)
    wrong = replace(result.schedule, data=result.data.assign(energy=result.data.energy + 9 * (GROWTH > 1)))
    assert "in year '2040'" in audit(wrong)["bounds"].where


def test_one_size_serves_all_years():
    sized = {"store": {"capacity_kwh": {"max": 10, "cost_per_kwh_year": 438}}}  # 0.3 for these six hours
    case = CASE.replace(batteries=sized)
    m = Model(case)
    blocks.prosumers(m, case.members.assign(load_kw=case.members.load_kw * GROWTH))
    blocks.storage(m, case.batteries)
    result = solved(m)
    assert result.data.battery_capacity.dims == ("battery",)
    assert result.costs["battery_investment"].sum() == pytest.approx(
        0.6 * result.data.battery_capacity.item()
    )
    assert result.data.battery_capacity.item() > 0


def test_a_device_that_lacks_the_years_is_named():
    m = Model(CASE)
    blocks.storage(m, CASE.batteries)
    blocks.prosumers(m, CASE.members.assign_coords(year=YEARS))
    assert any("power 'storage' is decided once for every year" in each for each in solved(m).warnings)


STREET = ecopt.Case(
    time={"start": "2026-06-01 00:00", "step_minutes": 30, "steps": 2},
    tariff={"buy": 0.3, "sell": 0.1},
    members={"mill": {"load_kw": 0}, "flat": {"load_kw": 2}, "shop": {"load_kw": 6}},
)


def street(**role):
    m = Model(STREET)
    blocks.prosumers(m, STREET.members)
    wind = xr.DataArray([4.0, 16], [m.time.index])
    m.power.add("wind", -wind, at=xr.Dataset({"bus": "", "owner": "mill"}), **role)
    return m, blocks.copper_plate(m)


def test_a_turbine_is_generation():
    kpis = street(role="generation")[0].solve().kpis
    assert (kpis["self_consumption"], kpis["self_sufficiency"]) == pytest.approx((0.6, 0.75))
    assert "'wind' supplies more than it draws" in street()[0].solve().warnings[0]
    with pytest.raises(ModelError, match="did you mean 'generation'"):
        street(role="generator")


@pytest.mark.parametrize("declared", [True, False])
def test_a_users_tariff_gives_the_bills_of_ours(declared):
    ours, own = street(role="generation"), street(role="generation")
    blocks.retail(ours[0], STREET.tariff)
    m, meter = own
    m.cost("bought", (meter.imports * 0.15).sum(), **({"role": "import"} if declared else {}))
    m.cost("sold", meter.exports * -0.05, **({"role": "export"} if declared else {}))
    expected, found = with_bills(ours[0].solve()), with_bills(m.solve())
    pd.testing.assert_frame_equal(found.tables["bills"], expected.tables["bills"])
    assert found.bills == pytest.approx({"mill": -1.6, "flat": 0.45, "shop": 1.35})
    assert ("import_cost" in found.kpis) == declared


def test_a_tariff_in_tiers_is_paid_by_those_who_import():
    m, meter = street(role="generation")
    dear = m.add_variables(0, name="dear")
    m.add_constraints(meter.imports.sum() * 0.5 - dear <= 1)
    m.cost("base", meter.imports * 0.15, role="import")
    m.cost("tier", dear * 0.4, role="import")
    m.cost("rent", 3, payer="shop")
    bills = with_bills(m.solve()).tables["bills"]
    assert bills.paid_for_grid.tolist() == pytest.approx([0, 0.25, 0.75])
    assert bills.other.tolist() == [0, 0, 3]


def test_a_users_limit_counts_in_the_shadow_price():
    m, _ = street(role="generation")
    blocks.retail(m, STREET.tariff)
    excess = m.add_variables(0, coords=[m.time.index], name="excess")
    m.cost("penalty", excess * m.time.step_hours)
    m.power.holds_demand(m.add_constraints(m.power.total() - excess <= 1, name="fuse"))
    assert m.solve(shadow_prices=True).data.shadow_price.values == pytest.approx([1.3, 0.1])


def test_a_users_indicator():
    @indicators_of("windmill")
    def output(schedule, given):
        return {"full_load_hours": -schedule.drawn_kwh("generation") / given.rated_kw}

    m, _ = street(role="generation")
    m.record("windmill", xr.Dataset({"rated_kw": 20}))
    assert np.isclose(m.solve().kpis["full_load_hours"], 0.5)
