"""The bills come from independent solves, to a gap of 1e-4."""

import json

import numpy as np
import pytest
from hypothesis import given, settings

import ecopt
from ecopt.formulations.trilevel import trilevel
from ecopt.testing import strategies


def run(scenario="trilevel", plain=False, **options):
    return ecopt.run(scenario, [f"options.{k}={json.dumps(v)}" for k, v in options.items()], plain=plain)


@pytest.mark.parametrize(
    ("options", "bill"),
    [
        ({"scheme": "as-stated"}, 4.3489),
        ({"scheme": "as-stated", "scenario": "trilevel-15-bus"}, 17.9932),
        ({}, 1.8829),
        ({"plain": True}, 1.8829),
        ({"scenario": "trilevel-15-bus"}, 12.1629),
        ({"scenario": "trilevel-15-bus", "wear_cost": 0.02}, 12.1629),
        ({"wear_cost": 0.02}, 1.8829),
        ({"wear_cost": 0.12}, 4.3489),
        ({"deficit_cap": 0}, 2.5515),
        ({"deficit_cap": 0.25}, 2.2643),
    ],
    ids=str,
)
def test_bills_with_no_regret(options, bill):
    result = run(**options)
    assert (result.status, result.ok) == ("optimal", True)
    assert result.objective == result.kpis["bill"] == pytest.approx(bill, abs=1e-4)
    assert result.kpis["regret"] < 1e-9
    assert result.kpis["worst_tie_objective"] >= result.objective - 1e-9
    assert result.kpis.get("deficit", 0) <= options.get("deficit_cap", 99) + 1e-7


def test_the_stated_model_ignores_its_weights():
    kpis = run(scheme="as-stated", satisfaction_value=1.5, wear_cost=0.001).kpis
    assert (kpis["bill"], kpis["throughput_kwh"], kpis["flexible_kwh"]) == pytest.approx(
        (4.3489, 0, 15), abs=1e-4
    )


def test_the_weighted_sum_reports_the_bill():
    result = run(scheme="weighted-sum")
    assert (result.ok, result.objective) == (True, pytest.approx(2.5515, abs=1e-4))


def test_the_papers_m_leaks_and_is_caught():
    result = run(big_m=1e6, wear_cost=0.12)
    assert result.status == "unproven"
    assert result.objective < 4.3489 - 0.1
    assert result.kpis["regret"] > 0.01
    assert not result.checks["regret"].ok


@pytest.mark.parametrize(
    "options",
    [{"scheme": "nested"}, {"wear_cost": -1}, {"deficit_cap": 0, "scheme": "as-stated"}, {"big_m": 0}],
)
def test_bad_options_are_named(options):
    with pytest.raises(ecopt.InputError, match=f"options.{next(iter(options))}"):
        run(**options)


@settings(max_examples=settings().max_examples // 2)
@given(strategies.tables(most_steps=3))
def test_the_schemes_hold_on_any_community(tables):
    """No follower regrets, and the manager who decides all is feasible whenever one with followers is."""
    case = ecopt.Case(**tables)
    central = trilevel(case, scheme="weighted-sum")
    assert central.ok or central.status == "infeasible"
    for scheme in ("as-stated", "priced"):
        result = trilevel(case, scheme=scheme)
        if result.status == "unproven":  # only a price below zero can make a battery waste energy
            assert scheme == "priced"
            assert np.minimum(case.tariff.sell, case.tariff.buy).min() < 0
        elif result.status != "infeasible":
            assert (result.ok, central.ok) == (True, True)
            assert result.kpis["regret"] < 1e-7
