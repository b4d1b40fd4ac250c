"""What the meters export in a step or an interval, allocated to those that import. See docs/tariffs.md."""

from typing import Any

import numpy as np
import xarray as xr
from linopy import LinearExpression

from ecopt.blocks.allocation import Claims, optimal_keys, proportional_keys, static_keys
from ecopt.blocks.meters import Intervals, Meters
from ecopt.case.fees import with_vat
from ecopt.case.sharing import by_meter
from ecopt.model.core import ModelCore, block
from ecopt.presolve.cells import Cells

_KEYS = {
    "equal": static_keys,
    "fixed": static_keys,
    "proportional": proportional_keys,
    "optimal": optimal_keys,
}


@block
def sharing(
    m: ModelCore, meters: Meters, tariffs: xr.Dataset, terms: xr.Dataset, *, margin: Any = None
) -> LinearExpression | None:
    """Enter what sharing saves. Returns the kW by which it lowers the power that fees go by, if it does.

    `margin` is what parameters add to the one tariff's buying price less its selling price.
    """
    table = meters.table
    if terms.key.item() == "none" or not table.receives.any():
        return None
    netted, with_members = bool(terms.netted), terms.surplus.item() == "members"
    relief = by_meter(with_vat(tariffs, tariffs.per_kwh * (1 - tariffs.on_shared)), table)
    worth = relief * netted + terms.incentives.sum("incentive")
    by_step, intervals = meters, Intervals(m, minutes) if (minutes := int(terms.interval_minutes)) else None
    if intervals:
        meters, worth = intervals.readings(meters), intervals.mean(worth)
    # A kWh that is netted is no longer sold, at a price between these two.
    sell = meters.sell.where(meters.most_out > 0)
    cheapest, dearest = sell.min("meter").fillna(0), sell.max("meter").fillna(0)
    spread = (dearest - cheapest) * (netted and not with_members)
    worth = worth - (meters.sell if with_members else cheapest * netted)
    pays_for_power = (tariffs.peaks > 0) | tariffs.per_kw_month.any("item") | ("in_period" in tariffs)
    lowers_peak = by_meter(tariffs.peaks_net_of_shared & pays_for_power, table) & table.receives
    allocation = _KEYS[terms.key.item()](
        m, Claims(meters, worth, (worth < spread) | (margin is not None), lowers_peak, bool(intervals))
    )

    loss = -allocation.gain
    if with_members:
        resold = (by_step.sell * table.static_key).sum("meter")
        loss = loss + (by_step.exports * (by_step.sell - resold)).sum("meter")
    elif spread.any():
        loss = loss + _dearer_givers(m, meters, allocation.total, cheapest, spread > 0)
    if margin is not None and netted:
        loss = loss - allocation.total * margin
    m.cost("sharing", loss * m.time.step_hours, payee="retailer", role="fee")
    by_time = intervals.spread if intervals else np.asarray
    m.output(
        "shared",
        lambda values: meters.most_in.copy(data=by_time(allocation.received(values))),
        unit="kW",
        description="shared power that each meter receives",
    )
    return (
        allocation.each * (lowers_peak * 1.0) if allocation.each is not None and lowers_peak.any() else None
    )


def _dearer_givers(
    m: ModelCore, meters: Meters, total: LinearExpression, cheapest: xr.DataArray, differ: xr.DataArray
) -> LinearExpression:
    """What is lost for each hour when the exports that earn least do not suffice, and others are shared."""
    cells = Cells(m, (meters.most_out > 0) & differ)
    given = cells.variables(meters.most_out, name="given", unit="kW", description="export that is shared")
    cells.constrain(
        given - meters.exports, "<=", name="given_within_exports", description="only exports are shared"
    )
    Cells(m, differ).constrain(
        given.sum("meter") - total,
        "==",
        name="given_is_received",
        description="all that is received is given",
    )
    return (given * (meters.sell - cheapest)).sum("meter")
