"""Audits of the sizes that a model has chosen. The devices' own audits then go by those sizes."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ecopt.audit.check import TOLERANCE, Finding, at_most, equal, within
from ecopt.audit.ledgers import charged
from ecopt.audit.registry import audit_of
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import in_view, time_axis, unrolled
from ecopt.case.schema import HOURS_A_YEAR

OUTSIDE = "_outside_horizon"  # ends the name of the term that takes back a part of a month's charge


def built_size(schedule: Schedule, ranges: xr.Dataset) -> xr.DataArray:
    """The size of each device of a record that `m.size` has made."""
    dim = ranges.attrs["dim"]
    return schedule.data[ranges.attrs["variable"]].sel({dim: ranges[dim]})


@audit_of("size", whole=True)
def size(schedule: Schedule, ranges: xr.Dataset) -> Iterator[Finding]:
    built, key, term = built_size(schedule, ranges), ranges.attrs["key"], ranges.attrs["term"]
    yield within("sizes", key, built, ranges.least, ranges.most)
    if "year" in built.dims:
        yield at_most("sizes", f"the fall of {key}", -(built * ranges.chosen).sortby("year").diff("year"), 0)
    if (exists := _exists(schedule, ranges)) is not None:
        yield equal("sizes", f"whether {key} is built", exists, exists.round().clip(0, 1))
        unpaid = (built > TOLERANCE * ranges.most) & (ranges.fixed_cost > 0) & (exists < 0.5)
        yield at_most("sizes", f"{key} without its fixed cost", built * unpaid, 0)
    sharing = [
        each
        for each in schedule.inputs.values()
        if each.attrs.get("term") == term and each.attrs.get("call") == ranges.attrs.get("call")
    ]
    labels = xr.DataArray(np.ones([len(each) for each in schedule.further]), schedule.further)
    yearly = sum(float((_yearly_cost(schedule, each) * labels).sum()) for each in sharing)
    yield equal("cost", f"the cost '{term}'", schedule.paid(term), yearly * schedule.hours / HOURS_A_YEAR)


@audit_of("size", whole=True)
def part_months(schedule: Schedule, ranges: xr.Dataset) -> Iterator[Finding]:
    for credit in (name for name in schedule.money if name.endswith(OUTSIDE)):
        if (charge := schedule.money.get(in_view(ranges, credit.removesuffix(OUTSIDE)))) is None:
            continue
        time = time_axis(unrolled(schedule))
        outside = 1 - xr.DataArray(time.covered("M"), [time.months])
        yield charged(schedule, credit, -charge.amount * outside)


def _exists(schedule: Schedule, ranges: xr.Dataset) -> xr.DataArray | None:
    exists = schedule.data.get(f"{ranges.attrs['variable']}_exists")
    return None if exists is None else exists.sel({ranges.attrs["dim"]: ranges[ranges.attrs["dim"]]})


def _yearly_cost(schedule: Schedule, ranges: xr.Dataset) -> xr.DataArray:
    built, exists = built_size(schedule, ranges), _exists(schedule, ranges)
    cost = built * ranges.cost
    if "year" in built.dims:
        added = (built := built.sortby("year")) - built.shift(year=1, fill_value=0)
        cost = (added * ranges.cost).sortby("year").cumsum("year").assign_coords(year=built.year)
    return cost if exists is None else cost + exists * ranges.fixed_cost


@audit_of("battery_sizes")
def battery_sizes(schedule: Schedule, batteries: xr.Dataset) -> Iterator[Finding]:
    data = schedule.data
    capacity = data.battery_capacity
    built = data.get("battery_site", xr.ones_like(capacity)).where(batteries.candidate_for != "", 1)
    yield equal("sizes", "the site", built, built.round().clip(0, 1))
    sites = built.to_series().groupby(batteries.candidate_for.values).sum().drop("", errors="ignore")
    yield equal("sizes", "the number of sites", sites.to_numpy(), 1)
    least = batteries.min_capacity_kwh.fillna(batteries.capacity_kwh)
    yield within("sizes", "the capacity", capacity, least * built, batteries.capacity_kwh * built)
    yield equal("sizes", "the capacity that was used", schedule.inputs["storage"].capacity_kwh, capacity)
    if (ranged := (batteries.min_capacity_kwh < batteries.capacity_kwh)).any():
        came_with = (schedule.inputs["storage"].initial_soc * capacity).where(ranged).fillna(0)
        last = data.energy.isel(time=-1, drop=True)
        yield at_most("sizes", "the charge that came with it", came_with, last)
    used, by_capacity = np.maximum(data.charge, data.discharge), capacity * batteries.power_per_kwh
    yield at_most("sizes", "the power for each kWh", used, by_capacity.fillna(np.inf))
    if (own := batteries.min_power_kw.notnull()).any():
        power, most = data.battery_power, batteries.charge_power_kw.where(own, 0)
        least = batteries.min_power_kw.fillna(0)
        yield within("sizes", "the rated power", power, least * built, most * built)
        yield at_most("sizes", "the power", used, power.where(own, np.inf))


@audit_of("pv_sizes")
def pv_sizes(schedule: Schedule, members: xr.Dataset) -> Iterator[Finding]:
    sized = members.min_pv_kwp.notnull() & (members.pv_kwp > 0)
    output = members.pv_kw * (schedule.data.pv_kwp / members.pv_kwp).where(sized, 1)
    yield equal("sizes", "the PV's output", schedule.inputs["prosumers"].pv_kw, output)


@audit_of("equal_pv")
def equal_pv(schedule: Schedule, built: xr.Dataset) -> Iterator[Finding]:
    yield equal("limits", "the equal part", built.kwp[built.ranged], schedule.data.equal_kwp)
