"""Reports, plots and indicators find a block by what it declares, and not by its name."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ecopt
from ecopt import blocks
from ecopt.formulations.dispatch import dispatch
from ecopt.report.answer import figures
from ecopt.report.assumptions import assumptions
from ecopt.report.page import page
from support.small import one_line, small

PLOTS = ("dispatch", "charge", "prices", "voltage", "voltage_profile", "feeder", "heat_map", "costs")


def community(capacity=4, load=2, **tables):
    given = {
        "tariff": {"buy": [0.1, 0.5, 0.2, 0.6], "sell": 0},
        "members": {"home": {"load_kw": load, "bus": "end"}},
        "batteries": {"shed": {"capacity_kwh": capacity, "bus": "end", "replacement_cost": 20}},
        "feeder": one_line(line={"limit_kva": 50}),
    }
    return small(**given | tables)


def built(case, *names, members=None):
    m = ecopt.Model(case)
    blocks.prosumers(m, case.members if members is None else members, name=names[0] and "homes")
    for name in names:
        blocks.cycle_degradation(m, blocks.storage(m, case.batteries, name=name))
    blocks.retail(m, case.tariff, name=names[0] and "supplier")
    blocks.lindistflow(m, case.feeder, name=names[0] and "street")
    return m


def values(figure):
    return [np.asarray(trace.z if trace.type == "heatmap" else trace.y, float) for trace in figure.data]


def titles(result):
    return re.findall("<h3>(.*?)</h3>", page(result, member_series=True).partition("<script")[0])


def test_names_change_nothing_but_the_labels():
    case = community({"max": 9, "cost_per_kwh_year": 1})
    plain, named = built(case, None).solve(), built(case, "leased").solve()
    for plot in PLOTS:
        for found, expected in zip(
            *(values(getattr(each.plot, plot)()) for each in (named, plain)), strict=True
        ):
            assert np.allclose(found, expected, equal_nan=True, atol=1e-6), plot
    assert named.verdict.text.replace(" (leased)", "") == plain.verdict.text
    assert {k: v.replace(" (leased)", "") for k, v in assumptions(named).items()} == assumptions(plain)
    assert [each[1:] for each in figures(named)[:8]] == [each[1:] for each in figures(plain)[:8]]
    assert sorted(each.unit for each in figures(named)) == sorted(each.unit for each in figures(plain))
    assert len(titles(named)) == len(titles(plain))


def test_two_calls_of_one_block_are_both_shown():
    result = built(community(1), "old", "new").solve()
    lines = {trace.name: trace.y for trace in result.plot.charge().data}
    assert list(lines) == ["shed (old_storage)", "shed (new_storage)"]
    assert np.allclose(lines["shed (new_storage)"], 100 * result.data.new_energy[0])
    assert re.search(r"\(old\); .*\(new\)", assumptions(result)["Sizes"])
    with pytest.raises(ecopt.InputError, match="did you mean 'street'"):
        result.plot.feeder("stret")


def test_a_further_dimension():
    case = community({"max": 9, "cost_per_kwh_year": 1})
    growth = xr.DataArray([1, 1.5], [pd.Index([2030, 2040], name="year")])
    members = case.members.assign(load_kw=(case.members.load_kw * growth).transpose("member", "year", "time"))
    result = built(case, None, members=members).solve()
    assert all(getattr(result.plot, plot)().data for plot in PLOTS)
    assert "Plain means over year" in page(result, member_series=True)
    assert "in year 2040" in result.verdict.text
    assert np.allclose(result.plot.voltage().data[0].y[:-1], result.data.ac_voltage.min(["bus", "year"]))
    assert {"shed 2030", "shed 2040"} <= set(result.setpoints)


def test_under_scenarios_the_likeliest_is_drawn():
    study = ecopt.under_uncertainty(dispatch, {"low": (0.3, community()), "high": (0.7, community(load=3))})
    assert all(getattr(study.plot, plot)().data for plot in PLOTS)
    assert np.allclose(values(study.plot.dispatch()), values(study.cases["high"].plot.dispatch()))
    assert {"Power", "State of charge", "The feeder at its worst"} <= set(titles(study))


@pytest.mark.parametrize("recorded", [False, True])
def test_a_users_own_store_and_generator(recorded):
    case = community(batteries=None, feeder=None)
    m, wheels = ecopt.Model(case), pd.Index(["heavy"], name="wheel")
    table = xr.Dataset({"bus": ("wheel", [""]), "capacity_kwh": ("wheel", [3.0])}, {"wheel": wheels})
    blocks.prosumers(m, case.members)
    worn = m.add_variables(1, 1, [wheels, m.time.index], name="allowance", unit="kWh")
    spin = m.add_variables(0, 3, worn.coords, name="spin", unit="kWh")
    power = m.add_variables(-2, 2, worn.coords, name="drive", unit="kW")
    m.add_constraints(spin == m.previous(spin, 0) + power, name="inertia")
    m.power.add("flywheel", power, at=table, role="storage")
    m.power.add("wind", -0.5, role="generation")
    if recorded:
        m.record("wheels", table)
    blocks.retail(m, case.tariff)
    result = m.solve()
    figure = result.plot.charge()
    assert figure.layout.yaxis.title.text == ("% of capacity" if recorded else "kWh")
    assert np.allclose(figure.data[-1].y, result.data.spin[0] * (100 / 3 if recorded else 1))
    assert assumptions(result)["Sizes"] == "Wind that peaks at 0.5 kW"


def test_the_worst_phase_is_named_and_each_is_drawn():
    members = {
        phase: {"load_kw": kw, "bus": "end", "phase": phase}
        for phase, kw in zip("abc", (1, 6, 2), strict=True)
    }
    feeder = one_line(phases=3, line={"r0_ohm": 0.5, "x0_ohm": 0.0})
    result = dispatch(community(members=members, batteries=None, feeder=feeder)).solve()
    lowest = result.data.ac_voltage.min("bus")
    assert f"The worst phase is b: {lowest.min().item():.4f} pu" in page(result)
    lines = {trace.name: trace.y for trace in result.plot.voltage().data}
    for phase in "abc":
        assert np.allclose(lines[f"Lowest, phase {phase}"][:-1], lowest.sel(phase=phase))
        assert f"Lowest, phase {phase}" in {trace.name for trace in result.plot.voltage_profile().data}


def test_curtailment_comes_with_its_cap_on_the_output(tmp_path):
    members = {"roof": {"pv_kw": [5, 1], "load_kw": 2}, "shed": {"pv_kw": 0.5, "curtail": False}}
    dispatch(small(members=members, tariff={"buy": 0.3, "sell": -0.1})).solve().save_setpoints(
        tmp_path / "s.csv"
    )
    rows = [line.split(",") for line in (tmp_path / "s.csv").read_text().splitlines()]
    assert [row[-1] for row in rows] == ["roof output_cap", "1.5", ""]


@pytest.mark.parametrize(
    ("least", "text"), [(1, "Build a rating of 2 kVA to bus 'end'."), (5, "No reinforcement pays.")]
)
def test_a_rating_is_built_only_above_its_least(least, text):
    feeder = one_line(line={"limit_kva": {"min": least, "max": 50, "cost_per_kva_year": 1}})
    assert dispatch(community(batteries=None, feeder=feeder)).solve().verdict.text.startswith(text)
