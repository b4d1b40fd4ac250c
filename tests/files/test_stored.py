import dataclasses
import datetime as dt
import math
import pickle
import re
import shutil
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from ecopt import InputError, Result, Study
from ecopt.audit import Schedule
from ecopt.files.stored import netcdf as stored
from ecopt.formulations.dispatch import dispatch
from ecopt.report.page import page
from ecopt.studies import runner
from support import results, strategies
from support.results import FORMULA, SCRIPT, SLASHED, assert_same
from support.small import small

SAMPLES = Path(__file__).parent / "stored"


def through(result, folder):
    result.save(folder / "result.nc")
    return Result.load(folder / "result.nc")


def holding(data=None, **fields):
    return Result(status="optimal", schedule=None if data is None else Schedule(data, {}, {}, {}), **fields)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "søknad 1.nc"
    results.study().save(path)
    return path


@pytest.fixture
def copy(original, tmp_path):
    return Path(shutil.copy(original, tmp_path / "copy.nc"))


def test_every_field_comes_back(original):
    study = results.study()
    for holder in (study, study.schedule):
        for field in dataclasses.fields(holder):
            value = getattr(holder, field.name)
            unset = value is field.default or (isinstance(value, dict | tuple | str) and not value)
            assert not unset, f"give {field.name} a value in support.results.study, so that it is tested"
    loaded = Result.load(original)
    assert_same(loaded, study)
    assert loaded.case.time.local[3] == pd.Timestamp("2024-10-27 02:00+01:00")
    assert_same(pickle.loads(pickle.dumps(loaded)), study)


@pytest.mark.parametrize("make", [results.infeasible, results.caseless, results.own_blocks])
def test_other_results_come_back(make, tmp_path):
    assert_same(through(make(), tmp_path), make())


def test_plain_xarray_reads_the_solution_and_the_rest(original):
    study = results.study()
    with xr.open_dataset(original) as data:
        xr.testing.assert_equal(data, study.data)
        assert data.energy.attrs == {"units": "kWh", "long_name": "stored energy"}
        assert Result.load(original).ok
        assert data.attrs["timezone"] == "Europe/Oslo"
        assert (data.ecopt_format, data.status, data.objective) == (1, "optimal", study.objective)
    with xr.open_datatree(original) as tree:
        assert np.array_equal(tree["ecopt/case/members/load_kw"], study.case.members.load_kw)


def test_a_study_stores_what_its_cases_share_once(tmp_path):
    def size(result):
        result.save(tmp_path / "result.nc")
        return (tmp_path / "result.nc").stat().st_size

    one = results.solved()
    assert size(Study.of(dict.fromkeys("abcdefg", one), "a")) < 1.1 * size(one)


