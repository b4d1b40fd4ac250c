import json
from dataclasses import replace
from runpy import run_path

import pytest
import xarray as xr

import ecopt
from ecopt.audit import audit_of, registry
from ecopt.cli import main

SOURCE = """
import ecopt
import xarray as xr
from ecopt.audit import at_most, audit_of

@ecopt.block
def capped(m, most):
    x = m.add_variables(0, 9, name="x")
    m.add_constraints(x <= most, name="cap")
    m.record("capped", xr.Dataset({"most": most}))
    m.maximize(x)

@audit_of("capped")
def check(schedule, given):
    yield at_most("bounds", "x", schedule.data.x, given.most)
"""


@pytest.fixture(autouse=True)
def forget(monkeypatch):
    """Leaves only our own audits, as in a new process."""
    own = (
        {name: dict(each) for name, each in registry._AUDITS.items()}
        if registry.is_audited("storage")
        else {}
    )

    def reset():
        monkeypatch.setattr(registry, "_AUDITS", {name: dict(each) for name, each in own.items()})

    reset()
    return reset


@pytest.fixture
def solved(tmp_path):
    (path := tmp_path / "mine.py").write_text(SOURCE)
    m = ecopt.Model()
    run_path(str(path))["capped"](m, 4.0)
    return m.solve(), path


def checked(capsys, *arguments):
    code = main(["check", *map(str, arguments), "--json"])
    printed = capsys.readouterr()
    return code, json.loads(printed.out or "null"), printed.err


def test_a_stored_result_is_audited_again_by_a_users_file(solved, tmp_path, capsys, forget):
    result, source = solved
    assert result.checks["bounds"].ok
    wrong = replace(result.schedule, data=result.data.assign(x=5.0))
    replace(result, schedule=wrong).save(stored := tmp_path / "result.nc")
    forget()
    code, found, errors = checked(capsys, stored)
    assert (code, "bounds" in found["not_repeated"]) == (0, True)
    assert "'capped' was not audited again" in errors
    code, found, errors = checked(capsys, stored, "--audits", source)
    assert (code, found["checks"]["bounds"]) == (4, {"ok": False, "worst": 1.0})
    assert "not audited" not in errors


def test_audits_that_cannot_be_loaded(solved, tmp_path, capsys):
    solved[0].save(stored := tmp_path / "result.nc")
    (broken := tmp_path / "broken.py").write_text("1 +")
    for source, cause in (
        (broken, "broken.py, line 1: SyntaxError"),
        (tmp_path / "no.py", "no.py: there is no such file"),
        ("no_such", "Module"),
    ):
        code, _, errors = checked(capsys, stored, "--audits", source)
        assert code == 2
        assert f"{source}: its audits cannot be loaded ({cause}" in errors


def test_a_second_audit_of_a_name_runs_beside_the_first(solved):
    @audit_of("capped")
    def stricter(schedule, given):
        yield ecopt.audit.at_most("mine", "x", schedule.data.x, 3)

    assert {name: check.ok for name, check in registry.audit(solved[0].schedule).items()} == {
        "bounds": True,
        "mine": False,
    }


def test_an_audit_that_yields_nothing_usable_is_an_error(solved):
    audit_of("capped")(lambda schedule, given: None)
    with pytest.raises(ecopt.ModelError, match="must yield"):
        registry.audit(solved[0].schedule)
    with pytest.raises(ecopt.ModelError, match="takes the name"):
        audit_of(print)


def test_the_kvar_by_owner_along_a_further_dimension():
    case = ecopt.Case(
        time={"start": "2026-01-05", "step_minutes": 60, "steps": 2},
        tariff={"buy": 0.3, "sell": 0.1},
        members={"home": {"load_kw": [4, 8], "power_factor": 0.8, "reactive_kvar": 1}},
    )
    m, growth = ecopt.Model(case), xr.DataArray([1, 2], {"year": [2030, 2040]})
    ecopt.blocks.prosumers(m, case.members.assign(load_kw=case.members.load_kw * growth))
    ecopt.blocks.retail(m, case.tariff)
    kvar = m.solve().schedule.demand_by("owner", case.members.indexes["member"], reactive=True)
    assert kvar.round(9).tolist() == [[[4, 7], [7, 13]]]
