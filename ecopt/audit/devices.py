"""Audits of members, neighbours, batteries and their inverters."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ecopt.audit.check import Finding, at_most, equal, within
from ecopt.audit.grid import polygon_kva
from ecopt.audit.ledgers import charged, entered
from ecopt.audit.registry import audit_of
from ecopt.audit.roles import is_behind_inverter
from ecopt.audit.schedule import Schedule
from ecopt.audit.wear import rainflow_wear
from ecopt.case.members import load_reactive_ratio, pv_reactive_ratio


@audit_of("neighbours")
def neighbours(schedule: Schedule, given: xr.Dataset) -> Iterator[Finding]:
    load, pv = given.load_kw, given.pv_kw
    kvar = load * load_reactive_ratio(given) + given.get("reactive_kvar", 0)
    yield entered(schedule, "neighbour_load", load, kvar)
    yield entered(schedule, "neighbour_pv", -pv, -pv * pv_reactive_ratio(given))


@audit_of("prosumers")
def prosumers(schedule: Schedule, members: xr.Dataset) -> Iterator[Finding]:
    load_ratio, pv_ratio = load_reactive_ratio(members), pv_reactive_ratio(members)
    load, pv = members.load_kw, members.pv_kw
    yield entered(schedule, "load", load, load * load_ratio + members.get("reactive_kvar", 0))
    yield entered(schedule, "pv", -pv, _steered(schedule, members, "pv", pv) - pv * pv_ratio)
    if "curtailed" in schedule.power:
        curtailed = schedule.data.curtailed
        yield within("bounds", "curtailment", curtailed, 0, pv * members.curtail)
        yield entered(schedule, "curtailed", curtailed, curtailed * pv_ratio)
    if "flexible" in schedule.power:
        flexible = schedule.data.flexible
        yield within("bounds", "extra demand", flexible, 0, members.flexible_kw)
        yield entered(schedule, "flexible", flexible, flexible * members.reactive_ratio)


@audit_of("prosumers", whole=True)
def flexible_budget(schedule: Schedule, members: xr.Dataset) -> Iterator[Finding]:
    if "flexible" in schedule.power:
        used = (schedule.data.flexible.transpose(..., "time") * schedule.weight).sum("time")
        yield at_most("bounds", "extra energy", used * schedule.step_hours, members.flexible_kwh)


@audit_of("load_shedding")
def load_shedding(schedule: Schedule, members: xr.Dataset) -> Iterator[Finding]:
    shed = schedule.data.shed
    yield within("bounds", "shed load", shed, 0, members.load_kw)
    yield entered(schedule, "shed", -shed, -shed * members.kvar_per_kw if "kvar_per_kw" in members else None)
    yield charged(schedule, "shedding", shed * members.shed_price * schedule.step_hours)


@audit_of("storage")
def storage(schedule: Schedule, batteries: xr.Dataset) -> Iterator[Finding]:
    charge, discharge, energy = (schedule.data[key] for key in ("charge", "discharge", "energy"))
    capacity, last = batteries.capacity_kwh, energy.isel(time=-1, drop=True)
    gain = charge * batteries.charge_efficiency - discharge / batteries.discharge_efficiency
    before = energy.shift(time=1).fillna((batteries.initial_soc * capacity).fillna(last))
    left = np.exp(np.log1p(-batteries.get("self_discharge_per_hour", 0.0)) * schedule.step_hours)
    yield equal("energy_balance", "the stored energy", energy, before * left + gain * schedule.step_hours)
    yield entered(schedule, "storage", charge - discharge, _steered(schedule, batteries, "battery", charge))
    yield within("bounds", "the charging power", charge, 0, batteries.charge_power_kw)
    yield within("bounds", "the discharging power", discharge, 0, batteries.discharge_power_kw)
    least = batteries.min_soc * capacity
    if "recover" in batteries:  # below its minimum, it never falls
        least = least.where(~batteries.recover | batteries.initial_soc.isnull(), np.minimum(least, before))
    yield within("bounds", "the stored energy", energy, least, batteries.max_soc * capacity)
    yield equal("bounds", "the final charge", last, (batteries.final_soc * capacity).fillna(last))
    yield at_most("exclusive_flows", "charging while discharging", np.minimum(charge, discharge), 0)


@audit_of("hybrid_inverters")
def hybrid_inverters(schedule: Schedule, members: xr.Dataset) -> Iterator[Finding]:
    entries = schedule.power.items()
    behind = {
        key: each for key, each in entries if is_behind_inverter(each.attrs["role"], each.active.dims[0])
    }
    through = replace(schedule, power=behind).demand_by("owner", members.indexes["member"])
    power = xr.DataArray(np.abs(through), [members.indexes["member"], schedule.data.indexes["time"]])
    yield at_most("limits", "the power through the inverter", power, members.inverter_kw)


@audit_of("cycle_degradation")
def cycle_degradation(schedule: Schedule, batteries: xr.Dataset) -> Iterator[Finding]:
    counted = rainflow_wear(schedule.data.energy, batteries)
    paid = schedule.money["wear"].amount.sum("time")
    # Along a sequence, all occurrences of a period drain the same segments, which may cost more.
    compare = equal if schedule.least_charges and "unrolled" not in schedule.data.attrs else at_most
    yield compare("wear", "the wear by rainflow", counted, paid)
    if "segment_drain" in schedule.data:
        level, drain = (
            schedule.data[f"segment_{key}"].isel(segment=slice(1, None)) for key in ("energy", "drain")
        )
        yield at_most("wear", "the fall of a segment", -level.diff("time"), drain.isel(time=slice(1, None)))


def _steered(schedule: Schedule, devices: xr.Dataset, label: str, like: xr.DataArray) -> xr.DataArray:
    """The kvar that these devices' inverters draw by decision."""
    if schedule.inputs.get(f"{label}_inverters", devices).attrs.get("call") != devices.attrs.get("call"):
        return 0 * like  # those are another call's
    return schedule.data.get(f"{label}_reactive", 0 * like).reindex_like(like, fill_value=0.0)


@audit_of("pv_inverters", "battery_inverters")
def inverters(schedule: Schedule, given: xr.Dataset) -> Iterator[Finding]:
    allowed = abs(given.kw) * np.tan(np.arccos(given.min_power_factor))
    yield at_most("limits", "an inverter's reactive power", abs(given.kvar), allowed.fillna(np.inf))
    kva = given.kw.copy(data=polygon_kva(given.attrs["sides"], given.kw.values, given.kvar.values))
    yield at_most("limits", "an inverter's apparent power", kva, given.rating_kva.fillna(np.inf))
