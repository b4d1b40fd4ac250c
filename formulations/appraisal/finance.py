"""The terms of an appraisal, and present values."""

import math
from dataclasses import dataclass

import numpy as np

from ecopt import Case


@dataclass(frozen=True)
class Finance:
    """See "Options" in docs/appraisal.md."""

    investment: float | None
    per_kwh: float | None
    per_kwp: float | None
    rate: float
    calendar_life_years: float
    pv_life_years: float

    @property
    def builds_pv(self) -> bool:
        return self.per_kwp is not None

    def battery_investment(self, case: Case) -> float:
        """A battery of no size costs nothing, whatever the fixed investment."""
        capacity = case.batteries.capacity_kwh
        if (self.investment, self.per_kwh) == (None, None):
            return float((case.batteries.replacement_cost * capacity).sum())
        return (self.investment or 0) * bool(capacity.any()) + (self.per_kwh or 0) * float(capacity.sum())

    def pv_investment(self, case: Case) -> float:
        """The fixed investment is the PV's in a project without batteries."""
        kwp = float(case.members.pv_kwp.sum())
        fixed = self.investment if kwp and not case.batteries.sizes["battery"] else None
        return (fixed or 0) + (self.per_kwp or 0) * kwp

    def battery_life(self, used_by_cycles_a_year: float = 0.0) -> float:
        """Cycles and age use up the same life. A battery that is built with PV ends with it at the latest."""
        life = 1 / (used_by_cycles_a_year + 1 / self.calendar_life_years)
        return min(life, self.pv_life_years) if self.builds_pv else life


def years(case: Case) -> float:
    """The length of the horizon. A leap year is one year too."""
    days = case.time.hours / 24
    return 1.0 if 365 <= days <= 366 else days / 365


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
