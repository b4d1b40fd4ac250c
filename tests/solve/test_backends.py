"""Each solver that is installed: its answers, its limits, its options and its log."""

import re
import signal
import threading
import time
from unittest.mock import MagicMock

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ecopt import InputError, Model, ModelError
from ecopt.formulations.dispatch import dispatch
from ecopt.model.assemble import program_of
from ecopt.options import Settings
from ecopt.solve.backends import adapters, highs, other_solvers
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.interrupts import stop_on_interrupt, watched
from ecopt.solve.solution import Job
from support.small import knapsack, small

RNG = np.random.default_rng(1)
CASE = small(
    tariff={"buy": RNG.uniform(-0.3, 0.9, 12), "sell": -0.4},
    members={"home": {"load_kw": RNG.uniform(0, 1234.5678, 12)}},
    batteries={"b": {"capacity_kwh": 2345.678, "efficiency": 0.93, "replacement_cost": 30}},
)
OPTIONS = {
    "highs": {"presolve": "off"},
    "scip": {"presolving/maxrounds": 0},
    "gurobi": {"Presolve": 0},
    "cplex": {"preprocessing.presolve": 0},
    "glpk": {"nopresol": True, "cuts": True},
}


@pytest.fixture(params=OPTIONS)
def solver(request):
    if request.param not in linopy.available_solvers:
        pytest.skip(f"{request.param} is not installed")
    return request.param


def market_split(slack):
    """Hard for every solver. With `slack` any choice is feasible, and without it none is easy to find."""
    m, coords = Model(), [pd.RangeIndex(6, name="row"), pd.RangeIndex(50, name="item")]
    weights = xr.DataArray(np.random.default_rng(0).integers(0, 100, (6, 50)), coords)
    x = m.add_variables(coords=coords[1:], binary=True, name="x")
    short = m.add_variables(0, slack, coords[:1], name="short")
    m.add_constraints((x * weights).sum("item") + short == weights.sum("item") // 2)
    m.minimize(short)
    return m


def test_the_optimum_passes_the_audit(solver, capfd):
    result = dispatch(CASE).solve(solver=solver)
    assert (result.status, result.ok) == ("optimal", True)
    assert result.objective == pytest.approx(dispatch(CASE).solve().objective, rel=1e-7)
    assert capfd.readouterr() == ("", "")


def test_a_solver_without_an_adapter_goes_through_linopy(monkeypatch):
    pytest.importorskip("pyscipopt")
    monkeypatch.setattr(other_solvers, "ADAPTERS", {})
    assert knapsack(9, 2).solve(solver="scip").objective == pytest.approx(knapsack(9, 2).solve().objective)


@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_and_unbounded_are_told_apart(solver, integer):
    m = Model()
    x, y = (m.add_variables(lower=0, name=name, integer=integer) for name in "xy")
    m.add_constraints(x - y <= 1)
    m.maximize(x + y)
    assert m.solve(solver=solver).status == "unbounded"
    m.add_constraints(x + y <= -1)
    assert m.solve(solver=solver).status == "infeasible"


def test_a_gap_is_never_optimal(solver):
    loose = knapsack().solve(solver=solver, gap=0.2)
    assert (loose.status, loose.ok) == ("within_gap", True)
    assert 0 < loose.gap <= 0.2 + 1e-12


@pytest.mark.parametrize("slack", [0, 1e4])
def test_a_time_limit_keeps_what_has_been_found(solver, slack):
    result = market_split(slack).solve(solver=solver, time_limit=1 if slack else 0.1)
    assert (result.status, result.ok, bool(result.checks)) == ("time_limit", False, bool(slack))
    assert not result.gap <= 1e-7


def test_ctrl_c_keeps_the_schedule(solver):
    m, ctrl_c = market_split(1e4), threading.Timer(1, signal.raise_signal, [signal.SIGINT])
    with stop_on_interrupt() as stop:
        result = m.solve(solver=solver, stop=stop, progress=lambda _: ctrl_c.ident or ctrl_c.start())
    assert result.status == "time_limit"
    assert result.checks["constraints"].ok if solver != "glpk" else not result.checks


def test_options_reach_the_solver_and_its_log_comes_back(solver):
    logs = [], []
    for log, options in zip(logs, (None, OPTIONS[solver]), strict=True):
        assert knapsack(12, 3).solve(solver=solver, solver_options=options, solver_log=log.append).ok
    default, changed = ({re.sub(r"[^a-zA-Z]", "", line) for line in log} for log in logs)
    assert any(word in line.lower() for line in default ^ changed for word in ("presol", "cuts", "round"))
    with pytest.raises(InputError, match="nonsense"):
        knapsack(4, 1).solve(solver=solver, solver_options={"nonsense": 1})


def test_a_limit_among_the_options_is_refused():
    with pytest.raises(InputError, match="give gap in place of mip_rel_gap"):
        knapsack(4, 1).solve(solver_options={"mip_rel_gap": 0.1})


def scaled_by(coefficient, most):
    m = Model()
    x, y = m.add_variables(0, most, name="x"), m.add_variables(0, 5, name="y")
    m.add_constraints(y - coefficient * x <= 0)
    m.maximize(y)
    return m


def test_a_small_coefficient_counts_or_is_refused():
    assert scaled_by(1e-10, 1e10).solve().objective == pytest.approx(1)
    assert scaled_by(1e-17, 10).solve().objective == pytest.approx(0)
    with pytest.raises(ModelError, match="would drop a coefficient of 1e-13"):
        scaled_by(1e-13, 1e13).solve()
    with pytest.raises(ModelError, match=r"largest coefficient is 1e\+16"):
        scaled_by(1e16, 1).solve()


def test_a_solver_that_does_not_listen_is_left_behind():
    released = threading.Event()
    assert not watched(released.wait, lambda: None, lambda: True, patience=0.01)
    released.set()


def test_highs_left_behind_gives_its_best_schedule(monkeypatch):
    monkeypatch.setattr(highs, "_DEAF_FROM_ENTRIES", 0)
    monkeypatch.setattr(highs, "_PATIENCE_SECONDS", 0)
    until = time.monotonic() + 1
    m = market_split(1e4)
    result = m.solve(stop=lambda: time.monotonic() > until, time_limit=5)
    assert (result.status, result.checks["constraints"].ok) == ("time_limit", True)


def test_a_milp_whose_schedules_differ_by_under_a_millionth_is_still_proven():
    rng = np.random.default_rng(0)
    weight, value = rng.uniform(1, 2, (2, 12))
    m = Model()
    taken = m.add_variables(coords=[pd.RangeIndex(12, name="item")], binary=True, name="taken")
    m.add_constraints((taken * xr.DataArray(weight, taken.coords)).sum() <= 8, name="room")
    m.minimize((taken * xr.DataArray(-3e-6 * value, taken.coords)).sum())
    choices = np.arange(2**12)[:, None] >> np.arange(12) & 1
    best = (choices @ value)[choices @ weight <= 8].max()
    result = m.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(-3e-6 * best, abs=1e-7))


