import warnings
from html import escape

import pytest
import xarray as xr

from ecopt import Case, Model, ModelError
from ecopt.blocks import prosumers
from ecopt.formulations.dispatch import dispatch
from ecopt.report.notebook import model_html
from support import results
from support.results import SCRIPT


@pytest.mark.parametrize("make", [results.study, results.infeasible, results.caseless])
def test_a_result_shows_its_names_as_text(make):
    shown = make()._repr_html_()
    assert escape(SCRIPT) in shown
    assert "<script" not in shown


def test_a_result_shows_its_answer():
    result = results.solved()
    assert f"{result.objective:.2f}" in result._repr_html_()
    assert "No schedule meets" in results.infeasible()._repr_html_()


def test_a_model_lists_its_families():
    shown = model_html(dispatch(results.community()))
    assert "<td>energy</td><td>battery (1) × time (8)</td><td>kWh</td><td>stored energy</td>" in shown
    assert "<td>power_balance</td><td>time (8)</td><td>kW</td>" in shown
    assert "0 variables" in model_html(Model())


def test_showing_a_model_leaves_it_open():
    m = Model(results.community())
    prosumers(m, m.case.members)
    assert "Power ledger: load, pv, curtailed" in model_html(m)
    m.power.add("later", 1.0)
    m.cost("later", 1.0)
    assert "Money ledger: later" in model_html(m)


def test_a_case_shows_its_tables():
    shown = results.community()._repr_html_()
    assert "<script" not in shown
    for text in (
        "8 steps of 60 min",
        "Müller / Söhne",
        "<th>capacity_kwh</th>",
        "2.01 to 4",
        "<th>r_ohm</th>",
    ):
        assert text in shown
    assert "heat_pumps" not in shown
    assert "1 steps" in Case(time={"start": "2026-01-05", "step_minutes": 60, "steps": 1})._repr_html_()


def test_a_model_drops_a_constraint():
    case = results.community(feeder=None, neighbours=None)
    m = dispatch(case)
    free = m.solve().objective
    m.add_constraints(m.variables["discharge"] <= 0, name="idle")
    assert "idle" in m.constraints
    assert m.solve().objective > free + 0.1
    m.remove_constraints("idle")
    assert "idle" not in model_html(m)
    assert m.solve().objective == pytest.approx(free)
    with pytest.raises(ModelError, match="did you mean 'energy_balance'"):
        m.remove_constraints("energy_balanse")
    m.remove_constraints("energy_balance")
    assert not m.solve().checks["energy_balance"].ok


def test_no_warning_of_linopys_comes_through():
    m = Model(results.community(4))
    x, weights = m.add_variables(1, 2, [m.time.index], name="x"), xr.DataArray([0, 1, 2, 3], [m.time.index])
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        grouped = x.groupby((weights // 2).rename("half")).sum()
        m.add_constraints(m.add_variables(coords=grouped.coords, name="y") == grouped)
        m.minimize((x + x.shift(time=1).fillna(0)).sum() + (2 * x).diff("time").sum() + (2 * x) @ weights)
    assert seen == []
    assert m.solve().objective == pytest.approx(7 + 0 + 12)
