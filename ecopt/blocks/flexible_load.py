"""Load that a member raises or drops for a while, and then pays back."""

from dataclasses import dataclass
from typing import Any

import xarray as xr
from linopy import LinearExpression, Variable

from ecopt.blocks.load_floor import change_limits, no_negative_load, possible_starts, served_load
from ecopt.case.activation import Activation, DuringRebound, ends_in_time, flexible_members
from ecopt.case.members import reactive_per_active
from ecopt.errors import ModelError
from ecopt.model.block import block
from ecopt.model.core import ModelCore


@dataclass(frozen=True, eq=False)
class FlexibleLoad:
    """member × time, for the members with `flexibility_kw`. `rise` and `drop` are 1 where one starts."""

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
    for starts in (load.rise, load.drop) if during_rebound == "opposite" else ():
        m.add_constraints(
            m.lagged_sum(starts, activation.running) <= 1,
            name=f"no_{starts.name}_in_own_rebound",
            unit="1",
            description="no activation starts until the last of its kind has rebounded",
        )
    no_negative_load(m, members, activation, load.rise, load.drop, load.load_change)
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
        m.add_variables(
            0,
            may.astype(float),
            name=f"load_{name}",
            integer=True,
            unit="1",
            description=f"a {name} of load starts",
        )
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
    ratio = members.reactive_ratio + reactive_per_active(members.power_factor)
    m.power.add("flexibility", change, at=members, reactive_ratio=ratio, limits=limits, role="load")
    served_load(m, members.load_kw, change)
    if price:
        earned = count * (members.flexibility_kw * members.activation_hours * price)
        m.cost("flexibility", -earned, payer=members.member, payee="aggregator", role="flexibility")
