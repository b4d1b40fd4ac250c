"""What an aggregator is asked for, the part of a case that answers it, and the heuristic's answer."""

from copy import copy
from dataclasses import dataclass
from datetime import datetime
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from ecopt import current_settings
from ecopt.arrays import Floats, Ints
from ecopt.case import Case, TimeAxis
from ecopt.errors import InputError, listed

from .heuristic.capacity import as_printed, follow_shares, home_capacities
from .heuristic.homes import Direction, Homes, sign_of
from .heuristic.pooling import check_terms, firm, pooled


@dataclass(frozen=True)
class Request:
    """See "Options" in docs/upward-flexibility.md."""

    start: str | datetime | None = None
    hours: float | None = None
    direction: Direction = "up"
    dropouts: int = 0
    pv_margin: float = 0.0
    load_margin: float = 0.0
    threshold_kw: float = 0.0

    def __post_init__(self) -> None:
        if current_settings().window_hours is not None:
            raise InputError("window_hours: an offer is solved as a whole; see hours and every_minutes")
        sign_of(self.direction)
        margins = {"pv_margin": self.pv_margin, "load_margin": self.load_margin}
        check_terms(dropouts=self.dropouts, threshold_kw=self.threshold_kw, **margins)
        for name, margin in margins.items():
            if margin > 1:
                raise InputError(f"{name}: must be a fraction of the forecast from 0 to 1, not {margin:g}")


class Windows:
    """Cuts windows out of a case whose homes follow the self-consumption rule until each begins."""

    def __init__(self, case: Case, request: Request) -> None:
        self.request, self.case = request, _as_homes(case, request.direction)
        batteries = self.case.batteries
        homes = Homes.of(self.case.members, batteries, case.time.step_hours)
        levels = homes.by_battery(np.c_[homes.cells.start, homes.left_alone(homes.demand)[1]])
        size, least, most = (batteries[key].values[:, None] for key in ("capacity_kwh", "min_soc", "max_soc"))
        self._soc = np.clip(levels / np.where(size > 0, size, 1), least, most)

    def cut(self, steps: Ints) -> Case:
        """The windows of `steps` (window × step) end to end, with PV and load at the margins."""
        part, soc = _end_to_end(self.case, steps), self._soc[:, steps[:, 0]]
        part.batteries = part.batteries.assign(initial_soc=("battery", soc[:, 0]))
        if len(steps) > 1:
            part.batteries["restart_soc"] = (("battery", "window"), soc)
        part.members = _at_margins(part.members, self.request)
        part.members = _sharing_the_export_limit(part)
        return part


def has_limits(case: Case) -> bool:
    """Whether the case has a feeder, or a limit on the connection or on a member."""
    limits = product((case.connection, case.members), ("import_limit_kw", "export_limit_kw"))
    return case.feeder is not None or any(np.isfinite(table[key].values).any() for table, key in limits)


def _end_to_end(case: Case, steps: Ints) -> Case:
    """The case at these steps, one after another on a time axis that begins with the first."""
    index = pd.date_range(
        case.time.index[steps.flat[0]], periods=steps.size, freq=case.time.step, name="time", unit="ns"
    )
    part = copy(case)
    case.time.refuse_weights("a formulation that cuts windows from the horizon")
    part.time = TimeAxis(index, case.time.step, case.time.timezone)
    for name, table in vars(case).items():
        if isinstance(table, xr.Dataset) and "time" in table.dims:
            setattr(part, name, table.isel(time=steps.ravel()).assign_coords(time=index))
    return part


def _as_homes(case: Case, direction: Direction) -> Case:
    """The case with a meter for each battery that has no owner, and no extra demand or final charges."""
    case, batteries, members = copy(case), case.batteries, case.members
    if (cyclic := batteries.battery.values[batteries.initial_soc.isnull()]).size:
        case.warnings += (f"with no initial_soc, the offers take {listed(cyclic, 3)} to start at min_soc",)
    if (held := batteries.battery.values[batteries.final_soc.notnull()]).size:
        note = f"an offer leaves the final charge of {listed(held, 3)} free; min_soc keeps a reserve"
        case.warnings += (note,)
    if (alone := batteries.owner.values == "").any():
        owner = np.where(alone, batteries.battery.values + " (battery)", batteries.owner.values)
        buses = batteries.bus.values[alone]
        meters = {name: {"bus": bus or None} for name, bus in zip(owner[alone], buses, strict=True)}
        members = xr.concat([members, Case(time=case.time, members=meters).members], "member")
        batteries = batteries.assign(owner=("battery", owner))
    # Curtailing adds to an upward offer only by making room under a limit.
    curtail = members.curtail & (direction == "down" or has_limits(case))
    case.members = members.assign(curtail=curtail, flexible_kwh=members.flexible_kwh * 0)
    case.batteries = batteries.assign(final_soc=batteries.final_soc * np.nan)
    return case


def _sharing_the_export_limit(case: Case) -> xr.Dataset:
    """The members, with their export in the baseline cut by equal parts to keep the connection's limit."""
    members, limit = case.members, case.connection.export_limit_kw.values
    if not np.isfinite(limit).any():
        return members
    drawn = Homes.of(members, case.batteries, case.time.step_hours).baseline
    exports, excess = np.maximum(-drawn, 0), -drawn.sum(axis=0) - limit
    cut = np.divide(excess, exports.sum(axis=0), out=np.zeros_like(excess), where=excess > 0)
    uncut = np.broadcast_to(cut == 0, drawn.shape)
    return members.assign(baseline_export_kw=members.export_limit_kw.where(uncut, exports * (1 - cut)))


def _at_margins(members: xr.Dataset, request: Request) -> xr.Dataset:
    """The members with the load and PV that are worst for the offer."""
    if not (request.pv_margin or request.load_margin):
        return members
    sign = sign_of(request.direction)
    pv, load = members.pv_kw * (sign * request.pv_margin), members.load_kw * (sign * request.load_margin)
    worst = members.assign(pv_kw=members.pv_kw - pv, load_kw=members.load_kw + load)
    if sign > 0:
        return worst
    # More sun is no harm to a home that curtails, and less sun leaves it less export to avoid.
    demand = members.load_kw - members.pv_kw + (pv + load) * xr.where(members.curtail, -1, 1)
    return worst.assign(baseline_demand_kw=demand)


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
