"""Shiftable loads: programmes that run without a break, once in each of their windows."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field

from ecopt.case.device import Device
from ecopt.case.schema import NonNegative, Positive, Table, padded, parse
from ecopt.case.series import Floats, Frame
from ecopt.case.spans import span_of_each_step, spans
from ecopt.errors import InputError


class Run(Table):
    earliest: Any
    done_by: Any
    days: list[str] | None = None


class Appliance(Device, table="appliances", dim="appliance"):
    profile_kw: Annotated[list[NonNegative], Field(min_length=1, max_length=1440, exclude=True)]
    profile_minutes: Annotated[Positive, Field(le=1440, exclude=True)] = 60.0
    runs: list[Any]

    @classmethod
    def dataset(cls, devices: Mapping[str, Self], frame: Frame) -> xr.Dataset:
        """`programme_kw` is by steps since the start. `run` numbers the steps that may start one, else -1."""
        programmes = [_on_steps(each, frame.time.step_hours * 60) for each in devices.values()]
        run = [_starts(each, frame, f"{cls.table}.{name}.runs") for name, each in devices.items()]
        data = super().dataset(devices, frame).assign_coords(time=frame.time.index)
        return data.assign(
            programme_kw=((cls.dim, "lag"), padded(programmes, 0.0, least=1)),
            run=((cls.dim, "time"), np.reshape(run, (len(run), len(frame.time))).astype(int)),
        )


def _on_steps(appliance: Appliance, step_minutes: float) -> Floats:
    """Each step takes the programme's mean over its span, which keeps the energy."""
    edges = np.arange(len(appliance.profile_kw) + 1) * appliance.profile_minutes / step_minutes
    energy = np.r_[0, np.cumsum(appliance.profile_kw * np.diff(edges))]
    return np.diff(np.interp(np.arange(np.ceil(edges[-1] - 1e-9) + 1), edges, energy))


def _starts(appliance: Appliance, frame: Frame, place: str) -> Any:
    time, rows = frame.time, [np.zeros((0, 3))]
    length = len(appliance.profile_kw) * appliance.profile_minutes / (time.step_hours * 60)
    for number, given in enumerate(appliance.runs, 1):
        run = parse(Run, given, own := f"{place}[{number}]")
        try:
            steps = spans(run.earliest, run.done_by, run.days, time)
        except InputError as error:
            raise InputError(f"{own}: {error}") from None
        inside = steps.clip(0, len(time))
        starts = np.c_[np.ceil(inside[:, 0]), np.floor(inside[:, 1] - length + 1e-9) + 1]
        fits, cut = starts[:, 0] < starts[:, 1], (inside != steps).any(axis=1)
        if (short := ~fits & ~cut).any():
            when = time.label(time.index[int(inside[short][0, 0])])
            raise InputError(f"{own}: from {when}, no step starts early enough for the programme to be done")
        if not fits.any():
            frame.warnings.append(f"{own}: has no room inside the horizon")
        rows.append(np.c_[starts, starts[:, 1] - 1 + length][fits])
    table = np.vstack(rows)
    span_of_each_step(table[:, [0, 2]], time, place)  # one machine runs one programme at a time
    return span_of_each_step(table[:, :2], time, place)
