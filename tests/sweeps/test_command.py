import json
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from ecopt.cli import main
from ecopt.studies import runner
from support.sweeps import LIMIT, POWER, SIZE, cost


@pytest.fixture
def sweep(capfd):
    def call(*arguments, exits=0):
        code, (out, err) = main(["sweep", "oak.toml", *arguments]), capfd.readouterr()
        assert code == exits, err
        return json.loads(out) if "--json" in arguments else out, err

    return call


def test_json_lists_what_run_would_print(sweep, capfd):
    points, _ = sweep("--vary", f"{LIMIT}=1,inf", "--scale", f"{SIZE},{POWER}=1.5", "--json")
    assert [each["set"] for each in points] == [{LIMIT: n, SIZE: 1.5, POWER: 1.5} for n in (1, "inf")]
    assert [each["objective"] for each in points] == [None, pytest.approx(cost(1.5, 1.5))]
    assert points[1].pop("scale") == {f"{SIZE},{POWER}": 1.5}
    assert (
        main(["run", "oak.toml", "--json", *(f"--set={k}={v}" for k, v in points[1].pop("set").items())]) == 0
    )
    assert json.loads(capfd.readouterr().out) | {"seconds": 0} == points[1] | {"seconds": 0}


def test_files_are_written_and_a_users_text_stays_text(sweep):
    buses = 'members.home.bus="=1+1","</script><b>"'
    files = ["--out", "oak.csv", "--out", "oak.nc", "--report", "oak.html", "--member-series"]
    out, _ = sweep("--vary", buses, "--scale", "*.shed.capacity_kwh=0.5", "--keep", "energy", *files)
    assert "2 results: 2 optimal" in out
    assert xr.load_dataset("oak.nc").objective.values == pytest.approx(cost(0.5))
    assert pd.read_csv("oak.csv")["members.home.bus"].tolist() == ["'=1+1", "</script><b>"]
    page = Path("oak.html").read_text(encoding="utf-8")
    assert "</script><b>" not in page
    assert page.count('<div class="plot"') == 2  # the objective and the energy, as no indicator changes


def test_ctrl_c_prints_what_is_finished_and_the_same_command_goes_on(sweep, monkeypatch):
    run, arguments = runner.run, ["--vary", f"{SIZE}=0.5,0.75", "--out", "oak.nc", "--json"]

    def interrupted(scenario, **given):
        if scenario.case.batteries.capacity_kwh.item() == 0.75:
            raise KeyboardInterrupt
        return run(scenario, **given)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "run", interrupted)
        before, err = sweep(*arguments, exits=130)
    assert "1 of 2 points are done" in err
    assert not Path("oak.nc").exists()
    after, err = sweep(*arguments)
    assert after[:1] == before
    assert "1 of the answers were read from oak.points" in err


def test_values_that_are_wrong_only_together_cost_no_other_point(sweep):
    bands = ["--vary", "batteries.shed.min_soc=0.1,0.6", "--vary", "batteries.shed.max_soc=0.5,0.9"]
    points, err = sweep(*bands, "--json", exits=2)
    assert [each["status"] for each in points] == ["optimal", "optimal", "bad_input", "optimal"]
    assert "error at batteries.shed.min_soc = 0.6, batteries.shed.max_soc = 0.5" in err


@pytest.mark.parametrize(
    ("arguments", "exits", "words"),
    [
        (["--vary", f"{LIMIT}=1", "--report", "none.html"], 3, "import_limit_kw"),
        (["--vary", f"{SIZE}=1", "--time-limit", "1e-9"], 4, "time_limit"),
        (["--vary", SIZE], 2, "write it as"),
        (["--vary", f"{SIZE}=1", "--vary", f"{SIZE}=2"], 2, "given twice"),
        (["--vary", f"{SIZE}=1", "--out", "oak.xlsx"], 2, ".nc, .csv or .html"),
    ],
)
def test_exit_codes(sweep, arguments, exits, words):
    assert words in sweep(*arguments, exits=exits)[1]
