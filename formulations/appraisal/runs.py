"""The runs of an appraisal: each controller, and the same community under it with less built."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
import xarray as xr

from ecopt import Case, Model, Result, Study, backtest, current_settings, settings

from ..dispatch import dispatch
from .finance import Finance

MAIN = "day_ahead"
_WINDOW_HOURS, _LOOK_AHEAD_HOURS = 24, 12  # without the second, a battery is empty at every midnight
_FORESIGHT_SECONDS = 600  # a year of capacity steps may never be proven


@dataclass(frozen=True)
class Controllers:
    """Builds a case's model under each controller, with the means that an overloaded grid calls for."""

    curtail: bool = False  # also the PV with `curtail = false`
    shed: bool = False  # also the load with no `shed_price`, as a last resort

    def of(self, case: Case) -> dict[str, Callable[[], Any]]:
        """Each controller's builder, for `Study.solve_each`. A forecast needs a yesterday, in whole steps."""
        names = ["rule", "forecast", MAIN, "foresight"]
        steps_a_day = 24 / case.time.step_hours
        if not math.isclose(steps_a_day, round(steps_a_day)) or len(case.time) < 2 * steps_a_day:
            names.remove("forecast")
        return {name: partial(getattr(self, name), case) for name in names}

    def rule(self, case: Case) -> Model:
        with settings(window_hours=None, look_ahead_hours=0):
            return self.model(case, "rule")

    def forecast(self, case: Case) -> Any:
        play = partial(backtest, self.model, case, persistence="day", foresight=False, **rolling(case))
        return SimpleNamespace(solve=play)

    def day_ahead(self, case: Case) -> Model:
        with settings(**rolling(case)):
            return self.model(case)

    def foresight(self, case: Case) -> Model:
        seconds = current_settings().time_limit or _FORESIGHT_SECONDS
        with settings(window_hours=None, look_ahead_hours=0, time_limit=seconds):
            return self.model(case)

    def model(self, case: Case, controller: Literal["optimal", "rule"] = "optimal") -> Model:
        members, unpriced = case.members, case.members.shed_price.isnull()
        if self.curtail:
            members = members.assign(curtail=xr.ones_like(members.curtail))
        if self.shed:
            members = members.assign(shed_price=members.shed_price.fillna(lost_load_price(case)))
        case = case if members is case.members else changed(case, members=members)
        m = dispatch(case, controller=controller)
        if self.shed:
            m.minimize((m.blocks["load_shedding"] * unpriced.astype(float)).sum())
            m.break_ties(m.total_cost)
        batteries = case.batteries
        given = batteries.min_capacity_kwh.isnull().all()
        if controller == "optimal" and given and (batteries.replacement_cost == 0).any():
            # Where wear has no price, a cycle that earns nothing would be as good as none.
            m.break_ties(m.blocks["storage"].discharge, keep_integers=True)
        return m


@dataclass(frozen=True, eq=False)
class Baselines:
    """The community with `no_battery`, and for a whole project also with `nothing_built`."""

    controllers: Controllers
    cases: dict[str, Result]

    @classmethod
    def of(cls, case: Case, finance: Finance) -> "Baselines":
        """Solve the baselines. If they cannot keep the limits, curtail PV, and then also shed load."""
        bare, members = {"no_battery": changed(case, batteries=None)}, case.members
        if finance.builds_pv:
            bare["nothing_built"] = with_pv(bare["no_battery"], 0 * members.pv_kwp)
        curtailing = Controllers(curtail=bool((~members.curtail & (members.pv_kw > 0)).any()))
        shedding = replace(curtailing, shed=bool(members.shed_price.isnull().any()))
        for controllers in dict.fromkeys([Controllers(), curtailing, shedding]):
            solved: dict[str, Result] = {}
            for name, each in bare.items():
                solved |= _solve_baseline(name, each, controllers)
            if all(solved[name].status != "infeasible" for name in bare):
                break
        return cls(controllers, solved)

    def name(self, baseline: str, controller: str) -> str:
        """The name of the case that stands for this baseline under this controller."""
        return own if (own := f"{baseline}_{controller}") in self.cases else baseline

    def under(self, controller: str) -> dict[str, Result]:
        present = (name for name in ("no_battery", "nothing_built") if name in self.cases)
        return {name: self.cases[self.name(name, controller)] for name in present}


def _solve_baseline(name: str, case: Case, controllers: Controllers) -> dict[str, Result]:
    """A baseline, also under daily plans if it has flexible devices: what they lose is not the project's."""
    with settings(window_hours=None, look_ahead_hours=0):
        model = controllers.model(case)
    # One at a time, so that a sweep of any case gets them.
    solved = Study.solve_each(**{name: lambda: model})
    flexible = set(model.power.names("load", "shedding", "storage", "generation")) - {"load", "pv"}
    if flexible and solved[name].schedule is not None:
        for controller, build in controllers.of(case).items():
            if controller in ("forecast", MAIN):
                solved |= Study.solve_each(**{f"{name}_{controller}": build})
    return solved


def rolling(case: Case) -> dict[str, Any]:
    """The settings of the daily plans."""
    given = current_settings()
    window, ahead = given.window_hours, given.look_ahead_hours
    if window is None:
        window, ahead = case.time.rounded_up(_WINDOW_HOURS), ahead or case.time.rounded_up(_LOOK_AHEAD_HOURS)
    return {"window_hours": window, "look_ahead_hours": ahead, "shadow_prices": False}


def lost_load_price(case: Case) -> float:
    """The mean price of a kWh, so that load with no `shed_price` is no saving when it is shed."""
    return max(float(case.tariff.buy.mean()), 0.0)


def changed(case: Case, **tables: xr.Dataset | None) -> Case:
    """`case.replace`, which keeps the warnings about the scenario's files."""
    made = case.replace(**tables)
    made.warnings = case.warnings
    return made


def with_pv(case: Case, kwp: xr.DataArray) -> Case:
    """The case with these sizes for the members that have a `pv_kwp`."""
    members = case.members
    part = (kwp / members.pv_kwp).where(members.pv_kwp > 0, 1)
    given = dict.fromkeys(("min_pv_kwp", "cost_per_kwp_year"), members.pv_kwp * math.nan)
    sized = members.assign(pv_kw=members.pv_kw * part, pv_kwp=members.pv_kwp * part, **given)
    return changed(case, members=sized)


def with_priced_wear(case: Case, finance: Finance) -> Case:
    """A battery with a `cycle_life` and no `replacement_cost` costs its investment again when it is worn."""
    batteries = case.batteries
    unpriced = batteries.cycle_life.notnull() & (batteries.replacement_cost == 0)
    if not (unpriced.any() and batteries.capacity_kwh.any()):
        return case
    per_kwh = finance.battery_investment(case) / float(batteries.capacity_kwh.sum())
    cost = batteries.replacement_cost.copy(data=np.where(unpriced, per_kwh, batteries.replacement_cost))
    return changed(case, batteries=batteries.assign(replacement_cost=cost))
