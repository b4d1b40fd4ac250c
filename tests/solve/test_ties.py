"""Tie-breaks on the optimal face, and the figures that a goal leaves open."""

import numpy as np
import pytest

import ecopt
from ecopt.formulations.dispatch import dispatch
from ecopt.report.assumptions import assumptions
from ecopt.solve.methods.many_stores.method import ManyStores
from ecopt.solve.outer import lexicographic
from support import large_cases
from support.small import small


@pytest.mark.parametrize("methods", [[], [ManyStores("interior", 0, 0, 0)]])
def test_the_optimal_face_breaks_ties_as_a_row_does(monkeypatch, methods):
    def solved():
        m = dispatch(large_cases.homes(3, 0, 72))
        weights = np.random.default_rng(0).uniform(size=(2, *m.linopy.variables["energy"].shape))
        for each in weights:
            m.break_ties((m.linopy.variables["energy"] * each).sum())
        result = m.solve(methods=methods)
        return result.status, result.objective, float((result.data.energy * weights[0]).sum())

    by_row = solved()
    monkeypatch.setattr(lexicographic, "_MANY_COLUMNS", 0)
    monkeypatch.setattr(lexicographic, "_next", None)  # no row is added
    assert solved() == ("optimal", pytest.approx(by_row[1], rel=1e-7), pytest.approx(by_row[2], rel=1e-5))


@pytest.mark.parametrize(("buy", "peaks"), [([0.1, 0.1, 0.5, 0.4], [3, 3.5]), ([0.1, 0.11, 0.5, 0.4], None)])
def test_the_peak_is_open_only_where_two_steps_tie(buy, peaks):
    """The battery takes its 2 kWh in the first two hours, beside a load of 1 and of 1.5 kW."""
    case = small(
        tariff={"buy": buy, "sell": 0},
        members={"home": {"load_kw": [1, 1.5, 1, 1]}},
        batteries={"store": {"capacity_kwh": 2, "efficiency": 1}},
    )
    result = dispatch(case).solve(ties=True)
    table = result.tables["not unique"]
    if peaks is None:
        assert table.empty
    else:
        assert list(table.index) == ["peak_import_kw"]
        assert [table.lowest.item(), table.highest.item()] == pytest.approx(peaks)
    assert "not unique" not in dispatch(case).solve().tables


def test_a_result_with_several_stores_says_that_its_bills_may_not_be_unique():
    def solved(count, **settings):
        case = ecopt.Case(
            time={"start": "2026-01-05", "step_minutes": 60, "steps": 3},
            tariff={"buy": [0.1, 0.1, 0.5], "sell": 0},
            members={"home": {"load_kw": [0, 0, 2]}},
            batteries={f"store {n}": {"capacity_kwh": 4, "efficiency": 0.9} for n in range(count)},
        )
        return assumptions(dispatch(case).solve(**settings)).get("Ties", "")

    assert solved(1) == ""
    assert "bills may not be" in solved(2)
    assert "same cost differ in battery cycles" in solved(2, ties=True)
