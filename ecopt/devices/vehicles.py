"""Electric vehicles that charge, and may feed back, during their stays at the charger."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Variable
from pydantic import Field, model_validator

from ecopt.arrays import Floats
from ecopt.case.device import Device
from ecopt.case.schema import NonNegative, Positive, Ratio, Table, parse
from ecopt.case.series import Frame
from ecopt.case.spans import span_of_each_step, spans
from ecopt.errors import InputError, at
from ecopt.model.core import ModelCore, binaries, block

_SERIES = ("plugged", "arrival_kwh", "departure_kwh", "least_charge_kw")
_EVENING = {"arrival": "20:00", "departure": "23:30", "energy_kwh": 3}


class Stay(Table):
    arrival: Any
    departure: Any
    energy_kwh: NonNegative
    arrival_kwh: NonNegative = 0.0
    days: list[str] | None = None


class Vehicle(Device, table="vehicles", dim="vehicle"):
    power_kw: Positive
    min_power_kw: NonNegative = 0.0
    discharge_power_kw: NonNegative = 0.0
    efficiency: Ratio = 1.0
    capacity_kwh: Positive | None = None
    min_kwh: NonNegative = 0.0
    stays: Annotated[list[Any], Field(examples=[[_EVENING], [_EVENING | {"arrival_kwh": 2}]])]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.min_power_kw > self.power_kw:
            raise InputError(f"min_power_kw {self.min_power_kw:g} is above power_kw {self.power_kw:g}")
        return self

    @classmethod
    def dataset(cls, devices: Mapping[str, Self], frame: Frame) -> xr.Dataset:
        """`plugged` is a stay's part of steps. `arrival_kwh` and `departure_kwh` are NaN but at its ends."""
        series = [_stays(each, frame, f"{cls.table}.{name}.stays") for name, each in devices.items()]
        block = np.reshape(series, (len(devices), len(_SERIES), len(frame.time)))
        data = super().dataset(devices, frame).assign_coords(time=frame.time.index)
        keys = _SERIES if data.min_power_kw.any() else _SERIES[:-1]
        return data.assign({key: ((cls.dim, "time"), block[:, row]) for row, key in enumerate(keys)})


@dataclass(frozen=True, eq=False)
class Vehicles:
    """vehicle × time. Power is the step's mean at the bus, and `energy` is zero while a vehicle is away."""

    charge: Variable
    discharge: Variable
    energy: Variable


@Vehicle.modelled_by
@block
def vehicles(m: ModelCore, fleet: xr.Dataset) -> Vehicles | None:
    """Each stay starts from its `arrival_kwh` and ends with its `energy_kwh` more."""
    if not fleet.sizes["vehicle"]:
        return None
    m.record("vehicles", fleet)
    here, hours = fleet.plugged > 0, m.time.step_hours
    most_in = fleet.plugged * fleet.power_kw
    stored = hours * fleet.efficiency
    drawn = hours / fleet.efficiency
    leaves_with, came_with = _filled(fleet.departure_kwh, "bfill"), _filled(fleet.arrival_kwh, "ffill")
    # A charge from which the rest can still be reached, so that no rolling window puts it off too long.
    gainable = (most_in * stored).cumsum("time")
    still_to_gain = _filled(gainable.where(fleet.departure_kwh.notnull()), "bfill") - gainable
    least = np.maximum(leaves_with - still_to_gain, np.minimum(fleet.min_kwh, came_with)).where(here, 0)
    most = fleet.departure_kwh.fillna(fleet.capacity_kwh).fillna(leaves_with).where(here, 0)

    coords = m.coords(fleet, "vehicle")
    charge = m.add_variables(
        0, most_in, coords, name="vehicle_charge", unit="kW", description="charging of a vehicle"
    )
    discharge = m.add_variables(
        0,
        fleet.plugged * fleet.discharge_power_kw,
        coords,
        name="vehicle_discharge",
        unit="kW",
        description="feeding back",
    )
    energy = m.add_variables(
        np.minimum(least, most),
        most,
        coords,
        name="vehicle_energy",
        unit="kWh",
        description="energy in a vehicle",
    )
    staying = (here & fleet.arrival_kwh.isnull()) * 1.0
    m.add_constraints(
        m.previous(energy, 0) * staying + stored * charge - drawn * discharge - energy
        == -fleet.arrival_kwh.fillna(0),
        name="vehicle_balance",
        mask=here,
        unit="kWh",
        description="a vehicle's energy follows charging and feeding back",
        physical=True,
    )
    m.exclusive(charge, discharge)
    if "least_charge_kw" in fleet:
        _charge_at_least(m, charge, fleet.least_charge_kw)
    if (low := (discharge.upper > 0) & (came_with < fleet.min_kwh)).any():
        _feed_back_above(m, discharge, energy, fleet.min_kwh, low)
    m.power.add("vehicles", charge - discharge, at=fleet, role="load")
    return Vehicles(charge, discharge, energy)


