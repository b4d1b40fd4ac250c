"""Faults from published models, each planted in a copy of a block and found by `check_laws` alone."""

from functools import partial
from importlib import import_module

import numpy as np
import pytest
from hypothesis import strategies as st

import ecopt
from ecopt import blocks
from ecopt.duality import complementarity, reduction
from ecopt.grid.circuit import Circuit
from ecopt.testing import LAWS, LawError, check_laws, strategies
from ecopt.testing.mutants import without_rows

SIMPLE = strategies.tables(most_steps=5, battery_counts=[1], feeder=False, ordinary=True)


@ecopt.block
def storage_copy(m, batteries, fault):
    """It has no audit unless it has a big-M."""
    coords, size = [batteries.indexes["battery"], m.time.index], batteries.capacity_kwh
    charge = m.add_variables(0, batteries.charge_power_kw, coords, name="charge")
    discharge = m.add_variables(0, batteries.discharge_power_kw, coords, name="discharge")
    energy = m.add_variables(batteries.min_soc * size, batteries.max_soc * size, coords, name="energy")
    drawn = batteries.discharge_efficiency ** (1 if fault == "times efficiency" else -1)
    hours = 1 if fault == "power for energy" else m.time.step_hours
    gained = (charge * batteries.charge_efficiency - discharge * drawn) * hours
    m.add_constraints(
        m.previous(energy, batteries.initial_soc * size) + gained == energy,
        name="energy_balance",
        mask=m.time.position >= (fault == "no first balance"),
    )
    if isinstance(fault, float):
        m.record("storage", batteries.assign(final_soc=np.nan))
        charging = m.add_variables(coords=coords, name="charging", binary=True)
        m.add_constraints(charge <= fault * charging, name="charge_if_charging")
        m.add_constraints(discharge + fault * charging <= fault, name="discharge_if_not")
    else:
        m.exclusive(charge, discharge)
    m.power.add("storage", charge - discharge, at=batteries)


def community(case, fault=None):
    m = ecopt.Model(case)
    blocks.prosumers(m, case.members)
    if case.batteries.sizes["battery"]:
        storage_copy(m, case.batteries, fault)
    blocks.flexible_load(m, case.members)
    blocks.retail(m, case.tariff)
    if case.feeder is not None:
        blocks.lindistflow(m, case.feeder)
    return m


def broken_law(formulation, cases, examples=3, **keys):
    with pytest.raises(LawError) as caught:
        check_laws(formulation, cases, examples=examples, shrink=False, **keys)
    return caught.value.law


@pytest.mark.parametrize("fault", [None, 20.0])
def test_the_copy_is_right_with_no_fault(fault):
    tested = check_laws(partial(community, fault=fault), SIMPLE, examples=1)
    idle = {law for law, count in tested.items() if not count}
    # These cases have no feeder, and no size to choose.
    assert idle - {"big_m", "half_step", "split_battery"} == {"exact_feeder", "no_gift_of_charge"}
    assert list(tested) == list(LAWS)


@pytest.mark.parametrize(
    ("fault", "law"),
    [
        ("no first balance", "no_energy_from_nothing"),
        ("times efficiency", "no_energy_from_nothing"),
        ("power for energy", "half_step"),
        (1e9, "big_m"),
        (0.5, "no_needless_rows"),
    ],
)
def test_a_fault_in_a_battery(fault, law):
    assert broken_law(partial(community, fault=fault), SIMPLE) == law


def test_a_rebound_that_falls_off_the_horizon(monkeypatch):
    def flexible(tables):
        tables["members"]["m0"]["flexibility_kw"] = 0.5
        return tables

    block = import_module("ecopt.blocks.flexible_load")
    monkeypatch.setattr(block, "ends_in_time", lambda time, steps, _: steps + time.position >= 0)
    with pytest.raises(LawError, match=r"the check 'rebound' is off by .* the energy paid back"):
        check_laws(community, SIMPLE.map(flexible), examples=3, shrink=False)


def test_a_voltage_limit_left_unsquared(monkeypatch):
    """It is too tight, so every schedule passes the audits."""

    def drop_at(network, voltage):
        return (network.feeder.slack_voltage_pu**2 - voltage) * network.drop_per_pu

    monkeypatch.setattr(Circuit, "drop_at", drop_at)
    cases = strategies.tables(most_steps=3, battery_counts=[0], feeder=True, ordinary=True)
    assert broken_law(community, cases) == "no_needless_rows"


def two_levels(case, big_m=None):
    m = ecopt.Model(case)
    blocks.prosumers(m, case.members)
    with m.level("provider") as provider:
        battery = blocks.storage(m, case.batteries)
        blocks.throughput_wear(m, battery, 0.5)
    blocks.retail(m, case.tariff)
    if big_m:
        complementarity(m, provider, big_m)
    return m


def test_a_missing_dual_feasibility_row(monkeypatch):
    def with_dual(program, follower, name, right=reduction.with_dual):
        program, conditions = right(program, follower, name)
        return without_rows(program, "provider_discharge_stationarity"), conditions

    monkeypatch.setattr(reduction, "with_dual", with_dual)
    assert broken_law(two_levels, SIMPLE) == "primal_equals_dual"


@pytest.mark.parametrize("big_m", [1e-3, 1e9])
def test_a_followers_guessed_big_m(big_m):
    assert broken_law(partial(two_levels, big_m=big_m), SIMPLE, 1) in ("solves", "primal_equals_dual")


def test_a_failure_is_a_small_scenario_that_runs(tmp_path):
    faulty = partial(community, fault="no first balance")
    with pytest.raises(LawError) as caught:
        check_laws(faulty, st.just(LARGE), examples=1)
    assert str(caught.value).startswith("the law 'no_energy_from_nothing' is broken")
    (path := tmp_path / "smallest.toml").write_text(caught.value.scenario)
    case = ecopt.load_scenario(path).case
    assert (len(case.time), case.members.sizes["member"], case.batteries.sizes["battery"]) == (1, 0, 1)
    assert len(caught.value.scenario.splitlines()) <= 12
    assert ecopt.run(path).ok
    assert broken_law(faulty, path) == "no_energy_from_nothing"


LARGE = {
    "time": {"start": "2024-01-01 00:00", "step_minutes": 15, "steps": 3},
    "tariff": {"buy": [0.31, 0.12, 0.47], "sell": 0.03},
    "members": {"a": {"bus": "end", "load_kw": [1.3, 2.7, 0.4]}},
    "batteries": {"b": {"owner": "a", "capacity_kwh": 7.3, "power_kw": 3.1}},
    "feeder": {
        "voltage_v": 400,
        "slack": "grid",
        "lines": [{"from": "grid", "to": "end", "r_ohm": 0.1, "x_ohm": 0.05}],
    },
}
