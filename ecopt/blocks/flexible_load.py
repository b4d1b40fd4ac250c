"""Load that a member raises or drops for a while, and then pays back, but never below zero."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable
from numpy.lib.stride_tricks import sliding_window_view

from ecopt.case.activation import LOAD_TOLERANCE, Activation, DuringRebound, ends_in_time, flexible_members
from ecopt.case.members import load_reactive_ratio
from ecopt.errors import ModelError
from ecopt.model.core import ModelCore, binaries, block
from ecopt.presolve.cells import reindexed


@dataclass(frozen=True, eq=False)
class FlexibleLoad:
    """Activations of members with `flexibility_kw`, member × time. `rise` and `drop` are 1 at a start."""

    members: xr.Dataset
    rise: Variable
    drop: Variable
    load_change: LinearExpression  # kW, with the rebounds


@block
def flexible_load(
    m: ModelCore,
    members: xr.Dataset,
    *,
    price: float = 0.0,
    during_rebound: DuringRebound = "opposite",
    settled_every_hours: float | None = None,
) -> FlexibleLoad | None:
    """Members raise or drop their load by `flexibility_kw` and rebound, earning `price` per activated kWh.

    Every rebound ends inside the horizon and, if that is given, inside its period of `settled_every_hours`.
    """
    if not (members := flexible_members(members)).sizes["member"]:
        return None
    activation = Activation.of(members, m.time.step_hours, during_rebound)
    may_rise, may_drop = allowed_starts(m, members, activation, settled_every_hours)
    load = activations(m, members, activation, may_rise, may_drop, price)
    m.add_constraints(
        m.lagged_sum(load.rise, activation.blocking) + m.lagged_sum(load.drop, activation.blocking) <= 1,
        name="one_activation_at_a_time",
        unit="1",
        description="a member's activations do not overlap",
    )
    if during_rebound == "opposite":
        for starts in (load.rise, load.drop):
            m.add_constraints(
                m.lagged_sum(starts, activation.running) <= 1,
                name=f"no_{starts.name}_in_own_rebound",
                unit="1",
                description="no activation starts until the last of its kind has rebounded",
            )
    no_negative_load(m, load, activation)
    return load


@block
def given_activations(
    m: ModelCore,
    members: xr.Dataset,
    starts: xr.DataArray,
    *,
    price: float = 0.0,
    during_rebound: DuringRebound = "opposite",
) -> None:
    """Flexible load that is already decided: `starts` is 1 for a rise and -1 for a drop, member × time."""
    if not (members := flexible_members(members)).sizes["member"]:
        return
    try:
        starts = starts.sel(member=members.member, time=members.time).transpose("member", "time")
    except (KeyError, ValueError):
        raise ModelError("given_activations: needs a value for every flexible member and step") from None
    activation = Activation.of(members, m.time.step_hours, during_rebound)
    change = starts.copy(data=activation.load_change(starts.values)) * members.flexibility_kw
    m.output("load_rise", starts.clip(min=0), description="a rise of load starts")
    m.output("load_drop", (-starts).clip(min=0), description="a drop of load starts")
    _enter(m, members, activation, change, abs(starts), price)


def allowed_starts(
    m: ModelCore, members: xr.Dataset, activation: Activation, settled_every_hours: float | None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Where a rise, and a drop, may start."""
    fits = ends_in_time(m.time, activation.steps, settled_every_hours)
    may_rise, may_drop = (True, True) if m.settings.plain else possible_starts(members, activation)
    return fits & may_rise, fits & may_drop


def activations(
    m: ModelCore, members: xr.Dataset, activation: Activation, may_rise: Any, may_drop: Any, price: float
) -> FlexibleLoad:
    """The variables and their entries in the ledgers, with no rule yet on how they combine."""
    rise, drop = (
        binaries(m, may, name=f"load_{name}", description=f"a {name} of load starts")
        for name, may in (("rise", may_rise), ("drop", may_drop))
    )
    kw = activation.shape * members.flexibility_kw
    change = m.lagged_sum(rise, kw) - m.lagged_sum(drop, kw)
    limits = None if m.settings.plain else change_limits(members, activation, rise.upper, drop.upper)
    _enter(m, members, activation, change, rise + drop if price else None, price, limits)
    return FlexibleLoad(members, rise, drop, change)


def _enter(
    m: ModelCore,
    members: xr.Dataset,
    activation: Activation,
    change: Any,
    count: Any,
    price: float,
    limits: Any = None,
) -> None:
    kept = members[["load_kw", "flexibility_kw", "activation_hours", "rebound"]]
    overlapping = bool((activation.running & ~activation.blocking).any())
    m.record("flexible_load", kept.assign(activation_price=price, opposite_in_rebound=overlapping))
    ratio = load_reactive_ratio(members)
    m.power.add("flexibility", change, at=members, reactive_ratio=ratio, limits=limits, role="load")
    served_load(m, members.load_kw, change)
    if price:
        earned = count * (members.flexibility_kw * members.activation_hours * price)
        m.cost("flexibility", -earned, payer=members.member, payee="aggregator", role="flexibility")


