"""What a declaration gives a user's own device."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Literal

import pytest
from hypothesis import given, settings
from pydantic import Field

import ecopt
from ecopt import Case, InputError, ModelError
from ecopt.case.device import declared
from ecopt.case.schema import parse
from ecopt.formulations.dispatch import dispatch
from ecopt.testing import check_laws, strategies
from support.small import small

LANGUAGE = Path(__file__).parents[1] / "cases" / "language"
HEAD = """
formulation = "tank.py:community"
time = { start = "2026-01-05 00:00", step_minutes = 60, steps = 2 }
tariff = { buy = [0.1, 0.5], sell = 0 }
members = { a = { load_kw = 0 }, b = { load_kw = 0 } }
"""
TANK = "[tanks.t]\npower_kw = 4\nstore_kwh = 6\ndraw_kw = [0, 2]\n"


class Kiln(ecopt.Device, table="kilns", dim="kiln"):
    power_kw: Annotated[float, Field(gt=0)]
    part: Annotated[float, Field(ge=0, le=1)] | None = None
    firings: int = 1
    gas: bool = False
    kind: Literal["clay", "glass"] = "clay"
    curve: list[float] | None = None
    load_kw: ecopt.Power = 1.0
    value: ecopt.Price | None = None
    outdoor_c: ecopt.Series = 10.0


@Kiln.modelled_by
@ecopt.block
def kilns(m, kilns):
    m.power.add("kilns", kilns.load_kw, at=kilns)


@pytest.fixture
def scenario(tmp_path):
    shutil.copy(LANGUAGE / "tank.py", tmp_path)

    def write(text, **files):
        for name, content in files.items():
            (tmp_path / name.replace("_", ".")).write_text(content, encoding="utf-8")
        (tmp_path / "s.toml").write_text(HEAD + text, encoding="utf-8")
        return tmp_path / "s.toml"

    return write


def test_each_key_becomes_an_array():
    given = {"power_kw": 2, "owner": "a", "gas": True, "curve": [1, 2], "outdoor_c": [-1, 3]}
    kiln = small(2, members={"a": {"bus": 7}}, kilns={"k": given}).kilns.sel(kiln="k")
    assert [kiln[key].item() for key in ("bus", "firings", "gas", "kind")] == ["7", 1, True, "clay"]
    assert [kiln[key].values.tolist() for key in ("curve", "load_kw", "outdoor_c")] == [
        [1, 2],
        [1, 1],
        [-1, 3],
    ]
    assert kiln.part.isnull()
    assert kiln.value.isnull().all()
    assert small(2).kilns.sizes == {"kiln": 0, "time": 2, "curve_entry": 0}


def test_a_size_keeps_the_bound_that_is_declared_with_its_default():
    class Oven(Kiln):
        room_kwh: ecopt.Size = Field(2, le=10)

    assert parse(Oven, {"power_kw": 1, "room_kwh": 10}, "oven").room_kwh == 10
    with pytest.raises(InputError, match="room_kwh: should be less than or equal to 10, not 20"):
        parse(Oven, {"power_kw": 1, "room_kwh": 20}, "oven")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power_kw": "4"}, "kilns.k.power_kw: must be a number, not '4'"),
        ({"power_kw": True}, "kilns.k.power_kw: must be a number"),
        ({"power_kw": 0}, "kilns.k.power_kw: should be greater than 0"),
        ({"gas": "yes"}, "kilns.k.gas: must be true or false"),
        ({"load_kw": [1, 2, 3]}, "kilns.k.load_kw: has 3 values for 2 steps"),
        ({"load_kw": -1}, "kilns.k.load_kw: has a negative value"),
        ({"powr_kw": 1}, "did you mean 'power_kw'"),
        ({"owner": "z"}, "kilns.k.owner: 'z' is no member"),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        small(2, kilns={"k": {"power_kw": 1} | keys})


@pytest.mark.parametrize(
    "names",
    [
        {"table": "vehicles", "dim": "car"},
        {"table": "tariff", "dim": "rate"},
        {"table": "cells", "dim": "battery"},
        {"table": "ovens"},
    ],
)
def test_a_declaration_cannot_take_our_names(names):
    with pytest.raises(ModelError, match="Wrong: "):
        type("Wrong", (ecopt.Device,), {"__module__": __name__}, **names)


def test_dispatch_takes_a_device_that_names_its_block():
    case = small(2, tariff={"buy": 1, "sell": 0}, kilns={"k": {"power_kw": 1, "load_kw": [2, 3]}})
    assert dispatch(case).solve().objective - dispatch(case.replace(kilns=None)).solve().objective == 5


def test_keys_for_all_tables_files_and_changes(scenario):
    path = scenario(
        '[tanks]\nstore_kwh = 6\ntable = "tanks.csv"\ndraw_kw = { file = "draw.csv", columns = "*" }\n'
        "two.store_kwh = 1",
        tanks_csv="tank;owner;power_kw\none;a;4\ntwo;b;2,5\n",
        draw_csv="time,one [W],two [W]\n2026-01-05 00:00Z,0,500\n2026-01-05 01:00Z,2000,0\n",
    )
    tanks = ecopt.load_scenario(path, ["tanks.one.draw_kw.scale=2", "tanks.store_kwh=7"]).case.tanks
    assert tanks.draw_kw.values.tolist() == [[0, 4], [0.5, 0]]
    assert tanks[["owner", "power_kw", "store_kwh"]].to_dataframe().values.tolist() == [
        ["a", 4, 7],
        ["b", 2.5, 1],
    ]
    with pytest.raises(InputError, match="'tow' is not among the tanks; did you mean 'two'"):
        ecopt.load_scenario(path, ["tanks.tow.power_kw=1"])


def test_a_table_names_a_series_file_and_its_column(scenario):
    path = scenario(
        'tanks.table = "tanks.csv"',
        tanks_csv="name,power_kw,store_kwh,draw_kw,draw_kw.column,draw_kw.offset\nt,1,1,draw.csv,two,0.5\n",
        draw_csv="time,one,two\n2026-01-05 00:00Z,0,1\n2026-01-05 01:00Z,0,2\n",
    )
    assert ecopt.load_scenario(path).case.tanks.draw_kw.values.tolist() == [[1.5, 2.5]]


def test_changes_that_give_every_needed_key_add_a_device(scenario):
    changes = [f"tanks.new.{key}=1" for key in ("power_kw", "store_kwh", "draw_kw")]
    assert list(ecopt.load_scenario(scenario(""), changes).case.tanks.tank) == ["new"]


def test_a_sweep_varies_and_scales_it(scenario):
    swept = ecopt.sweep(scenario(TANK), {"tanks.t.store_kwh": [0, 6]}, scale={"tanks.*.draw_kw": [1, 2]})
    assert swept.objective.values.ravel() == pytest.approx([1, 2, 0.2, 0.4])


def test_it_may_be_uncertain(scenario):
    outcomes = """[uncertainty.scenarios]
    low.probability = 0.5
    high = { probability = 0.5, tanks.t.draw_kw = [0, 4] }"""
    assert ecopt.run(scenario(TANK + outcomes)).objective == pytest.approx(0.3)


def test_a_stored_result_opens_without_the_code_and_never_runs_it(scenario, tmp_path):
    ecopt.run(scenario(TANK)).save(tmp_path / "r.nc")
    (tmp_path / "tank.py").write_text("open('ran', 'w')")
    script = """
import ecopt, pytest
from ecopt.cli import main
from ecopt.formulations.dispatch import dispatch
assert main(["check", "r.nc"]) == main(["export", "r.nc", "r.html", "r.xlsx"]) == 0
case = ecopt.Result.load("r.nc").case
assert case.replace(tariff={"buy": 1, "sell": 0}).tanks.draw_kw.values.tolist() == [[0, 2]]
with pytest.raises(ecopt.InputError, match="tanks: the code that declares"):
    dispatch(case)
dispatch(case.replace(tanks=None))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("table", ["kilns", *(name for name, kind in declared().items() if kind.block)][:4])
@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(strategies.st.data())
def test_drawn_devices_are_valid(table, data):
    assert getattr(Case(**data.draw(strategies.tables(devices=[table]))), table).owner.size


def test_the_laws_run_on_drawn_devices():
    drawn = strategies.tables(devices=[Kiln, "vehicles"], battery_counts=[0], feeder=False, most_steps=4)
    assert check_laws(dispatch, drawn, examples=2, skip=["no_needless_rows"])["renaming"]
