"""What a schedule's blocks have declared, whatever names they were called under."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ecopt.audit.schedule import Schedule
from ecopt.audit.views import records
from ecopt.outcome.data import ResultData, StudyData


class Record(NamedTuple):
    call: str  # the name that the block was called under, if any
    view: Schedule  # with that call's variables and entries under their plain names
    inputs: xr.Dataset

    def named(self, text: str) -> str:
        return f"{text} ({self.call})" if self.call else text


class Store(NamedTuple):
    name: str  # of its entry in the power ledger
    level: xr.DataArray  # kWh, with the entry's dimensions
    capacity: xr.DataArray | None


def main_case(result: ResultData) -> ResultData:
    """The case that a study's schedule, and so its inputs, come from."""
    if isinstance(result, StudyData) and result.main in result.cases:
        return main_case(result.cases[result.main])
    return result


def plotted(result: ResultData) -> Schedule:
    """The result's schedule. Where that only gathers its scenarios' variables, it is the main scenario's."""
    schedule = result.required_schedule
    return schedule if schedule.power or schedule.money else main_case(result).schedule or schedule


def recorded(schedule: Schedule, *kinds: str) -> list[Record]:
    """The records of these kinds, such as "storage", from every call of their blocks."""
    inputs = {
        name: each
        for name, each in schedule.inputs.items()
        if each.attrs.get("kind", plain_name(schedule, name)) in kinds
    }
    return [Record(*each[1:]) for each in records(replace(schedule, inputs=inputs))]


def plain_name(schedule: Schedule | None, name: object) -> str:
    """The name of a variable, an entry or an indicator, without that of its block's call."""
    calls = () if schedule is None else (each.attrs.get("call") for each in schedule.inputs.values())
    return min((str(name).removeprefix(f"{call}_") for call in calls if call), key=len, default=str(name))


def stores(schedule: Schedule) -> list[Store]:
    """Each entry of the power ledger with the role "storage" that has a variable in kWh."""
    found = []
    for name, entry in schedule.power.items():
        if entry.attrs["role"] == "storage" and (level := _level(schedule, entry.active)) is not None:
            found.append(Store(name, level, _capacity(schedule, name, level)))
    return found


def _level(schedule: Schedule, power: xr.DataArray) -> xr.DataArray | None:
    """Of the variables in kWh over the entry's dimensions, the one whose steps follow its power best."""
    device = power.dims[0]
    candidates = []
    for each in schedule.data.values():
        if each.attrs.get("units") != "kWh":
            continue
        if set(each.dims) == set(power.dims):
            candidates.append(each.reindex({device: power[device]}, fill_value=0).transpose(*power.dims))
        elif set(each.dims) == set(power.dims[1:]) and power.sizes[device] == 1:
            candidates.append(each.expand_dims({device: power[device].values}).transpose(*power.dims))

    def mismatch(level: xr.DataArray) -> tuple[bool, float]:
        gain = np.diff(level.values) - schedule.step_hours * power.values[..., 1:]
        return not level.values.any(), float(np.abs(gain).sum())

    return min(candidates, key=mismatch, default=None)


def _capacity(schedule: Schedule, name: str, level: xr.DataArray) -> xr.DataArray | None:
    """The `capacity_kwh` that is recorded for these devices, by preference under the entry's own name."""
    device = level.dims[0]
    for key in sorted(schedule.inputs, key=lambda key: key != name):
        capacity = schedule.inputs[key].get("capacity_kwh")
        if capacity is not None and device in capacity.dims and level[device].isin(capacity[device]).all():
            return capacity.sel({device: level[device]})
    return None
