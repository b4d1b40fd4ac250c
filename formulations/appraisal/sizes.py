"""The sizes of the highest net present value: PV by the sizing model, and batteries by a search."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize_scalar

from ecopt import Case, Result, Study, current_settings

from .finance import Finance, annuity
from .runs import MAIN, Baselines, Controllers, changed, with_priced_wear, with_pv
from .worth import best_buildable, worth_of

_GRID, _PRECISION = 5, 0.005  # sizes that are tried first; the part of the range to which the best is refined
_SHOWN = ["net_present_value", "yearly_saving", "battery_life_years", "investment", "controller"]


@dataclass(frozen=True, eq=False)
class Design:
    """A case with every size given, and how its batteries' size was found."""

    case: Case
    baselines: Baselines
    curve: pd.DataFrame | None = None  # the figures of each capacity that was tried
    sizing_kwh: float = math.nan  # what `dispatch` builds at the same costs


def choose_sizes(case: Case, finance: Finance) -> Design:
    """The PV is first that of the sizing model, and is sized again if the search finds another battery."""
    members, ranged_pv = case.members, bool(case.members.min_pv_kwp.notnull().any())
    given = with_pv(case, members.min_pv_kwp.fillna(members.pv_kwp)) if ranged_pv else case
    baselines = Baselines.of(given, finance)
    ranged_battery = case.batteries.min_capacity_kwh.notnull().any()
    if not (ranged_pv or ranged_battery) or baselines.under(MAIN)["no_battery"].schedule is None:
        return Design(_at(given, 1.0, finance), baselines)
    sizing = _sizing(case, finance, baselines.controllers)
    sizing_kwh, curve = sizing.kpis.get("battery_capacity_kwh", math.nan), None
    for is_last in (False, True):
        if ranged_pv:
            kwp = sizing.data.pv_kwp.where(members.min_pv_kwp.notnull(), members.pv_kwp)
            given = with_pv(case, kwp.clip(min=0))
            baselines = Baselines.of(given, finance)
        part, curve = _search(given, finance, baselines) if ranged_battery else (1.0, None)
        if is_last or not (ranged_pv and ranged_battery):
            break
        sizing = _sizing(_at(case, part, finance), finance, baselines.controllers)
        if np.allclose(sizing.data.pv_kwp.sum(), kwp.where(members.min_pv_kwp.notnull()).sum(), _PRECISION):
            break
    return Design(_at(given, part, finance), baselines, curve, sizing_kwh)


def _sizing(case: Case, finance: Finance, controllers: Controllers) -> Result:
    """The optimum with foresight, at yearly costs that are the annuities of the investments."""

    def priced(least: xr.DataArray, investment: float | None, life: float) -> xr.DataArray:
        return 0 * least + (investment or 0) / annuity(life, finance.rate)

    case = with_priced_wear(case, finance)
    members, batteries = case.members, case.batteries
    per_kwp = priced(members.min_pv_kwp, finance.per_kwp, finance.pv_life_years)
    per_kwh = priced(batteries.min_capacity_kwh, finance.per_kwh, finance.battery_life())
    case = changed(
        case,
        members=members.assign(cost_per_kwp_year=per_kwp),
        batteries=batteries.assign(cost_per_kwh_year=per_kwh),
    )
    return Study.solve_each(sizing=lambda: controllers.foresight(case))["sizing"]


def _search(case: Case, finance: Finance, baselines: Baselines) -> tuple[float, pd.DataFrame]:
    """The best part of the capacities' ranges, which move together, and the figures of each one tried."""
    tried: dict[float, dict[str, Any]] = {}

    def loss(part: float) -> float:
        if part not in tried and not current_settings().stop():
            tried[part] = _figures(_at(case, part, finance), finance, baselines)
        value = tried.get(part, {}).get("net_present_value", math.nan)
        return 1e30 if math.isnan(value) else -value

    # No battery costs nothing, whatever the fixed investment, so it says nothing of its neighbours.
    least = 0.0 if _capacities(case, 0.0).any() else _PRECISION
    grid = np.linspace(0, 1, _GRID)
    near = min([least, *grid[1:]], key=loss)
    loss(0.0)
    # Where the value falls from an end of the range, the search would only creep up to that end.
    inward = {least: least + _PRECISION, 1.0: 1 - _PRECISION}.get(near)
    if inward is None or loss(inward) < loss(near):
        around = max(near - grid[1], 0), min(near + grid[1], 1)
        minimize_scalar(loss, bounds=around, method="bounded", options={"xatol": _PRECISION})
    curve = pd.DataFrame(list(tried.values()), columns=["capacity_kwh", *_SHOWN]).fillna({"controller": ""})
    curve = curve.drop_duplicates("capacity_kwh").set_index("capacity_kwh").sort_index()
    return min(sorted(tried), key=loss, default=1.0), curve


def _figures(case: Case, finance: Finance, baselines: Baselines) -> dict[str, Any]:
    """One size's figures under the best controller that can be built, or else with exact forecasts."""
    capacity, builders = float(case.batteries.capacity_kwh.sum()), baselines.controllers.of(case)
    runs: dict[str, Result] = {}
    for name in ("rule", "forecast", MAIN):
        needed = (capacity and name == "forecast") or not any(each.ok for each in runs.values())
        if needed and name in builders:
            (runs[name],) = Study.solve_each(**{f"{capacity:.4g} kWh, {name}": builders[name]}).values()
    if not (worth := worth_of(case, finance, baselines, runs)):
        return {"capacity_kwh": capacity}
    best = best_buildable(worth) or MAIN
    return {"capacity_kwh": capacity, "controller": best} | worth[best].figures


def _capacities(case: Case, part: float) -> xr.DataArray:
    most = case.batteries.capacity_kwh
    least = case.batteries.min_capacity_kwh.fillna(most)
    return least + part * (most - least)


def _at(case: Case, part: float, finance: Finance) -> Case:
    """The case with its batteries at this part of their ranges."""
    batteries, capacity = case.batteries, _capacities(case, part)
    if batteries.min_capacity_kwh.notnull().any():
        powers = {
            key: np.fmin(batteries[key], batteries.power_per_kwh * capacity)
            for key in ("charge_power_kw", "discharge_power_kw")
        }
        given = dict.fromkeys(("min_capacity_kwh", "cost_per_kwh_year"), capacity * math.nan)
        case = changed(case, batteries=batteries.assign({"capacity_kwh": capacity} | powers | given))
    return with_priced_wear(case, finance)
