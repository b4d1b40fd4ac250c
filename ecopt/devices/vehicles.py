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
from ecopt.case.schema import Flag, NonNegative, Positive, Ratio, Table, parse
from ecopt.case.series import Frame
from ecopt.case.sizes import Range, Size, is_chosen
from ecopt.case.spans import span_of_each_step, spans
from ecopt.case.time_axis import steps_in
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
    power_kw: Annotated[Size, Field(gt=0)]
    min_power_kw: NonNegative = 0.0
    discharge_power_kw: NonNegative = 0.0
    efficiency: Ratio = 1.0
    capacity_kwh: Positive | None = None
    min_kwh: NonNegative = 0.0
    on_arrival: Flag = False
    initial_kwh: NonNegative | None = None
    stays: Annotated[list[Any], Field(examples=[[_EVENING], [_EVENING | {"arrival_kwh": 2}]])]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.min_power_kw > self.power_kw:
            raise InputError(f"min_power_kw {self.min_power_kw:g} is above power_kw {self.power_kw:g}")
        if self.on_arrival and (self.discharge_power_kw or isinstance(self.power_kw, Range)):
            raise InputError(
                "on_arrival leaves nothing to choose: give power_kw as a number, and no discharge"
            )
        if (self.initial_kwh or 0) > (self.capacity_kwh or np.inf):
            raise InputError(f"initial_kwh {self.initial_kwh:g} is above capacity_kwh")
        return self

    @classmethod
    def dataset(cls, devices: Mapping[str, Self], frame: Frame) -> xr.Dataset:
        """`plugged` is a stay's part of steps. `arrival_kwh` and `departure_kwh` are NaN but at its ends."""
        stays = [_stays(each, frame, f"{cls.table}.{name}") for name, each in devices.items()]
        block = np.reshape([series for series, _ in stays], (len(devices), len(_SERIES), len(frame.time)))
        data = super().dataset(devices, frame).assign_coords(time=frame.time.index)
        data["start_assumed"] = cls.dim, np.array([assumed for _, assumed in stays], dtype=bool)
        keys = _SERIES if data.min_power_kw.any() else _SERIES[:-1]
        return data.assign({key: ((cls.dim, "time"), block[:, row]) for row, key in enumerate(keys)})


@dataclass(frozen=True, eq=False)
class Vehicles:
    """Vehicles' variables, vehicle × time. Power is the step's mean at the bus; `energy` is 0 while away."""

    charge: Variable
    discharge: Variable
    energy: Variable


@Vehicle.modelled_by
@block
def vehicles(m: ModelCore, fleet: xr.Dataset) -> Vehicles | None:
    """Charge vehicles, so that each stay starts from its `arrival_kwh` and ends with `energy_kwh` more."""
    if not fleet.sizes["vehicle"]:
        return None
    m.record("vehicles", fleet)
    here, hours = fleet.plugged > 0, m.time.step_hours
    most_in = fleet.plugged * fleet.power_kw
    stored = hours * fleet.efficiency
    drawn = hours / fleet.efficiency
    leaves_with, came_with = _filled(fleet.departure_kwh, "bfill"), _filled(fleet.arrival_kwh, "ffill")
    most_out = fleet.plugged * fleet.discharge_power_kw
    # Between these bounds the goal can still be met, so no window puts charging off too long or overfills.
    to_gain, to_give = _until_departure(fleet, most_in * stored), _until_departure(fleet, most_out * drawn)
    least = np.maximum(leaves_with - to_gain, np.minimum(fleet.min_kwh, came_with)).where(here, 0)
    most = leaves_with + to_give.where(leaves_with >= fleet.min_kwh, 0)
    most = np.minimum(most, fleet.capacity_kwh.fillna(leaves_with)).where(here, 0)
    if fleet.on_arrival.any():
        gainable = _filled((to_gain + most_in * stored).where(fleet.arrival_kwh.notnull()), "ffill")
        at_once = (came_with + gainable - to_gain).clip(max=leaves_with).where(here, 0)
        least, most = least.where(~fleet.on_arrival, at_once), most.where(~fleet.on_arrival, at_once)

    coords = m.coords(fleet, "vehicle")
    charge = m.add_variables(
        0, most_in, coords, name="vehicle_charge", unit="kW", description="charging of a vehicle"
    )
    discharge = m.add_variables(
        0, most_out, coords, name="vehicle_discharge", unit="kW", description="feeding back"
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
        m.previous(energy, 0, carried=False) * staying + stored * charge - drawn * discharge - energy
        == -fleet.arrival_kwh.fillna(0),
        name="vehicle_balance",
        mask=here,
        unit="kWh",
        description="a vehicle's energy follows charging and feeding back",
        physical=True,
    )
    m.exclusive(charge, discharge)
    if "start_assumed" in fleet:
        m.assumes_start(energy.name, fleet.start_assumed)
    if (chosen := is_chosen(fleet, "vehicle", "power_kw")).any():
        m.add_constraints(
            charge - fleet.plugged * m.size(fleet, "power_kw") <= 0,
            name="vehicle_within_power_kw",
            mask=here & chosen,
            unit="kW",
            description="within the charger that is built",
            physical=True,
        )
    if "least_charge_kw" in fleet:
        _charge_at_least(m, charge, fleet.least_charge_kw)
        if m.settings.window_hours:
            _leave_chargeable_rest(m, fleet, leaves_with.fillna(0) - energy, fleet.least_charge_kw * stored)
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


