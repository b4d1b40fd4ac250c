"""Audits of the meter, its limits, and the money."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ecopt.audit.check import Finding, at_most, equal, within
from ecopt.audit.invoices import monthly_peaks
from ecopt.audit.ledgers import covered
from ecopt.audit.registry import audit_of
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import at_labels, further_labels, unrolled


@audit_of("copper_plate")
def copper_plate(schedule: Schedule, _: xr.Dataset) -> Iterator[Finding]:
    imports, exports = schedule.data.imports, schedule.data.exports
    yield equal("energy_balance", "the meter", imports - exports, schedule.net_demand())
    yield within("bounds", "import or export", np.minimum(imports, exports), 0, np.inf)
    yield at_most("exclusive_flows", "importing while exporting", np.minimum(imports, exports), 0)


@audit_of("retail")
def retail(schedule: Schedule, tariff: xr.Dataset) -> Iterator[Finding]:
    net = schedule.net_demand()
    due = {"imports": net.clip(min=0) @ tariff.buy.values, "exports": net.clip(max=0) @ tariff.sell.values}
    for term, per_hour in due.items():
        yield equal("cost", term, schedule.paid(term), per_hour * schedule.step_hours)


@audit_of("retail", whole=True)
def peak_charge(whole: Schedule, tariff: xr.Dataset) -> Iterator[Finding]:
    if not tariff.peak_charge_per_kw_month.any():
        return
    for at, part in further_labels(whole):
        own, schedule = at_labels(at, tariff), unrolled(part)
        imports = schedule.net_demand().clip(min=0)
        peaks = monthly_peaks(schedule, imports, float(own.get("peak_so_far_kw", 0)))
        due = float(own.peak_charge_per_kw_month) * peaks.sum()
        yield covered(whole, "cost", "the peak charge", due, schedule.paid("peak_charge"))


@audit_of("connection_limits", "member_limits")
def connection_limits(schedule: Schedule, limits: xr.Dataset) -> Iterator[Finding]:
    if "member" in limits.dims:
        holder, net = "member", schedule.demand_by("owner", limits.indexes["member"])
    else:
        holder, net = "connection", schedule.net_demand()
    per_kw = float(limits.penalty_per_kwh) * schedule.step_hours
    for way, sign in (("import", 1), ("export", -1)):
        limit = limits[f"{way}_limit_kw"]
        flow = limit.copy(data=sign * net)
        if np.isnan(per_kw):
            yield at_most("limits", f"the {way}", flow, limit)
            continue
        due, paid = (flow - limit).clip(min=0) * per_kw, schedule.paid(f"{holder}_{way}_penalty")
        yield covered(schedule, "cost", f"the {way} penalty", due.values.sum(), paid)
        if (excess := schedule.data.get(f"{holder}_{way}_excess")) is not None:  # step by step too
            yield at_most("cost", f"the unpaid {way}", due, excess.reindex_like(limit) * per_kw)
