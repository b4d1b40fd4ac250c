"""What a project is worth to the community under one controller."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr
from scipy.optimize import brentq

from ecopt import Case, Result
from ecopt.indicators import life_used_by_cycles, member_bills

from .finance import Finance, annuity, payback_years, years
from .runs import Baselines

_MOST_WEAR_FACTOR = 1e6


@dataclass(frozen=True, eq=False)
class Asset:
    """The PV or the batteries."""

    savings: pd.Series  # by member, in a year
    investment: float
    upkeep: float  # in a year
    annuity: float  # the present value of 1 in each year of its life
    owned: pd.Series  # its size by owner

    @property
    def cost(self) -> float:
        return self.investment + self.upkeep * self.annuity

    @property
    def value(self) -> float:
        return float(self.savings.sum()) * self.annuity - self.cost


@dataclass(frozen=True, eq=False)
class Worth:
    """The project of `case`, run as in `result`, against its `baselines` under the same controller."""

    case: Case
    finance: Finance
    baselines: Mapping[str, Result]
    result: Result

    @cached_property
    def assets(self) -> dict[str, Asset]:
        """The PV saves against building nothing, and the batteries against the PV alone."""
        case, finance, assets = self.case, self.finance, {}
        bills = {name: yearly_bills(case, each) for name, each in self.baselines.items()}
        if finance.builds_pv:
            kwp = case.members.pv_kwp.fillna(0)
            assets["pv"] = Asset(
                bills["nothing_built"] - bills["no_battery"],
                finance.pv_investment(case),
                float(case.members.annual_cost.where(kwp > 0).sum()),
                annuity(finance.pv_life_years, finance.rate),
                kwp.to_series(),
            )
        if (batteries := case.batteries).sizes["battery"]:
            assets["battery"] = Asset(
                bills["no_battery"] - yearly_bills(case, self.result),
                finance.battery_investment(case),
                float(batteries.annual_cost.where(batteries.capacity_kwh > 0).sum()),
                annuity(finance.battery_life(self._life_used), finance.rate),
                batteries.capacity_kwh.to_series().groupby(batteries.owner.values).sum(),
            )
        return assets

    @property
    def baseline(self) -> Result:
        """The community without the project."""
        return self.baselines["nothing_built" if self.finance.builds_pv else "no_battery"]

    @property
    def savings(self) -> pd.Series:
        """Each member's saving in a year."""
        return sum(each.savings for each in self.assets.values())

    @property
    def value(self) -> float:
        return sum(each.value for each in self.assets.values())

    @cached_property
    def figures(self) -> dict[str, float]:
        """The indicators of docs/appraisal.md."""
        assets, saving, used = self.assets.values(), float(self.savings.sum()), self._life_used
        investment, upkeep = sum(each.investment for each in assets), sum(each.upkeep for each in assets)
        cost = sum(each.cost for each in assets)
        figures = {
            "net_present_value": self.value,
            "yearly_saving": saving,
            "payback_years": payback_years(investment, saving - upkeep),
            "battery_life_years": self.finance.battery_life(used),
            "discounted_payback_years": payback_years(investment, saving - upkeep, self.finance.rate),
            "cycle_life_years": 1 / used if used else math.inf,
            "break_even_investment": self.value + investment,
            "investment": investment,
            "yearly_upkeep": upkeep,
            "break_even_price_factor": cost / (self.value + cost) if self.value + cost > 1e-9 else math.inf,
        }
        if self.finance.builds_pv:
            figures |= {f"{name}_net_present_value": each.value for name, each in self.assets.items()}
        if "battery" not in self.assets:
            return {name: each for name, each in figures.items() if not name.endswith("_life_years")}
        return figures | {
            "full_cycles_a_year": float(self.full_cycles.max()),
            "break_even_wear_factor": self._break_even_wear(self.assets["battery"]),
        }

    @cached_property
    def full_cycles(self) -> xr.DataArray:
        """What each battery's cells give in a year, over its capacity."""
        batteries, discharge = self.case.batteries, self.result.data.discharge.sum("time")
        kwh = discharge * self.case.time.step_hours / batteries.discharge_efficiency
        return (kwh / batteries.capacity_kwh).where(batteries.capacity_kwh > 0, 0) / years(self.case)

    @cached_property
    def _life_used(self) -> float:
        """The part of its life that a year's cycles take from the battery that wears fastest."""
        if not (stated := self.case.batteries.cycle_life.notnull()).any():
            return 0.0
        used = life_used_by_cycles(self.result.required_schedule).where(stated)
        return float(used.max()) / years(self.case)

    def _break_even_wear(self, battery: Asset) -> float:
        """The factor on the stress curve at which the net present value is 0, or NaN if there is none."""

        def value(factor: float) -> float:
            life = self.finance.battery_life(self._life_used * factor)
            shorter = battery.annuity - annuity(life, self.finance.rate)
            return self.value - (float(battery.savings.sum()) - battery.upkeep) * shorter

        crosses = value(0) > 0 > value(_MOST_WEAR_FACTOR)
        return brentq(value, 0, _MOST_WEAR_FACTOR) if crosses else math.nan


def worth_of(
    case: Case, finance: Finance, baselines: Baselines, runs: Mapping[str, Result]
) -> dict[str, Worth]:
    """The worth by controller, for each whose run and baselines have a schedule."""
    worth = {name: Worth(case, finance, baselines.under(name), each) for name, each in runs.items()}
    return {
        name: each
        for name, each in worth.items()
        if all(run.schedule is not None for run in (each.result, *each.baselines.values()))
    }


def best_buildable(worth: Mapping[str, Worth]) -> str | None:
    """The controller of the highest value among those that need no exact forecast.

    One that keeps the limits comes before one that does not, and of two that are as good, the simpler.
    """

    def merit(name: str) -> tuple[bool, bool, float]:
        result = worth[name].result
        return result.ok, not result.kpis.get("broken_limit_hours"), round(worth[name].value, 2)

    played = (name for name, each in worth.items() if name == "rule" or each.result.data.attrs.get("played"))
    return max(played, key=merit, default=None)


def cash_bills(result: Result) -> pd.DataFrame:
    """The members' bills without wear, which is no payment but shortens the life."""
    return member_bills(result.required_schedule, without="wear")


def yearly_bills(case: Case, result: Result) -> pd.Series:
    """Each member's bill for a year. A monthly peak charge is due twelve times, however short the horizon."""
    bills, share = cash_bills(result).bill, case.members.share.to_series()
    share = (share if share.any() else share + 1).reindex(bills.index)
    monthly = 0 * bills
    for cost in (each for each in result.costs.values() if "month" in each.dims):
        own = 0 * bills
        if "meter" in cost.dims:
            own = cost.sum("month").to_series().reindex(bills.index, fill_value=0)
        monthly += own + (float(cost.sum()) - own.sum()) * share / share.sum()
    return (bills - monthly) / years(case) + monthly * 12 / len(case.time.months)
