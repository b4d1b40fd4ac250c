"""How much of a battery's life a schedule uses."""

import xarray as xr

from ecopt.audit.schedule import Schedule
from ecopt.audit.wear import rainflow_wear


def life_used_by_cycles(schedule: Schedule) -> xr.DataArray:
    """The part of each battery's life that the schedule's cycles take, by its stress curve."""
    batteries = schedule.inputs["storage"]
    worth_one = batteries.assign(
        replacement_cost=(1 / batteries.capacity_kwh).where(batteries.capacity_kwh > 0, 0)
    )
    return rainflow_wear(schedule.data.energy, worth_one)
