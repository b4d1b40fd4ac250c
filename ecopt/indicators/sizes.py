"""The sizes that were chosen, as indicators."""

import xarray as xr

from ecopt.audit.schedule import Schedule
from ecopt.audit.sizing import built_size
from ecopt.indicators.registry import indicators_of


@indicators_of("size")
def total_size(schedule: Schedule, ranges: xr.Dataset) -> dict[str, float]:
    """The sum over the devices, such as `battery_capacity_kwh` or `turbine_power_kw`."""
    dim, key = ranges.attrs["dim"], ranges.attrs["key"]
    return {key if dim == "member" else f"{dim}_{key}": float(built_size(schedule, ranges).sum())}