def served_load(m: ModelCore, load_kw: xr.DataArray, change: Any) -> None:
    """Note a block's change of the members' load. Where several change one load, keep it from zero up."""
    earlier, members = m.hints.setdefault("load_changes", []), load_kw.indexes["member"]
    shared = members[members.isin([name for each in earlier for name in each.indexes["member"]])]
    if len(shared):
        first, *others = (reindexed(m, each, shared) for each in (change, *earlier))
        _add_floor(m, "served_load", sum(others, first) >= -load_kw.sel(member=shared))
    earlier.append(change)


def possible_starts(members: xr.Dataset, activation: Activation) -> tuple[xr.DataArray, xr.DataArray]:
    """Where a rise, and a drop, leaves some load if an opposite activation helps all it can."""
    shape, lags = activation.shape.values, np.arange(activation.shape.sizes["lag"])
    room = np.pad(_room(members).values, [(0, 0), (0, len(lags) - 1)], constant_values=np.inf)
    ahead = sliding_window_view(room, len(lags), axis=1)
    apart = np.abs(lags[:, None] - lags) >= activation.blocking.values.sum(axis=1)[:, None, None]
    possible = []
    for own in (shape, -shape):
        most_help = np.where(apart, -own[:, None], 0).max(axis=2, initial=0)
        possible.append(members.load_kw.copy(data=(ahead >= -(own + most_help)[:, None]).all(axis=2)))
    return possible[0], possible[1]


def change_limits(
    members: xr.Dataset, activation: Activation, may_rise: xr.DataArray, may_drop: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """The least and the most kW by which load changes, as one rise and one drop act on a step at most."""
    shape, lags = activation.shape.values[:, None, ::-1], activation.shape.sizes["lag"]
    effects = [
        sliding_window_view(np.pad(may.transpose("member", "time"), [(0, 0), (lags - 1, 0)]), lags, axis=1)
        * own
        for may, own in ((may_rise, shape), (may_drop, -shape))
    ]
    least = sum(each.min(axis=2, initial=0) for each in effects)
    most = sum(each.max(axis=2, initial=0) for each in effects)
    least, most = (members.load_kw.copy(data=each) * members.flexibility_kw for each in (least, most))
    return np.maximum(least, -members.load_kw - LOAD_TOLERANCE * members.flexibility_kw), most


def no_negative_load(m: ModelCore, load: FlexibleLoad, activation: Activation) -> None:
    """Keep the load from zero up: by one row, or by its logic, whose relaxation is far tighter.

    At most one rise and one drop act on a step. If the rise adds `level` or less, the drop may not take
    more than that and the load.
    """
    if m.settings.plain:
        _add_floor(m, "load_floor", load.load_change >= -load.members.load_kw)
        return
    if (activation.blocking == activation.running).all():
        return  # `possible_starts` has said it all
    shape, level = activation.shape, _levels(activation)
    most_taken = level + _room(load.members)
    is_low = (shape <= level).astype(np.int8) - (level >= 0) + xr.zeros_like(most_taken, np.int8)
    is_high = (shape > most_taken).astype(np.int8) - (most_taken < 0)
    spare = 1 - (level >= 0).astype(int) - (most_taken < 0)
    _add_floor(
        m,
        "load_floor",
        m.lagged_sum(load.rise, is_low) + m.lagged_sum(load.drop, is_high) <= spare,
        mask=shape.max("lag").clip(min=0) > most_taken,
        unit="1",
    )


def _levels(activation: Activation) -> xr.DataArray:
    """The different values that a rise can add to a step, but for the highest: member × level."""
    values = np.sort(np.c_[activation.shape.values, np.zeros(len(activation.shape))], axis=1)
    values = np.sort(np.where(np.diff(values, axis=1) > 0, values[:, :-1], np.inf), axis=1)
    values = values[:, : max(np.isfinite(values).sum(axis=1).max(), 1)]
    coords = {"member": activation.shape.member, "level": np.arange(values.shape[1])}
    return xr.DataArray(values, coords, ("member", "level"))


def _room(members: xr.Dataset) -> xr.DataArray:
    return members.load_kw / members.flexibility_kw + LOAD_TOLERANCE


def _add_floor(m: ModelCore, name: str, rows: Any, mask: Any = None, unit: str = "kW") -> None:
    m.add_constraints(
        rows, name=name, mask=mask, unit=unit, description="no load below zero", physical=True, ahead=True
    )
