"""Electric vehicles and their stays at the charger."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import xarray as xr

from ecopt.case.device import Device
from ecopt.case.schema import NonNegative, Positive, Ratio, Table, parse
from ecopt.case.series import Floats, Frame
from ecopt.case.spans import span_of_each_step, spans
from ecopt.errors import InputError

_SERIES = ("plugged", "arrival_kwh", "departure_kwh")


class Stay(Table):
    arrival: Any
    departure: Any
    energy_kwh: NonNegative
    arrival_kwh: NonNegative = 0.0
    days: list[str] | None = None


class Vehicle(Device, table="vehicles", dim="vehicle"):
    power_kw: Positive
    discharge_power_kw: NonNegative = 0.0
    efficiency: Ratio = 1.0
    capacity_kwh: Positive | None = None
    min_kwh: NonNegative = 0.0
    stays: list[Any]

    @classmethod
    def dataset(cls, devices: Mapping[str, Self], frame: Frame) -> xr.Dataset:
        """`plugged` is a stay's part of steps. `arrival_kwh` and `departure_kwh` are NaN but at its ends."""
        series = [_stays(each, frame, f"{cls.table}.{name}.stays") for name, each in devices.items()]
        block = np.reshape(series, (len(devices), len(_SERIES), len(frame.time)))
        data = super().dataset(devices, frame).assign_coords(time=frame.time.index)
        return data.assign({key: ((cls.dim, "time"), block[:, row]) for row, key in enumerate(_SERIES)})


def _stays(vehicle: Vehicle, frame: Frame, place: str) -> Floats:
    time, rows = frame.time, [np.zeros((0, 4))]
    for number, given in enumerate(vehicle.stays, 1):
        stay = parse(Stay, given, own := f"{place}[{number}]")
        try:
            steps = spans(stay.arrival, stay.departure, stay.days, time)
        except InputError as error:
            raise InputError(f"{own}: {error}") from None
        if stay.arrival_kwh + stay.energy_kwh > (vehicle.capacity_kwh or np.inf):
            raise InputError(f"{own}: arrival_kwh and energy_kwh are more than capacity_kwh")
        if not len(steps):
            frame.warnings.append(f"{own}: lies outside the horizon")
        # Of a stay that the horizon cuts, the same part of the energy is due.
        inside = steps.clip(0, len(time))
        energy = stay.energy_kwh * np.diff(inside)[:, 0] / np.diff(steps)[:, 0]
        most = np.diff(inside)[:, 0] * time.step_hours * vehicle.power_kw * vehicle.efficiency
        if (short := energy > most * (1 + 1e-9)).any():
            when = time.label(time.index[int(inside[short][0, 0])])
            raise InputError(
                f"{own}: needs {energy[short][0]:.4g} kWh, "
                f"but from {when} the charger can give {most[short][0]:.4g}"
            )
        rows.append(np.c_[inside, np.full(len(steps), stay.arrival_kwh), stay.arrival_kwh + energy])
    table = np.vstack(rows)
    begin, end, *_ = np.vstack([table, np.zeros(4)])[span_of_each_step(table[:, :2], time, place)].T
    position, series = np.arange(len(time)), np.full((3, len(time)), np.nan)
    series[0] = (np.minimum(end, position + 1) - np.maximum(begin, position)).clip(min=0)
    series[1, np.floor(table[:, 0]).astype(int)] = table[:, 2]
    series[2, np.ceil(table[:, 1]).astype(int) - 1] = table[:, 3]
    return series
