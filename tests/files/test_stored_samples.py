"""Results that released versions stored. The samples and their figures are never written again."""

import json
from pathlib import Path

import pytest

from ecopt import Result, settings
from ecopt.formulations.dispatch import dispatch
from ecopt.studies import runner

SAMPLES = Path(__file__).parent / "stored"
FIGURES = json.loads((SAMPLES / "figures.json").read_text())  # as the release that wrote them read them
each_sample = pytest.mark.parametrize("name", FIGURES)


def solve_linear(case):
    """With the feeder's model that the samples were solved with."""
    with settings(voltage_model="squared"):
        return dispatch(case).solve()


@each_sample
def test_every_figure_and_array_is_there(name):
    result, expected = Result.load(SAMPLES / name), FIGURES[name]
    assert result.ok
    assert (result.objective, result.verdict.text) == (expected["objective"], expected["verdict"])
    assert sorted(result.checks) == expected["checks"]
    assert result.to_dict()["kpis"] == expected["kpis"]
    for part in ("data", "power", "costs", "setpoints"):
        sums = {key: float(getattr(result, part)[key].sum()) for key in expected[part]}
        assert sums == pytest.approx(expected[part]), part
    assert {title: list(result.tables[title].shape) for title in expected["tables"]} == expected["tables"]
    for case, own in expected.get("cases", {}).items():
        assert {"objective": result.cases[case].objective, "data": len(result.cases[case].data)} == own


@each_sample
def test_every_audit_runs_again(name):
    checked, kept = runner.check(SAMPLES / name)
    assert checked.ok, checked.checks
    assert kept == ["constraints"]


@each_sample
@pytest.mark.parametrize("suffix", [".nc", ".xlsx", ".html"])
def test_it_is_exported(name, suffix, tmp_path):
    Result.load(SAMPLES / name).save(path := tmp_path / f"again{suffix}")
    assert path.stat().st_size > 5000
    if suffix == ".nc":
        assert runner.check(path)[0].ok


def test_its_case_solves_again():
    stored = Result.load(SAMPLES / "format-1-devices.nc")
    assert {"vehicles", "appliances", "heat_pumps"} <= set(stored.case.tables)
    for case in (stored.case, stored.case.replace(currency="EUR")):
        again = solve_linear(case)
        assert again.objective == pytest.approx(stored.objective, rel=1e-6)
