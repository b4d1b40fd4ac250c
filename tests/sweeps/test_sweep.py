import itertools
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ecopt
from ecopt import InputError
from ecopt.solve.backends import highs
from ecopt.studies import runner
from ecopt.studies.sweeps.axes import Design, parse_axes, parse_links
from support.sweeps import LIMIT, POWER, SIZE, cost


@pytest.fixture
def runs(monkeypatch):
    """The scenarios that are solved."""
    seen, run = [], runner.run
    monkeypatch.setattr(
        runner, "run", lambda scenario, **given: seen.append(scenario) or run(scenario, **given)
    )
    return seen


def test_a_grid_with_an_infeasible_point_and_a_kept_variable():
    data = ecopt.sweep("oak.toml", {SIZE: np.array([0.5, 1]), LIMIT: [1, 9]}, keep="imports")
    assert data.status.values.tolist() == [["infeasible", "optimal"]] * 2
    assert data.ok.values.tolist() == [[False, True]] * 2
    assert "import_limit_kw" in data.explanation[0, 0].item()
    np.testing.assert_allclose(data.objective, [[np.nan, cost(0.5)], [np.nan, cost(1)]])
    np.testing.assert_allclose(data.imports.sel({SIZE: 0.5}), [[np.nan] * 2, [2.5, 1.5]])
    assert (data.total_cost.units, data.imports.units) == ("EUR", "kW")
    for variable, lines in (("objective", 1), ("imports", 2)):
        assert len(ecopt.plot_sweep(data, variable).data) == lines


def test_one_at_a_time_solves_the_shared_point_once(runs):
    data = ecopt.sweep(
        "oak.toml",
        {SIZE: [1, 3]},
        link={POWER: (0.5, SIZE)},
        scale={"batteries.*.capacity_kwh,batteries.*.*power_kw": [1, 1.5], "tariff.buy": [1, 2, 3]},
        overrides=["members.home.load_kw.scale=2"],
        one_at_a_time=True,
    )
    sizes = [[cost(1, 0.5, 4), cost(3, 1.5, 4), np.nan], [cost(1, 1, 4), cost(1.5, 1.5, 4), np.nan]]
    np.testing.assert_allclose(data.objective, [*sizes, [cost(load=4, price=n) for n in (1, 2, 3)]])
    np.testing.assert_array_equal(data.value, [[1, 3, np.nan], [1, 1.5, np.nan], [1, 2, 3]])
    assert len(runs) == 6
    assert [each.xaxis for each in ecopt.plot_sweep(data).data] == ["x", "x2", "x3"]


def test_a_factor_applies_to_the_series_as_the_varied_keys_leave_it():
    load = "members.home.load_kw"
    data = ecopt.sweep(
        "oak.toml", {load: [3, {"values": [1, 1], "scale": 2}]}, scale={"members.*.load_kw": [2]}
    )
    np.testing.assert_allclose(data.objective, [[cost(load=6)], [cost(load=4)]])


def test_a_sweep_that_is_cut_short_resumes_and_reads_no_stale_or_damaged_point(runs):
    def sweep(**more):
        runs.clear()
        return ecopt.sweep("oak.toml", {SIZE: [0.25, 0.5, 0.75]}, store="points", keep=["imports"], **more)

    def die_after_two(message):
        if message.startswith("2 of 3"):
            raise MemoryError

    with pytest.raises(MemoryError):
        sweep(progress=die_after_two)
    whole = sweep()
    assert len(runs) == 1
    np.testing.assert_allclose(whole.objective, [cost(0.25), cost(0.5), cost(0.75)])
    xr.testing.assert_identical(sweep(workers=2), whole)
    assert not runs

    first, second, _ = Path("points").glob("*.json")
    first.write_text(first.read_text().replace('"objective": ', '"objective": 1'))
    second.with_suffix(".nc").write_bytes(b"")
    np.testing.assert_array_equal(sweep().objective, whole.objective)
    assert len(runs) == 2
    Path("load.csv").write_text("kw\n3\n3\n")
    assert sweep().objective[0] == pytest.approx(cost(0.25, load=3))


