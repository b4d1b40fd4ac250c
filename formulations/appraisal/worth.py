"""What a controller's saving is worth to the community, in figures and in words."""

import math
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
from scipy.optimize import brentq

from ecopt import Case, Result, Verdict
from ecopt.case.schema import HOURS_A_YEAR
from ecopt.indicators.investment import annuity, life_used_by_cycles, life_years, payback_years
from ecopt.indicators.invoices import member_bills
from ecopt.report.words import amount

from .runs import windows

_MOST_WEAR_FACTOR = 1e6


@dataclass(frozen=True)
class Finance:
    investment: float | None
    per_kwh: float | None
    rate: float
    calendar_life_years: float

    def investment_in(self, case: Case) -> float:
        capacity = case.batteries.capacity_kwh
        if (self.investment, self.per_kwh) == (None, None):
            return float((case.batteries.replacement_cost * capacity).sum())
        return (self.investment or 0) + (self.per_kwh or 0) * float(capacity.sum())


@dataclass(frozen=True, eq=False)
class Worth:
    """Of the batteries of `case`, run as in `result`."""

    case: Case
    finance: Finance
    baseline: Result
    result: Result

    @cached_property
    def savings(self) -> pd.Series:
        """By member, in a year."""
        return yearly_bills(self.case, self.baseline) - yearly_bills(self.case, self.result)

    @cached_property
    def figures(self) -> dict[str, float]:
        investment, saving = self.finance.investment_in(self.case), float(self.savings.sum())
        net = saving - self._upkeep
        return {
            "net_present_value": net * self.annuity() - investment,
            "yearly_saving": saving,
            "payback_years": payback_years(investment, net),
            "battery_life_years": life_years(self._life_used, self.finance.calendar_life_years),
            "discounted_payback_years": payback_years(investment, net, self.finance.rate),
            "cycle_life_years": 1 / self._life_used if self._life_used else math.inf,
            "break_even_investment": net * self.annuity(),
            "investment": investment,
            "break_even_price_factor": (investment / self.annuity() + self._upkeep) / saving
            if saving > 0
            else math.inf,
            "break_even_wear_factor": self._wear_factor(net, investment),
        }

    def annuity(self, wear_factor: float = 1.0) -> float:
        life = life_years(self._life_used * wear_factor, self.finance.calendar_life_years)
        return annuity(life, self.finance.rate)

    @property
    def _upkeep(self) -> float:
        return float(self.case.batteries.annual_cost.sum())

    @cached_property
    def _life_used(self) -> float:
        return float(life_used_by_cycles(self.result.required_schedule).max()) / years(self.case)

    def _wear_factor(self, net: float, investment: float) -> float:
        """NaN where no wear curve changes the verdict."""

        def value(factor: float) -> float:
            return net * self.annuity(factor) - investment

        crosses = value(0) > 0 > value(_MOST_WEAR_FACTOR)
        return brentq(value, 0, _MOST_WEAR_FACTOR) if crosses else math.nan


def cash_bills(result: Result) -> pd.DataFrame:
    """Wear is no payment: it shortens the life."""
    return member_bills(result.required_schedule, without="wear")


def yearly_bills(case: Case, result: Result) -> pd.Series:
    """A charge on a month's peak is due twelve times a year, however few of its days the horizon has."""
    bills, share = cash_bills(result).bill, case.members.share.to_series()
    share = (share if share.any() else share + 1).reindex(bills.index)
    monthly = 0 * bills
    for cost in (each for each in result.costs.values() if "month" in each.dims):
        own = 0 * bills
        if "meter" in cost.dims:
            own = cost.sum("month").to_series().reindex(bills.index, fill_value=0)
        monthly += own + (float(cost.sum()) - own.sum()) * share / share.sum()
    return (bills - monthly) / years(case) + monthly * 12 / len(case.time.months)


def years(case: Case) -> float:
    """A leap year is one year too."""
    days = case.time.hours / 24
    return 1.0 if 365 <= days <= 366 else case.time.hours / HOURS_A_YEAR


def verdict(worth: Worth, curve: pd.DataFrame | None) -> Verdict:
    figures, currency = worth.figures, worth.case.currency
    value, size = figures["net_present_value"], amount(float(worth.case.batteries.capacity_kwh.sum()), "kWh")
    text = f"This battery {'pays' if value > 0 else 'does not pay'}"
    if curve is not None:
        text = f"A battery of {size} pays best" if value > 0 else f"No size pays; {size} loses least"
    saving, invested = (amount(figures[key], currency) for key in ("yearly_saving", "investment"))
    text += (
        f": its net present value is {amount(value, currency)}, from {saving} a year "
        f"for {amount(figures['battery_life_years'], 'years')}, against {invested} invested."
    )
    if curve is not None and not worth.case.batteries.capacity_kwh.any():
        text = f"No size up to {amount(curve.index.max(), 'kWh')} pays, so the best is no battery."
    (plan, ahead), life = windows(worth.case), worth.finance.calendar_life_years
    assumptions = {
        "Controller": f"Plans {plan:g} h at a time and sees {ahead:g} h more, with exact forecasts",
        "Finance": f"{100 * worth.finance.rate:g} % a year, real; a calendar life of {life:g} years",
        "Verdict turns": _turning(figures),
    }
    return Verdict(
        text,
        "good" if value > 0 else "bad",
        figure="net_present_value",
        better="higher",
        assumptions=assumptions,
    )


def _turning(figures: dict[str, float]) -> str:
    prices, wear = figures["break_even_price_factor"], figures["break_even_wear_factor"]
    if not math.isfinite(prices):
        return "At no level of prices, as the battery saves nothing"
    by_wear = f"or at {wear:.3g} times the wear" if math.isfinite(wear) else "and at no wear curve"
    return f"At {prices:.3g} times the prices, {by_wear}"
