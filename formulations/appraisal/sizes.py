"""The capacity of the highest net present value, by a search over its range."""

import math
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from ecopt import Case, Result, Study
from ecopt.options import current_settings

from .runs import day_ahead, with_batteries
from .worth import Finance, Worth

_GRID, _PRECISION = 5, 0.005  # sizes that are tried first; the part of the range to which the best is refined
_SHOWN = ["net_present_value", "yearly_saving", "battery_life_years", "investment"]


def best_size(case: Case, finance: Finance, baseline: Result) -> tuple[Case, pd.DataFrame]:
    """The case at that size, and the figures of each size tried. Several ranges move together."""
    tried: dict[float, dict[str, float]] = {}

    def loss(part: float) -> float:
        if part not in tried and not current_settings().stop():
            tried[part] = _figures(_at(case, part), finance, baseline)
        value = tried.get(part, {}).get("net_present_value", math.nan)
        return 1e30 if math.isnan(value) else -value

    grid = np.linspace(0, 1, _GRID)
    # No battery costs nothing, whatever the fixed investment, so it says nothing of its neighbours.
    built = [part for part in grid if _capacity(_at(case, part))] or [0.0]
    near = min(built, key=loss)
    loss(0.0)
    around = max(near - grid[1], 0), min(near + grid[1], 1)
    # Where the value falls from an end of the range, the search would only creep up to that end.
    inward = {0.0: _PRECISION, 1.0: 1 - _PRECISION}.get(near)
    if inward is None or loss(inward) < loss(near):
        minimize_scalar(loss, bounds=around, method="bounded", options={"xatol": _PRECISION})
    curve = pd.DataFrame(list(tried.values()), columns=["capacity_kwh", *_SHOWN])
    curve = curve.drop_duplicates("capacity_kwh").set_index("capacity_kwh").sort_index()
    return _at(case, min(sorted(tried), key=loss, default=1.0)), curve


def _figures(case: Case, finance: Finance, baseline: Result) -> dict[str, float]:
    if not (capacity := _capacity(case)):
        return {"capacity_kwh": 0.0, "net_present_value": 0.0, "yearly_saving": 0.0, "investment": 0.0}
    (result,) = Study.solve_each(**{f"{capacity:.4g} kWh": partial(day_ahead, case)}).values()
    return {"capacity_kwh": capacity} | (Worth(case, finance, baseline, result).figures if result.ok else {})


def _at(case: Case, part: float) -> Case:
    batteries = case.batteries
    least = batteries.min_capacity_kwh.fillna(batteries.capacity_kwh)
    capacity = least + part * (batteries.capacity_kwh - least)
    powers = {
        key: np.fmin(batteries[key], batteries.power_per_kwh * capacity)
        for key in ("charge_power_kw", "discharge_power_kw")
    }
    given = dict.fromkeys(("min_capacity_kwh", "cost_per_kwh_year"), capacity * math.nan)
    return with_batteries(case, batteries.assign(capacity_kwh=capacity, **powers, **given))


def _capacity(case: Case) -> float:
    return float(case.batteries.capacity_kwh.sum())
