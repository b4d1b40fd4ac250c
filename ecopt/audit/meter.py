"""Audits of the meter, its limits, and the money."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ecopt.audit.check import Finding, at_most, equal, within
from ecopt.audit.invoices import monthly_peaks
from ecopt.audit.registry import audit_of
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import further_labels, unrolled


@audit_of("copper_plate")
def copper_plate(schedule: Schedule, _: xr.Dataset) -> Iterator[Finding]:
    imports, exports = schedule.data.imports, schedule.data.exports
    yield equal("energy_balance", "the meter", imports - exports, schedule.net_demand())
    yield within("bounds", "import or export", np.minimum(imports, exports), 0, np.inf)
    yield at_most("exclusive_flows", "importing while exporting", np.minimum(imports, exports), 0)


@audit_of("retail")
def retail(schedule: Schedule, tariff: xr.Dataset) -> Iterator[Finding]:
    net = schedule.net_demand()
    imports, exports = np.maximum(net, 0), np.maximum(-net, 0)
    yield equal(
        "cost", "imports", schedule.paid("imports"), imports @ tariff.buy.values * schedule.step_hours
    )
    yield equal(
        "cost", "exports", schedule.paid("exports"), exports @ tariff.sell.values * -schedule.step_hours
    )


@audit_of("retail", whole=True)
def peak_charge(whole: Schedule, tariff: xr.Dataset) -> Iterator[Finding]:
    compare = equal if whole.least_charges else at_most
    for at, schedule in further_labels(whole) if tariff.peak_charge_per_kw_month.any() else ():
        own, schedule = tariff.sel({dim: at[dim] for dim in at if dim in tariff.dims}), unrolled(schedule)
        peaks = monthly_peaks(
            schedule, schedule.net_demand().clip(min=0), float(own.get("peak_so_far_kw", 0))
        )
        due = float(own.peak_charge_per_kw_month) * peaks.sum()
        yield compare("cost", "the peak charge", due, schedule.paid("peak_charge"))


@audit_of("connection_limits", "member_limits")
def connection_limits(schedule: Schedule, limits: xr.Dataset) -> Iterator[Finding]:
    holder = "member" if "member" in limits.dims else "connection"
    net = (
        schedule.demand_by("owner", limits.indexes["member"]) if holder == "member" else schedule.net_demand()
    )
    price = float(limits.penalty_per_kwh)
    for direction, flow in (("import", net), ("export", -net)):
        limit = limits[f"{direction}_limit_kw"]
        if np.isnan(price):
            yield at_most("limits", f"the {direction}", limit.copy(data=flow), limit)
        else:
            due = price * np.maximum(flow - limit.values, 0).sum() * schedule.step_hours
            compare = equal if schedule.least_charges else at_most
            yield compare(
                "cost", f"the {direction} penalty", due, schedule.paid(f"{holder}_{direction}_penalty")
            )
            if (excess := schedule.data.get(f"{holder}_{direction}_excess")) is not None:  # step by step too
                over, per_kw = (limit.copy(data=flow) - limit).clip(min=0), price * schedule.step_hours
                yield at_most(
                    "cost", f"the unpaid {direction}", over * per_kw, excess.reindex_like(limit) * per_kw
                )
