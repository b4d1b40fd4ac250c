"""Shiftable loads: programmes that run without a break, once in each of their windows."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from linopy import Variable
from pydantic import Field, model_validator

from ecopt.arrays import Floats
from ecopt.case.device import Device
from ecopt.case.schema import Flag, NonNegative, Positive, Table, padded, parse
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
    running_minutes: Annotated[NonNegative | None, Field(exclude=True)] = None
    waiting: Annotated[Flag | None, Field(exclude=True)] = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.running_minutes is not None:
            if self.waiting:
                raise InputError("cannot be waiting while it is running; give waiting or running_minutes")
            self.waiting = False
        return self

    @classmethod
    def dataset(cls, devices: Mapping[str, Self], frame: Frame) -> xr.Dataset:
        """`programme_kw` is by steps since the start. `run` numbers the steps that may start one, else -1."""
        steps, minutes = len(frame.time), frame.time.step_hours * 60
        programmes = [_on_steps(each, minutes) for each in devices.values()]
        starts = [_starts(each, frame, f"{cls.table}.{name}") for name, each in devices.items()]
        data = super().dataset(devices, frame).assign_coords(time=frame.time.index)
        if any(each.running_minutes is not None for each in devices.values()):
            rest = padded([_rest(each, minutes) for each in devices.values()], 0.0, least=steps)
            data["running_kw"] = (cls.dim, "time"), rest[:, :steps]
        return data.assign(
            programme_kw=((cls.dim, "lag"), padded(programmes, 0.0, least=1)),
            run=((cls.dim, "time"), np.reshape([run for run, _ in starts], (len(starts), steps)).astype(int)),
            start_assumed=(cls.dim, np.array([assumed for _, assumed in starts], dtype=bool)),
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
        m.previous(started, 0, carried=False) * continues + start - started == 0,
        name="one_start",
        unit="1",
        mask=run >= 0,
        description="a programme starts once in its window",
        physical=True,
    )
    if "start_assumed" in appliances:
        m.assumes_start(started.name, appliances.start_assumed)
    power, most = m.lagged_sum(start, appliances.programme_kw), appliances.programme_kw.max("lag")
    if "running_kw" in appliances:
        power = power + appliances.running_kw
    m.power.add("appliances", power, at=appliances, limits=(0, most), role="load")
    return start


def _on_steps(appliance: Appliance, step_minutes: float, from_minute: float = 0) -> Floats:
    """Each step takes the programme's mean over its span, which keeps the energy."""
    edges = (
        np.arange(len(appliance.profile_kw) + 1) * appliance.profile_minutes - from_minute
    ) / step_minutes
    energy = np.r_[0, np.cumsum(appliance.profile_kw * np.diff(edges))]
    return np.diff(np.interp(np.arange(np.ceil(edges[-1] - 1e-9) + 1), edges, energy))


def _rest(appliance: Appliance, step_minutes: float) -> Floats:
    """What remains of a programme that is running at the start."""
    minutes = appliance.running_minutes
    return np.zeros(0) if minutes is None else _on_steps(appliance, step_minutes, minutes)


def _starts(appliance: Appliance, frame: Frame, place: str) -> tuple[Any, bool]:
    """The run that each step may start, and whether it is only assumed that last night's is done or due."""
    time, rows, open_at_start = frame.time, [np.zeros((0, 3))], False
    length = len(appliance.profile_kw) * appliance.profile_minutes / (time.step_hours * 60)
    busy = len(_rest(appliance, time.step_hours * 60))
    for number, given in enumerate(appliance.runs, 1):
        run = parse(Run, given, own := f"{place}.runs[{number}]")
        with at(own):
            steps = spans(run.earliest, run.done_by, run.days, time)
        inside = steps.clip(min(busy, len(time)), len(time))
        starts = np.c_[np.ceil(inside[:, 0]), np.floor(inside[:, 1] - length + 1e-9) + 1]
        fits, cut = starts[:, 0] < starts[:, 1], (inside != steps).any(axis=1)
        if (short := ~fits & ~cut).any():
            when = time.label(time.index[int(inside[short][0, 0])])
            raise InputError(f"{own}: from {when}, no step starts early enough for the programme to be done")
        if not fits.any():
            frame.warnings.append(f"{own}: has no room inside the horizon")
        begun = steps[:, 0] < 0
        open_at_start |= bool(begun.any())
        if appliance.waiting is None:
            # The two ends of a nightly window that the horizon cuts are one run, which is due in the evening.
            fits &= ~(begun & (fits & ~begun & (steps[:, 1] > len(time))).any())
        elif not appliance.waiting:
            fits &= ~begun
        elif (begun & ~fits).any():
            frame.warnings.append(f"{own}: is waiting, but too little of its window is left")
        rows.append(np.c_[starts, starts[:, 1] - 1 + length][fits])
    table, place = np.vstack(rows), f"{place}.runs"
    span_of_each_step(table[:, [0, 2]], time, place)  # one machine runs one programme at a time
    return span_of_each_step(table[:, :2], time, place), open_at_start and appliance.waiting is None