def _leave_chargeable_rest(m: ModelCore, fleet: xr.Dataset, rest: Any, least_kwh: xr.DataArray) -> None:
    """At a window's end a vehicle lacks nothing, or enough for a step at the charger's least power."""
    least = _filled(least_kwh.where(fleet.departure_kwh.notnull()), "bfill").fillna(0)
    ends = (m.time.position + 1) % steps_in(m.time, m.settings.window_hours or 0, "window_hours") == 0
    where = (fleet.plugged > 0) & fleet.departure_kwh.isnull() & (fleet.discharge_power_kw == 0) & ends
    lacks = binaries(m, where, name="vehicle_unfinished", description="1 if it still lacks energy")
    about: dict[str, Any] = {"mask": where, "unit": "kWh", "description": "a rest that the charger can give"}
    m.add_constraints(rest - lacks * least >= 0, name="vehicle_least_rest", **about)
    m.add_constraints(rest - lacks * m.bounds(rest)[1] <= 0, name="vehicle_no_rest", **about)


def _feed_back_above(
    m: ModelCore, discharge: Variable, energy: Variable, min_kwh: xr.DataArray, low: xr.DataArray
) -> None:
    """Feed back only above `min_kwh` in the stays that begin below it, where it cannot be a bound."""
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


def _until_departure(fleet: xr.Dataset, per_step: xr.DataArray) -> xr.DataArray:
    """The sum over the later steps of each step's stay."""
    so_far = per_step.cumsum("time")
    return _filled(so_far.where(fleet.departure_kwh.notnull()), "bfill") - so_far


def _filled(values: xr.DataArray, direction: str) -> xr.DataArray:
    rows = pd.DataFrame((values := values.transpose(..., "time")).values.reshape(-1, values.sizes["time"]))
    return values.copy(data=getattr(rows, direction)(axis=1).to_numpy().reshape(values.shape))