@pytest.mark.parametrize("options", [{"solver": "ipm"}, {"solver": "ipm", "run_crossover": "off"}])
def test_highs_may_use_its_interior_point_method(options):
    case = small(tariff={"buy": [0.1, 0.4], "sell": 0}, members={"home": {"load_kw": 2}})
    for each in (case, CASE):
        found = dispatch(each, wear=False).solve(solver_options=options, plain=True)
        assert found.objective == pytest.approx(dispatch(each, wear=False).solve().objective)


def test_each_solve_may_have_its_own_number_of_threads():
    found = [knapsack(12, 3).solve(solver_options={"threads": count}) for count in (2, 1, 3)]
    assert [each.status for each in found] == ["optimal"] * 3


@pytest.mark.parametrize("unit", [1e-3, 1e-6])
def test_small_prices_give_the_same_schedule(solver, unit):
    def solved(unit):
        m = Model()
        x = m.add_variables(0, 1e4, [pd.RangeIndex(3, name="offer")], name="x")
        m.add_constraints(x.sum() == 1.5e4, name="need")
        m.minimize(x * xr.DataArray(unit * np.array([0.10002, 0.1, 0.10001]), x.coords))
        return m.solve(solver=solver, plain=True)

    assert solved(unit).data.x.values == pytest.approx([0, 1e4, 5e3])
    assert solved(unit).objective == pytest.approx(unit * solved(1).objective, rel=1e-9)


def test_a_solver_that_gives_up_says_why():
    case = CASE.replace(tariff={"buy": np.linspace(0.1, 0.9, 12), "sell": 0})
    options = {"simplex_iteration_limit": 1, "presolve": "off"}
    found = run_solver(program_of(dispatch(case)), Job(Settings(solver_options=options)))
    assert (found.status, found.explanation) == (
        "failed",
        ("HiGHS stopped with the status 'Iteration limit reached'",),
    )
    pytest.importorskip("pyscipopt")
    job = Job(Settings(solver="scip", solver_options={"limits/nodes": 1}))
    found = run_solver(program_of(market_split(0)), job)
    assert found.status == "failed"
    assert found.explanation[0].startswith("scip stopped with the status 'nodelimit'")


def test_a_stopped_glpk_is_no_error_where_it_exits_with_1(monkeypatch, tmp_path):
    """As a terminated process does on Windows."""
    process = MagicMock(returncode=1)
    process.__enter__.return_value = process
    monkeypatch.setattr(adapters.subprocess, "Popen", lambda *_, **__: process)
    call = adapters.Call(tmp_path / "program.mps", tmp_path / "log", {}, True, lambda _, stop: stop())
    assert adapters.glpk(call) == ("time_limit", None, None)
    process.terminate.assert_called_once()
