"""Every check must notice a schedule that has been tampered with."""

from dataclasses import replace

import pytest

from ecopt import Model, blocks
from ecopt.audit.registry import audit
from ecopt.formulations.dispatch import dispatch
from support.small import one_line, small

CASE = small(
    tariff={"buy": [0.1, 0.1, 0.5, 0.6, 0.2, 0.2], "sell": 0.05, "peak_charge_per_kw_month": 0.01},
    connection={"import_limit_kw": 12},
    members={
        "home": {"bus": "end", "load_kw": 4, "pv_kw": [9, 0, 0, 0, 0, 0], "flexibility_kw": 1},
        "shop": {"bus": "end", "load_kw": 1, "shed_price": 0.55},
    },
    batteries={"store": {"bus": "end", "capacity_kwh": 8, "efficiency": 0.9, "replacement_cost": 100}},
    feeder=one_line(v_min_pu=0.95),
)


@pytest.fixture(scope="module")
def schedules():
    m = Model(CASE)
    blocks.prosumers(m, CASE.members)
    battery = blocks.storage(m, CASE.batteries)
    offers = blocks.block_offers(m, CASE.members, battery, block_kw=3, price=1)
    blocks.retail(m, CASE.tariff)
    blocks.no_arbitrage(m, battery, exempt=offers)
    linear = dispatch(CASE).solve(voltage_model="squared")
    results = {"dispatch": dispatch(CASE).solve(), "linear": linear, "offers": m.solve()}
    assert all(result.ok for result in results.values())
    return {name: result.schedule for name, result in results.items()}


def failed(schedule):
    return {name for name, check in audit(schedule).items() if not check.ok}


@pytest.mark.parametrize(
    ("model", "variable", "change", "check"),
    [
        ("dispatch", "energy", lambda x: x * 0.9, "energy_balance"),
        ("dispatch", "energy", lambda x: x * 0.9, "wear"),
        ("dispatch", "energy", lambda x: x + 8, "bounds"),
        ("dispatch", "energy", lambda x: x.where(x < 1), "energy_balance"),
        ("dispatch", "charge", lambda x: x + 0.1, "exclusive_flows"),
        ("dispatch", "exports", lambda x: x + 0.1, "exclusive_flows"),
        ("dispatch", "imports", lambda x: x + 0.001, "energy_balance"),
        ("dispatch", "curtailed", lambda x: x + 1, "bounds"),
        ("dispatch", "shed", lambda x: x + 0.1, "cost"),
        ("dispatch", "active_flow", lambda x: x + 0.1, "energy_balance"),
        ("dispatch", "voltage", lambda x: x**2, "power_flow"),
        ("dispatch", "ac_voltage", lambda x: x - 0.1, "ac_limits"),
        ("linear", "voltage", lambda x: x - 0.1, "limits"),
        ("dispatch", "load_rise", lambda x: x * 0 + 1, "rebound"),
        ("dispatch", "load_rise", lambda x: x * 0 + 0.3, "bounds"),
        ("dispatch", "load_drop", lambda x: x.roll(time=1) + 1, "energy_balance"),
        ("offers", "rise_block", lambda x: x * 0 + 1, "blocks"),
        ("offers", "block_discharge", lambda x: x + 1, "blocks"),
        ("offers", "charge", lambda x: x + 1, "no_arbitrage"),
    ],
)
def test_a_changed_variable(schedules, model, variable, change, check):
    schedule = schedules[model]
    data = schedule.data.assign({variable: change(schedule.data[variable])})
    assert check in failed(replace(schedule, data=data))


@pytest.mark.parametrize("term", ["imports", "peak_charge", "wear"])
def test_a_changed_payment(schedules, term):
    schedule = schedules["dispatch"]
    money = {**schedule.money, term: schedule.money[term].assign(amount=schedule.money[term].amount * 0.99)}
    assert failed(replace(schedule, money=money, minimised_cost=None)) == {
        "wear" if term == "wear" else "cost"
    }


def test_a_changed_objective_or_limit(schedules):
    schedule = schedules["dispatch"]
    assert failed(replace(schedule, minimised_cost=schedule.minimised_cost - 0.001)) == {"cost"}
    limits = schedule.inputs["connection_limits"]
    tighter = {"connection_limits": limits.assign(import_limit_kw=limits.import_limit_kw / 12)}
    assert failed(replace(schedule, inputs=schedule.inputs | tighter)) == {"limits"}
