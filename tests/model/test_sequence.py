"""Typical periods in sequence, against the horizon that they stand for."""

import numpy as np
import pytest

import ecopt
from ecopt import InputError, Result, blocks
from ecopt.audit import audit_of, equal
from ecopt.audit.registry import audit
from ecopt.formulations.dispatch import dispatch

STEPS = 3
SIZE = {"max": 60, "cost_per_kwh_year": 12}
BATTERIES = {
    "cyclic": {"capacity_kwh": 14, "efficiency": 0.9, "min_soc": 0.1},
    "leaking, sized": {"capacity_kwh": SIZE, "self_discharge_per_hour": 0.002, "min_soc": 0.1},
    "both ends given": {"capacity_kwh": 20, "initial_soc": 0.5, "final_soc": 0.8},
    "wearing": {
        "capacity_kwh": SIZE,
        "replacement_cost": 90,
        "segments": 3,
        "self_discharge_per_hour": 0.001,
    },
}


def case_of(days, sequence=None, battery="cyclic", own_meter=False, **tables):
    """`days` picks among four random days. The horizon crosses the end of a month."""
    rng = np.random.default_rng(4)

    def series(*scales):
        return (np.array(scales)[:, None] * rng.random((4, STEPS)))[list(days)].ravel().tolist()

    time = {"start": "2026-01-29", "step_minutes": 480, "steps": STEPS * len(days)}
    fees = {"fees": {"meter": {"per_month": 3}}} if own_meter else {}
    given = {
        "time": time | ({} if sequence is None else {"sequence": sequence}),
        "tariff": {"buy": series(0.5, 0.9, 0.5, 0.7), "sell": 0, "peak_charge_per_kw_month": 2, **fees},
        "members": {
            "a": {"load_kw": series(1, 2, 1, 2), "pv_kw": series(5, 0, 2, 1), "own_meter": own_meter},
            "b": {"load_kw": series(1, 1, 1, 1)},
        },
        "batteries": {"store": BATTERIES[battery] | {"owner": "a"}},
        "heat_pumps": {
            "pump": {"power_kw": 2, "cop": 3, "heat_kw": series(1, 3, 2, 2), "store_kwh": 40}
            | {"store_loss_per_hour": 0.004}
        },
    }
    return ecopt.Case(**given | tables)


def solved(case, formulation=dispatch):
    result = formulation(case).solve()
    assert result.ok, (result.checks, result.explanation)
    return result


@pytest.mark.parametrize("battery", BATTERIES)
def test_a_sequence_that_lists_every_day_equals_the_horizon(battery):
    order, own_meter = [2, 0, 3, 1], battery == "cyclic"
    typical = solved(case_of(range(4), order, battery, own_meter))
    horizon = solved(case_of(order, None, battery, own_meter))
    assert typical.objective == pytest.approx(horizon.objective)
    if own_meter:
        assert list(typical.tables["invoices"].index) == list(horizon.tables["invoices"].index)


@pytest.mark.parametrize("battery", BATTERIES)
def test_repeated_days_equal_the_horizon_whose_like_days_have_like_flows(battery):
    """With wear they may cost more, as like days then drain like segments too."""
    order = [0, 0, 0, 2, 1, 1, 3, 1, 2]
    typical, m = solved(case_of(range(4), order, battery)), dispatch(case_of(order, None, battery))
    first = (np.array([order.index(day) for day in order])[:, None] * STEPS + np.arange(STEPS)).ravel()
    for name in ("charge", "discharge", "heat_pump_power", "imports"):
        flow = m.linopy.variables[name]
        m.add_constraints(flow == flow.isel(time=first).assign_coords(time=m.time.index), name=f"like_{name}")
    horizon = m.solve().objective
    if battery == "wearing":
        assert horizon - 1e-6 <= typical.objective <= 1.02 * horizon
    else:
        assert typical.objective == pytest.approx(horizon)


