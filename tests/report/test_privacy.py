"""Pages are decoded, and no series in them may have the shape of a member's own."""

import base64
import json
import re
import zlib
from dataclasses import replace

import numpy as np
import pytest

import ecopt
from ecopt import blocks
from ecopt.formulations.dispatch import dispatch
from ecopt.outcome.paths import without_folders
from ecopt.report.page import page
from ecopt.studies.sweeps.report import page as sweep_page
from support.small import small

STEPS = 48
LOADS = np.random.default_rng(0).gamma(2, 0.5, (8, STEPS))
SUN = 6 * np.sin(np.arange(STEPS) * np.pi / 12).clip(0)


def street(count, **tables):
    members = {f"home {n}": {"load_kw": LOADS[n]} for n in range(count)}
    for name, keys in tables.pop("members", {}).items():
        members[name] = members.get(name, {}) | keys
    return small(STEPS, tariff={"buy": 0.3 + SUN / 50, "sell": 0.05}, members=members, **tables)


def decoded(text):
    """Every series over time in a page, by its plot's number and its name."""
    found = re.search(r'id="figures">(.*?)</script>', text, re.S)
    figures = json.loads(found[1])
    numbers, series = zlib.decompress(base64.b64decode(figures["numbers"])), {}
    for number, figure in enumerate(figures["figures"]):
        for name, start in zip(figure.get("names", ()), figure.get("series", [()])[0], strict=True):
            series[number, name] = np.frombuffer(numbers, "<f4", STEPS, start)
        for trace in figure["data"]:
            if len(trace.get("y", ())) == STEPS and "series" not in figure:
                series[number, trace["name"]] = np.array(trace["y"], float)
    return series


def leaks(text, private):
    """The series that follow a private one, or that equal it in a quarter of the steps."""
    return [
        name
        for name, shown in decoded(text).items()
        for own in private
        if shown.std() > 1e-9
        and (
            abs(np.corrcoef(shown, own)[0, 1]) > 0.99
            or (np.isclose(abs(shown), abs(own), rtol=1e-5) & (abs(own) > 1e-6)).sum() >= STEPS / 4
        )
    ]


def names(text):
    return {name for _, name in decoded(text)}


def on_a_spur():
    lines = [{"from": "0", "to": bus, "r_ohm": ohm, "x_ohm": 0} for bus, ohm in (("main", 0.01), ("spur", 1))]
    buses = {f"home {n}": {"bus": "main" if n else "spur"} for n in range(5)}
    return street(5, members=buses, feeder={"voltage_v": 400, "slack": "0", "lines": lines})


def with_own_meters():
    members = {f"home {n}": {"own_meter": True} for n in range(8)}
    members["home 0"] |= {"pv_kw": SUN}
    return street(8, members=members, batteries={"own": {"capacity_kwh": 30, "owner": "home 0"}})


def alone_behind_the_common_meter():
    members = {f"home {n}": {"own_meter": True} for n in range(1, 8)} | {"home 0": {"pv_kw": SUN}}
    return street(8, members=members, batteries={"common": {"capacity_kwh": 30}}, sharing={"key": "none"})


CASES = {
    "alone behind the common meter": alone_behind_the_common_meter,
    "one": lambda: street(1),
    "two": lambda: street(2),
    "three": lambda: street(3),
    "one beside two that never vary": lambda: street(1, members={"a": {"load_kw": 1}, "b": {"load_kw": 2}}),
    "one that dwarfs the others": lambda: street(4, members={"home 0": {"load_kw": 500 * LOADS[0]}}),
    "alone on a spur": on_a_spur,
    "own meters and a battery": with_own_meters,
}


@pytest.mark.parametrize("name", CASES)
def test_a_report_holds_no_members_series_unless_asked(name):
    result = dispatch(CASES[name]()).solve()
    members = result.case.members
    nets = result.schedule.demand_by("owner", members.indexes["member"])
    private = [each for each in (*members.load_kw.values, *nets) if each.std()]
    assert leaks(page(result), private) == []
    assert leaks(asked := page(result, member_series=True), private)
    assert "Do not pass it on" in asked


