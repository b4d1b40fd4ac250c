"""The audit of followers: what each pays for the schedule, against the least that it could pay."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ecopt.audit.check import Finding, at_most
from ecopt.audit.registry import audit_of
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import in_view


@audit_of("levels", whole=True)
def levels(schedule: Schedule, record: xr.Dataset) -> Iterator[Finding]:
    """Each level's regret. `record` has its least objective alone, and its slope in each variable.

    For a variable that lacks the followers' dimension, such as a battery's, it numbers each cell's follower.
    """
    arrays = list(record.data_vars.values())
    for least in (each for each in arrays if "size" in each.attrs):
        level, regret = least.attrs["level"], -least
        own = [each for each in arrays if each.attrs["level"] == level]
        numbers = {each.attrs["followers_of"]: each for each in own if "followers_of" in each.attrs}
        for slope in own:
            if name := slope.attrs.get("variable"):
                values = schedule.data[name if name in schedule.data.data_vars else f"{name}_value"]
                paid = slope * values.reindex_like(slope, fill_value=0.0)
                if name in numbers:
                    paid = _paid_by(paid, numbers[name], numbers[""])
                regret = regret + paid.sum([dim for dim in paid.dims if dim not in least.dims])
        yield Finding("regret", f"the best response of level '{level}'", regret, float(least.attrs["size"]))


def _paid_by(paid: xr.DataArray, cells: xr.DataArray, followers: xr.DataArray) -> xr.DataArray:
    totals = np.bincount(cells.values.astype(int).ravel(), paid.values.ravel(), followers.size + 1)
    return followers.copy(data=totals[followers.values.astype(int)])


@audit_of("deficit_limit", whole=True)
def deficit_limit(schedule: Schedule, terms: xr.Dataset) -> Iterator[Finding]:
    bill = sum(schedule.paid(in_view(terms, name)) for name in terms.term.values)
    yield at_most("limits", "the leader's bill", bill, terms.collected + terms.cap)
