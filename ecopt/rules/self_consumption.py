"""The rule that home batteries ship with: take the surplus, serve the deficit, and never look ahead."""

from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from ecopt.arrays import Floats

_MANY = 100  # batteries from which a pass over the steps takes fewer operations than doubling


@dataclass(frozen=True, eq=False)
class Cells:
    """Batteries as columns of plain numbers, which broadcast against battery × time."""

    start: Floats  # kWh
    floor: Floats
    ceiling: Floats
    most_in: Floats  # kW
    most_out: Floats
    stored: Floats  # kWh into the cells for each kW of charging
    drawn: Floats  # kWh out of the cells for each kW of discharging

    @classmethod
    def of(cls, batteries: xr.Dataset, step_hours: float) -> "Cells":
        """A cyclic battery starts at its minimum."""

        def column(key: str) -> Floats:
            return batteries.variables[key].values[:, None]

        floor, ceiling, start = (
            column(f"{k}_soc") * column("capacity_kwh") for k in ("min", "max", "initial")
        )
        stored, drawn = step_hours * column("charge_efficiency"), step_hours / column("discharge_efficiency")
        most_in = np.minimum(column("charge_power_kw"), (ceiling - floor) / stored)
        most_out = np.minimum(column("discharge_power_kw"), (ceiling - floor) / drawn)
        return cls(np.where(np.isnan(start), floor, start), floor, ceiling, most_in, most_out, stored, drawn)

    def take(self, rows: Any) -> "Cells":
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def mirrored(self, slope: Floats) -> "Cells":
        """Free room as the thing that is stored, gained and lost at `slope` kWh for each kW."""
        return Cells(-self.start, -self.ceiling, -self.floor, self.most_out, self.most_in, slope, slope)

    def gain(self, power: Floats) -> Floats:
        """The kWh that the cells gain in a step at a net charging power."""
        gain = power * self.stored
        return np.minimum(gain, power * self.drawn, out=gain)

    def power(self, gain: Floats) -> Floats:
        """The inverse of `gain`."""
        power = gain * (1 / self.stored)
        return np.maximum(power, gain * (1 / self.drawn), out=power)

    def follow(self, wanted: Floats) -> tuple[Floats, Floats]:
        """The net charging power and the energy of batteries that do as `wanted` for as long as they can."""
        gain = self.gain(np.minimum(np.maximum(wanted, -self.most_out), self.most_in))
        if len(gain) < _MANY:
            energy = clipped_sum(self.start[:, 0], gain, self.floor, self.ceiling)
            return self.power(np.diff(energy, prepend=self.start)), energy
        levels = np.empty((gain.shape[1] + 1, len(gain)))
        levels[0], levels[1:] = self.start[:, 0], gain.T
        floors = np.broadcast_to(self.floor, gain.shape).T
        for (before, level), floor in zip(pairwise(levels), floors, strict=True):
            np.minimum(np.maximum(before + level, floor), self.ceiling[:, 0], out=level)
        return self.power((levels[1:] - levels[:-1]).T), levels[1:].T


def beyond_export_limit(members: xr.Dataset) -> xr.DataArray:
    """The kW of each member's surplus that its export limit or its inverter keeps from the others."""
    passed = np.fmin(members.load_kw + members.export_limit_kw, members.inverter_kw)
    return (members.pv_kw - passed).clip(min=0)


def toward_final_soc(demand: Floats, batteries: xr.Dataset, step_hours: float) -> tuple[Floats, Floats]:
    """The rule's net charging power and energy, if it holds back the charge or room that `final_soc` needs.

    A battery that self-discharge would take below that charge, or below `min_soc`, tops itself up.
    """
    cells = Cells.of(batteries, step_hours)
    final = (batteries.final_soc * batteries.capacity_kwh).values[:, None]
    gain = cells.gain(np.clip(-demand, -cells.most_out, cells.most_in))
    kept = (1 - batteries.self_discharge_per_hour.values[:, None]) ** step_hours
    sure = np.minimum(gain, cells.most_in * cells.stored - (1 - kept) * cells.ceiling).clip(min=0)
    rise, fall = (each.sum(axis=1, keepdims=True) - each.cumsum(axis=1) for each in (sure, gain.clip(max=0)))
    floor, ceiling = np.fmax(cells.floor, final - rise), np.fmin(cells.ceiling, final - fall)
    energy = clipped_sum(cells.start[:, 0], gain, floor, ceiling, kept)
    before = np.c_[cells.start, energy[:, :-1]]
    topping_up = cells.power((1 - kept) * before)
    # Differences of levels carry rounding errors, which must not turn a flow round.
    power = np.clip(
        cells.power(energy - kept * before), np.minimum(-demand, 0), np.maximum(-demand, 0) + topping_up
    )
    return power, energy


def clipped_sum(start: Any, changes: Floats, least: Any, most: Any, kept: Any = 1.0) -> Floats:
    """level[t] = clip(kept × level[t - 1] + changes[t], least, most) along the last axis, from `start`.

    The limits and `kept` broadcast against `changes`, and `start` against all but its last axis.
    """
    # Two such steps compose into one, so doubling the span gives all levels in log n array steps.
    shift, low, high = (np.array(each, dtype=float) for each in np.broadcast_arrays(changes, least, most))
    span, decays = 1, bool(np.any(kept != 1))
    while span < shift.shape[-1]:
        earlier, later = (..., slice(-span)), (..., slice(span, None))
        carried = [each[earlier] * kept**span if decays else each[earlier] for each in (low, high, shift)]
        low[later], high[later] = [
            np.clip(each + shift[later], low[later], high[later]) for each in carried[:2]
        ]
        shift[later] = carried[2] + shift[later]
        span *= 2
    left = kept ** np.arange(1, shift.shape[-1] + 1) if decays else 1
    return np.clip(np.asarray(start)[..., None] * left + shift, low, high)
