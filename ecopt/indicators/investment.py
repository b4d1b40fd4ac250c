"""What a yearly saving is worth against an investment, and how long a battery lasts."""

import math

import numpy as np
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


def life_years(used_by_cycles_a_year: float, calendar_life_years: float) -> float:
    """Cycles and age use up the same life, and add."""
    return 1 / (used_by_cycles_a_year + 1 / calendar_life_years)


def annuity(years: float, rate: float) -> float:
    """The present value of 1 at the end of each year. A last part of a year brings its part."""
    whole = math.floor(years)
    discount = (1 + rate) ** -np.arange(1.0, whole + 2)
    return float(discount[:whole].sum() + (years - whole) * discount[whole])


def payback_years(investment: float, yearly: float, rate: float = 0.0) -> float:
    """When the annuity of `yearly` reaches the investment, which may be never."""
    if investment <= 0:
        return 0.0
    if yearly <= investment * rate or yearly <= 0:
        return math.inf
    if not rate:
        return investment / yearly
    whole = math.floor(-math.log1p(-rate * investment / yearly) / math.log1p(rate))
    return whole + (investment / yearly - (1 - (1 + rate) ** -whole) / rate) * (1 + rate) ** (whole + 1)
