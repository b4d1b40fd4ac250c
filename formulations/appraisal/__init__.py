"""Whether a community's batteries pay, against the same community without them. See docs/appraisal.md."""

from dataclasses import replace
from time import perf_counter
from typing import Annotated

import pandas as pd
from pydantic import Field

from ecopt import Case, InputError, Study

from .members import Key, by_member, check_key
from .runs import MAIN, baseline_of, baselines, comparable, controllers
from .sizes import best_size
from .worth import Finance, Worth, cash_bills, verdict, yearly_bills, years

Money = Annotated[float, Field(ge=0)]


def appraisal(
    case: Case,
    *,
    investment: Money | None = None,
    discount_rate: Annotated[float, Field(ge=0, le=1)] = 0.04,
    calendar_life_years: Annotated[float, Field(gt=0, le=100)] = 20,
    investment_per_kwh: Money | None = None,
    investment_key: Key = "share",
) -> Study:
    """No battery, the rule, day-ahead windows and perfect foresight. The figures are those of day-ahead."""
    started = perf_counter()
    finance = Finance(investment, investment_per_kwh, discount_rate, calendar_life_years)
    case, warnings = comparable(case)
    warnings += _checked(case, finance)
    check_key(case, investment_key)
    cases, curve = baselines(case), None
    if case.batteries.min_capacity_kwh.notnull().any():
        if (baseline := baseline_of(MAIN, cases)).schedule is None:
            return Study.of(cases, "no_battery")
        case, curve = best_size(case, finance, baseline)
        if not case.batteries.capacity_kwh.any():
            finance = replace(finance, investment=0.0)
            case.batteries["annual_cost"] = 0 * case.batteries.annual_cost
    runs = Study.solve_each(**controllers(case))
    worth = {
        name: Worth(case, finance, baseline_of(name, cases), result)
        for name, result in runs.items()
        if result.schedule is not None and baseline_of(name, cases).schedule is not None
    }
    units = {"yearly_saving": f"{case.currency}/year"}
    cases |= runs | {
        name: runs[name].extended(kpis=each.figures, units=units) for name, each in worth.items()
    }
    if runs["foresight"].schedule is not None and runs["foresight"].status != "optimal":
        warnings.append("foresight stopped short of its optimum, so it is no bound on the other controllers")
    study = Study.of(cases, MAIN, baselines=["rule"]).extended(warnings=warnings)
    study = replace(study, seconds=perf_counter() - started)  # with the sizes that were only tried
    return _summed_up(study, worth, curve, investment_key) if worth else study


def _checked(case: Case, finance: Finance) -> list[str]:
    """The warnings about the terms."""
    batteries, warnings = case.batteries, []
    if finance.per_kwh is None and batteries.min_capacity_kwh.notnull().any():
        raise InputError("an appraisal needs given sizes, or options.investment_per_kwh to choose a capacity")
    unpriced = batteries.battery.values[batteries.replacement_cost == 0]
    if (finance.investment, finance.per_kwh) == (None, None) and unpriced.size:
        raise InputError(
            f"options.investment: is missing, and batteries.{unpriced[0]} has no replacement_cost"
        )
    if (batteries.cost_per_kwh_year > 0).any():
        warnings.append("cost_per_kwh_year is not used: an appraisal goes by options.investment_per_kwh")
    if years(case) < 1:
        warnings.append(
            f"yearly figures are scaled up from {case.time.hours:,g} hours, whatever their season"
        )
    return warnings


def _summed_up(study: Study, worth: dict[str, Worth], curve: pd.DataFrame | None, key: Key) -> Study:
    tables = {
        "appraisal": pd.DataFrame({n: each.figures for n, each in worth.items()}).rename_axis("indicator")
    }
    if (main := worth.get(MAIN)) is None:
        return study.extended(tables=tables)
    kpis = dict(main.figures)
    if curve is not None:
        tables["net present value by size"] = curve
        kpis["battery_capacity_kwh"] = float(main.case.batteries.capacity_kwh.sum())
    tables["net present value by member"] = by_member(main, key)
    tables["yearly saving by member"] = pd.DataFrame(
        {
            "bill_without": yearly_bills(main.case, main.baseline),
            **{name: each.savings for name, each in worth.items()},
            "bill_with": yearly_bills(main.case, main.result),
        }
    )
    if "invoices" in main.result.tables:
        tables["invoices"] = main.result.tables["invoices"]
    if study.bills:
        tables["bills"] = cash_bills(main.result)
        study = replace(study, bills=tables["bills"].bill.to_dict())
    return replace(study, kpis=kpis | study.kpis).extended(tables=tables, verdict=verdict(main, curve))
