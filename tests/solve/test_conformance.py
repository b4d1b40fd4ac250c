"""One test for every method of the chain: on any program it declines, or it equals the plain solve.

A new method needs a line in MODELS that makes programs which it takes.
"""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ecopt
from ecopt import Model, blocks
from ecopt.formulations.dispatch import dispatch
from ecopt.formulations.upward_flexibility.dantzig_wolfe.method import HomeService
from ecopt.grid.network import Network
from ecopt.model.assemble import program_of
from ecopt.options import Settings
from ecopt.solve.linear import METHODS
from ecopt.solve.lp.merged import FEATURES
from ecopt.solve.method import Required, fault_of, run_chain
from ecopt.solve.methods.exclusive import GENERAL
from ecopt.solve.outer.ac_flow import AcFlow
from ecopt.solve.solution import Job
from ecopt.solve.timeline import Timeline
from support.homes import rough_homes
from support.small import one_line, small

SEEDS, STEPS = range(3), 12
LEAKING = {"self_discharge_per_hour": 0.05, "min_soc": 0.1}
CAR = {
    "power_kw": 5,
    "min_power_kw": 3,
    "stays": [{"arrival": "02:00", "departure": "08:00", "energy_kwh": 7}],
}
# The sizes from which methods pay, lowered so that these small programs reach them.
THRESHOLDS = {
    "benders.master": {"_FEWEST_COLUMNS": 0},
    "components": {"_FEWEST_COLUMNS": 20},
    "integers": {"_MANY": 1},
    "interior": {"_MANY_HOMES": 1},
}
FIELDS = {
    "one store": {"long_steps": 0},
    "many stores": {"fewest_stores": 0, "fewest_equations": 0, "fewest_steps": 0},
    "time split": {"fewest_days": 0, "day_steps": 4},
}


def community(rng, count, *, lowest=-0.1, member=None, battery=None, **tables):
    members = {
        f"m{n}": {
            "load_kw": rng.uniform(0, 3, STEPS),
            "pv_kw": rng.uniform(-3, 5, STEPS).clip(0),
            **(member or {}),
        }
        for n in range(count)
    }
    batteries = {
        name: {"owner": name, "capacity_kwh": rng.uniform(2, 9), "efficiency": 0.9, **(battery or {})}
        for name in members
    }
    buy = rng.uniform(lowest, 0.5, STEPS).round(1)  # with ties
    return dispatch(
        small(tariff={"buy": buy, "sell": buy - 0.1}, members=members, batteries=batteries, **tables)
    )


def wear(rng):
    return {"replacement_cost": rng.uniform(20, 200), "segments": int(rng.choice([2, 5, 8]))}


def offer(rng):
    m = Model(case := rough_homes(int(rng.integers(1000)), 5, 6))
    m.maximize(blocks.flat_offer(m, blocks.homes(m, case.members, case.batteries).baseline).power)
    blocks.copper_plate(m)
    return m


def pooled(rng):
    m, items = Model(), pd.RangeIndex(8, name="item")
    total = (
        m.add_variables(coords=[items], binary=True) * xr.DataArray(rng.integers(2, 9, 8), [items])
    ).sum()
    m.add_constraints(total <= rng.uniform(9, 20))
    m.maximize(total)
    return m


MODELS = [
    offer,
    pooled,
    lambda rng: community(rng, 1, battery=LEAKING | {"initial_soc": 0.5}),
    lambda rng: community(rng, 2, lowest=0.1, battery=LEAKING | {"replacement_cost": 100, "segments": 2}),
    lambda rng: community(rng, 1, member={"inverter_kw": 1.5}),
    lambda rng: community(rng, 2, member={"inverter_kw": 1.5}, battery=LEAKING, vehicles={"car": CAR}),
    lambda rng: community(rng, 1, battery={"initial_soc": 0.5, "final_soc": 0.2}),
    lambda rng: community(rng, 1, lowest=0.1, battery={"replacement_cost": 100}),
    lambda rng: community(rng, 3, lowest=0.1),
    lambda rng: community(rng, 3, member={"own_meter": True}),
    lambda rng: community(rng, 2, member={"own_meter": True, "import_limit_kw": 0.7}),  # often infeasible
    lambda rng: community(rng, 1, lowest=0.1, battery={"capacity_kwh": {"max": 9, "cost_per_kwh_year": 60}}),
    lambda rng: community(rng, 2, member={"bus": "end"}, feeder=one_line(v_min_pu=0.996)),
    lambda rng: community(rng, 3, lowest=0.1, battery=wear(rng)),
    lambda rng: community(rng, 2, battery=wear(rng) | LEAKING | {"initial_soc": 0.7, "final_soc": 0.3}),
    lambda rng: community(
        rng,
        3,
        lowest=0.1,
        member={"bus": "end", "own_meter": True},
        battery=wear(rng),
        feeder=one_line(v_min_pu=0.994),
    ),
]


