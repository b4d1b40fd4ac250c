from pathlib import Path

import pytest

import ecopt
from ecopt import ModelError, Verdict
from ecopt.formulations.dispatch import dispatch
from support import results


def judged(result):
    verdict = Verdict("The street is clean.", "good", figure="carbon", assumptions={"Grid": "20 g/kWh"})
    carbon = 0.02 * result.kpis["import_kwh"]
    return result.extended(kpis={"carbon": carbon}, units={"carbon": "kg"}, verdict=verdict)


def test_a_model_states_its_verdict_and_units_and_they_are_stored(tmp_path):
    m = dispatch(results.community())
    m.on_result(judged)
    m.solve().save(tmp_path / "r.nc")
    stored = ecopt.Result.load(tmp_path / "r.nc")
    assert stored.verdict == judged(results.solved()).verdict
    assert [stored.units[name] for name in ("objective", "carbon", "import_kwh")] == ["NOK", "kg", "kWh"]
    assert stored.to_dict()["verdict"]["outcome"] == "good"


def test_no_verdict_is_asked_for_without_a_solution():
    m = dispatch(results.infeasible().case)
    m.on_result(judged)
    assert m.solve().verdict.outcome == "bad"


def test_a_file_of_format_1_has_a_verdict():
    stored = ecopt.Result.load(Path(__file__).parents[1] / "files/stored/format-1.nc")
    assert f"{stored.objective:,.2f} {stored.case.currency}" in stored.verdict.text


def test_mistakes_are_named():
    with pytest.raises(ModelError, match="did you mean 'good'"):
        Verdict("It pays.", "god")
    with pytest.raises(ModelError, match="by topic"):
        Verdict("It pays.", assumptions=["4 %"])
    with pytest.raises(ModelError, match=r"ecopt\.Verdict"):
        results.solved().extended(verdict="It pays.")
    m = dispatch(results.community())
    m.on_result(lambda result: None)
    with pytest.raises(ModelError, match="must return the result"):
        m.solve()
