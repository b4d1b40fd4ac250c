"""The [data] table."""

import pandas as pd
import pytest
import xarray as xr

import ecopt
from ecopt import InputError, Result
from ecopt.formulations.dispatch import dispatch
from support.small import small

HEAD = """
time = { start = "2026-01-05 00:00", step_minutes = 60, steps = 2 }
tariff = { buy = 0.3, sell = 0 }
members = { a = { load_kw = 1 }, b = { load_kw = 2 } }
[data]
"""
FILES = {
    "matrix.csv": ";b;a\na;1,5;\nb;;2\n",
    "long.csv": "member,other_member,km\na,b,1.5\nb,a,2\n",
    "rows.csv": "name,rooms,area\nb,4,90\na,2,50\n",
    "series.csv": "time,b [W],a [W]\n2026-01-05 00:00Z,1000,0\n2026-01-05 01:00Z,2000,500\n",
}
PAIRS = (("member", "other_member"), [[0, 1.5], [2, 0]])


@pytest.fixture
def scenario(tmp_path):
    def write(text):
        for name, content in {**FILES, "s.toml": HEAD + text}.items():
            (tmp_path / name).write_text(content)
        return tmp_path / "s.toml"

    return write


@pytest.mark.parametrize(
    ("text", "dims", "values"),
    [
        ("-2", (), -2),
        ('"winter"', (), "winter"),
        ("[1, -2]", ("time",), [1, -2]),
        ('{ file = "series.csv", column = "a" }', ("time",), [0, 0.5]),
        ("{ b = 2, a = 1 }", ("member",), [1, 2]),
        ("{ b = [2, 3], default = 1 }", ("member", "time"), [[1, 1], [2, 3]]),
        ('{ file = "series.csv", columns = "*" }', ("member", "time"), [[0, 0.5], [1, 2]]),
        ('{ dims = ["member"], file = "rows.csv", column = "area" }', ("member",), [50, 90]),
        ("{ a.b = 1.5, b.a = 2, default = 0 }", *PAIRS),
        ('{ dims = ["member", "member"], file = "matrix.csv", default = 0 }', *PAIRS),
        ('{ dims = ["member", "member"], file = "long.csv", default = 0 }', *PAIRS),
        ('{ dims = ["year"], 2030 = 1, 2025 = 2 }', ("year",), [1, 2]),
    ],
)
def test_each_form(scenario, text, dims, values):
    found = ecopt.load_scenario(scenario(f"x = {text}")).case.data.x
    assert (found.dims, found.values.tolist()) == (dims, values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = [1, 2, 3]", "data.x: has 3 values for 2 steps"),
        ("x = { a = 1 }", "data.x.b: is missing; give it, or data.x.default"),
        ("x = { a = 1, bb = 2 }", "data.x: 'bb' is no member; did you mean 'b'"),
        ('x = { a = 1, b = "two" }', "data.x.b: 'two' is not a number"),
        ('x = "series.csv"', "data.x: to read a file, write"),
        ('x = { dims = "year" }', "data.x: dims must be a list"),
        ('x = { dims = ["member"], file = "rows.csv" }', "rows.csv: give column"),
        ('x = { dims = ["year"], 1 = 1 }\ny = { dims = ["year"], 2 = 1 }', "data.y: '2' is no year"),
        ("member = 1", "'member' cannot be a name"),
    ],
)
def test_a_fault_is_named(scenario, text, message):
    with pytest.raises(InputError, match=message):
        ecopt.load_scenario(scenario(text))


def test_a_row_that_is_left_out_gives_a_warning(scenario):
    path = scenario('x = { dims = ["member"], file = "rows.csv", column = "area" }')
    path.with_name("rows.csv").write_text(FILES["rows.csv"] + "\nExported on Monday\n")
    (warning,) = ecopt.load_scenario(path).case.warnings
    assert "rows.csv: line 5 has no place in the table and is left out" in warning


def test_pandas_and_xarray_go_by_their_labels():
    by_member = pd.Series({"b": 2.0, "a": 1.0})
    given = {
        "series": by_member,
        "array": xr.DataArray(by_member.rename_axis("member")),
        "table": pd.DataFrame({"b": by_member, "a": -by_member}),
    }
    data = small(2, members={"a": {}, "b": {}}, data=given).data
    assert data.series.values.tolist() == data.array.values.tolist() == [1, 2]
    assert data.table.values.tolist() == [[-1, 1], [-2, 2]]


def test_it_is_changed_stored_and_cut_to_the_members_that_remain(scenario, tmp_path):
    path = scenario("x = { a.b = 1, b.a = 2, default = 0 }\nco2 = [1, 2]")
    result = ecopt.run(path, ["data.x.b.b=5", "data.co2.scale=2"])
    result.save(tmp_path / "r.nc")
    for case in (result.case, Result.load(tmp_path / "r.nc").case):
        alone = case.replace(members=case.members.sel(member=["b"]))
        assert (alone.data.x.values.tolist(), alone.data.co2.values.tolist()) == ([[5]], [2, 4])
        assert dispatch(alone).solve().ok
