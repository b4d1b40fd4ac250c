"""The exact branch flow on drawn feeders: against the audit's flow, the cost's slope, and Ipopt."""

import pytest
import xarray as xr

import ecopt
from ecopt import Case, InputError, blocks
from ecopt.formulations.dispatch import dispatch
from ecopt.indicators.grid import broken_limits, unkept_limits
from support.grids import TIME, random_grid

WEAK = {"r2_ohm": 0.02, "x2_ohm": 0.05, "r0_ohm": 0.03, "x0_ohm": 0.1}


def drawn(seed, steps=4, **feeder):
    """Sun beyond the upper limit, and for every third seed, load beyond the lower."""
    tables = random_grid(seed, steps=steps)
    tables["feeder"] |= {"phases": 3 if seed % 2 else 1, "v_min_pu": 0.98, "v_max_pu": 1.02, **feeder}
    for each in tables["members"].values():
        each["pv_kw"] = 2 * each["pv_kw"]
        if seed % 3 == 0:
            each |= {"load_kw": 30 * each["load_kw"], "shed_price": 1}
    return tables


def solved(tables, **settings):
    with ecopt.settings(**settings):
        result = dispatch(Case(**tables)).solve()
    assert result.ok, (result, result.checks)
    return result


def one_line(member, feeder=None, line=None, **tables):
    lines = [{"from": "0", "to": "1", "r_ohm": 0.8, "x_ohm": 0, **(line or {})}]
    return {
        "time": TIME | {"steps": 1},
        "tariff": {"buy": 0.2, "sell": 0},
        "members": {"home": {"bus": "1", **member}},
        "feeder": {"voltage_v": 400, "slack": "0", "lines": lines, **(feeder or {})},
    } | tables


@pytest.mark.parametrize("seed", range(6))
def test_limits_hold_and_the_meter_reads_devices_and_losses(seed):
    tables = drawn(seed, behind_meter=True, source=WEAK)
    if seed > 2:  # where losses earn money or cost nothing, an LP would invent them
        tables["tariff"] = {"buy": [-0.1, 0.2, 0.3, 0.1], "sell": [-0.2, 0, -0.1, 0.05]}
        tables["members"]["m0"]["pv_min_power_factor"] = 0.9
    result = solved(tables)
    assert result.kpis["ac_violation_hours"] == result.kpis["ac_overload_hours"] == 0
    assert "binding limits" in result.tables
    entries = (each for name, each in result.schedule.power.items() if each.billed and name != "losses")
    devices, data = sum(each.active.values.sum(axis=0) for each in entries), result.data
    assert (data.imports - data.exports).values == pytest.approx(devices + data.ac_losses.values, abs=1e-5)


@pytest.mark.parametrize(("seed", "behind_meter"), [(0, True), (1, True), (2, False), (3, False)])
def test_a_bus_price_is_the_slope_of_the_cost(seed, behind_meter):
    tables = drawn(seed, behind_meter=behind_meter)
    result = solved(tables, shadow_prices=True)
    data = result.data
    parts = [data[f"bus_price_{part}"] for part in ("energy", "losses", "voltage", "congestion")]
    assert abs(sum(parts) - data.bus_shadow_price).max() < 1e-12
    assert parts[1].any() == behind_meter
    cell = data.bus_shadow_price[abs(parts[2] + parts[3]).argmax(...)]
    assert abs(cell - data.shadow_price.sel(time=cell.time)) > 0.01
    more = {"bus": cell.bus.item(), "load_kw": 0.01 * (data.time == cell.time).values}
    more |= {"phase": cell["phase"].item()} if "phase" in cell.coords else {}
    again = solved(tables | {"members": tables["members"] | {"more": more}})
    assert (again.objective - result.objective) / 0.01 == pytest.approx(cell.item(), abs=1e-3)


def test_as_impedances_vanish_it_is_the_linear_model():
    tables = drawn(0, behind_meter=True, shunts=[], v_min_pu=0.9, v_max_pu=1.1, polygon_sides=256)
    for line in tables["feeder"]["lines"]:
        line |= {key: value * 1e-5 for key, value in line.items() if key.endswith("_ohm")} | {"limit_kva": 30}
    exact, linear = solved(tables), solved(tables, voltage_model="squared")
    assert "binding limits" in exact.tables
    assert exact.objective == pytest.approx(linear.objective, abs=2e-3)


@pytest.mark.parametrize(
    ("seed", "v_max_pu", "tolerance"), [(1, 2, 1e-6), (2, 2, 1e-6), (4, 1.02, 1e-4), (5, 1.02, 1e-4)]
)
def test_the_optimum_is_ipopts(seed, v_max_pu, tolerance):
    """Under an upper limit both are local."""
    pytest.importorskip("casadi")
    from support.ac_optimum import ipopt_optimum

    tables = drawn(seed, steps=24, phases=1, behind_meter=seed % 2 == 1, v_max_pu=v_max_pu, v_min_pu=0.995)
    tables["batteries"]["b"] |= {"efficiency": 1, "power_kw": 12}  # Ipopt would burn energy by cycling
    assert solved(tables).objective == pytest.approx(ipopt_optimum(Case(**tables)), rel=tolerance)