def _stays(vehicle: Vehicle, frame: Frame, place: str) -> tuple[Floats, bool]:
    """The vehicle's series, and whether its charge at the start is only assumed."""
    time, rows, began_before = frame.time, [np.zeros((0, 5))], False
    outside: list[str] = []
    for number, given in enumerate(vehicle.stays, 1):
        stay = parse(Stay, given, own := f"{place}.stays[{number}]")
        with at(own):
            steps = spans(stay.arrival, stay.departure, stay.days, time)
        if stay.arrival_kwh + stay.energy_kwh > (vehicle.capacity_kwh or np.inf):
            raise InputError(f"{own}: arrival_kwh and energy_kwh are more than capacity_kwh")
        if not len(steps):
            outside.append(own)
            continue
        inside, began_before = steps.clip(0, len(time)), began_before or bool((steps[:, 0] < 0).any())
        per_step = time.step_hours * vehicle.power_kw * vehicle.efficiency
        came, energy = _cut_by_horizon(vehicle, stay, steps, inside, per_step)
        most = np.diff(inside)[:, 0] * per_step
        if vehicle.initial_kwh is not None and steps[0, 0] <= 0 and energy[0] > most[0]:
            frame.warnings.append(f"{own}: from initial_kwh it leaves {energy[0] - most[0]:.4g} kWh short")
            energy[0] = most[0]
        if (short := energy > most * (1 + 1e-9)).any():
            when = time.label(time.index[int(inside[short][0, 0])])
            raise InputError(
                f"{own}: needs {energy[short][0]:.4g} kWh, "
                f"but from {when} the charger can give {most[short][0]:.4g}"
            )
        least = _least_power(vehicle, inside, energy / (time.step_hours * vehicle.efficiency))
        if vehicle.on_arrival:
            least = np.zeros(len(steps))
        elif (lowered := (least < vehicle.min_power_kw * (1 - 1e-9)) & (energy > 0)).any():
            when = time.label(time.index[int(inside[lowered][0, 0])])
            frame.warnings.append(
                f"{own}: whole steps at min_power_kw would overfill it, so from {when} "
                f"its least mean power in a step is {least[lowered][0]:.4g} kW"
            )
        rows.append(np.c_[inside, came, came + energy, least])
    if outside:
        more = f", as do {len(outside) - 1:,} more" if outside[1:] else ""
        frame.warnings.append(f"{outside[0]}: lies outside the horizon{more}")
    table = np.vstack(rows)
    if vehicle.initial_kwh is not None and not (table[:, 0] == 0).any():
        raise InputError(
            f"{place}.initial_kwh: no stay has it plugged in at the start; add one, or leave this out"
        )
    stay_of_step = span_of_each_step(table[:, :2], time, f"{place}.stays")
    begin, end, *_, least = np.vstack([table, np.zeros(5)])[stay_of_step].T
    position, series = np.arange(len(time)), np.full((len(_SERIES), len(time)), np.nan)
    series[0] = (np.minimum(end, position + 1) - np.maximum(begin, position)).clip(min=0)
    series[1, np.floor(table[:, 0]).astype(int)] = table[:, 2]
    series[2, np.ceil(table[:, 1]).astype(int) - 1] = table[:, 3]
    series[3] = series[0] * least
    return series, began_before and vehicle.initial_kwh is None


def _cut_by_horizon(
    vehicle: Vehicle, stay: Stay, steps: Floats, inside: Floats, per_step: float
) -> tuple[Floats, Floats]:
    """For each time that a stay occurs, the kWh that it starts with and the kWh due inside the horizon.

    Of a stay that the horizon cuts, the same part of the energy is due. A vehicle that charges on arrival
    has been charging since then. From a measured charge, what it lacks of its goal is due.
    """
    came, due = np.full(len(steps), stay.arrival_kwh), np.full(len(steps), stay.energy_kwh)
    begin = steps[:, 0]
    if vehicle.initial_kwh is not None:
        due = np.where(begin <= 0, (came + due - vehicle.initial_kwh).clip(min=0), due)
        came, begin = np.where(begin <= 0, vehicle.initial_kwh, came), inside[:, 0]
    if not vehicle.on_arrival:
        return came, due * np.diff(inside)[:, 0] / (steps[:, 1] - begin)
    before = np.minimum((inside[:, 0] - begin) * per_step, due)
    later = (steps[:, 1] - inside[:, 1]) * per_step
    # What the steps after the horizon cannot give stays due, so that an impossible stay is refused.
    fits = np.maximum(np.diff(inside)[:, 0] * per_step, due - before - later)
    return came + before, np.minimum(due - before, fits)


def _least_power(vehicle: Vehicle, stays: Floats, needed: Floats) -> Floats:
    """`min_power_kw`, or less where the shortest charge at it would exceed `needed`, in kW × steps."""
    begin, end = stays.T
    head = np.minimum(np.ceil(begin), end) - begin
    tail = end - np.maximum(np.floor(end), begin + head)
    parts = np.array([0 * head, head, tail, head + tail])  # the stay's partial steps that are used
    whole = np.ceil(needed / vehicle.power_kw - parts - 1e-9).clip(min=0)
    shortest = np.where(whole <= end - begin - head - tail + 1e-9, whole + parts, np.inf).min(axis=0)
    mean_kw = np.divide(needed, shortest, out=np.full(len(needed), np.inf), where=shortest > 0)
    return np.minimum(mean_kw, vehicle.min_power_kw)
