"""Audits of the sizes that a model has chosen. The devices' own audits then go by those sizes."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ecopt.audit.check import Finding, at_most, equal, within
from ecopt.audit.registry import audit_of
from ecopt.audit.schedule import Schedule
from ecopt.case.schema import HOURS_A_YEAR


@audit_of("battery_sizes")
def battery_sizes(schedule: Schedule, batteries: xr.Dataset) -> Iterator[Finding]:
    data, capacity = schedule.data, schedule.data.battery_capacity
    built = data.get("battery_site", xr.ones_like(capacity)).where(batteries.candidate_for != "", 1)
    yield equal("sizes", "the site", built, built.round().clip(0, 1))
    sites = built.to_series().groupby(batteries.candidate_for.values).sum().drop("", errors="ignore")
    yield equal("sizes", "the number of sites", sites.to_numpy(), 1)
    least = batteries.min_capacity_kwh.fillna(batteries.capacity_kwh)
    yield within("sizes", "the capacity", capacity, least * built, batteries.capacity_kwh * built)
    yield equal("sizes", "the capacity that was used", schedule.inputs["storage"].capacity_kwh, capacity)
    used, yearly = np.maximum(data.charge, data.discharge), (capacity * batteries.cost_per_kwh_year).sum()
    yield at_most(
        "sizes", "the power for each kWh", used, (capacity * batteries.power_per_kwh).fillna(np.inf)
    )
    if (own := batteries.min_power_kw.notnull()).any():
        power, most = data.battery_power, batteries.charge_power_kw.where(own, 0)
        yield within(
            "sizes", "the rated power", power, batteries.min_power_kw.fillna(0) * built, most * built
        )
        yield at_most("sizes", "the power", used, power.where(own, np.inf))
        yearly = yearly + (power * batteries.cost_per_kw_year).sum()
    yield equal(
        "cost", "the batteries' yearly cost", schedule.paid("battery_investment"), yearly * _years(schedule)
    )


@audit_of("pv_sizes")
def pv_sizes(schedule: Schedule, members: xr.Dataset) -> Iterator[Finding]:
    kwp, sized = schedule.data.pv_kwp, members.min_pv_kwp.notnull() & (members.pv_kwp > 0)
    yield within("sizes", "the PV", kwp, members.min_pv_kwp.fillna(0), members.pv_kwp.where(sized, 0))
    output = members.pv_kw * (kwp / members.pv_kwp).where(sized, 1)
    yield equal("sizes", "the PV's output", schedule.inputs["prosumers"].pv_kw, output)
    due = (kwp * members.cost_per_kwp_year).sum() * _years(schedule)
    yield equal("cost", "the PV's yearly cost", schedule.paid("pv_investment"), due)


def _years(schedule: Schedule) -> float:
    return schedule.hours / HOURS_A_YEAR


@audit_of("equal_pv")
def equal_pv(schedule: Schedule, built: xr.Dataset) -> Iterator[Finding]:
    yield equal("limits", "the equal part", built.kwp[built.ranged], schedule.data.equal_kwp)
