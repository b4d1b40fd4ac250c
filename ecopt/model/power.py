"""The power ledger: what every device draws, at which bus, and on whose meter."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from ecopt import errors
from ecopt.arrays import Floats
from ecopt.audit.roles import POWER_ROLES, require_role
from ecopt.case.schema import labels
from ecopt.errors import ModelError, listed
from ecopt.model.absence import refuse_dropped_terms
from ecopt.model.affine import Affine, coords_of
from ecopt.model.alignment import positions
from ecopt.model.trace import statement, traced
from ecopt.program.rows import grouping

if TYPE_CHECKING:
    from ecopt.model.core import ModelCore

_ANY = (np.array(-np.inf), np.array(np.inf))


@dataclass(frozen=True, eq=False)
class Entry:
    active: Affine  # device × time
    reactive: Affine | None
    reactive_ratio: Floats
    bus: pd.Index
    phase: pd.Index  # empty for a device that is spread evenly
    owner: pd.Index
    billed: bool
    limits: tuple[Floats, Floats]
    stated_role: str | None
    own_dims: tuple[str, ...]  # before it was broadcast

    @property
    def role(self) -> str:
        return self.stated_role or "load"


class Balance(NamedTuple):
    """The meter's flows, and the name of the constraint that equates them with the ledger."""

    imports: linopy.Variable
    exports: linopy.Variable
    balance: str