@pytest.mark.parametrize("seed", range(2))
def test_the_plain_form_and_one_window_give_the_same(seed):
    tables = drawn(seed, behind_meter=True)
    tables["batteries"]["b"]["initial_soc"] = 0.5
    whole = solved(tables).objective
    assert solved(tables, plain=True).objective == pytest.approx(whole, rel=1e-6)
    assert solved(tables, window_hours=1, look_ahead_hours=3).objective == pytest.approx(whole, rel=1e-6)


@pytest.mark.parametrize("plain", [False, True])
def test_years_on_three_phases_add_up(plain):
    tables = drawn(1, behind_meter=True) | {"batteries": None}
    tables["members"]["m1"]["pv_min_power_factor"] = 0.9
    case, growth = Case(**tables), xr.DataArray([1, 4], {"year": [2030, 2040]})

    def cost(factor):
        m = ecopt.Model(case, plain=plain, shadow_prices=True)
        blocks.prosumers(m, case.members.assign(load_kw=case.members.load_kw * factor))
        blocks.retail(m, case.tariff)
        blocks.distflow(m, case.feeder)
        result = m.solve()
        assert result.ok, result.checks
        return result

    both = cost(growth)
    assert both.objective == pytest.approx(cost(1).objective + cost(4).objective, rel=1e-6)
    assert both.data.ac_voltage.dims == both.data.bus_shadow_price.dims == ("bus", "phase", "year", "time")


def test_a_cost_of_the_losses_spreads_the_charging():
    home, store = {"load_kw": [0, 0, 20]}, {"bus": "1", "capacity_kwh": 20, "initial_soc": 0}
    tariff = {"buy": [0.1, 0.1, 0.5], "sell": 0}
    case = Case(**one_line(home, time=TIME | {"steps": 3}, tariff=tariff, batteries={"store": store}))
    m = ecopt.Model(case)
    blocks.prosumers(m, case.members)
    blocks.storage(m, case.batteries)
    blocks.retail(m, case.tariff)
    m.cost("losses", blocks.distflow(m, case.feeder).losses * 0.05)
    result = m.solve()
    assert result.ok
    assert result.data.imports.values == pytest.approx([10, 10, 0], abs=0.02)
    assert result.objective == pytest.approx(2 + 0.05 * 2 * 0.557281, abs=1e-6)


@pytest.mark.parametrize("plain", [False, True])
def test_a_rating_is_sized_for_the_power_that_is_sent(plain):
    """10 kW arrive of the 10.557 kVA that are sent."""
    rating = {"limit_kva": {"max": 50, "cost_per_kva_year": 87.6}}
    tables = one_line({"load_kw": 10}, line=rating)
    tables["feeder"]["lines"] += [{"from": "1", "to": "2", "r_ohm": 1, "x_ohm": 0, "limit_kva": 99}]
    result = solved(tables, plain=plain)
    assert result.kpis["line_limit_kva"] == pytest.approx(10.557281)
    assert result.tables["loading by line"].limit_kva.tolist() == pytest.approx([10.557281, 99])
    assert result.objective == pytest.approx(2 + 0.01 * 10.557281)


def test_what_only_the_ac_flow_forbids_is_explained():
    result = dispatch(Case(**one_line({"load_kw": 9.6}, {"v_min_pu": 0.95}))).solve()
    assert result.status == "infeasible"
    assert "the voltage at bus '1' is 0.00056 pu under its limit of 0.95 pu" in result.explanation[0]


def test_unkept_limits_are_those_that_were_to_hold():
    tables = one_line({"load_kw": 12, "shed_price": 1}, {"v_min_pu": 0.95})
    assert not unkept_limits(solved(tables).schedule)
    linear = solved(tables, voltage_model="squared")
    assert linear.kpis["ac_unkept_hours"] == 1
    assert "under its limit of 0.95 pu" in unkept_limits(linear.schedule)[0]
    unbanded = solved(one_line({"load_kw": 30}))
    assert (unbanded.kpis["ac_violation_hours"], unbanded.kpis["ac_unkept_hours"]) == (1, 0)
    assert not unkept_limits(unbanded.schedule)
    assert "under its limit of 0.9 pu" in broken_limits(unbanded.schedule)[0]


def test_an_optimum_is_called_local_only_where_it_may_be():
    assert solved(drawn(2)).kpis["local_optimum"] == 1
    assert "local_optimum" not in solved(one_line({"load_kw": 12, "shed_price": 1}, {"v_min_pu": 0.95})).kpis


def test_three_phases_need_a_zero_sequence():
    with pytest.raises(InputError, match="have no r0_ohm and x0_ohm"):
        Case(**one_line({"load_kw": 1}, {"phases": 3}))


def test_a_feeder_is_its_own_table():
    tables = drawn(1, source=WEAK, behind_meter=True, bands=[{"bus": "2", "v_max_pu": 1.01}])
    tables["feeder"]["limit_kva"] = {"3": {"max": 50, "cost_per_kva_year": 3}}
    feeder = Case(**tables).feeder
    assert feeder.buses.v_max_pu.sel(bus=["1", "2"]).values.tolist() == [1.02, 1.01]
    assert feeder.lines.limit_kva_cost_per_year.sel(line="3") == 3
    xr.testing.assert_identical(
        Case(**tables | {"feeder": feeder.to_table()}).feeder.to_dataset(), feeder.to_dataset()
    )