def test_a_level_that_leaves_its_limits_on_one_day_fails_the_audit():
    result = solved(case_of(range(2), [0, 0, 1, 1]))
    result.data.energy_in_sequence.values[0, 1] += 100
    assert not audit(result.schedule)["bounds"].ok


def test_a_store_of_ones_own_is_carried_within_its_size(tmp_path):
    @ecopt.block
    def cavern(m):
        m.record("cavern", m.case.connection)
        flow = m.add_variables(-9, 9, [m.time.index], name="flow")
        level = m.add_variables(0, coords=[m.time.index], name="level")
        m.add_constraints(level <= 60, name="room")
        m.add_constraints(m.previous(level) + 12 * flow == level, name="balance")
        m.power.add("cavern", flow, role="storage")

    @audit_of("cavern")
    def balance(schedule, _):
        level, flow = schedule.data.level, schedule.data.flow
        yield equal("energy_balance", "the level", level - level.roll(time=1), 12 * flow)

    def community(case):
        blocks.prosumers(m := ecopt.Model(case), case.members)
        cavern(m)
        blocks.retail(m, case.tariff)
        return m

    time = {"start": "2026-01-05", "step_minutes": 720, "steps": 4, "sequence": [0, 0, 0, 1, 1, 1, 1, 1]}
    members = {"home": {"load_kw": 1, "pv_kw": [2, 2, 0, 0]}}
    result = solved(ecopt.Case(time=time, tariff={"buy": 0.3, "sell": 0}, members=members), community)
    assert (result.objective, result.data.level_in_sequence.max()) == pytest.approx((18, 60))
    result.save(tmp_path / "result.nc")
    assert solved(Result.load(tmp_path / "result.nc").case.replace(), community).objective == pytest.approx(
        18
    )


@pytest.mark.parametrize("own_meter", [False, True])
def test_periods_in_no_sequence_pay_their_highest_peak_in_every_month(own_meter):
    time = {"start": "2026-01-31", "step_minutes": 720, "steps": 4, "weights": [300, 65]}
    tariff = {"buy": 0, "sell": 0, "peak_charge_per_kw_month": 1}
    members = {"home": {"load_kw": [1, 2, 3, 1], "own_meter": own_meter}}
    assert solved(ecopt.Case(time=time, tariff=tariff, members=members)).objective == pytest.approx(36)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"sequence": [1, 2], "period_steps": 2}, "has the period 2, but the 2 periods count from 0"),
        ({"sequence": [1, 1]}, "never has the period 0"),
        ({"sequence": [0, 1, 1], "weights": [2, 1]}, "weights differ"),
        ({"sequence": [0, 0.5]}, "time.sequence.1"),
    ],
)
def test_bad_sequences(time, message):
    with pytest.raises(InputError, match=message):
        ecopt.Case(time={"start": "2026-01-05", "step_minutes": 720, "steps": 4} | time)


def test_a_stay_may_span_only_periods_that_always_follow_each_other():
    car = {"car": {"power_kw": 3, "stays": [{"arrival": "16:00", "departure": "08:00", "energy_kwh": 6}]}}
    listed, horizon = (solved(case_of([0, 1], order, vehicles=car)) for order in ([0, 1], None))
    assert listed.objective == pytest.approx(horizon.objective)
    with pytest.raises(InputError, match="links two typical periods"):
        dispatch(case_of([0, 1], [0, 0, 1], vehicles=car)).solve()


def test_storage_with_no_batteries_changes_nothing():
    time = {"start": "2024-01-01", "step_minutes": 60, "steps": 4, "sequence": [0, 1, 1]}
    case = ecopt.Case(time=time, tariff={"buy": 0.5, "sell": 0}, members={"a": {"load_kw": 1}})
    m = ecopt.Model(case)
    blocks.prosumers(m, case.members)
    blocks.storage(m, case.batteries)
    blocks.retail(m, case.tariff)
    assert m.solve().objective == pytest.approx(3)
