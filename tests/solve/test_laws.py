"""Laws that hold on any case."""

import numpy as np
import pytest
from hypothesis import assume, event, given, settings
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
from support.compositions import compositions
from support.strategies import cases


def same(value):
    return pytest.approx(value, rel=1e-6, abs=1e-6, nan_ok=True)


def test_dispatch_keeps_every_law():
    with_batteries = strategies.tables(battery_counts=[1, 2])
    tested = check_laws(dispatch, with_batteries, examples=max(settings.default.max_examples // 5, 5))
    assert [law for law, count in tested.items() if not count] == ["big_m", "no_gift_of_charge"]


@pytest.mark.slow
@settings(max_examples=4 * settings.default.max_examples)
@given(compositions(most_steps=24))
def test_energy_balances_in_any_composition(drawn):
    """From the variables and the case alone: what enters is used, lost in a battery, or left in one."""
    case, fill = drawn
    m = fill(ecopt.Model(case))
    result = m.solve()
    assume(result.status != "infeasible")
    assert result.ok, result.checks
    data, members, cells = result.data, case.members, case.batteries

    def kw(name):
        return data[name].sum([dim for dim in data[name].dims if dim != "time"]) if name in data else 0

    used = members.load_kw.sum("member") - kw("shed") + kw("flexible") + kw("heat_pump_power") + kw("charge")
    given = members.pv_kw.sum("member") - kw("curtailed") + kw("discharge") + kw("vehicle_discharge")
    assert (given + kw("imports") - kw("exports")).values == same((used + kw("vehicle_charge")).values)
    if "energy" in data:
        last = data.energy.isel(time=-1)
        gained = data.charge * cells.charge_efficiency - data.discharge / cells.discharge_efficiency
        first = (cells.initial_soc * cells.capacity_kwh).fillna(last)
        assert (last - first).values == same(gained.sum("time").values * case.time.step_hours)
    if "active_flow" in data:
        lines = case.feeder.lines
        onward = data.active_flow.where(lines.parent == "n0", 0).sum("line")
        at_slack = result.schedule.demand_by("bus", case.feeder.bus_index)[0]
        beside = case.neighbours.load_kw.sum("neighbour")
        assert (onward + at_slack).values == same((kw("imports") - kw("exports") + beside).values)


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
    result = dispatch(case).solve(voltage_model="squared")
    expected = as_printed.solve(as_printed.as_printed(case))
    event(f"{result.status} {result.reductions}")
    assert result.objective == same(np.nan if expected is None else expected)
    assert result.ok or expected is None


@given(cases(most_steps=16, feeder=True))
def test_ac_safe_holds_in_the_ac_flow(case):
    linear, safe = dispatch(case).solve(voltage_model="squared"), dispatch(case).solve()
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
