"""Shiftable loads: programmes that run without a break, once in each of their windows."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from linopy import Variable
from pydantic import Field

from ecopt.arrays import Floats
from ecopt.case.device import Device
from ecopt.case.schema import NonNegative, Positive, Table, padded, parse
from ecopt.case.series import Frame
from ecopt.case.spans import span_of_each_step, spans
from ecopt.errors import InputError, at
from ecopt.model.core import ModelCore, binaries, block


class Run(Table):
    earliest: Any
    done_by: Any
    days: list[str] | None = None


class Appliance(Device, table="appliances", dim="appliance"):
    profile_kw: Annotated[
        list[NonNegative], Field(min_length=1, max_length=1440, exclude=True, examples=[[2, 1], [1.5]])
    ]
    profile_minutes: Annotated[Positive, Field(le=1440, exclude=True)] = 60.0
    runs: Annotated[list[Any], Field(examples=[[{"earliest": "20:00", "done_by": "04:00"}]])]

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


@Appliance.modelled_by
@block
def shiftable_loads(m: ModelCore, appliances: xr.Dataset) -> Variable | None:
    """Start each programme once in each of its windows. Returns the starts: appliance × time."""
    if not appliances.sizes["appliance"]:
        return None
    m.record("shiftable_loads", appliances)
    run, coords = appliances.run, m.coords(appliances, "appliance")
    open_now = (run >= 0) * 1.0
    continues, closes = open_now * (run == run.shift(time=1)), open_now * (run != run.shift(time=-1))
    start = binaries(m, run >= 0, coords=coords, name="appliance_start", description="a programme starts")
    # Counted step by step and not as one sum, so that a window may span rolling windows.
    started = m.add_variables(
        closes, open_now, coords, name="appliance_started", unit="1", description="1 once it has started"
    )
    m.add_constraints(
        m.previous(started, 0) * continues + start - started == 0,
        name="one_start",
        unit="1",
        mask=run >= 0,
        description="a programme starts once in its window",
        physical=True,
    )
    power = m.lagged_sum(start, appliances.programme_kw)
    m.power.add(
        "appliances", power, at=appliances, limits=(0, appliances.programme_kw.max("lag")), role="load"
    )
    return start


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
        with at(own):
            steps = spans(run.earliest, run.done_by, run.days, time)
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
