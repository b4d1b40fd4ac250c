"""A price inside the community, and what members and batteries weigh against it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from linopy import Variable

from ecopt.blocks.prosumers import Prosumers
from ecopt.blocks.storage import Storage
from ecopt.case.schema import labels
from ecopt.model.core import ModelCore, block
from ecopt.model.level import Level


@block
def internal_price(m: ModelCore, tariff: xr.Dataset) -> Variable:
    """A price per kWh for each step, between the tariff's sell and buy prices."""
    return m.add_variables(
        np.minimum(tariff.sell, tariff.buy),
        np.maximum(tariff.sell, tariff.buy),
        name="internal_price",
        unit=f"{m.case.currency}/kWh" if m.case else "",
        description="price of energy inside the community",
    )


@block
def internal_trade(m: ModelCore, devices: Prosumers | Storage, price: Variable) -> None:
    """The open level buys its devices' net energy from the leader at this price, or sells it."""
    leader: Any = m
    flows: dict[str, Any]
    if isinstance(devices, Storage):
        flows = {"storage": devices.net_power}
    else:
        fixed = devices.members.load_kw - devices.members.pv_kw
        flows = {"fixed": fixed, "flexible": devices.flexible, "curtailed": devices.curtailed}
    for name, power in flows.items():
        if power is not None:
            m.cost(f"{name}_energy", price * (power * m.time.step_hours), payee=leader)


@block
def satisfaction(m: ModelCore, homes: Prosumers, value: float) -> None:
    """Each kWh of flexible demand is worth `value` to its member."""
    if homes.flexible is not None:
        worth = homes.flexible * (value * m.time.step_hours)
        m.cost("satisfaction", -worth, payer=homes.flexible.coords["member"])


@block
def throughput_wear(m: ModelCore, battery: Storage, price: float) -> None:
    """Each kWh that enters or leaves the cells costs `price`."""
    cells = battery.batteries
    throughput = battery.charge * cells.charge_efficiency + battery.discharge / cells.discharge_efficiency
    m.output("throughput", throughput, unit="kW", description="power into and out of the cells")
    m.cost("throughput_wear", throughput * (price * m.time.step_hours))


@block
def deficit_limit(m: ModelCore, levels: Iterable[Level], cap: float) -> None:
    """The leader's costs exceed what these levels pay it by at most `cap`."""
    collected = sum(level.payment for level in levels)
    terms = xr.Dataset({"cap": cap, "collected": 0.0}, {"term": labels(m.cost_terms, "term")})
    m.record("deficit_limit", terms, decided={"collected": collected})
    m.add_constraints(
        m.total_cost - collected <= cap,
        name="deficit_cap",
        unit=m.case.currency if m.case else "",
        description="the bill less what the manager collects",
    )


@block
def battery_price(m: ModelCore, batteries: xr.Dataset, lowest: float, highest: float) -> Variable:
    """A price per kWh that the leader adds to each battery's net energy in each step."""
    unit, about = f"{m.case.currency}/kWh" if m.case else "", "the DSO's price on a battery's net energy"
    coords = m.coords(batteries, "battery")
    return m.add_variables(lowest, highest, coords, name="adder", unit=unit, description=about)


@block
def battery_fee(m: ModelCore, battery: Storage, adder: xr.DataArray) -> None:
    """A given price per kWh on each battery's net energy in each step."""
    m.cost("adder", battery.net_energy * adder, payee="grid operator", role="fee")


@block
def participation(m: ModelCore, level: Level, cost_alone: float) -> None:
    """A follower takes part only if it pays no more than it would without the leader."""
    unit, about = m.case.currency if m.case else "", "the follower pays no more than it would alone"
    m.add_constraints(level.value <= cost_alone, name="no_worse_off", unit=unit, description=about)
