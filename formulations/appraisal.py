"""Whether a community's batteries pay, against the same community without them. See docs/appraisal.md."""

import math
from dataclasses import replace
from typing import Annotated

import pandas as pd
import xarray as xr
from pydantic import Field

from ecopt import Case, InputError, Model, Result, Study, settings
from ecopt.case.sizes import HOURS_A_YEAR
from ecopt.indicators.investment import annuity, life_used_by_cycles, life_years, payback_years
from ecopt.indicators.invoices import member_bills
from ecopt.options import current_settings

from .dispatch import dispatch

_MAIN = "day_ahead"
_WINDOW_HOURS, _LOOK_AHEAD_HOURS = 24, 12  # without the second, a battery is empty at every midnight
_FORESIGHT_SECONDS = 600  # a year of capacity steps may never be proven


def appraisal(
    case: Case,
    *,
    investment: Annotated[float, Field(ge=0)] | None = None,
    discount_rate: Annotated[float, Field(ge=0, le=1)] = 0.04,
    calendar_life_years: Annotated[float, Field(gt=0, le=100)] = 20,
) -> Study:
    """No battery, the rule, day-ahead windows and perfect foresight. The figures are those of day-ahead."""
    case, warnings = _comparable(case)
    if investment is None:
        if (unpriced := case.batteries.battery[case.batteries.replacement_cost == 0]).size:
            raise InputError(
                f"options.investment: is missing, and batteries.{unpriced.values[0]} has no replacement_cost"
            )
        investment = float((case.batteries.replacement_cost * case.batteries.capacity_kwh).sum())
    cases = _solved(case)
    study = Study.of(cases, _MAIN, baselines=["rule"])
    if cases["no_battery"].schedule is None:
        return study
    years = _years(case)
    if years < 1:
        warnings.append(
            f"yearly figures are scaled up from {case.time.hours:,g} hours, whatever their season"
        )
    if cases["foresight"].status != "optimal":
        warnings.append("foresight stopped short of its optimum, so it is no bound on the other controllers")
    before, figures, savings = _cash(cases["no_battery"]), {}, {}
    for name, result in cases.items():
        if name != "no_battery" and result.schedule is not None:
            savings[name] = (before - _cash(result)) / years
            used = float(life_used_by_cycles(result.schedule).max()) / years
            life, saving = life_years(used, calendar_life_years), float(savings[name].sum())
            net = saving - float(case.batteries.annual_cost.sum())
            figures[name] = {
                "net_present_value": net * annuity(life, discount_rate) - investment,
                "yearly_saving": saving,
                "payback_years": payback_years(investment, net),
                "battery_life_years": life,
                "discounted_payback_years": payback_years(investment, net, discount_rate),
                "cycle_life_years": 1 / used if used else math.inf,
                "break_even_investment": net * annuity(life, discount_rate),
                "investment": investment,
            }
    tables = {
        "appraisal": pd.DataFrame(figures).rename_axis("indicator"),
        "yearly saving by member": pd.DataFrame({"bill_without": before / years, **savings}),
        **{title: table for title, table in cases[_MAIN].tables.items() if title in ("bills", "invoices")},
    }
    study = replace(study, kpis=figures.get(_MAIN, {}) | study.kpis)
    return study.extended(tables=tables, warnings=warnings)


def _comparable(case: Case) -> tuple[Case, list[str]]:
    """Every controller starts with empty batteries and may end as it likes, so that none gets free energy."""
    batteries = case.batteries
    if not (batteries.sizes["battery"] and case.members.sizes["member"]):
        raise InputError("an appraisal needs members and a battery")
    if any(
        each.notnull().any()
        for each in (batteries.min_capacity_kwh, batteries.min_power_kw, case.members.min_pv_kwp)
    ):
        raise InputError('an appraisal needs given sizes; "dispatch" can choose them first')
    stated = (batteries.initial_soc > batteries.min_soc) | batteries.final_soc.notnull()
    note = "initial_soc and final_soc are not used: an appraisal starts at min_soc, and leaves the end free"
    empty = batteries.assign(initial_soc=batteries.min_soc, final_soc=batteries.final_soc * math.nan)
    return _with(case, empty), [note] * bool(stated.any())


def _with(case: Case, batteries: xr.Dataset | None) -> Case:
    """It keeps what came up when the scenario's files were read."""
    changed = case.replace(batteries=batteries)
    changed.warnings = case.warnings
    return changed


def _solved(case: Case) -> dict[str, Result]:
    given = current_settings()
    window, ahead = given.window_hours, given.look_ahead_hours
    if window is None:
        step = case.time.step_hours
        window, ahead = _WINDOW_HOURS, ahead or step * math.ceil(_LOOK_AHEAD_HOURS / step - 1e-9)

    def day_ahead() -> Model:
        with settings(window_hours=window, look_ahead_hours=ahead, shadow_prices=False):
            return dispatch(case)

    def foresight() -> Model:
        with settings(time_limit=given.time_limit or _FORESIGHT_SECONDS):
            return dispatch(case)

    with settings(window_hours=None, look_ahead_hours=0):
        return Study.solve_each(
            no_battery=lambda: dispatch(_with(case, None)),
            rule=lambda: dispatch(case, controller="rule"),
            day_ahead=day_ahead,
            foresight=foresight,
        )


def _cash(result: Result) -> pd.Series:
    """Wear is no payment: it shortens the life."""
    return member_bills(result.required_schedule, without="wear").bill


def _years(case: Case) -> float:
    """A leap year is one year too."""
    days = case.time.hours / 24
    return 1.0 if 365 <= days <= 366 else case.time.hours / HOURS_A_YEAR
