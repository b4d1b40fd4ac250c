"""The examples run, and show what they say."""

import runpy
from pathlib import Path

import pytest

from ecopt.datasets import riga

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, *arguments, function="main"):
    results = runpy.run_path(EXAMPLES / f"{name}.py")[function](*arguments)
    assert all(each.ok for each in results.values())
    return results.values()


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_is_short(path):
    assert len(path.read_text(encoding="utf-8").splitlines()) <= 40


def test_the_grid_costs_the_market_something(data_dir):
    free, held = run("market_on_a_feeder", riga.load(data_dir / "riga"), 2, function="compare")
    assert free.kpis["ac_violation_hours"] > 0 == held.kpis["ac_violation_hours"]
    assert held.objective > free.objective
    assert held.kpis["wear_cost"] > 0
    assert held.data.load_drop.any()


def test_a_price_makes_the_battery_hold_the_voltage():
    free, priced = run("dso_price")
    assert free.kpis["ac_violation_hours"] > 0 == priced.kpis["ac_violation_hours"]
    assert (priced.status, priced.kpis["regret"]) == ("optimal", pytest.approx(0, abs=1e-6))


def test_dearer_offers_pay_for_a_battery():
    unpaid, *_, paid = run("size_for_offers", 7)
    assert paid.kpis["battery_capacity_kwh"] > 10 + unpaid.kpis["battery_capacity_kwh"]
    assert paid.data.offer.max() > 1
