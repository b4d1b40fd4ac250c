"""Limits on what the community, or each member, exchanges with the grid."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ecopt.blocks.inverters import hybrid_inverters
from ecopt.model.core import ModelCore, block
from ecopt.presolve.cells import anywhere


@block
def connection_limits(m: ModelCore, limits: xr.Dataset, penalty: float | None = None) -> None:
    """Keep `import_limit_kw` and `export_limit_kw`: of `case.connection`, or of each of `case.members`.

    A member's limits cover all that it owns. With a `penalty` per kWh, by default the dataset's
    `penalty_per_kwh`, a limit may be exceeded at that price. Members' `inverter_kw` is kept too.
    """
    if "inverter_kw" in limits:
        hybrid_inverters(m, limits)
    price = float(limits.get("penalty_per_kwh", np.nan)) if penalty is None else penalty
    limits = limits[["import_limit_kw", "export_limit_kw"]]
    stated = np.isfinite(limits.import_limit_kw) | np.isfinite(limits.export_limit_kw)
    if not stated.any():
        return
    if "member" in limits.dims:
        limits = limits.isel(member=anywhere(stated, "member"))
        holder, payer, demand = "member", limits.member, m.power.by_member(limits.member)
    else:
        holder, payer, demand = "connection", xr.DataArray(""), m.power.total()
    m.record(f"{holder}_limits", limits.assign(penalty_per_kwh=price))
    for direction, sign in (("import", 1), ("export", -1)):
        flow, implied = demand * sign, []
        limit, name = limits[f"{direction}_limit_kw"], f"{holder}_{direction}"
        beyond = m.bounds(flow)[1] - limit
        if not (can_bind := beyond > 0).any():
            continue
        if not np.isnan(price):
            excess = m.add_variables(
                0, beyond.clip(min=0), name=f"{name}_excess", unit="kW", description="over limit"
            )
            m.cost(f"{name}_penalty", excess * (price * m.time.step_hours), payer, "grid operator")
            m.only_prices(excess.name, f"{name}_limit")
            flow, implied = flow - excess, [excess]
        rows = m.add_constraints(
            flow <= limit.where(can_bind, 0),
            name=f"{name}_limit",
            mask=can_bind,
            unit="kW",
            description=f"{direction} within its limit",
            explain=partial(_explain, direction),
        )
        if holder == "connection":
            m.power.holds_demand(rows, sign, *implied)


def _explain(way: str, /, amount: float, member: str | None = None, **_: Any) -> str:
    who = "the community" if member is None else f"member '{member}'"
    return f"{who} must {way} {amount:.4g} kW more than its {way}_limit_kw"
