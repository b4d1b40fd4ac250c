"""Small results that use everything a result can hold, and a strict comparison of two."""

import dataclasses
import math
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import ecopt
from ecopt.blocks import prosumers, retail
from ecopt.case.state import case_state
from ecopt.formulations.dispatch import dispatch

SCRIPT, FORMULA, SLASHED = "</script><script>document.title='run'</script>", "=1+1", "Müller / Söhne"


def community(steps=8, step_minutes=60, start="2024-10-27 00:00", **tables):
    """By default over the night on which the clocks go back."""
    hours = np.arange(steps) * step_minutes / 60
    members = {
        SCRIPT: {"bus": "far end", "load_kw": 3 + np.cos(hours)},
        FORMULA: {"bus": "<b>mid</b>", "load_kw": 1.5, "power_factor": 0.95},
        SLASHED: {"bus": "far end", "pv_kw": (9 * np.sin(hours)).clip(0), "export_limit_kw": 7},
    }
    battery = {"bus": "far end", "capacity_kwh": 10, "power_kw": 4, "efficiency": 0.95}
    lines = [
        {"from": "0", "to": "<b>mid</b>", "r_ohm": 0.1, "x_ohm": 0.05, "limit_kva": 50},
        {"from": "<b>mid</b>", "to": "far end", "r_ohm": 0.2, "x_ohm": 0.05},
    ]
    given = {
        "time": {"start": start, "step_minutes": step_minutes, "steps": steps, "timezone": "Europe/Oslo"},
        "currency": "NOK",
        "tariff": {"buy": 2 + np.cos(hours), "sell": 0.3, "peak_charge_per_kw_month": 0.5},
        "members": members,
        "batteries": {SCRIPT: battery | {"replacement_cost": 200, "segments": 2}},
        "neighbours": {"next door": {"bus": "<b>mid</b>", "load_kw": 2}},
        "feeder": {"voltage_v": 400, "slack": "0", "lines": lines, "v_min_pu": 0.9, "v_max_pu": 1.1},
    }
    return ecopt.Case(**given | tables)


@cache
def solved():
    return dispatch(community()).solve()


@cache
def sized(cost=1.0):
    """2 kWh of battery serve the dear hour, at bus "far end"."""
    size = {"max": 1000, "cost_per_kwh_year": cost}
    tables = {
        "batteries": {"shed": {"bus": "far end", "capacity_kwh": size}},
        "tariff": {"buy": [1, 2], "sell": 0},
    }
    return dispatch(community(2, members={"home": {"bus": "far end", "load_kw": 2}}, **tables)).solve()


@cache
def infeasible():
    members = {SCRIPT: {"load_kw": 2, "import_limit_kw": 1}}
    return dispatch(community(2, members=members, batteries=None, neighbours=None, feeder=None)).solve()


@cache
def caseless():
    m = ecopt.Model()
    plants = pd.Index([FORMULA, "b/c"], name="power plant")
    x = m.add_variables(0, xr.DataArray([2, 3], [plants]), name="in/out", unit="t", description=SCRIPT)
    y = m.add_variables(0, 4, name="größe", integer=True)
    m.add_constraints(x.sum() + y <= 8.5, name="room")
    m.maximize(2 * x.sum() + y)
    return m.solve()


@cache
def own_blocks():
    """A formulation of which the report knows nothing."""
    case = community(batteries=None, feeder=None, neighbours=None)
    m = ecopt.Model(case)
    prosumers(m, case.members)
    heat = m.add_variables(0, 2, [m.time.index], name="heat", unit="kW", description="heat pump's draw")
    m.add_constraints(heat.sum() == 5, name="warm")
    m.power.add("heat_pump", heat)
    m.cost("service", 0.01 * heat)
    retail(m, case.tariff)
    return m.solve()


@cache
def study():
    """Every field differs from its default."""
    main = solved()
    share = main.case.members.load_kw.assign_attrs(units="kW")
    main = main.extended(
        bills={SCRIPT: 12.5, FORMULA: 3.25, SLASHED: -4.0},
        data={"offer_share": share},
        checks={"own": ecopt.Check(True, 1e-9, SCRIPT)},
        warnings=[SCRIPT],
    )
    windows = pd.DataFrame(
        {"status": ["optimal", FORMULA], "gap": [0.0, math.nan], FORMULA: [1, 2]},
        pd.DatetimeIndex(["2024-10-27 00:00", "2024-10-27 04:00"], tz="Europe/Oslo", name="start"),
    )
    made = ecopt.Study.of(
        {"a/b": main, SCRIPT: infeasible()},
        "a/b",
        kpis={"saving": 1.5, SCRIPT: math.nan, FORMULA: math.inf},
        tables={"windows": windows, SCRIPT: windows},
        baselines=[SCRIPT],
    ).extended(
        verdict=ecopt.Verdict(SCRIPT, "bad", figure="saving", better="higher", assumptions={SCRIPT: FORMULA}),
        units={"saving": "t CO2"},
    )
    scenario = {
        "source": "oak.toml",
        "overrides": [FORMULA],
        "formulation": "own",
        "options": {"n": (1, 2.5)},
    }
    return dataclasses.replace(
        made, explanation=("a reason",), reductions=("some",), settings={"gap": 0.01}, scenario=scenario
    )


def assert_same(found, expected, place="result"):
    """Down to types, attributes and order."""
    if isinstance(expected, ecopt.Case):
        found, expected = case_state(found), case_state(expected)
    if dataclasses.is_dataclass(expected):
        assert type(found) is type(expected), place
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name), f"{place}.{field.name}")
    elif isinstance(expected, dict):
        assert list(found) == list(expected), place
        for key in expected:
            assert_same(found[key], expected[key], f"{place}[{key!r}]")
    elif isinstance(expected, xr.Dataset):
        xr.testing.assert_identical(found, expected)
        assert list(found.data_vars) == list(expected.data_vars), place
        for name, variable in expected.variables.items():
            assert found.variables[name].dtype == variable.dtype, f"{place}.{name}"
    elif isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, check_exact=True, check_freq=False)
    elif isinstance(expected, pd.Index):
        pd.testing.assert_index_equal(found, expected)
    elif isinstance(expected, float) and math.isnan(expected):
        assert math.isnan(found), place
    else:
        assert found == expected, place
        assert isinstance(found, bool) == isinstance(expected, bool | np.bool_), place