def window_at_negative_prices():
    prices = np.random.default_rng(0).uniform(-0.3, -0.01, 52)
    case = ecopt.Case(
        time={"start": "2026-01-05 00:00", "step_minutes": 60, "steps": 52},
        tariff={"buy": list(prices), "sell": list(prices - 0.02)},
        members={"home": {"load_kw": 1}},
        batteries={"store": {"capacity_kwh": 3, "power_kw": 3, "efficiency": 0.9, "initial_soc": 0}},
    )
    timeline = Timeline(program_of(dispatch(case)), case.time, 2)
    return timeline.window(2, 52, True)[0], case.time


@cache
def solved_plainly():
    """Each program, its time axis, and the solver's answer with a binary for every exclusive pair."""
    models = [make(np.random.default_rng(seed)) for make in MODELS for seed in SEEDS]
    programs = [(program_of(m), m.case and m.time) for m in models]
    programs.append(window_at_negative_prices())
    return [(program, time, run_chain(program, Job(Settings()))) for program, time in programs]


@pytest.fixture(autouse=True)
def _low_thresholds(monkeypatch):
    for method in METHODS:
        for name, value in FIELDS.get(method.name, {}).items():
            monkeypatch.setattr(method, name, value)
    for module, values in THRESHOLDS.items():
        for name, value in values.items():
            monkeypatch.setattr(sys.modules[f"ecopt.solve.methods.{module}"], name, value)


@pytest.mark.parametrize("method", [*HomeService.methods, *METHODS], ids=lambda method: method.name)
def test_a_method_declines_or_equals_the_plain_solve(method):
    chain, used = GENERAL if method in GENERAL else (method, *GENERAL), set()
    for program, time, plain in solved_plainly():
        for gap in (None, 0.05):
            stated = replace(
                program, lower=program.lower.copy(), upper=program.upper.copy(), cost=program.cost.copy()
            )
            found = run_chain(stated, job := Job(Settings(gap=gap), time), chain)
            assert "discarded" not in job.declined.get(method.name, "")
            assert all(
                (getattr(stated, key) == getattr(program, key)).all() for key in ("lower", "upper", "cost")
            )
            assert found.status in (plain.status, "within_gap" * bool(gap and plain.values is not None))
            used |= found.reductions
            if plain.values is not None:
                room = 1e-6 * max(abs(plain.objective), 1)
                assert fault_of(program, found) is None
                assert found.bound - room <= plain.objective <= found.objective + room
                assert found.gap <= (gap or 0) + 1e-7
        # With no time at all, whatever comes back must still be true.
        hurried = run_chain(program, Job(Settings(stop=lambda: True), time), chain)
        assert hurried.status in ("time_limit", plain.status)
        assert fault_of(program, hurried) is None
    assert used >= (set(FEATURES) if isinstance(method, Required) else {method.name})


def test_the_ac_flow_leaves_the_linear_model_alone_and_keeps_its_own_tangents():
    moved = 0
    for program, time, plain in (each for each in solved_plainly() if each[0].find(Network)):
        found = run_chain(program, job := Job(Settings(), time), (AcFlow(), *GENERAL))
        assert found.objective == pytest.approx(plain.objective, nan_ok=True)
        assert "linear model" in job.declined["ac-safe"]
        exact = Job(Settings(voltage_model="ac-safe"), time)
        if (found := run_chain(program, exact, (AcFlow(), *METHODS))).values is not None:
            tangent = program.linearised(found.values, exact.settings)
            assert fault_of(tangent, found) is None
            moved += found.objective != pytest.approx(plain.objective)
    assert moved
