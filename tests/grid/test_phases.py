"""The unbalanced feeder against the balanced one, its plain form, and the AC flow."""

import copy
import tracemalloc

import numpy as np
import pytest

import ecopt
from ecopt import Case, blocks
from ecopt.formulations.dispatch import dispatch
from ecopt.studies.runner import check
from support.grids import long_feeder, random_grid

SEEDS = range(3)


def solved(tables, **settings):
    with ecopt.settings(**settings):
        result = dispatch(Case(**tables)).solve()
    assert result.ok, (result, result.checks)
    return result


def fixed(tables):
    """With nothing to decide, so that two models have the same schedule."""
    members = {name: each | {"curtail": False} for name, each in tables["members"].items()}
    case = Case(**tables | {"members": members, "batteries": None})
    result = dispatch(case, voltage_limits=False, line_limits=False).solve()
    assert result.ok, result.checks
    return result


@pytest.mark.parametrize("seed", SEEDS)
def test_balanced_loads_on_three_phases_equal_the_balanced_model(seed):
    three = random_grid(seed, phased=False)
    one = three | {"feeder": three["feeder"] | {"phases": 1}}
    assert solved(three).objective == pytest.approx(solved(one).objective, rel=1e-7)
    found, expected = fixed(three), fixed(one)
    assert found.kpis == pytest.approx(expected.kpis, rel=1e-6)
    for name, phases in (("voltage", 1), ("ac_voltage", 1), ("active_flow", 3), ("ac_apparent_flow", 3)):
        assert abs(found.data[name] * phases - expected.data[name]).max() < 1e-5


@pytest.mark.parametrize("seed", SEEDS)
def test_renaming_the_phases_in_rotation_changes_nothing(seed):
    tables = random_grid(seed)
    turned = copy.deepcopy(tables)
    for place in ("members", "neighbours", "batteries"):
        for device in (each for each in turned[place].values() if "phase" in each):
            device["phase"] = {"a": "b", "b": "c", "c": "a"}[device["phase"]]
    assert solved(turned).objective == pytest.approx(solved(tables).objective, rel=1e-7)
    found, expected = fixed(turned).data, fixed(tables).data
    for name in ("voltage", "ac_voltage", "ac_apparent_flow"):
        np.testing.assert_allclose(found[name], expected[name].roll(phase=1), atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_eliminated_network_equals_the_branch_flows(seed):
    fast, plain = (solved(random_grid(seed), plain=each, voltage_model="squared") for each in (False, True))
    assert fast.objective == pytest.approx(plain.objective, rel=1e-7)
    assert "binding limits" in fast.tables


@pytest.mark.parametrize("seed", SEEDS)
def test_the_linear_model_is_the_ac_flows_tangent(seed):
    """At a hundredth of the load, any wrong coefficient would leave a tenth of the voltage's change."""
    tables = random_grid(seed, buses=9)
    tables["feeder"] |= {"shunts": []}
    for each in (*tables["members"].values(), *tables["neighbours"].values()):
        each |= {key: each[key] / 100 for key in ("load_kw", "pv_kw") if key in each}
    data = fixed(tables).data
    assert abs(data.voltage - data.ac_voltage).max() < 3e-3 * data.voltage.std("time").max()
    assert abs(np.hypot(data.active_flow, data.reactive_flow) - data.ac_apparent_flow).max() < 1e-3


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_ac_safe_reaches_the_limits_in_the_ac_flow_and_keeps_them(seed):
    result = solved(random_grid(seed), voltage_model="ac-safe")
    assert result.kpis["ac_violation_hours"] == result.kpis["ac_overload_hours"] == 0
    assert not result.warnings
    assert "binding limits" in result.tables


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("seed", [0, 2])
def test_a_shadow_price_is_the_cost_of_more_demand_on_that_phase(seed, plain):
    tables = random_grid(seed)
    result = solved(tables, shadow_prices=True, plain=plain, voltage_model="squared")
    prices = result.data.bus_shadow_price
    congestion = abs(prices - result.data.shadow_price)
    cell = prices[congestion.argmax(...)]
    assert congestion.max() > 0.01
    more = {
        "bus": cell.bus.item(),
        "phase": cell["phase"].item(),
        "load_kw": 1e-3 * (prices.time == cell.time).values,
    }
    again = solved(tables | {"members": tables["members"] | {"more": more}}, voltage_model="squared")
    assert (again.objective - result.objective) / 1e-3 == pytest.approx(cell.item(), abs=1e-4)


def test_a_follower_keeps_the_limits_of_each_phase():
    case = Case(**random_grid(0, steps=2) | {"batteries": None})

    def community(m):
        blocks.prosumers(m, case.members)
        blocks.retail(m, case.tariff)
        return blocks.lindistflow(m, case.feeder)

    community(alone := ecopt.Model(case))
    m = ecopt.Model(case)
    with m.level("community"):
        grid = community(m)
    m.minimize(grid.voltage.sum())
    result = m.solve()
    assert result.ok
    assert result.kpis["electricity_cost"] == pytest.approx(alone.solve().objective, abs=1e-6)
    assert result.objective == pytest.approx((result.data.voltage**2).sum())


def test_a_result_by_phase_is_stored_checked_and_written(tmp_path):
    result = solved(random_grid(1))
    for kind in ("nc", "xlsx", "html"):
        result.save(tmp_path / f"result.{kind}")
    stored, _ = check(tmp_path / "result.nc")
    assert stored.ok
    assert stored.checks["ac_flow"].ok
    assert dispatch(stored.case.replace()).solve().objective == pytest.approx(result.objective)


def test_a_phase_on_a_balanced_feeder_is_a_warning():
    tables = random_grid(0)
    tables["feeder"]["phases"] = 1
    assert any("set feeder.phases = 3" in each for each in fixed(tables).warnings)


@pytest.mark.parametrize("curtail", [False, True])
def test_memory_is_linear_in_the_buses(curtail):
    peaks = []
    for buses in (220, 660):
        case = long_feeder(buses, curtail)
        tracemalloc.start()
        result = dispatch(case).solve()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert result.ok
        assert ("active_branch_flow" in result.data) == curtail
    assert peaks[1] < 4 * peaks[0]
