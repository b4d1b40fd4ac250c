"""Members' load, PV and extra demand, and load that may go unserved."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from linopy import Variable

from ecopt.blocks.flexible_load import served_load
from ecopt.blocks.inverters import inverters
from ecopt.blocks.sizing import pv_sizes
from ecopt.case.members import further_kvar, load_reactive_ratio, pv_reactive_ratio
from ecopt.model.core import ModelCore, block
from ecopt.presolve.cells import anywhere


@dataclass(frozen=True, eq=False)
class Prosumers:
    """Members' variables. Each covers the members who have that choice, and is None if nobody has."""

    members: xr.Dataset
    curtailed: Variable | None
    flexible: Variable | None
    pv: Any  # kW before curtailing, member × time: an expression if any size is to be chosen


@block
def prosumers(m: ModelCore, members: xr.Dataset) -> Prosumers:
    """Fixed load, PV that may be curtailed, and extra demand up to an energy budget."""
    m.power.further(members)
    pv: Any = members.pv_kw
    if (kwp := pv_sizes(m, members)) is not None:
        sized = kwp.upper > 0
        pv = kwp * (pv / members.pv_kwp).where(sized, 0) + pv.where(~sized, 0)
    load = m.changeable(members, "load_kw")
    m.record("prosumers", members, decided={"load_kw": load, "pv_kw": pv})
    curtailing = anywhere(members.curtail & (members.pv_kw != 0), "member")
    flexible = anywhere(members.flexible_kwh > 0, "member")
    cut, curtailed = members.isel(member=curtailing), None
    if curtailing.any():
        curtailed = m.add_variables(
            0,
            cut.pv_kw * cut.curtail,
            m.coords(cut, "member"),
            name="curtailed",
            unit="kW",
            description="PV left unused",
        )
    output = [pv] if curtailed is None else [pv, -curtailed]
    kvar = inverters(m, "pv", output, members.pv_min_power_factor, members.pv_inverter_kva)
    ratio, further = load_reactive_ratio(members), further_kvar(members)
    m.power.add("load", load, at=members, reactive_ratio=ratio, reactive=further, role="load")
    ratio = pv_reactive_ratio(members)
    m.power.add("pv", -pv, at=members, reactive_ratio=ratio, reactive=kvar, role="generation")
    if curtailed is not None:
        m.power.add(
            "curtailed", curtailed, at=cut, reactive_ratio=ratio.isel(member=curtailing), role="curtailment"
        )
    if kwp is not None and curtailed is not None:
        m.add_constraints(
            pv.isel(member=curtailing) - curtailed >= 0,
            name="curtailed_within_pv",
            mask=(sized & (members.pv_kw > 0)).isel(member=curtailing),
            unit="kW",
            description="no more is curtailed than the PV that is built gives",
            physical=True,
        )
    extra = _flexible_demand(m, members.isel(member=flexible)) if flexible.any() else None
    return Prosumers(members, curtailed, extra, pv)


def _flexible_demand(m: ModelCore, members: xr.Dataset) -> Variable:
    most = np.minimum(members.flexible_kw, members.flexible_kwh / m.time.step_hours)
    flexible = m.add_variables(
        0, most, m.coords(members, "member"), name="flexible", unit="kW", description="extra demand"
    )
    m.add_constraints(
        (flexible * (m.time.weight * m.time.step_hours)).sum("time") <= members.flexible_kwh,
        name="flexible_budget",
        unit="kWh",
        description="extra demand within its energy budget",
    )
    m.power.add("flexible", flexible, at=members, reactive_ratio=members.reactive_ratio, role="load")
    return flexible


@block
def load_shedding(m: ModelCore, members: xr.Dataset, price: float | None = None) -> Variable | None:
    """Shed load at each member's `shed_price` per kWh, or at `price` for those who have none."""
    prices = members.shed_price if price is None else members.shed_price.fillna(price)
    members = members.assign(shed_price=prices).isel(member=anywhere(prices.notnull(), "member"))
    if not members.sizes["member"]:
        return None
    m.record(
        "load_shedding", members[["load_kw", "shed_price"]].assign(kvar_per_kw=load_reactive_ratio(members))
    )
    shed = m.add_variables(
        0, members.load_kw, m.coords(members, "member"), name="shed", unit="kW", description="load not served"
    )
    m.power.add("shed", -shed, at=members, reactive_ratio=load_reactive_ratio(members), role="shedding")
    served_load(m, members.load_kw, -shed)
    m.cost("shedding", shed * (members.shed_price * m.time.step_hours), payer=members.member)
    return shed
