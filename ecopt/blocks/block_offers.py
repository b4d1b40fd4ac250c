"""Flexibility that members and batteries sell together, in blocks of a fixed size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from linopy import Variable

from ecopt.blocks.block_cuts import BlockEffects
from ecopt.blocks.flexible_load import activations, allowed_starts, no_negative_load
from ecopt.blocks.storage import Storage
from ecopt.case.activation import Activation, ends_in_time, flexible_members
from ecopt.case.time_axis import steps_in
from ecopt.errors import InputError
from ecopt.model.core import ModelCore, binaries, block

_SHORT_KW = 1e-9


@dataclass(frozen=True, eq=False)
class BlockOffers:
    """Blocks sold: `rise` and `drop` are 1 at a start; `charge` and `discharge` are the batteries' kW."""

    rise: Variable
    drop: Variable
    kwh: float  # in one block
    charge: Variable | None = None
    discharge: Variable | None = None


@block
def block_offers(
    m: ModelCore,
    members: xr.Dataset,
    battery: Storage | None,
    *,
    block_kw: float,
    block_hours: float = 1.0,
    price: float = 0.0,
    settled_every_hours: float | None = None,
) -> BlockOffers:
    """Sell rises and drops of exactly `block_kw` at `price` per kWh, and none during another's rebound.

    This states the members' flexible load too, as they activate only for a block.
    """
    members = flexible_members(members)
    during = xr.DataArray(np.ones(_block_steps(m, members, block_kw, block_hours)), dims="lag")
    activation = Activation.of(members, m.time.step_hours, "none")
    pause = np.ones(activation.steps.values.max(initial=len(during)))
    fits = ends_in_time(m.time, len(pause), settled_every_hours)
    flows = [None, None] if battery is None else [battery.charge, battery.discharge]
    allowed = allowed_starts(m, members, activation, None)
    rise, drop = (
        _starts(m, name, fits, (may * members.flexibility_kw).sum("member") - block_kw, flow)
        for name, may, flow in zip(("rise", "drop"), allowed, flows, strict=True)
    )
    m.add_constraints(
        m.lagged_sum(rise, pause) + m.lagged_sum(drop, pause) <= 1,
        name="one_block_at_a_time",
        unit="1",
        description="no block starts during another or its rebound",
    )
    missing = [m.lagged_sum(starts, during * block_kw) for starts in (rise, drop)]
    if members.sizes["member"]:
        load = activations(m, members, activation, allowed[0] * rise.upper, allowed[1] * drop.upper, 0.0)
        no_negative_load(m, load, activation)
        for side, starts in enumerate((load.rise, load.drop)):
            missing[side] -= m.lagged_sum(starts, during * members.flexibility_kw).sum("member")
        # With no rebound, a member could straddle two blocks.
        if len(pause) > len(during) and not m.settings.plain:
            inside = xr.DataArray(np.arange(len(pause)) < len(during), dims="lag")
            m.hints[rise.name] = BlockEffects(
                (rise, drop), inside * block_kw, activation.shape * ~inside, load, m.named("flexibility")
            )
    parts = []
    for side, starts in enumerate((rise, drop)):
        if battery is not None:
            parts.append(_battery_part(m, battery, side, starts, during, block_kw))
            missing[side] -= parts[side].sum("battery")
        m.add_constraints(
            missing[side] == 0,
            name=f"{starts.name}_size",
            unit="kW",
            description="members and batteries deliver the block",
        )
    terms = {"block_kw": block_kw, "block_hours": block_hours, "pause_hours": len(pause) * m.time.step_hours}
    m.record("block_offers", xr.Dataset({**terms, "price": price}))
    m.cost(
        "block_offers",
        (rise + drop) * (-price * block_kw * block_hours),
        payee="grid operator",
        role="flexibility",
    )
    return BlockOffers(rise, drop, block_kw * block_hours, *parts)


def _block_steps(m: ModelCore, members: xr.Dataset, block_kw: float, block_hours: float) -> int:
    if not (block_kw > 0 and block_hours > 0):
        raise InputError(f"a block needs a size and a length above 0, not {block_kw:g} kW, {block_hours:g} h")
    hours = members.activation_hours.to_series()
    if len(other := hours[hours != block_hours]):
        name, own = other.index[0], other.iloc[0]
        raise InputError(f"members.{name}.activation_hours: is {own:g}, but a block lasts {block_hours:g} h")
    return steps_in(m.time, block_hours, "block_hours")


def _starts(m: ModelCore, name: str, fits: xr.DataArray, spare_kw: xr.DataArray, flow: Any) -> Variable:
    """The starts of blocks. Most steps have too little power for one, and then need no binary."""
    if flow is not None:
        spare_kw = spare_kw + m.bounds(flow)[1].sum("battery")
    possible = fits & ((spare_kw >= -_SHORT_KW) | m.settings.plain)
    return binaries(m, possible, name=f"{name}_block", description=f"a {name} block starts")


def _battery_part(
    m: ModelCore, battery: Storage, side: int, starts: Variable, during: xr.DataArray, block_kw: float
) -> Variable:
    """The part of a flow that goes into a block. No battery may undo it by the opposite flow."""
    way, back = ("discharge", "charge") if side else ("charge", "discharge")
    flow, opposite = getattr(battery, way), getattr(battery, back)
    active, most = m.bounds(m.lagged_sum(starts, during))[1] > 0, m.bounds(opposite)[1]
    most_part = m.bounds(flow)[1].clip(max=block_kw) * active
    part = m.add_variables(
        0,
        most_part,
        name=f"block_{way}",
        unit="kW",
        description=f"{way} for a block",
    )
    m.add_constraints(
        part <= flow,
        name=f"block_{way}_is_real",
        mask=active,
        unit="kW",
        description="a block takes no more than the battery's power",
    )
    m.add_constraints(
        m.lagged_sum(starts, during * most_part) >= part,
        name=f"block_{way}_in_block",
        mask=active,
        unit="kW",
        description="implied by the block's size, but it tightens the relaxation",
    )
    m.add_constraints(
        opposite + m.lagged_sum(starts, during * most) <= most,
        name=f"no_{back}_against_block",
        mask=active,
        unit="kW",
        description="no battery works against a block",
    )
    return part
