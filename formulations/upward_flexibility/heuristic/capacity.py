"""The homes' half of the six-step heuristic (Burgio et al., 2021). No home looks at another's data."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.errors import InputError
from ecopt.rules import Cells

from .homes import Direction, Homes, sign_of


def home_capacities(
    members: xr.Dataset, batteries: xr.Dataset, step_hours: float, direction: Direction = "up"
) -> xr.Dataset:
    """Steps 1 to 4, each as kW over member × time. A home sends only `capacity` to the aggregator."""
    homes = Homes.of(members, batteries, step_hours)
    headroom, cells = homes.toward(direction)
    guarded = _keeping_reserve(headroom, cells)
    pv, battery = _unflattened(headroom, cells, guarded.floor)
    flat_pv, flat_battery = _mean(pv), _mean(battery)
    both = flat_pv + flat_battery
    deviation = _given(flat_pv, headroom, guarded) - flat_pv
    capacity = np.clip(_given(both, headroom, guarded), 0, both)

    def step(rows: Floats, about: str) -> xr.Variable:
        return xr.Variable(("member", "time"), homes.by_member(rows), {"units": "kW", "long_name": about})

    steps = {
        "pv_capacity": step(pv, "step 1: over-generation that the home can spare"),
        "battery_capacity": step(battery, "step 2: discharge that the home can spare, earliest first"),
        "flat_pv": step(flat_pv, "step 3: the mean of step 1"),
        "pv_deviation": step(deviation, "step 3: service beyond that mean when the battery evens it out"),
        "flat_battery": step(flat_battery, "step 4: the mean of step 2"),
        "capacity": step(capacity, "step 4: what the home gives when asked for both means"),
    }
    return xr.Dataset(steps, members.coords)


def follow_shares(
    members: xr.Dataset,
    batteries: xr.Dataset,
    step_hours: float,
    share: xr.DataArray,
    direction: Direction = "up",
) -> xr.Dataset:
    """The schedule by which each home gives its `share`, which is at most the capacity that it sent."""
    homes, sign = Homes.of(members, batteries, step_hours), sign_of(direction)
    headroom, cells = homes.toward(direction)
    guarded = _keeping_reserve(headroom, cells)
    asked = homes.on_each(_arranged(share, members))
    if homes.rank.any():
        both = _mean(np.add(*_unflattened(headroom, cells, guarded.floor)))
        own = np.clip(_given(both, headroom, guarded), 0, both)
        asked = asked * own / np.maximum(homes.on_each(homes.by_member(own)), 1e-300)
    power, energy = homes.cells.follow(sign * guarded.follow(headroom - asked)[0])
    return xr.Dataset(
        {
            "battery_power": (("battery", "time"), homes.by_battery(power), {"units": "kW"}),
            "energy": (("battery", "time"), homes.by_battery(energy), {"units": "kWh"}),
            "curtailed": (("member", "time"), homes.curtailable * (sign < 0), {"units": "kW"}),
        },
        {"battery": batteries.battery, **members.coords},
    )


def as_printed(members: xr.Dataset, batteries: xr.Dataset, step_hours: float) -> tuple[Floats, Floats]:
    """The flat PV part and the battery part that the paper's procedures promise: member × time.

    Procedures 3 and 4 each try their part alone, with the whole battery and no reserve.
    """
    homes = Homes.of(members, batteries, step_hours)
    headroom, cells = homes.toward("up")
    flat_pv = _mean(np.maximum(headroom, 0))
    flat_battery = _mean(_unflattened(headroom, cells, _keeping_reserve(headroom, cells).floor)[1])
    asked = flat_battery + flat_pv - _given(flat_pv, headroom, cells)
    short = np.maximum(asked - _given(asked, headroom, cells), 0)
    return homes.by_member(flat_pv), homes.by_member(np.maximum(flat_battery - short, 0))


def _arranged(share: xr.DataArray, members: xr.Dataset) -> Floats:
    """These members' part of what the aggregator sent."""
    try:
        other = {
            dim: members[dim]
            for dim in ("member", "time")
            if not share.get_index(dim).equals(members.indexes[dim])
        }
        values = share.sel(other).transpose("member", "time").values
    except (KeyError, ValueError):
        raise InputError("share: must have a value for each of these members and steps") from None
    if not (values >= 0).all():
        raise InputError("share: is negative or not a number")
    return values


def _keeping_reserve(headroom: Floats, cells: Cells) -> Cells:
    """Batteries that always keep what their home needs to import no more than it would have."""
    best = _running(np.add, cells.gain(np.minimum(headroom, cells.most_in)))
    lowest_later = _running(np.minimum, best[:, ::-1])[:, ::-1]
    return replace(cells, floor=cells.floor + best - lowest_later)


def _unflattened(headroom: Floats, cells: Cells, reserve: Floats) -> tuple[Floats, Floats]:
    """Steps 1 and 2. Over-generation goes to the battery only where the reserve would fall short."""
    own_use = np.minimum(headroom, 0)
    power, energy = replace(cells, floor=reserve).follow(own_use)
    spare = np.maximum(energy[:, -1:] - cells.floor, 0)
    taken = np.minimum(_running(np.add, np.maximum(cells.most_out + own_use, 0) * cells.drawn), spare)
    return np.maximum(headroom - power, 0), np.diff(taken, prepend=0) / cells.drawn


def _given(asked: Floats, headroom: Floats, cells: Cells) -> Floats:
    """The service of homes whose batteries take what is `asked` for more load."""
    return headroom - cells.follow(headroom - asked)[0]


def _running(operation: np.ufunc, rows: Floats) -> Floats:
    return operation.accumulate(rows, axis=1, out=np.empty_like(rows))


def _mean(rows: Floats) -> Floats:
    return np.broadcast_to(rows.mean(axis=1, keepdims=True), rows.shape)
