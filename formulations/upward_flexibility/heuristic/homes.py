"""Homes as plain arrays: what each does when left alone, and how far it can depart from that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sp
import xarray as xr

from ecopt.arrays import Floats, Ints
from ecopt.errors import InputError, listed, suggest
from ecopt.rules import Cells

Direction = Literal["up", "down"]
_SIGNS = {"up": 1, "down": -1}


def sign_of(direction: str) -> int:
    """1 if the service is export, and -1 if it is import."""
    if direction not in _SIGNS:
        raise InputError(f"direction: {direction!r} is unknown; {suggest(direction, _SIGNS)}")
    return _SIGNS[direction]


@dataclass(frozen=True, eq=False)
class Homes:
    """Homes as arrays with a row for each unit and window, and a column for each step of a window.

    The units are the batteries, then a battery of no size for each home that has none. A home's first unit
    carries its load and PV, so that the sum over a home's units is always what its meter shows.
    `batteries.restart_soc` (battery × window) cuts the horizon into equal windows that each start anew.
    """

    members: xr.Dataset
    batteries: xr.Dataset
    cells: Cells
    home: Ints  # of each unit
    rank: Ints  # among its home's units
    windows: int

    @classmethod
    def of(cls, members: xr.Dataset, batteries: xr.Dataset, step_hours: float) -> "Homes":
        if not members.sizes["member"]:
            raise InputError("members: there are none, and an offer is made by homes")
        ranges = (members.min_pv_kwp, batteries.min_capacity_kwh, batteries.min_power_kw)
        if any(each.notnull().any() for each in ranges):
            raise InputError("a home's baseline needs given sizes, and this case leaves some to be chosen")
        if batteries.self_discharge_per_hour.any() or members.inverter_kw.notnull().any():
            raise InputError(
                "a home's baseline and offer take neither self_discharge_per_hour nor inverter_kw"
            )
        owner = members.indexes["member"].get_indexer(batteries.owner.values)
        if (owner < 0).any():
            names = listed(batteries.battery.values[owner < 0])
            raise InputError(f"batteries: {names} must have one of these members as its owner")
        bare = np.flatnonzero(np.bincount(owner, minlength=members.sizes["member"]) == 0)
        home, windows = np.r_[owner, bare], batteries.sizes.get("window", 1)
        order, rank = np.argsort(home, kind="stable"), np.empty_like(home)
        rank[order] = np.arange(len(home)) - np.searchsorted(home[order], home[order])
        cells = Cells.of(batteries, step_hours).take(np.repeat(np.arange(len(owner)), windows))
        if "restart_soc" in batteries:
            start_kwh = batteries.restart_soc * batteries.capacity_kwh
            cells = replace(cells, start=start_kwh.values.reshape(-1, 1))
        zero = np.zeros((len(bare) * windows, 1))
        none = Cells(zero, zero, zero, zero, zero, zero + step_hours, zero + step_hours)
        cells = Cells(**{key: np.vstack([own, vars(none)[key]]) for key, own in vars(cells).items()})
        return cls(members, batteries, cells, home, rank, windows)

    def on_first(self, values: Floats) -> Floats:
        """Rows that put each member's values (member × time) on its first unit, and 0 on the others."""
        rows = self.on_each(values)
        return rows * np.repeat(self.rank == 0, self.windows)[:, None] if self.rank.any() else rows

    def on_each(self, values: Floats) -> Floats:
        """Rows that repeat each member's values on all its units."""
        # With each step contiguous, array operations run along the many homes and not the few steps.
        rows = values if self._in_order else values[self.home]
        return np.asfortranarray(rows.reshape(len(self.home) * self.windows, -1))

    def by_member(self, rows: Floats) -> Floats:
        units = rows.reshape(len(self.home), -1)
        return units if self._in_order else self._belonging @ units

    def by_battery(self, rows: Floats) -> Floats:
        return rows.reshape(len(self.home), -1)[: self.batteries.sizes["battery"]]

    @cached_property
    def _in_order(self) -> bool:
        return np.array_equal(self.home, np.arange(len(self.home)))

    @cached_property
    def _belonging(self) -> sp.csr_array:
        count = len(self.home)
        return sp.csr_array((np.ones(count), (self.home, np.arange(count))))

    @cached_property
    def demand(self) -> Floats:
        """Load less PV: member × time."""
        return np.subtract(self.members.load_kw.values, self.members.pv_kw.values, order="F")

    def left_alone(self, demand: Floats) -> tuple[Floats, Floats]:
        """Each unit's charging power and energy under the rule. A home's batteries act in their order."""
        power, energy = self.cells.follow(self.on_first(-demand))
        for rank in range(1, self.rank.max() + 1):
            rows = np.repeat(self.rank == rank, self.windows)
            rest = self.on_each(demand + self.by_member(power))[rows]
            power[rows], energy[rows] = self.cells.take(rows).follow(-rest)
        return power, energy

    @cached_property
    def usual_power(self) -> Floats:
        return self.left_alone(self.demand)[0]

    @cached_property
    def surplus(self) -> Floats:
        """What each unit's battery has to work with. A further battery has what it usually takes."""
        if not self.rank.any():
            return self.on_each(-self.demand)
        further = self.usual_power * np.repeat(self.rank > 0, self.windows)[:, None]
        return further - self.on_first(self.demand + self.by_member(further))

    @cached_property
    def baseline(self) -> Floats:
        """The kW that each meter draws with no offer: member × time."""
        if "baseline_demand_kw" not in self.members:
            drawn = self.demand + self.by_member(self.usual_power)
        else:
            demand = self.members.baseline_demand_kw.values
            drawn = demand + self.by_member(self.left_alone(demand)[0])
        return np.maximum(drawn, -self.most_export.values, out=drawn)

    @property
    def most_export(self) -> xr.DataArray:
        """The kW that each may export with no offer."""
        return self.members.get("baseline_export_kw", self.members.export_limit_kw)

    @cached_property
    def curtailable(self) -> Floats:
        return self.members.pv_kw.values * self.members.curtail.values[:, None]

    @cached_property
    def room_per_kw(self) -> Floats:
        """The kWh of room that a downward offer counts for each kW, whichever way it flows.

        Discharging really frees more, but an offer that counted on it would burn energy in round trips.
        Only a home that needs the difference to keep to its baseline counts it, where it usually discharges.
        """
        cells, power = self.cells, self.usual_power
        overfull = cells.start + np.cumsum(power * cells.stored, axis=1) > cells.ceiling + 1e-9
        must = overfull.any(axis=1) & ~np.repeat(self.members.curtail.values[self.home], self.windows)
        return np.where(must[:, None] & (power < 0), cells.drawn, cells.stored)

    def toward(self, direction: str) -> tuple[Floats, Cells]:
        """The service with idle batteries, and batteries whose charging power takes away from it."""
        sign = sign_of(direction)
        allowed = np.maximum(sign * self.baseline, 0)
        if sign > 0:
            return self.surplus + self.on_first(allowed), self.cells
        return self.on_first(allowed + self.curtailable) - self.surplus, self.cells.mirrored(self.room_per_kw)


def baseline_meter(members: xr.Dataset, batteries: xr.Dataset, step_hours: float) -> xr.DataArray:
    """The kW that each home draws when its batteries follow the self-consumption rule: member × time."""
    drawn = Homes.of(members, batteries, step_hours).baseline
    return xr.DataArray(drawn, members.load_kw.coords, attrs={"units": "kW"})
