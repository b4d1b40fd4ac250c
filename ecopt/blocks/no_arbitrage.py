"""Batteries that serve the community and do not trade with the grid."""

from typing import Any

import numpy as np
import xarray as xr
from linopy import Variable

from ecopt.blocks.block_cuts import add_block_cuts, demand_without
from ecopt.blocks.block_offers import BlockOffers
from ecopt.blocks.copper_plate import copper_plate
from ecopt.blocks.storage import Storage
from ecopt.model.core import ModelCore, binaries, block
from ecopt.rules.self_consumption import beyond_export_limit

_SAME_KW = 1e-9


@block
def no_arbitrage(
    m: ModelCore, battery: Storage, exempt: BlockOffers | None = None, *, after_curtailing: bool = False
) -> None:
    """No battery charges while the community imports, or discharges while it exports, but for a block.

    Nor does one serve a deficit that only curtailing makes, unless `after_curtailing` or a member's export
    limit forces it. Where the rest of the community is sure to lack power, or to have some to spare, all that
    is a matter of bounds. Only the other steps get a binary.
    """
    meter = copper_plate(m)
    terms = xr.Dataset({"blocks_exempt": exempt is not None})
    curtailing = [] if after_curtailing else m.power.names("curtailment")
    if curtailing and m.case is not None:
        terms["forced_kw"] = beyond_export_limit(m.case.members).sum("member")
    m.record("no_arbitrage", terms)
    charge: Any = battery.charge
    discharge: Any = battery.discharge
    in_block = [xr.zeros_like(battery.batteries.capacity_kwh)] * 2
    if exempt is not None and exempt.charge is not None and exempt.discharge is not None:
        charge, discharge = charge - exempt.charge, discharge - exempt.discharge
        in_block = [m.bounds(part)[1] for part in (exempt.charge, exempt.discharge)]
    least, most = rest = demand_without(m, battery)
    least, most = least - in_block[1].sum("battery"), most + in_block[0].sum("battery")
    deficit, surplus = most.clip(min=0), (-least).clip(min=0)
    unsure = (deficit * surplus + (in_block[0] + in_block[1]).sum("battery") > 0) | m.settings.plain
    if not m.settings.plain:
        _cap(meter.imports, deficit)
        _cap(meter.exports, surplus)
        _cap(battery.charge, surplus + in_block[0])
        _cap(battery.discharge, deficit + in_block[1])
    unused_pv = None
    if curtailing:
        pv = rest[1] - demand_without(m, battery, *curtailing)[1]
        most, unused_pv = most - pv, pv - terms.forced_kw
        if not m.settings.plain:
            _cap(battery.discharge, (most + terms.forced_kw).clip(min=0) + in_block[1])
        _before_curtailing(m, charge, discharge, terms.forced_kw, least, most)
    if not unsure.any():
        return
    if exempt and exempt.charge is not None and (effects := m.hints.get(exempt.rise.name)):
        add_block_cuts(m, effects, battery, charge.sum("battery"), discharge.sum("battery"), unused_pv)
    lacking = binaries(m, unsure, name="lacking", description="no surplus is there to store")
    sides: dict[str, tuple[Any, ...]] = {
        "deficit": (meter.imports, discharge, battery.discharge, deficit, lacking),
        "surplus": (meter.exports, charge, battery.charge, surplus, 1 - lacking),
    }
    for name, (grid, own, flow, size, chosen) in sides.items():
        if m.settings.plain:
            size = m.bounds(grid + flow.sum("battery"))[1]
        m.add_constraints(
            grid + own.sum("battery") <= chosen * size,
            name=f"only_in_{name}",
            mask=unsure,
            unit="kW",
            description=f"{grid.name} and {flow.name} only in a {name}",
        )
        m.add_constraints(
            own <= chosen * m.bounds(flow)[1],
            name=f"{flow.name}_only_in_{name}",
            mask=unsure,
            unit="kW",
            description=f"{flow.name} only in a {name}",
        )


def _before_curtailing(
    m: ModelCore, charge: Any, discharge: Any, forced: xr.DataArray, least: xr.DataArray, most: xr.DataArray
) -> None:
    """Serve no deficit that curtailing makes. `least` and `most` bound the rest's demand, with all PV."""
    meter, curtailed = copper_plate(m), m.power.total("curtailment")
    surplus, deficit = (-least - forced).clip(min=0), (most + forced).clip(min=0)
    in_bounds = (most - least < _SAME_KW) & (discharge.sizes["battery"] == 1) & (not m.settings.plain)
    if not (needed := (m.bounds(curtailed)[1] > 0) & ~in_bounds).any():
        return
    short: Any = (surplus == 0).astype(float)
    if (unsure := needed & (surplus * deficit > 0)).any():
        short = short + binaries(
            m, unsure, name="short_of_pv", description="all the PV would not cover the demand"
        )
    m.add_constraints(
        discharge.sum("battery") <= short * deficit,
        name="discharge_only_if_short",
        mask=needed & ((surplus > 0) | (deficit == 0)),
        unit="kW",
        description="no discharge while the PV would cover the demand",
    )
    m.add_constraints(
        curtailed + charge.sum("battery") - meter.imports <= forced + (1 - short) * surplus,
        name="discharge_within_shortfall",
        mask=needed & (deficit > 0),
        unit="kW",
        description="batteries give no more than all the PV would leave short",
    )


def _cap(variable: Variable, most: xr.DataArray) -> None:
    variable.update(upper=np.minimum(variable.upper, most))
