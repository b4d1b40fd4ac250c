"""Audits of own meters, of the allocation among them, and of all that their tariffs charge."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ecopt.audit.check import Finding, at_most, equal, within
from ecopt.audit.invoices import Invoices
from ecopt.audit.registry import audit_of
from ecopt.audit.roles import OWN_SUPPLY
from ecopt.audit.schedule import Schedule
from ecopt.case.sharing import STATIC_KEYS

# Their names in the ledger.
INVOICED = (
    "imports",
    "exports",
    "peak_charge",
    "period_peak_charge",
    "fixed_fees",
    "capacity_fee",
    "sharing",
)


@audit_of("billing")
def billing(schedule: Schedule, terms: xr.Dataset) -> Iterator[Finding]:
    invoices = Invoices(schedule, terms)
    compare = equal if schedule.least_charges else at_most
    yield compare(
        "cost", "the invoices", float(invoices.lines.sum(skipna=False)), sum(map(schedule.paid, INVOICED))
    )


@audit_of("meters")
def meters(schedule: Schedule, _: xr.Dataset) -> Iterator[Finding]:
    invoices = Invoices(schedule, terms := schedule.inputs["billing"])
    for name in ("imports", "exports"):
        read = schedule.data[f"meter_{name}"]
        yield equal("energy_balance", f"the {name}", read, getattr(invoices, name))
    if "sharing" in schedule.money:
        yield from _allocation(invoices)
    if not terms.grid_charging:
        own = {key: each for key, each in schedule.power.items() if each.attrs["role"] in OWN_SUPPLY}
        beyond = Invoices(replace(schedule, power=own), terms).net
        yield at_most("limits", "charging beyond the PV", schedule.data.meter_imports.copy(data=beyond), 0)


def _allocation(invoices: Invoices) -> Iterator[Finding]:
    terms, shared = invoices.terms, invoices.schedule.data.shared
    used = invoices.as_shared(invoices.imports) * terms.receives.values[:, None]
    produced = invoices.as_shared(invoices.exports).sum(axis=0)
    yield equal(
        "allocation", "what is received within an interval", shared, invoices.as_shared(shared.values)
    )
    yield within("allocation", "what is received, against the use,", shared, 0, used)
    yield at_most("allocation", "what is received, against the production,", shared.sum("meter"), produced)
    if terms.key.item() in STATIC_KEYS:
        yield equal("allocation", "the key", shared, np.minimum(used, np.outer(terms.static_key, produced)))
    elif terms.key.item() == "proportional":
        total = used.sum(axis=0)
        yield equal("allocation", "the key", shared * total, used * np.minimum(produced, total))
