"""Members' own meters, beside the common one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from linopy import LinearExpression

from ecopt.audit.roles import OWN_SUPPLY
from ecopt.case.fees import with_vat
from ecopt.case.sharing import by_meter
from ecopt.model.core import ModelCore, block
from ecopt.presolve.cells import Cells, mapped
from ecopt.program.rows import grouping


@dataclass(frozen=True, eq=False)
class Meters:
    """The meters' kW, meter × time. At most one of a meter's two flows is above zero in a step."""

    table: xr.Dataset
    imports: LinearExpression
    exports: LinearExpression
    most_in: xr.DataArray
    most_out: xr.DataArray
    known_in: xr.DataArray  # whether no decision can change the import
    sell: xr.DataArray


class Intervals:
    """The clock's intervals of some minutes. Each is held by its last step, so no row looks ahead."""

    def __init__(self, m: ModelCore, minutes: int) -> None:
        _, interval, count = np.unique(m.time.intervals(minutes), return_inverse=True, return_counts=True)
        self._m, self.steps = m, m.time.position.copy(data=count[interval])
        self._sums = grouping(np.cumsum(count)[interval] - 1, len(interval))

    def total(self, values: Any) -> Any:
        """Each interval's sum in its last step, and zero in the others. `time` is the last dimension."""
        if isinstance(values, xr.DataArray):
            return values.copy(data=values.values @ self._sums.T)
        return mapped(self._m, values, "time", self._sums, self._m.time.index)

    def spread(self, totals: Any) -> Any:
        """Such sums, evenly over their steps."""
        return totals @ self._sums / self.steps.values

    def mean(self, values: xr.DataArray) -> xr.DataArray:
        values = values.transpose(..., "time")
        return values.copy(data=self.spread(self.total(values).values))

    def readings(self, meters: Meters) -> Meters:
        """The meters as they are read in each interval, in which one may both import and export."""
        keys = ("imports", "exports", "most_in", "most_out")
        totals = {key: self.total(getattr(meters, key)) for key in keys}
        known = self.total(~meters.known_in * 1.0) == 0
        return replace(meters, **totals, known_in=known, sell=self.mean(meters.sell))


@block
def meters(
    m: ModelCore,
    table: xr.Dataset,
    tariffs: xr.Dataset,
    *,
    grid_charging: bool = True,
    prices: dict[str, Any] | None = None,
) -> Meters:
    """Each meter buys its imports and sells its exports. A reading that nothing can change is a constant.

    `prices` are parameters that take the place of the tariff's `buy` and `sell`.
    """
    index = table.indexes["meter"]
    least, most = m.power.bounds_by_meter(index)
    if not grid_charging and m.power.names("storage"):
        most = most.clip(max=_stored_from_pv(m, table))
    most_in, most_out, known = most.clip(min=0), (-least).clip(min=0), least == most
    steered = Cells(m, ~known | m.settings.plain, whole_rows=True)
    imports, exports = (
        steered.variables(top, name=f"steered_{name}", unit="kW", description=f"{name} that a decision sets")
        for name, top in (("imports", most_in), ("exports", most_out))
    )
    if steered:
        steered.constrain(
            m.power.by_meter(index) + exports - imports,
            "==",
            name="meter_balance",
            description="each meter carries its net demand",
        )
        m.exclusive(m.variables[m.named("steered_imports")], m.variables[m.named("steered_exports")])
    imports, exports = imports + most_in.where(~steered.mask, 0), exports + most_out.where(~steered.mask, 0)
    m.output("meter_imports", imports, unit="kW", description="import at each meter")
    m.output("meter_exports", exports, unit="kW", description="export at each meter")
    buy, sell = by_meter(with_vat(tariffs, tariffs.per_kwh), table), by_meter(tariffs.sell, table)
    paid = {"buy": buy, "sell": sell} | (prices or {})
    m.cost("imports", imports * (paid["buy"] * m.time.step_hours), payee="retailer", role="import")
    m.cost("exports", exports * (paid["sell"] * -m.time.step_hours), payee="retailer", role="export")
    return Meters(table, imports, exports, most_in, most_out, known | (most <= 0), sell)


def _stored_from_pv(m: ModelCore, table: xr.Dataset) -> xr.DataArray:
    """Batteries take no more than the PV behind their meter gives. Returns the most demand that leaves."""
    index = table.indexes["meter"]
    beyond_pv = m.power.by_meter(index, m.power.names(*OWN_SUPPLY))
    about = "batteries charge only from the PV behind their meter"
    Cells(m, m.bounds(beyond_pv)[1] > 0).constrain(beyond_pv, "<=", name="stored_from_pv", description=about)
    return m.power.bounds_by_meter(index, m.power.names(*OWN_SUPPLY))[1]
