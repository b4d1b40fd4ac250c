"""One store, by dynamic programming or as a flow, equals the plain form."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ecopt
from ecopt import blocks
from ecopt.formulations.dispatch import dispatch
from ecopt.solve.methods.one_store.method import OneStore
from support import stores

ALWAYS = OneStore("at any size", long_steps=0)


def share_solved(results):
    """Of those that are feasible, by the method alone."""
    feasible = [each for each in results if each.ok]
    return np.mean([ALWAYS.name in each.reductions and len(each.reductions) == 2 for each in feasible])


def test_dynamic_programming_equals_the_plain_form():
    rngs = map(np.random.default_rng, range(16))
    assert (
        share_solved([stores.equals_plain(ALWAYS, stores.case(rng, [stores.battery(rng)])) for rng in rngs])
        > 0.7
    )


def test_the_flow_equals_the_plain_form():
    results = [
        stores.equals_plain(ALWAYS, stores.case(rng, [stores.battery(rng, wear=True)], lowest=lowest))
        for rng, lowest in (
            (np.random.default_rng(seed), (0.08, 0.08, -0.15)[seed % 3]) for seed in range(12)
        )
    ]
    assert share_solved(results) > 0.6


@pytest.mark.parametrize(("kept", "initial"), [(1, np.nan), (0.9, np.nan), (0.97, 2)])
def test_a_store_that_a_user_states_is_recognised(kept, initial):
    def with_tank(case):
        m = ecopt.Model(case)
        blocks.prosumers(m, case.members)
        power = m.add_variables(0.2, 3, [m.time.index], name="tank_power")
        heat = m.add_variables(1, 5, [m.time.index], name="tank_heat")
        m.add_constraints(2 * heat - 2 * kept * m.previous(heat, initial) - 3 * power == -2, name="tank")
        m.cost("standing", 0.01 * heat)
        m.power.add("tank", power)
        blocks.retail(m, case.tariff)
        return m

    case = stores.case(np.random.default_rng(1), [], steps=24, tariffs=["feed-in"], feeder=None)
    assert "dynamic programming" in stores.equals_plain(ALWAYS, case, with_tank).reductions


def test_a_vehicle_is_a_store():
    stay = {"arrival": "17:00", "departure": "23:00", "energy_kwh": 6}
    car = {
        "owner": "a",
        "bus": "2",
        "power_kw": 3,
        "discharge_power_kw": 2,
        "capacity_kwh": 20,
        "stays": [stay],
    }
    case = stores.case(np.random.default_rng(2), [], steps=36, vehicles={"car": car}, feeder=None)
    assert "dynamic programming" in stores.equals_plain(ALWAYS, case).reductions


def test_a_peak_charge_is_declined_with_its_reason():
    rng = np.random.default_rng(0)
    case = stores.case(rng, [stores.battery(rng)], tariff={"peak_charge_per_kw_month": 1})
    assert "no step" in stores.equals_plain(ALWAYS, case).declined[ALWAYS.name]


def test_it_is_repeatable_and_stops_and_leaves_prices_and_tie_breaks_working():
    rng = np.random.default_rng(3)
    case = stores.case(rng, [stores.battery(rng)], feeder=None, connection=None)
    first, second = (dispatch(case).solve(methods=[ALWAYS], shadow_prices=True) for _ in range(2))
    assert ALWAYS.name in first.reductions
    assert first.data.equals(second.data)
    assert np.isfinite(first.data.shadow_price).all()
    assert dispatch(case).solve(methods=[ALWAYS], stop=lambda: True).status == "time_limit"
    m = dispatch(case)
    m.break_ties(m.blocks["storage"].energy)
    tied = m.solve(methods=[ALWAYS])
    assert tied.objective == pytest.approx(first.objective)
    assert tied.data.energy.sum() <= first.data.energy.sum() + 1e-6


def test_an_hourly_year_does_not_load_the_compiler():
    script = "import sys, ecopt; assert ecopt.run('voltage-support').ok; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.skipif("ECOPT_DATA" not in os.environ, reason="needs the street's data")
@pytest.mark.parametrize(("name", "cost"), [("one-battery", 6714.41069), ("one-battery-feed-in", 1145.13398)])
def test_a_year_of_quarter_hours_with_negative_prices_is_proven(name, cost):
    result = ecopt.run(Path(os.environ["ECOPT_DATA"], "street", f"{name}.toml"))
    assert (result.status, result.ok, result.objective) == ("optimal", True, pytest.approx(cost, abs=1e-5))
