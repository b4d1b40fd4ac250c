"""The limits that a schedule breaks, each with how long, and the worst place and time."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ecopt.audit.check import TOLERANCE
from ecopt.audit.schedule import Schedule
from ecopt.report.words import amount, moment

_EXCESSES = {
    "shed": "Load is shed",
    **{f"connection_{way}_excess": f"The community's {way} limit is passed" for way in ("import", "export")},
    **{f"member_{way}_excess": f"A member's {way} limit is passed" for way in ("import", "export")},
}


def broken_limits(schedule: Schedule) -> list[str]:
    """Whether or not the model was asked to keep them."""
    found = list(_feeder(schedule))
    for name, subject in _EXCESSES.items():
        if (kw := schedule.data.get(name)) is not None and kw.attrs.get("units") == "kW":
            found += _worst(schedule, subject, kw, kw, "kW")
    return found


def _feeder(schedule: Schedule) -> Iterator[str]:
    """By the AC flow."""
    if (feeder := schedule.inputs.get("lindistflow")) is None:
        return
    voltage, flow = schedule.data.ac_voltage, schedule.data.ac_apparent_flow
    limited = voltage.where(feeder.limited)
    yield from _worst(schedule, "The voltage is under its limit", feeder.v_min_pu - limited, voltage, "pu")
    yield from _worst(schedule, "The voltage is over its limit", limited - feeder.v_max_pu, voltage, "pu")
    yield from _worst(schedule, "A line is overloaded", flow / feeder.limit_kva - 1, flow, "kVA")
    if (unsolved := schedule.data.ac_losses.isnull().values).any():
        first = moment(schedule.data.time.values[unsolved.argmax()], schedule.timezone)
        yield f"The feeder cannot carry the power for {schedule.kwh(unsolved):,g} h, first at {first}"


def _worst(
    schedule: Schedule, subject: str, excess: xr.DataArray, values: xr.DataArray, unit: str
) -> list[str]:
    if "time" not in values.dims or not (broken := excess > TOLERANCE).any():
        return []
    steps = broken.any([dim for dim in broken.dims if dim != "time"])
    worst = values[np.unravel_index(np.nanargmax(excess.transpose(*values.dims).values), values.shape)]
    places = [
        f"{'the line to bus' if dim == 'line' else dim} '{worst[dim].item()}'"
        for dim in values.dims
        if dim != "time"
    ]
    where = ", ".join([*places, moment(worst.time.values, schedule.timezone)])
    return [f"{subject} for {schedule.kwh(steps):,g} h, at worst {amount(worst.item(), unit)} ({where})"]
