"""Findings that tie an entry of a ledger to the variables that it should follow."""

from typing import Any

import numpy as np
import xarray as xr

from ecopt.audit.check import Finding, at_most, equal
from ecopt.audit.schedule import Schedule


def entered(schedule: Schedule, name: str, kw: Any, kvar: Any = None) -> Finding:
    """A finding that an entry of the power ledger draws `kw`, and `kvar` if that is given.

    What a device supplies is negative. Devices that an array lacks must draw nothing.
    """
    entry = schedule.power[name]
    found = equal("energy_balance", f"the ledger's {name} power", entry.active, _on(entry.active, kw))
    if kvar is None:
        return found
    reactive = entry.active * entry.reactive_ratio + entry.get("reactive", 0.0)
    error = np.maximum(found.error, abs(reactive - _on(reactive, kvar)))
    return Finding(found.check, found.subject, xr.DataArray(error), found.size)


def charged(schedule: Schedule, name: str, due: Any) -> Finding:
    """A finding that a term of the money ledger is `due`, along the dimensions that both have."""
    amount, due = schedule.money[name].amount, xr.DataArray(due)
    shared = set(amount.dims) & set(due.dims)
    amount, due = (
        each.sum([d for d in each.dims if d not in shared], skipna=False) for each in (amount, due)
    )
    return equal("cost", f"the cost '{name}'", amount, _on(amount, due))


def covered(schedule: Schedule, check: str, subject: str, due: Any, paid: Any) -> Finding:
    """A finding that a charge is paid, and no more than that where it was free to fall to what is due."""
    return (equal if schedule.least_charges else at_most)(check, subject, due, paid)


def _on(cells: xr.DataArray, values: Any) -> Any:
    return values.reindex_like(cells, fill_value=0.0) if isinstance(values, xr.DataArray) else values
