"""No output replaces an input, and no table of an earlier run stays beside a new answer."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import ecopt
from ecopt.cli import main

SCENARIO = """
[time]
timezone = "UTC"
[tariff]
buy = { file = "street-costs.csv", unit = "EUR/kWh" }
sell = 0
[members.home]
load_kw = { file = "load.csv", unit = "kW" }
"""
INPUTS = {
    "street.toml": SCENARIO,
    "load.csv": "time,load\n2024-06-01 10:00,1\n2024-06-01 11:00,2\n",
    "street-costs.csv": "time,price\n2024-06-01 10:00,0.1\n2024-06-01 11:00,0.2\n",
    "street-notes.csv": "mine\n",
}
INFEASIBLE = ["--set", "connection.import_limit_kw=0"]


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in INPUTS.items():
        Path(name).write_text(text)
    yield
    assert {name: Path(name).read_text() for name in INPUTS} == INPUTS


def written():
    return {path.name for path in Path().glob("*.csv")} - set(INPUTS)


@pytest.mark.parametrize("command", [["run"], ["sweep", "--vary", "tariff.sell=0,0.01"]])
@pytest.mark.parametrize("name", ["load.csv", "link.csv", "hard.csv"])
def test_an_input_is_refused_as_an_output(command, name, capfd):
    Path("link.csv").symlink_to("load.csv")
    Path("hard.csv").hardlink_to("load.csv")
    assert main([*command, "street.toml", "--out", name]) == 2
    assert "load.csv is an input" in capfd.readouterr().err


def test_a_result_remembers_its_inputs(capfd):
    result = ecopt.run("street.toml")
    with pytest.raises(ecopt.InputError, match="is an input"):
        result.save("load.csv")
    result.save("stored.nc")
    assert main(["export", "stored.nc", "load.csv"]) == 2
    assert "is an input" in capfd.readouterr().err


def test_a_side_table_gives_way_to_a_file_of_the_user(caplog):
    for _ in range(2):
        assert main(["run", "street.toml", "--out", "street.csv"]) == 0
    assert written() == {"street.csv", "street-summary.csv", "street-checks.csv", "street-costs-2.csv"}
    assert pd.read_csv("street-costs-2.csv").iloc[:, 1].sum() == pytest.approx(0.5)
    assert "street-costs.csv is kept" in caplog.text


def test_earlier_tables_go():
    main(["run", "street.toml", "--out", "out.csv"])
    assert main(["run", "street.toml", "--out", "out.csv", *INFEASIBLE]) == 3
    assert written() == {"out.csv"}
    assert "infeasible" in Path("out.csv").read_text()


def test_an_earlier_table_that_became_an_input_stays():
    main(["run", "street.toml", "--out", "out.csv"])
    shutil.copy("load.csv", "out-costs.csv")
    main(["run", "street.toml", "--out", "out.csv", "--set", "members.home.load_kw.file=out-costs.csv"])
    assert Path("out-costs.csv").read_text() == INPUTS["load.csv"]


def test_a_sweep_whose_store_vanishes_writes_its_output(monkeypatch, caplog):
    solve = ecopt.Model.solve

    def solve_and_remove(self, **settings):
        shutil.rmtree("out.points", ignore_errors=True)
        return solve(self, **settings)

    monkeypatch.setattr(ecopt.Model, "solve", solve_and_remove)
    assert main(["sweep", "street.toml", "--scale", "members.home.load_kw=1,2", "--out", "out.csv"]) == 0
    assert pd.read_csv("out.csv").objective.tolist() == pytest.approx([0.5, 1])
    assert caplog.text.count("cannot resume") == 1