def _charge_at_least(m: ModelCore, charge: Variable, least: xr.DataArray) -> None:
    limited = (least > 0).broadcast_like(charge.labels)
    on = binaries(m, limited, name="vehicle_charging", description="1 while it charges")
    about: dict[str, Any] = {"mask": least > 0, "unit": "kW", "physical": True}
    m.add_constraints(
        charge - on * least >= 0, name="vehicle_least_power", description="its least power, if on", **about
    )
    m.add_constraints(
        charge - on * charge.upper <= 0, name="vehicle_off", description="no power, if off", **about
    )


def _feed_back_above(
    m: ModelCore, discharge: Variable, energy: Variable, min_kwh: xr.DataArray, low: xr.DataArray
) -> None:
    """In the stays that begin below `min_kwh`, where it cannot simply be a bound."""
    above = binaries(m, low, name="vehicle_may_feed", description="1 if it holds min_kwh")
    about: dict[str, Any] = {"mask": low, "physical": True}
    m.add_constraints(
        energy - above * min_kwh >= 0,
        name="vehicle_holds_minimum",
        unit="kWh",
        description="a vehicle that may feed back holds min_kwh",
        **about,
    )
    m.add_constraints(
        discharge - above * discharge.upper <= 0,
        name="vehicle_feeds_above_minimum",
        unit="kW",
        description="a vehicle that came with less feeds back only above min_kwh",
        **about,
    )


def _filled(values: xr.DataArray, direction: str) -> xr.DataArray:
    rows = pd.DataFrame((values := values.transpose(..., "time")).values.reshape(-1, values.sizes["time"]))
    return values.copy(data=getattr(rows, direction)(axis=1).to_numpy().reshape(values.shape))


def _stays(vehicle: Vehicle, frame: Frame, place: str) -> Floats:
    time, rows = frame.time, [np.zeros((0, 5))]
    for number, given in enumerate(vehicle.stays, 1):
        stay = parse(Stay, given, own := f"{place}[{number}]")
        with at(own):
            steps = spans(stay.arrival, stay.departure, stay.days, time)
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
        least = _least_power(vehicle, inside, energy / (time.step_hours * vehicle.efficiency))
        if (lowered := (least < vehicle.min_power_kw * (1 - 1e-9)) & (energy > 0)).any():
            when = time.label(time.index[int(inside[lowered][0, 0])])
            frame.warnings.append(
                f"{own}: whole steps at min_power_kw would overfill it, so from {when} "
                f"its least mean power in a step is {least[lowered][0]:.4g} kW"
            )
        rows.append(np.c_[inside, np.full(len(steps), stay.arrival_kwh), stay.arrival_kwh + energy, least])
    table = np.vstack(rows)
    begin, end, *_, least = np.vstack([table, np.zeros(5)])[span_of_each_step(table[:, :2], time, place)].T
    position, series = np.arange(len(time)), np.full((len(_SERIES), len(time)), np.nan)
    series[0] = (np.minimum(end, position + 1) - np.maximum(begin, position)).clip(min=0)
    series[1, np.floor(table[:, 0]).astype(int)] = table[:, 2]
    series[2, np.ceil(table[:, 1]).astype(int) - 1] = table[:, 3]
    series[3] = series[0] * least
    return series


def _least_power(vehicle: Vehicle, stays: Floats, needed: Floats) -> Floats:
    """`min_power_kw`, or less where the shortest charge at it would exceed `needed`, in kW × steps."""
    begin, end = stays.T
    head = np.minimum(np.ceil(begin), end) - begin
    tail = end - np.maximum(np.floor(end), begin + head)
    parts = np.array([0 * head, head, tail, head + tail])  # the stay's partial steps that are used
    whole = np.ceil(needed / vehicle.power_kw - parts - 1e-9).clip(min=0)
    shortest = np.where(whole <= end - begin - head - tail + 1e-9, whole + parts, np.inf).min(axis=0)
    return np.where(
        shortest > 0,
        np.minimum(needed / np.maximum(shortest, 1e-12), vehicle.min_power_kw),
        vehicle.min_power_kw,
    )