LABELS = {
    "whole": [3, 1],
    "mixed": pd.Index([1, "1"], dtype=object),
    "tuples": pd.Index([("a", 1), ("b", 2)], tupleize_cols=False),
    "unicode": np.array(["ä", "bc"]),
    "inferred": pd.Index(["", " a "]),
    "null": pd.Index(["a\0b", "\udcff"], dtype=object),
    "flags": [True, False],
    "fine stamps": pd.DatetimeIndex(["2024-01-01 00:00:00.000000001", None]),
    "zoned": pd.date_range("2024-10-27 01:00", periods=2, freq="2h", tz="Europe/Oslo"),
    "spans": pd.to_timedelta([1, 90], "min"),
    "periods": pd.period_range("2024-01", periods=2, freq="M"),
    "intervals": pd.interval_range(0, 2),
    "categories": pd.CategoricalIndex(["b", "a"], ["b", "c", "a"], ordered=True),
    "dates": pd.Index([dt.date(2024, 1, 1), dt.date(2024, 1, 2)]),
    "empty": pd.Index([], dtype=object),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_type(kind, tmp_path):
    labels = LABELS[kind]
    data = xr.Dataset({"x": ("at", np.arange(len(labels), dtype=float))}, {"at": labels})
    table = pd.DataFrame({"label": pd.Index(labels, tupleize_cols=False)}).set_axis(labels)
    square = pd.DataFrame(np.eye(len(labels)), columns=labels)
    result = holding(data, own_tables={"rows": table, "columns": square})
    assert_same(through(result, tmp_path), result)
    xr.load_dataset(tmp_path / "result.nc")


def test_stacked_labels_loose_coordinates_and_odd_attributes(tmp_path):
    attrs = {
        "units": "days since harvest",
        "scale_factor": 2,
        "_FillValue": 1.0,
        "a b": [1, None],
        "on": True,
    }
    data = xr.Dataset(
        {
            "x": (("a", "b"), [[1.0, math.nan], [math.inf, 9.969209968386869e36]], attrs),
            "on": True,
            "who": "me",
        },
        {"a": ["p", "q"], "b": [1, 2], "height": ("a", [2, 3]), "note": "x"},
        {"status": "mine", "nested": {1: (2, 3)}},
    )
    grouped = data.x.to_dataframe().drop(columns="note")
    tables = {
        "levels": grouped,
        "unstacked": grouped.unstack(),
        "twins": pd.DataFrame([[1, "a"]], columns=["x", "x"]),
        "wide": pd.DataFrame(np.arange(120.0).reshape(2, 60)),
        "nullable": pd.DataFrame({"n": pd.array([1, None], "Int64"), "text": ["a", None]}),
        "nothing": pd.DataFrame(),
    }
    for each in (data, data.stack(pair=["a", "b"])):
        result = holding(each, own_tables=tables)
        assert_same(through(result, tmp_path), result)
        assert xr.load_dataset(tmp_path / "result.nc").x.values.flat[0] == 1


NAMES = st.text(max_size=6) | st.sampled_from(["ecopt", "a/b", "a_b", "é", "e\u0301", "$", "x ", "ü" * 200])


@settings(max_examples=max(settings().max_examples // 2, 1))
@given(st.lists(NAMES, min_size=3, max_size=5, unique=True))
def test_any_name(tmp_path_factory, names):
    dim, *variables = names
    data = xr.Dataset(
        {name: ([dim], [n, 1.0]) for n, name in enumerate(variables)}, {dim: ([dim], names[:2])}
    )
    tables = {name: pd.DataFrame({name: [n]}) for n, name in enumerate(names)}
    result = holding(data, kpis=dict.fromkeys(names, 1.0), own_tables=tables)
    folder = tmp_path_factory.mktemp("names")
    assert_same(through(result, folder), result)
    assert len(xr.load_dataset(folder / "result.nc").data_vars) == len(variables)


@settings(max_examples=max(settings().max_examples // 4, 1))
@given(strategies.cases(most_steps=8))
def test_a_stored_case_can_be_changed(tmp_path_factory, case):
    rebuilt = through(holding(case=case), tmp_path_factory.mktemp("case")).case.replace()
    for table in ("members", "batteries", "neighbours", "tariff", "connection"):
        # The stress itself is kept, and the exponent only says how to print it.
        tables = (
            getattr(each, table).drop_vars("stress_exponent", errors="ignore") for each in (rebuilt, case)
        )
        xr.testing.assert_allclose(*tables, rtol=1e-12)
    assert_same(rebuilt.feeder, case.feeder)


def test_a_stored_range_with_a_fixed_cost_leaves_other_batteries_as_they_are(tmp_path):
    chosen = {"capacity_kwh": 9, "power_kw": {"max": 4, "cost_per_kw_year": 1, "fixed_cost_per_year": 7}}
    case = small(2, batteries={"chosen": chosen, "given": {"capacity_kwh": 5, "power_kw": 2}})
    batteries = through(holding(case=case), tmp_path).case.replace().batteries
    assert batteries.power_kw_fixed_cost_per_year.values.tolist() == [7, 0]
    assert batteries.charge_power_kw.values.tolist() == [4, 2]


def test_a_stored_case_keeps_its_pv_when_another_is_made_from_it(tmp_path):
    case = through(holding(case=small(2, members={"a": {"pv_kw": [1, 2], "pv_kwp": 5}})), tmp_path).case
    for each in (case.replace(), case):
        assert each.members.pv_kw.values.tolist() == [[5, 10]]


@pytest.mark.parametrize("key", ["load_kw", "mine"])
def test_a_stored_case_with_a_further_dimension_or_array_can_be_changed(key, tmp_path):
    case = small(2, members={"a": {"load_kw": [1, 2]}})
    members = case.members.assign({key: case.members.load_kw * xr.DataArray([1, 2], {"year": [1, 2]})})
    again = through(holding(case=case.replace(members=members)), tmp_path).case.replace(currency="NOK")
    xr.testing.assert_identical(again.members, members)


def test_format_1_opens_and_solves_again():
    """The sample is never written again: users' files are not either."""
    loaded, kept = runner.check(SAMPLES / "format-1.nc")
    assert loaded.ok
    assert kept == ["constraints", "own", "bills"]
    assert loaded.bills == {SCRIPT: 12.5, FORMULA: 3.25, SLASHED: -4.0}
    assert loaded.cases[SCRIPT].status == "infeasible"
    assert loaded.scenario["options"] == {"n": (1, 2.5)}
    assert loaded.tables["windows"].index[1] == pd.Timestamp("2024-10-27 04:00", tz="Europe/Oslo")
    assert set(loaded.case.members) == set(results.community().members)
    assert page(loaded, member_series=True).count('class="plot"') >= 12
    for case in (loaded.case, loaded.case.replace(currency="EUR")):
        assert dispatch(case).solve().objective == pytest.approx(loaded.objective, rel=1e-6)
    every_table = loaded.cases["every table"]
    assert every_table.tables["invoices"].total.sum() == pytest.approx(every_table.kpis["electricity_cost"])
    for case in (every_table.case, every_table.case.replace(currency="EUR")):
        assert dispatch(case).solve().objective == pytest.approx(every_table.objective, rel=1e-6)


def test_each_format_has_a_sample():
    assert all((SAMPLES / f"format-{n + 1}.nc").is_file() for n in range(stored.FORMAT))


@pytest.mark.parametrize(
    ("variable", "value", "audit"),
    [
        ("charge", 3.21, "energy_balance"),
        ("energy", math.nan, "energy_balance"),
        ("ac_voltage", 0.99, "ac_flow"),
        ("ecopt/case/tariff/buy", 5, "cost"),
        ("ecopt/schedule/power/neighbour_load/active", 1e9, "ac_flow"),
        ("ecopt/schedule/power/load/active", math.inf, "energy_balance"),
        ("segment_drain", 1.234, "unchanged"),
    ],
)
def test_a_changed_value_fails(copy, variable, value, audit):
    with netCDF4.Dataset(copy, "r+") as file:
        file[variable][...] = value
    checks = runner.check(copy)[0].checks
    assert not checks[audit].ok
    assert not checks["unchanged"].ok
    assert variable.rpartition("/")[2] in checks["unchanged"].where


def test_a_changed_attribute_fails(copy):
    with netCDF4.Dataset(copy, "r+") as file:
        file.objective = 1.0
        file["charge"].units = "W"
    assert Result.load(copy).checks["unchanged"].worst == 2


def test_a_wrong_schedule_fails_although_its_file_is_intact(tmp_path):
    result = results.solved()
    result.extended(data={"imports": result.data.imports + 1}).save(tmp_path / "wrong.nc")
    checks = runner.check(tmp_path / "wrong.nc")[0].checks
    assert checks["unchanged"].ok
    assert checks["energy_balance"].worst == pytest.approx(1)


def test_files_that_cannot_be_read(copy, tmp_path):
    def refusal(path):
        with pytest.raises(InputError, match=path.name) as caught:
            Result.load(path)
        return str(caught.value)

    other = tmp_path / "other.nc"
    assert "does not exist" in refusal(other)
    other.write_text("time,load")
    assert "not a stored result" in refusal(other)
    other.write_bytes(copy.read_bytes()[:5000])
    assert re.search("cannot be read|is damaged at byte", refusal(other))  # by where the cut falls
    xr.Dataset({"a": 1}).to_netcdf(other)
    assert "not a result" in refusal(other)
    xr.load_dataset(copy).to_netcdf(other)
    assert "lost its group" in refusal(other)
    with netCDF4.Dataset(copy, "r+") as file:
        file.renameVariable("charge", "gone")
    assert "damaged" in refusal(copy)
    with netCDF4.Dataset(copy, "r+") as file:
        file.ecopt_format = stored.FORMAT + 1
    assert "later release" in refusal(copy)


def test_a_failed_write_leaves_the_old_file(copy, monkeypatch):
    def full(result, file):
        raise RuntimeError("NetCDF: HDF error")

    before = copy.read_bytes()
    monkeypatch.setattr(stored, "_write", full)
    with pytest.raises(InputError, match="cannot be written"):
        results.solved().save(copy)
    assert copy.read_bytes() == before
    assert list(copy.parent.iterdir()) == [copy]


def test_a_link_and_the_permissions_are_kept(copy):
    copy.chmod(0o600)
    (link := copy.with_name("latest.nc")).symlink_to(copy)
    results.caseless().save(link)
    assert link.is_symlink()
    assert copy.stat().st_mode & 0o777 == 0o600
    assert Result.load(copy).case is None


@pytest.mark.parametrize("name", ["trilevel", "upward-flexibility"])
def test_embedded_scenarios_are_stored_checked_and_reported(name, tmp_path):
    result = runner.run(name)
    stored = through(result, tmp_path)
    assert stored.scenario["files"] == [Path(each).name for each in result.scenario["files"]]
    assert_same(replace(stored, scenario=stored.scenario | {"files": result.scenario["files"]}), result)
    checked, kept = runner.check(tmp_path / "result.nc")
    assert checked.ok
    assert {"offer", "regret"} & (set(checked.checks) - set(kept))
    assert "<h3>State of charge" in page(checked, member_series=name == "upward-flexibility")
