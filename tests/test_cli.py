import itertools
import json
import signal
import subprocess
import sys
from pathlib import Path

import highspy
import netCDF4
import numpy as np
import pytest
import xarray as xr

from ecopt import InputError, Model, Result, Study, settings
from ecopt.cli import main
from ecopt.files import Scenario
from ecopt.formulations.dispatch import dispatch
from ecopt.options import current_settings

# The battery moves 1 kWh from the dear hour to the cheap one: 3 × 0.1 + 1 × 0.5.
SCENARIO = """
[time]
start = "2024-01-01 00:00"
step_minutes = 60
steps = 2
timezone = "Europe/Riga"

[tariff]
buy = [0.1, 0.5]
sell = 0

[feeder]
voltage_v = 400
slack = "a"
lines = [{ from = "a", to = "b", r_ohm = 0.1, x_ohm = 0.01 }]

[members.home]
bus = "b"
load_kw = 2

[batteries.shed]
bus = "b"
capacity_kwh = 1
"""
OBJECTIVE = 0.8
INFEASIBLE = ("--set", "members.home.import_limit_kw=0.5")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("oak.toml").write_text(SCENARIO)
    return tmp_path


@pytest.fixture
def ecopt(capfd):
    """The exit code, and all that reached the two streams, from C too."""

    def call(*arguments):
        return main(arguments), *capfd.readouterr()

    return call


@pytest.fixture
def run_json(ecopt):
    def call(*arguments, exits=0):
        code, out, err = ecopt("run", "oak.toml", "--json", *arguments)
        assert code == exits, err
        return json.loads(out)

    return call


@pytest.fixture
def formulation(monkeypatch):
    return lambda function: monkeypatch.setattr(Scenario, "function", staticmethod(function))


def knapsacks(case):
    """Hard enough that a solver finds schedules long before it proves one."""
    rng, m = np.random.default_rng(0), Model()
    weights = rng.integers(500, 1000, (30, 250))
    take = m.add_variables(coords={"item": np.arange(250)}, binary=True, name="take")
    for number, row in enumerate(weights):
        m.add_constraints((take * row).sum() <= row.sum() / 2, name=f"room{number}")
    m.maximize(take * (weights.mean(axis=0) + rng.uniform(0, 50, 250)))
    return m


def test_json_is_one_object_and_nothing_else(run_json):
    printed = run_json()
    assert (printed["status"], printed["objective"]) == ("optimal", pytest.approx(OBJECTIVE))
    assert printed["kpis"]["import_kwh"] == pytest.approx(4)
    assert printed["checks"]["energy_balance"] == {"ok": True, "worst": pytest.approx(0, abs=1e-9)}
    assert printed["seconds"] > 0


def test_the_summary(ecopt):
    code, out, err = ecopt("run", "oak.toml")
    assert (code, err) == (0, "")
    assert out.startswith("The community's costs come to 0.80 EUR")
    assert "The schedule is optimal." in out
    assert "checks passed: energy_balance" in ecopt("run", "oak.toml", "--details")[1]


def test_set_takes_toml_or_else_text(run_json):
    changes = ["tariff.buy=[0.2, 0.2]", "members.home.load_kw=3", "time.timezone=Asia/Tokyo"]
    printed = run_json(*(part for each in changes for part in ("--set", each)), "--out", "r.nc")
    assert printed["objective"] == pytest.approx(1.2)
    stored = Result.load("r.nc")
    assert stored.case.time.timezone == "Asia/Tokyo"
    assert stored.scenario["overrides"] == changes


def test_plain_gives_the_same_optimum_and_the_options_are_stored(run_json):
    printed = run_json("--plain", "--set", "options.wear=false", "--out", "r.nc")
    assert printed["objective"] == pytest.approx(OBJECTIVE)
    stored = Result.load("r.nc")
    assert "voltage_drop" in stored.data
    assert (stored.settings["plain"], stored.settings["solver"]) == (True, "highs")
    assert stored.scenario["options"].items() >= {"wear": False, "voltage_limits": True}.items()


def test_another_solver(run_json):
    pytest.importorskip("pyscipopt")
    assert run_json("--solver", "scip", "--out", "r.nc")["objective"] == pytest.approx(OBJECTIVE)
    assert Result.load("r.nc").settings["solver"] == "scip"


def test_a_gap_or_a_time_limit_is_never_called_optimal(run_json, formulation):
    formulation(knapsacks)
    printed = run_json("--gap", "0.1")
    assert printed["status"] == "within_gap"
    assert 0 < printed["gap"] <= 0.1
    assert run_json("--time-limit", "0.2", exits=4)["status"] == "time_limit"


