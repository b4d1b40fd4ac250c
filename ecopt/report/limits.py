"""The limits that a schedule breaks, each with how long, and the worst place and time."""

import numpy as np
import xarray as xr

from ecopt.audit.check import TOLERANCE
from ecopt.audit.schedule import Schedule
from ecopt.indicators import grid
from ecopt.report.words import amount, moment

_EXCESSES = {
    "shed": "Load is shed",
    **{f"connection_{way}_excess": f"The community's {way} limit is passed" for way in ("import", "export")},
    **{f"member_{way}_excess": f"A member's {way} limit is passed" for way in ("import", "export")},
}


def broken_limits(schedule: Schedule) -> list[str]:
    """Whether or not the model was asked to keep them."""
    found = [sentence[0].upper() + sentence[1:] for sentence in grid.broken_limits(schedule)]
    for name, subject in _EXCESSES.items():
        if (kw := schedule.data.get(name)) is not None and kw.attrs.get("units") == "kW":
            found += _worst(schedule, subject, kw, kw, "kW")
    return found


def _worst(
    schedule: Schedule, subject: str, excess: xr.DataArray, values: xr.DataArray, unit: str
) -> list[str]:
    if "time" not in values.dims or not (broken := excess > TOLERANCE).any():
        return []
    steps = broken.any([dim for dim in broken.dims if dim != "time"])
    worst = values[np.unravel_index(np.nanargmax(excess.transpose(*values.dims).values), values.shape)]
    places = [f"{dim} '{worst[dim].item()}'" for dim in values.dims if dim != "time"]
    where = ", ".join([*places, moment(worst.time.values, schedule.timezone)])
    return [f"{subject} for {schedule.kwh(steps):,g} h, at worst {amount(worst.item(), unit)} ({where})"]