def test_a_street_keeps_its_sums_and_a_couple_its_prices():
    result = dispatch(street(4, batteries={"shared": {"capacity_kwh": 5}})).solve()
    assert {"Load", "Import", "Battery charging", "shared", "Buying"} <= names(page(result))
    assert decoded(page(result))[0, "Load"] == pytest.approx(-LOADS[:4].sum(axis=0), rel=1e-6)
    couple = page(dispatch(street(2)).solve())
    assert names(couple) == {"Buying", "Selling"}
    assert "--member-series" in couple


def test_a_members_own_device_is_counted_with_the_load():
    m = ecopt.Model(street(4))
    blocks.prosumers(m, m.case.members)
    sauna = m.add_variables(LOADS[7], LOADS[7], [m.time.index], name="sauna", unit="kW")
    m.power.add("sauna", sauna, at=m.case.members.isel(member=[0]), role="load")
    m.output("by_house", m.case.members.load_kw.rename(member="house"), unit="kW")
    blocks.retail(m, m.case.tariff)
    text = page(m.solve())
    assert leaks(text, LOADS) == []
    total = LOADS[:4].sum(axis=0) + LOADS[7]
    assert decoded(text)[0, "Load and members' devices"] == pytest.approx(-total, rel=1e-6)


def test_a_studys_page_holds_none():
    cases = {"low": (0.5, street(3)), "high": (0.5, street(3, connection={"import_limit_kw": 99}))}
    text = page(ecopt.under_uncertainty(dispatch, cases))
    assert "Import" in names(text)
    assert leaks(text, LOADS) == []


@pytest.mark.parametrize("count", [1, 4])
def test_a_sweeps_page_holds_a_kept_series_only_if_it_is_pooled(count):
    data = ecopt.sweep(street(count), {"tariff.sell": [0, 0.1]}, keep=["imports"])
    assert leaks(sweep_page(data), LOADS) == []
    assert bool(decoded(sweep_page(data))) == (count > 1)
    assert bool(leaks(sweep_page(data, member_series=True), LOADS)) == (count == 1)


@pytest.mark.parametrize("counts", [(4, 1), (1, 4)])
def test_a_sweeps_page_holds_a_kept_series_only_if_it_is_pooled_in_every_case(counts):
    def study(case):
        cases = {f"of {count}": dispatch(street(count)).solve() for count in counts}
        return ecopt.Study.of(cases, "of 4")

    data = ecopt.sweep(street(4), {"tariff.sell": [0.05]}, keep=["imports"], formulation=study)
    assert leaks(sweep_page(data), LOADS) == []
    assert leaks(sweep_page(data, member_series=True), LOADS)


def test_a_page_names_no_folder():
    scenario = {
        "source": "/home/ann/oak.toml",
        "overrides": [
            'members.load_kw.file="/home/ann/my data/load.csv"',
            r"tariff.buy.file=C:\Users\ann\p.csv",
        ],
        "formulation": "/home/ann/own.py:worth",
        "options": {"table": "/home/ann/t.csv"},
    }
    said = {
        "warnings": ("/home/ann/load.csv: 2 gaps at 0.3 EUR/kWh",),
        "settings": {"log": "/home/ann/h.log"},
    }
    text = page(replace(dispatch(street(1)).solve(), scenario=scenario, **said))
    text = re.sub("<script.*?</script>", "", text, flags=re.S)
    assert not re.search(r"\bann\b", text)
    assert "load.csv: 2 gaps at 0.3 EUR/kWh" in text
    assert without_folders("Müller / Söhne, a/b/c, tcp://host/x") == "Müller / Söhne, a/b/c, tcp://host/x"