@pytest.mark.parametrize(("presses", "exits"), [(1, 4), (2, 130)])
def test_ctrl_c_keeps_the_best_schedule_unless_it_is_pressed_twice(ecopt, formulation, presses, exits):
    def interrupted(case):
        stop, calls = current_settings().stop, itertools.count()

        def pressing():
            for _ in range(presses * (next(calls) == 100)):
                signal.raise_signal(signal.SIGINT)
            return stop()

        with settings(stop=pressing):
            return knapsacks(case)

    formulation(interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        code, out, _ = ecopt("run", "oak.toml", "--json", "--out", "kept.nc")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert (code, Path("kept.nc").exists()) == (exits, presses == 1)
    if presses == 1:
        printed, stored = json.loads(out), Result.load("kept.nc")
        assert printed["status"] == stored.status == "time_limit"
        assert 0 < printed["gap"] < 1
        assert printed["objective"] == stored.objective > 0
        assert printed["checks"]["constraints"]["ok"]
        assert not {"stop", "progress", "workers", "scheduler"} & set(stored.settings)


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_a_written_model_has_the_same_optimum(run_json, name):
    run_json("--write", name)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(name)
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(OBJECTIVE)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "nowhere.toml"], "nowhere.toml"),
        (["run", "voltage-suport"], "did you mean 'voltage-support'"),
        (["run", "oak.toml", "--set", "members.home.lod_kw=1"], "did you mean 'load_kw'"),
        (["run", "oak.toml", "--set", "options.wear=3"], "options.wear"),
        (["run", "oak.toml", "--solver", "abacus"], "abacus"),
        (["run", "oak.toml", "--gap", "2"], "gap"),
        (["run", "oak.toml", "--time-limit", "soon"], "soon"),
        (["run", "oak.toml", "--write", "model.txt"], ".lp or .mps"),
        (["run", "oak.toml", "--fast"], "--fast"),
        (["check", "oak.toml"], "not a stored result"),
        (["export", "nowhere.nc", "page.html"], "does not exist"),
        (["read", "nowhere.csv"], "nowhere.csv"),
    ],
)
def test_bad_input_exits_with_2(ecopt, arguments, words):
    code, out, err = ecopt(*arguments)
    assert (code, out) == (2, "")
    assert words in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--out", "nowhere/r.nc"], "the folder nowhere does not exist"),
        (["--out", "r.txt"], ".nc, .xlsx, .csv or .html"),
        (["--out", "folder.nc"], "not a regular file"),
        (["--out", "x" * 300 + ".nc"], "cannot be written"),
        (["--out", "r.nc", "--report", "r.pdf"], "written as .html"),
        (["--report", "oak.toml/page.html"], "does not exist"),
    ],
)
def test_paths_are_checked_before_the_solve(ecopt, formulation, folder, arguments, words):
    formulation(lambda case: pytest.fail("the model was built"))
    Path("folder.nc").mkdir()
    code, _, err = ecopt("run", "oak.toml", *arguments)
    assert code == 2
    assert words in err
    assert {path.name for path in folder.iterdir()} == {"oak.toml", "folder.nc"}


def test_a_file_that_fails_late_costs_nothing_else(run_json, monkeypatch):
    def full(result, path):
        raise InputError(f"{path}: cannot be written")

    monkeypatch.setattr("ecopt.files.export.xlsx.export_xlsx", full)
    assert run_json("--out", "r.xlsx", "--out", "r.nc", "--report", "r.html", exits=2)["status"] == "optimal"
    assert Result.load("r.nc").ok
    assert Path("r.html").exists()


def test_an_infeasible_case_exits_with_3_and_is_stored(ecopt):
    code, out, err = ecopt("run", "oak.toml", *INFEASIBLE, "--json", "--out", "r.nc", "--report", "r.html")
    assert (code, json.loads(out)["objective"]) == (3, None)
    assert "member 'home'" in err
    assert "No schedule meets" in Path("r.html").read_text("utf-8")
    assert ecopt("check", "r.nc")[0] == 3


def test_check_audits_again(ecopt, run_json):
    printed = run_json("--out", "r.nc")
    code, out, _ = ecopt("check", "r.nc", "--json")
    checked = json.loads(out)
    assert (code, checked["objective"], checked["kpis"]) == (0, printed["objective"], printed["kpis"])
    assert checked["checks"].keys() - printed["checks"].keys() == {"ac_flow", "unchanged"}
    assert checked["not_repeated"] == ["constraints"]

    with netCDF4.Dataset("r.nc", "r+") as file:
        file["charge"][0, 1] += 0.25
    code, _, err = ecopt("check", "r.nc")
    assert code == 4
    assert "FAILED check energy_balance: off by 0.25" in err
    assert "battery 'shed' at 2024-01-01 01:00 EET" in err
    assert ecopt("export", "r.nc", "page.html")[0] == 4
    assert not Path("page.html").exists()


@pytest.mark.parametrize("mode", ["a", "w"])
def test_a_value_changed_with_xarray_fails(ecopt, run_json, mode):
    run_json("--out", "r.nc")
    data = xr.load_dataset("r.nc")
    data.energy[0, 0] = 0.5
    data.to_netcdf("r.nc", mode=mode)
    code, _, err = ecopt("check", "r.nc")
    assert code == 4
    assert "FAILED check unchanged" in err


def test_a_study_is_stored_checked_and_exported_by_case(ecopt, run_json, formulation):
    def compared(case):
        cases = Study.solve_each(
            bare=lambda: dispatch(case.replace(batteries=None)), full=lambda: dispatch(case)
        )
        return Study.of(cases, "full")

    formulation(compared)
    assert run_json("--out", "r.nc")["cases"]["bare"]["objective"] == pytest.approx(1.2)
    assert ecopt("export", "r.nc", "bare.nc", "bare.html", "--case", "bare")[0] == 0
    assert Result.load("bare.nc").objective == pytest.approx(1.2)
    assert "<h1>Oak: Bare</h1>" in Path("bare.html").read_text("utf-8")
    assert "did you mean 'bare'" in ecopt("export", "r.nc", "x.csv", "--case", "bar")[2]
    assert ecopt("export", "r.nc", "r.nc", "--case", "bare")[0] == 2

    with netCDF4.Dataset("r.nc", "r+") as file:
        file["ecopt/cases/bare/schedule/data/imports"][0] = 7
    code, _, err = ecopt("check", "r.nc")
    assert code == 4
    assert "off by 5 in bare: the meter" in err


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from ecopt.cli import main\n"
        "for command in ([], ['run'], ['check'], ['export'], ['read'], ['init']):\n"
        "    assert main([*command, '--help']) == 0\n"
        "assert not {'linopy', 'xarray', 'pandas', 'plotly'} & set(sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert all(word in printed for word in ("--report", "--timezone", "--case", "init"))
