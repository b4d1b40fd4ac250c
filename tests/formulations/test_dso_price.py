"""A price can do what direct control does, at the same cost, but only if ties go the DSO's way."""

import pytest

import ecopt

WINTER = ["time.start=2015-01-21 00:00", "time.steps=48"]


def test_the_least_payment_is_the_remuneration_of_voltage_support():
    study, berg = ecopt.run("dso-price", WINTER), ecopt.run("voltage-support", WINTER)
    assert (study.status, study.ok) == ("optimal", True)
    assert berg.kpis["remuneration"] > 0.01
    assert study.objective == pytest.approx(berg.kpis["remuneration"], abs=1e-6)
    assert study.kpis["remuneration"] == pytest.approx(study.kpis["payment"], abs=1e-6)
    assert study.cases["priced"].kpis["tie_violations"] > 0
    assert "quantity limit" in study.verdict.text
    # With the limit the community is no worse off, so it has no reason to refuse it.
    assert study.kpis["price_and_limit_violation_hours"] == 0
    for name in ("price_alone", "price_and_limit"):
        assert study.cases[name].objective == pytest.approx(study.cases["community"].objective)


def test_a_price_that_is_too_low_to_help_is_infeasible():
    study = ecopt.run("dso-price", ["time.start=2015-01-21 16:00", "time.steps=8", "options.highest_price=0"])
    assert (study.status, study.cases["with_dso"].status) == ("infeasible", "optimal")


@pytest.mark.parametrize("change", ["options.highest_price=-1", "options.highest_price=inf"])
def test_a_bad_price_is_named(change):
    with pytest.raises(ecopt.InputError, match=r"options\.highest_price"):
        ecopt.run("dso-price", [*WINTER, change])