class PowerLedger:
    """All power that blocks have entered, `m.power`. Once it has been read, a further entry is an error."""

    def __init__(self, model: "ModelCore") -> None:
        self.model = model
        self.entries: dict[str, Entry] = {}
        self.meter: Balance | None = None
        self.demand_rows: dict[str, tuple[float, tuple[str, ...]]] = {}  # see holds_demand
        self._further: dict[Hashable, pd.Index] = {}
        self._sealed_by: str | None = None
        self._read_by_bus = False
        self.readers: set[str] = set()  # the blocks that have read it, and "" for code outside any block

    def __len__(self) -> int:
        return len(self.entries)

    @statement
    def add(
        self,
        name: str,
        demand: Any,
        *,
        at: xr.Dataset | None = None,
        reactive_ratio: xr.DataArray | float = 0.0,
        reactive: Any = None,
        billed: bool = True,
        limits: tuple[Any, Any] | None = None,
        role: str | None = None,
    ) -> None:
        """Enter the kW that devices draw; what they supply is negative.

        `at` gives each device's `bus` and, if it has them, `phase` and `owner`, as `case.members` does.
        The kvar are `reactive_ratio` × `demand` + `reactive`. Power not `billed` only loads the feeder.
        `limits` are a least and a most demand that the block's rows ensure, beyond its variables' bounds.
        The `role` is "load", "shedding" (of load), "generation", "curtailment" (of generation) or "storage".
        """
        name = self.model.stated.declare(name)
        if self._sealed_by is not None and (billed or self._read_by_bus):
            raise ModelError(
                f"power '{name}' comes too late: {self._sealed_by} has already read the power ledger. "
                "Add every device before the tariff, the limits and the network"
            )
        if name in self.entries:
            raise ModelError(f"power '{name}' is already in the ledger; call the block again with a name=")
        require_role(f"power '{name}'", "load" if role is None else role, POWER_ROLES)
        refuse_dropped_terms(demand)
        further = () if at is None else self.further(at)
        if at and further:
            at = at[[key for key in at.data_vars if key in ("bus", "owner", "phase")]]
        at, reactive_ratio = (_steady(name, each, further) for each in (at, reactive_ratio))
        devices, bus, phase, owner = _places(name, at)
        coords = (devices, *self._axes)
        with errors.at(f"power '{name}'", ModelError):
            active = (given := Affine.of(demand)).arranged(coords)
            extra = None if reactive is None else Affine.of(reactive).arranged(coords).filled()
            ratio = Affine.of(reactive_ratio).arranged(coords[:1]).constant
            least, most = (Affine.of(each).arranged(coords).constant for each in limits) if limits else _ANY
        if active.terms is None and np.isnan(active.constant).any():
            raise ModelError(f"power '{name}': has missing values")
        self.entries[name] = Entry(
            active.filled(), extra, ratio, bus, phase, owner, billed, (least, most), role, given.dims
        )

    def further(self, table: xr.Dataset | None = None) -> tuple[pd.Index, ...]:
        """The dimensions that power has beside devices and time, such as a year.

        They are those along which a `table` given to a block extends the case's own, and they stay.
        """
        if table is not None and (case := self.model.case) is not None:
            own = [case.members, case.connection, *case.devices.values()]
            own += [case.tariff] if case.has_tariff else []
            for dim in (dim for dim in table.indexes if not any(dim in each.dims for each in own)):
                holders = [key for key, each in table.data_vars.items() if dim in each.dims]
                # A dimension of the user's own keys, or of their own devices, is not one.
                placing = "bus" in table and table.bus.dims[-1:] == (dim,)
                known = any(key in each for each in own for key in holders)
                if dim in table.dims and not placing and (known or not holders):
                    self._extend(table.indexes[dim])
        return tuple(self._further.values())

    @traced
    def total(self, *roles: str) -> linopy.LinearExpression:
        """The community's net demand in kW over time: of all entries, or of those with one of these roles."""
        only = self.names(*roles) if roles else None
        summed = self._summed(labels([""], "meter"), lambda entry: np.where(entry.billed, 0, -1), only=only)
        return Affine(summed.coords[1:], summed.constant[0], summed.terms).expression(self.model.linopy)

    def bounds(self, without: str | Collection[str] = "") -> tuple[xr.DataArray, xr.DataArray]:
        """The least and the most that the community's net demand can be, without one entry or several."""
        left_out = [without] if isinstance(without, str) else without
        least, most = self.bounds_by_meter(labels([""], "meter"), left_out)
        return least.isel(meter=0, drop=True), most.isel(meter=0, drop=True)

    @traced
    def by_member(self, members: Any) -> linopy.LinearExpression:
        """The net demand of each of these members with all that it owns: member × time."""
        index = labels(np.asarray(members), "member")
        summed = self._summed(index, lambda entry: index.get_indexer(entry.owner) if entry.billed else -1)
        return summed.expression(self.model.linopy)

    @traced
    def by_meter(self, meters: pd.Index, only: Collection[str] | None = None) -> linopy.LinearExpression:
        """The net demand of all entries, or `only` of some: meter × time.

        The meters are named as their members, and the last carries all that belongs to none of them.
        """
        summed = self._summed(meters, lambda entry: _meter_of(entry, meters), only=only)
        return summed.expression(self.model.linopy)

    def bounds_by_meter(
        self, meters: pd.Index, without: Collection[str] = ()
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """The least and the most of `by_meter`, if some entries are left out."""
        m, coords = self.model, (meters, *self._axes)
        left_out = {m.named(name) if m.named(name) in self.entries else name for name in without}
        self._seal()
        ends = np.zeros((2, *map(len, coords)))
        for name, entry in self.entries.items():
            if entry.billed and name not in left_out:
                low, high = m.stated.span(entry.active, m.linopy)
                own = np.maximum(low, entry.limits[0]), np.minimum(high, entry.limits[1])
                weights = grouping(_meter_of(entry, meters), len(meters))
                for total, end in zip(ends, own, strict=True):
                    total += self._spread(Affine(entry.active.coords, end)).combined(weights, meters).constant
        return xr.DataArray(ends[0], coords), xr.DataArray(ends[1], coords)

    def holds_demand(self, constraint: Any, coefficient: float = 1, *implied: linopy.Variable) -> None:
        """Say that `coefficient` × `total()` is on a constraint's left side, so that shadow prices count it.

        The upper bounds of the `implied` variables follow from the demand, and would grow with it.
        """
        self.demand_rows[constraint.name] = (coefficient, tuple(each.name for each in implied))

    def names(self, *roles: str) -> list[str]:
        """The entries that have one of these roles."""
        return [name for name, entry in self.entries.items() if entry.role in roles]

    @property
    def sealed(self) -> bool:
        """Whether a block has read the ledger, which then takes no more devices."""
        return self._sealed_by is not None

    @property
    def owners(self) -> set[str]:
        """The members on whose meter some device draws power."""
        return {owner for entry in self.entries.values() for owner in entry.owner} - {""}

    @traced
    def by_bus(self, buses: pd.Index) -> tuple[linopy.LinearExpression, linopy.LinearExpression]:
        """The kW and the kvar drawn at each of these buses, billed or not: bus × time."""
        active, reactive = self._on_feeder(buses, buses, lambda entry: buses.get_indexer(entry.bus))
        return active.expression(self.model.linopy), reactive.expression(self.model.linopy)

    def on_feeder(self, buses: pd.Index) -> tuple[list[pd.Index], tuple[Affine, Affine]]:
        """The buses and phases at which devices are connected, and the kW and kvar at each, over time."""
        pairs = {each: list(zip(each.bus, each.phase, strict=True)) for each in self.entries.values()}
        number = {pair: n for n, pair in enumerate(dict.fromkeys(chain.from_iterable(pairs.values())))}
        place = {entry: np.array([number[pair] for pair in own], int) for entry, own in pairs.items()}
        demand = self._on_feeder(buses, pd.RangeIndex(len(number), name="connection"), place.get)
        return [pd.Index([pair[n] for pair in number], dtype=object) for n in (0, 1)], demand

    def _on_feeder(self, buses: pd.Index, groups: pd.Index, place: Any) -> tuple[Affine, Affine]:
        for name, entry in self.entries.items():
            if (lost := ~entry.bus.isin(buses)).any():
                devices = listed(entry.active.coords[0][lost])
                raise ModelError(f"power '{name}': the bus of {devices} is not on the feeder")
        self._read_by_bus = True
        return self._summed(groups, place), self._summed(groups, place, reactive=True)

    @property
    def warnings(self) -> list[str]:
        return [
            f"power '{name}' is decided once for every {dim}; call its block after the one that brings that "
            "dimension, and make its variables over m.coords(table, dim)"
            for name, entry in self.entries.items()
            for dim in self._further
            if dim not in entry.own_dims and entry.active.terms is not None
        ]

    @property
    def _axes(self) -> tuple[pd.Index, ...]:
        return (*self._further.values(), self.model.time.index)

    def _seal(self) -> None:
        blocks = list(filter(None, self.model.stated.open_blocks))
        self._sealed_by = self._sealed_by or (f"the block '{blocks[0]}'" if blocks else "the formulation")
        self.readers.update(blocks or [""])

    def _extend(self, index: pd.Index) -> None:
        if index.name not in self._further and self._sealed_by is not None:
            raise ModelError(
                f"the dimension '{index.name}' comes too late: {self._sealed_by} has read the power ledger"
            )
        positions(index.name, index, self._further.setdefault(index.name, index))

    def _spread(self, power: Affine) -> Affine:
        """An entry's power over the dimensions that came after it, too."""
        return power.arranged((power.coords[0], *self._axes))

    def _summed(
        self, groups: pd.Index, place: Any, *, reactive: bool = False, only: Collection[str] | None = None
    ) -> Affine:
        self._seal()
        total = Affine((groups, *self._axes), np.zeros((len(groups), *map(len, self._axes))))
        for entry in (each for name, each in self.entries.items() if only is None or name in only):
            group = np.broadcast_to(place(entry), len(entry.bus))
            parts = [(entry.active, entry.reactive_ratio), (entry.reactive, 1)]
            for power, weight in parts if reactive else [(entry.active, 1)]:
                if power is not None and (weights := grouping(group, len(groups), weight)).nnz:
                    total += self._spread(power).combined(weights, groups)
        return total

    def evaluated(self, values: Floats) -> dict[str, xr.Dataset]:
        entries, given = {}, self.model.stated.parameters.columns
        for name, entry in self.entries.items():
            device, coords = entry.active.coords[0], {index.name: index for index in self._axes}
            dims = (device.name, *coords)
            columns = {
                "active": (dims, self._spread(entry.active).at(values), {"units": "kW"}),
                "reactive_ratio": (device.name, entry.reactive_ratio),
                "bus": (device.name, entry.bus.to_numpy()),
                "owner": (device.name, entry.owner.to_numpy()),
            }
            if any(entry.phase):
                columns["phase"] = (device.name, entry.phase.to_numpy())
            if entry.reactive is not None:
                columns["reactive"] = (dims, self._spread(entry.reactive).at(values), {"units": "kvar"})
            attrs = {"billed": int(entry.billed), "role": entry.role}
            attrs |= {"role_assumed": 1} if entry.stated_role is None else {}
            attrs["decided"] = int(not np.isin(entry.active.columns, given).all())
            entries[name] = xr.Dataset(columns, {device.name: device, **coords}, attrs)
        return entries


def _meter_of(entry: Entry, meters: pd.Index) -> Any:
    return meters.get_indexer(entry.owner) % len(meters) if entry.billed else -1


def _steady(name: str, array: Any, further: tuple[pd.Index, ...]) -> Any:
    """An array without the further dimensions, along which a place or a reactive ratio must not change."""
    if not (dims := [index.name for index in further if index.name in getattr(array, "dims", ())]):
        return array
    first = array.isel(dict.fromkeys(dims, 0), drop=True)
    if not first.broadcast_like(array).broadcast_equals(array):
        raise ModelError(f"power '{name}': its bus, owner or reactive ratio changes along '{dims[0]}'")
    return first


def _places(name: str, at: xr.Dataset | None) -> tuple[pd.Index, ...]:
    """The devices, and the bus, the phase and the owner of each. A member owns itself."""
    at = xr.Dataset({"bus": ""}) if at is None else at
    if "bus" not in at or at.bus.ndim > 1:
        raise ModelError(f"power '{name}': `at` must give one bus for each device")
    devices = coords_of(at.bus)[0] if at.bus.ndim else labels([name], "device")
    owner = next((at[key] for key in ("owner", "member") if key in at.variables), "")
    given = {"bus": at.bus, "phase": at.get("phase", ""), "owner": owner}
    return devices, *(labels(np.broadcast_to(given[key], len(devices)).astype(str), key) for key in given)