def test_warm_starts_save_rounds_and_change_no_optimum(monkeypatch):
    calls, run = [], highs.run_with
    monkeypatch.setattr(highs, "run_with", lambda *given: calls.append(1) or run(*given))
    week, size = ["time.steps=168", "tariff.spot.scale=3"], "batteries.shared.capacity_kwh"
    warm = ecopt.sweep("voltage-support", {size: [120, 125, 60]}, overrides=week, cases=["with_dso"])
    rounds, week = len(calls), [*week, "formulation=dispatch"]
    calls.clear()
    cold = [ecopt.run("voltage-support", [*week, f"{size}={each}"]) for each in warm[size].values]
    assert warm.case.values.tolist() == ["with_dso"]
    assert warm.ok.all()
    np.testing.assert_allclose(warm.objective[:, 0], [each.objective for each in cold], rtol=1e-8)
    assert rounds < len(calls)


def test_the_papers_study_on_the_real_year(data_dir):
    """Figures from an independent implementation; tests/benchmarks/sweep.py runs all 60."""
    power = "batteries.shared.power_kw"
    data = ecopt.sweep(
        data_dir / "cigre-year" / "scenario.toml", {power: [36, 12]}, cases=["community", "with_dso"]
    )
    np.testing.assert_allclose(data.objective, [[8818.05485, 8822.35163], [8825.70748, np.nan]], rtol=1e-8)
    np.testing.assert_allclose(data.remuneration, [8822.35163 - 8818.05485, np.nan], atol=1e-4)


def test_each_point_of_a_tour_is_next_to_the_last():
    design = Design.of({"a": range(3), "b": range(2), "c": range(4)}, {}, {}, False)
    steps = np.array(design.tour())
    assert sorted(map(tuple, steps)) == list(itertools.product(range(3), range(2), range(4)))
    assert (abs(np.diff(steps, axis=0)).sum(axis=1) == 1).all()


def test_values_are_toml_or_else_text():
    texts = ["a.b=1, 2.5", "c=[1,2],[3,4]", "d=priced,as-stated,3", 'members."x=y,z".bus="1,2",true']
    values = [[1, 2.5], [[1, 2], [3, 4]], ["priced", "as-stated", 3], ["1,2", True]]
    assert list(parse_axes("--vary", texts).values()) == values
    assert Design.of(parse_axes("", texts[3:]), {}, {}, False).axes[0].keys == (("members", "x=y,z", "bus"),)
    assert parse_links(["a=0.5*b.*.c", "d=b.*.c"]) == {"a": (0.5, "b.*.c"), "d": (1, "b.*.c")}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "needs a key"),
        ({"vary": {SIZE: []}}, "has no values"),
        ({"vary": {SIZE: "12"}}, "needs a list"),
        ({"vary": {SIZE: [1, 1.0]}}, "occurs twice"),
        ({"vary": {SIZE: [1, 2, -3]}}, f"at {SIZE} = -3: oak.toml"),
        ({"vary": {SIZE: [None]}}, "no value that a scenario can hold"),
        ({"vary": {SIZE: [1], "batteries.*.capacity_kwh": [2]}}, "two values at once"),
        ({"vary": {"batteries.shed.capacty_kwh": [1]}}, "did you mean 'capacity_kwh'"),
        ({"vary": {"vehicles.*.power_kw": [1]}}, "states no 'vehicles'"),
        ({"scale": {"batteries.shed.efficiency": [1]}}, "states no 'efficiency'"),
        ({"scale": {"time.start": [2]}}, "cannot be scaled"),
        ({"scale": {SIZE: ["a"]}}, "not a number"),
        ({"vary": {SIZE: [1]}, "link": {POWER: (1, "size")}}, "is not varied"),
        ({"vary": {SIZE: [1]}, "store": "load.csv"}, "cannot be made a folder"),
    ],
)
def test_bad_input_is_refused_before_the_first_solve(runs, given, words):
    with pytest.raises(InputError, match=re.escape(words)):
        ecopt.sweep("oak.toml", **given)
    assert not runs


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"cases": ["best"]}, "has no case 'best'"),
        ({"keep": ["import"]}, "did you mean 'imports'"),
        ({"overrides": ["options.waer=true"]}, "did you mean 'wear'"),
    ],
)
def test_what_only_the_formulation_knows_is_refused_too(given, words):
    with pytest.raises(InputError, match=words):
        ecopt.sweep("oak.toml", {SIZE: [1]}, **given)
