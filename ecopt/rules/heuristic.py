"""Both halves of the six-step heuristic on one machine, for one window or several end to end."""

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.case import Case
from ecopt.rules.home_capacity import as_printed, follow_shares, home_capacities
from ecopt.rules.offer_case import Request
from ecopt.rules.pooling import firm, pooled


def six_steps(case: Case, request: Request) -> xr.Dataset:
    """Every step's output and the homes' schedules, with `offer` and `printed_offer` for each window."""
    given = (case.members, case.batteries, case.time.step_hours)
    steps, windows = home_capacities(*given, request.direction), case.batteries.sizes.get("window", 1)

    def by_window(values: Floats) -> Floats:
        return values.reshape(len(values), windows, -1).swapaxes(0, 1)

    shares, _, admitted = pooled(by_window(steps.capacity.values), request.threshold_kw)
    promises = {"offer": shares}
    if request.direction == "up":
        pv, battery = (by_window(part) * admitted[..., None] for part in as_printed(*given))
        promises["printed_offer"] = pv + pooled(battery, 0)[0]
    share = xr.DataArray(np.hstack(list(shares)), steps.coords, steps.capacity.dims, attrs={"units": "kW"})
    offers = {
        name: ("window", firm(each, request.dropouts).min(axis=1), {"units": "kW"})
        for name, each in promises.items()
    }
    return steps.assign({"share": share, **offers}).assign(follow_shares(*given, share, request.direction))
