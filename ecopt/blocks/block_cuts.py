"""Cuts for blocks that are sold under `no_arbitrage`, from the disjunction of what is running in a step.

The relaxation sells slivers of many blocks, whose effects cancel and never turn a surplus into a deficit.
But a step lies in one block or its rebound at most. So its deficit is a sum over each direction and age of a
block, in which each term is what that block alone would leave.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from linopy import Variable

from ecopt.blocks.copper_plate import copper_plate
from ecopt.blocks.flexible_load import FlexibleLoad
from ecopt.blocks.storage import Storage
from ecopt.model.core import ModelCore


@dataclass(frozen=True, eq=False)
class BlockEffects:
    """What a rise adds to the demand, by the steps since its start, "lag". A drop adds the negative."""

    starts: tuple[Variable, Variable]
    block_kw: xr.DataArray  # lag
    rebound: xr.DataArray  # member × lag, for each kW that the member gave
    load: FlexibleLoad
    entry: str  # that load's, in the power ledger


def demand_without(m: ModelCore, battery: Storage, *entries: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The least and the most net demand without these batteries and these other entries of the ledger."""
    flows = battery.charge.labels.values
    own = [
        key for key in m.power.names("storage") if np.isin(flows, m.power.entries[key].active.columns).any()
    ]
    with m.stated.calling(""):  # these names are whole, and none stands for one of the open call
        return m.power.bounds(without=[*own, *entries])


def add_block_cuts(
    m: ModelCore,
    effects: BlockEffects,
    battery: Storage,
    charge: Any,
    discharge: Any,
    unused_pv: xr.DataArray | None,
) -> None:
    """Cut `charge` and `discharge` outside blocks. No battery may make up for curtailing `unused_pv`."""
    least, most = demand_without(m, battery, effects.entry)
    rebounds = (abs(effects.rebound).max("lag") * effects.load.members.flexibility_kw).sum("member")
    if not (near := abs(least) < np.maximum(effects.block_kw.max(), rebounds)).any():
        return
    deficit: Any = least.clip(min=0)  # where the rest of the demand is at its least, as is `demand`
    demand: Any = least
    for side in (0, 1):
        more_deficit, more_demand = _by_age(m, effects, side, least, near)
        deficit, demand = more_deficit + deficit, more_demand + demand
    meter, cut = copper_plate(m), partial(m.add_constraints, mask=near, unit="kW", implied=True)
    cut(meter.imports + discharge >= deficit, name="deficit_cut", description="a block's deficit is met")
    cut(
        meter.exports + charge <= deficit - demand,
        name="surplus_cut",
        description="no more is stored or sold than a block leaves",
    )
    if unused_pv is not None:
        cut(
            discharge <= deficit + (most - unused_pv - least),
            name="discharge_cut",
            description="batteries give no more than a block leaves short",
        )


def _by_age(
    m: ModelCore, effects: BlockEffects, side: int, least: xr.DataArray, near: xr.DataArray
) -> tuple[Any, Any]:
    """What the blocks of one direction add to the deficit, and to the demand."""
    starts, sign, lags = effects.starts[side], 1 - 2 * side, effects.block_kw.sizes["lag"]
    age = xr.DataArray(np.eye(lags), {"age": np.arange(lags)}, ("age", "lag"))
    given, shapes = _members_part(m, effects, side)
    running, block_kw = m.lagged_sum(starts, age * near), sign * effects.block_kw.rename(lag="age")
    rebound = m.lagged_sum(given, age * near * shapes * sign).sum("rebound")
    base, (low, high) = least + block_kw, m.bounds(rebound)
    at_low, at_high = ((base + each).clip(min=0) for each in (low, high))
    slope = ((at_high - at_low) / (high - low).where(high > low)).fillna(0)
    intercept = at_low - slope * low
    secant = running * intercept + rebound * slope
    added = (secant - running * least.clip(min=0)).sum("age")
    # Where the size of the rebound decides the sign, the deficit lies under its secant.
    if (kinked := (base + low < 0) & (base + high > 0)).any():
        below = m.add_variables(
            0,
            at_high * kinked,
            name=f"{starts.name}_kink",
            unit="kW",
            description="a deficit under its secant",
        )
        for name, floor in (("demand", running * base + rebound), ("zero", 0)):
            m.add_constraints(
                secant - below >= floor,
                name=f"{starts.name}_{name}_cut",
                mask=kinked,
                unit="kW",
                description=f"the deficit in a rebound is at least {name}",
                implied=True,
            )
        added = added - below.sum("age")
    return added, (running * block_kw + rebound).sum("age")


def _members_part(m: ModelCore, effects: BlockEffects, side: int) -> tuple[Variable, xr.DataArray]:
    """The kW that the members with each shape of rebound give to a block, and those shapes."""
    starts, own = effects.starts[side], (effects.load.rise, effects.load.drop)[side]
    shapes, number = np.unique(effects.rebound.values, axis=0, return_inverse=True)
    coords = {"rebound": np.arange(len(shapes))}
    belongs = xr.DataArray(number.ravel() == coords["rebound"][:, None], coords, ("rebound", "member"))
    total = (own * (effects.load.members.flexibility_kw * belongs)).sum("member")
    most = m.bounds(total)[1].clip(max=effects.block_kw.max())
    given = m.add_variables(
        0, most, name=f"{starts.name}_members", unit="kW", description="the members' part of a block"
    )
    m.add_constraints(
        given == total,
        name=f"{given.name}_sum",
        unit="kW",
        description="the members' part is their sum",
        implied=True,
    )
    m.add_constraints(
        given <= starts * most,
        name=f"{given.name}_cut",
        unit="kW",
        description="members start with a block",
        implied=True,
    )
    return given, xr.DataArray(shapes, coords, ("rebound", "lag"))
