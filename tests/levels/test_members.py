"""A level over members takes any linear blocks, and each device follows with its owner."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from ecopt import Case, Model, ModelError, blocks
from ecopt.audit.registry import audit

TIME = {"start": "2026-01-05 00:00", "step_minutes": 60, "steps": 4}
PRICE = [0.1, 0.5, 0.2, 0.4]
MEMBERS = {"a": {"load_kw": 1, "pv_kw": [0, 2, 0, 0]}, "b": {"load_kw": 2}, "c": {"load_kw": 1}}
DEVICES = {
    "batteries": {
        "garage": {"owner": "b", "capacity_kwh": 3, "power_kw": 1, "replacement_cost": 20, "segments": 2},
        "cellar": {"owner": "a", "capacity_kwh": 2, "power_kw": 2, "efficiency": 0.9},
        "attic": {"owner": "a", "capacity_kwh": 1, "power_kw": 1},
    },
    "heat_pumps": {"pump": {"owner": "b", "power_kw": 2, "cop": 3, "heat_kw": 2, "store_kwh": 4}},
}


def case_of(*names):
    tables = {
        table: {name: each for name, each in devices.items() if each["owner"] in names}
        for table, devices in DEVICES.items()
    }
    members = {name: MEMBERS[name] for name in names}
    return Case(time=TIME, tariff={"buy": PRICE, "sell": PRICE}, members=members, **tables)


def add_devices(m, case):
    blocks.prosumers(m, case.members)
    if case.batteries.sizes["battery"]:
        blocks.cycle_degradation(m, blocks.storage(m, case.batteries))
    blocks.heat_pumps(m, case.heat_pumps)


def managed(case):
    m = Model(case)
    price = m.add_variables(case.tariff.buy, case.tariff.buy, name="price")
    with m.level("homes", over="member") as homes:
        add_devices(m, case)
        m.cost("trade", price * m.power.by_member(case.members.member), payee=m)
    blocks.retail(m, case.tariff)
    m.maximize(homes.value)
    return m


def test_each_member_pays_what_it_would_alone():
    result = managed(case_of("a", "b", "c")).solve()
    assert result.ok
    for name in MEMBERS:
        alone = Model(case := case_of(name))
        add_devices(alone, case)
        blocks.retail(alone, case.tariff)
        assert result.data.homes_value.sel(member=name) == pytest.approx(alone.solve().objective)


def test_the_audit_names_the_owner_of_a_battery_that_strays():
    schedule = managed(case_of("a", "b", "c")).solve().schedule
    idle = schedule.data.discharge.where(schedule.data.battery != "garage", 0)
    found = audit(replace(schedule, data=schedule.data.assign(discharge=idle)))["regret"]
    assert not found.ok
    assert "member 'b'" in found.where


def test_a_followers_missing_cost_is_refused():
    m = Model(case_of("a"))
    with m.level("home"), pytest.raises(ModelError, match="cost 'fee': has a missing or infinite price"):
        m.cost("fee", xr.DataArray([1, np.nan], dims="part"))


def test_the_meters_prices_follow_a_followers_parameter():
    m = Model(case := case_of("c"), parameters=["buy"])
    with m.level("home"):
        blocks.prosumers(m, case.members)
        blocks.retail(m, case.tariff)
    m.parameters["buy"].value = 0.7
    assert m.solve().schedule.meter_prices.buy.values == pytest.approx([0.7] * 4)


def test_a_device_with_no_owner_is_refused_by_name():
    case = case_of("a").replace(batteries={"common": {"capacity_kwh": 1}})
    with pytest.raises(ModelError, match="battery 'common' has no owner"):
        managed(case).solve()


@pytest.mark.parametrize("batteries", [{}, {"cellar": DEVICES["batteries"]["cellar"]}])
@pytest.mark.parametrize("price_first", [True, False])
def test_a_price_times_the_power_of_a_member_with_no_device(batteries, price_first):
    """linopy pads such a member's terms, and multiplies the padding as if it were 1."""
    m = Model(case := case_of("a", "c").replace(batteries=batteries))
    price = m.add_variables(2, 2, [m.time.index], name="price")
    with m.level("homes", over="member") as homes:
        add_devices(m, case)
        power = m.power.by_member(["a", "c"])
        m.cost("trade", price * power if price_first else power * price, payee=m)
    blocks.copper_plate(m)
    m.minimize(homes.payment)
    paid = m.solve().data.homes_payments
    xr.testing.assert_allclose(paid.sel(member="c", drop=True), xr.DataArray(np.float64(8)))
