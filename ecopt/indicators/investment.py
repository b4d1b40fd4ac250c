"""How much of a battery's life a schedule uses."""

import xarray as xr

from ecopt.audit.schedule import Schedule
from ecopt.audit.views import records
from ecopt.audit.wear import rainflow_wear


def life_used_by_cycles(schedule: Schedule) -> xr.DataArray:
    """The part of each battery's life that the schedule's cycles take, by its stress curve."""
    used = []
    for kind, _, view, batteries in records(schedule):
        if kind == "storage":
            worth_one = (1 / batteries.capacity_kwh).where(batteries.capacity_kwh > 0, 0)
            used.append(rainflow_wear(view.data.energy, batteries.assign(replacement_cost=worth_one)))
    return xr.concat(used, "battery")
