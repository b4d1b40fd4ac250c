"""Laws that hold on any case."""

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

import ecopt
from ecopt.formulations.dispatch import dispatch
from ecopt.model.assemble import program_of
from ecopt.options import Settings
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.pairs import with_binaries
from ecopt.solve.solution import Job
from ecopt.testing import check_laws, strategies
from support import as_printed
from support.strategies import cases


def same(value):
    return pytest.approx(value, rel=1e-6, abs=1e-6, nan_ok=True)


def test_dispatch_keeps_every_law():
    with_batteries = strategies.tables(battery_counts=[1, 2])
    tested = check_laws(dispatch, with_batteries, examples=max(settings.default.max_examples // 5, 5))
    assert [law for law, count in tested.items() if not count] == ["big_m"]  # it has no binary of its own


@given(cases(), st.sampled_from(["squared", "linear"]))
def test_the_fast_path_equals_the_plain_model_with_every_binary(case, voltage_model):
    with ecopt.settings(voltage_model=voltage_model):
        fast = dispatch(case).solve()
        with ecopt.settings(plain=True):
            plain = dispatch(case)
    program = program_of(plain)
    whole = run_solver(with_binaries(program, np.ones(program.exclusive.shape[1], bool)), Job(Settings()))
    event(f"{fast.status} {fast.reductions}")
    assert (fast.status, fast.objective) == (whole.status, same(whole.objective))
    result = plain.solve()
    assert (result.status, result.objective, result.reductions) == (whole.status, same(whole.objective), ())
    assert all(check.ok for each in (result, fast) for check in each.checks.values())
    assert fast.ok or fast.explanation


@given(cases(as_in_paper=True, most_steps=200))
def test_the_fast_path_equals_the_model_as_printed(case):
    result, expected = dispatch(case).solve(), as_printed.solve(as_printed.as_printed(case))
    event(f"{result.status} {result.reductions}")
    assert result.objective == same(np.nan if expected is None else expected)
    assert result.ok or expected is None


@given(cases(most_steps=16, feeder=True))
def test_ac_safe_holds_in_the_ac_flow(case):
    linear, safe = dispatch(case).solve(), dispatch(case).solve(voltage_model="ac-safe")
    event(f"{safe.status}, corrected: {bool(linear.warnings)}")
    if safe.status == "infeasible":
        assert safe.explanation
        return
    assert safe.ok, safe.checks
    assert safe.kpis["ac_violation_hours"] == 0
    assert not safe.warnings
    if linear.ok and "binding limits" not in linear.tables:  # otherwise the AC flow may also leave more room
        assert safe.objective >= linear.objective - 1e-6 * max(1, abs(linear.objective))
        assert linear.warnings or safe.objective == same(linear.objective)
