"""Whether batteries, or PV and batteries, pay a community. See docs/appraisal.md."""

import math
from dataclasses import replace
from time import perf_counter
from typing import Annotated

import pandas as pd
from pydantic import Field

from ecopt import Case, InputError, Study

from .finance import Finance, years
from .members import Key, by_member, check_key
from .runs import MAIN, changed
from .sizes import Design, choose_sizes
from .verdict import verdict
from .worth import Worth, best_buildable, cash_bills, worth_of, yearly_bills

Money = Annotated[float, Field(ge=0)]
Life = Annotated[float, Field(gt=0, le=100)]

_ACHIEVABLE = ("net_present_value", "yearly_saving", "payback_years", "battery_life_years")


def appraisal(
    case: Case,
    *,
    investment: Money | None = None,
    discount_rate: Annotated[float, Field(ge=0, le=1)] = 0.04,
    calendar_life_years: Life = 20,
    investment_per_kwh: Money | None = None,
    investment_key: Key = "share",
    investment_per_kwp: Money | None = None,
    pv_life_years: Life = 25,
) -> Study:
    """The project under four controllers. The verdict follows the best one that needs no exact forecast."""
    started = perf_counter()
    finance = Finance(
        investment, investment_per_kwh, investment_per_kwp, discount_rate, calendar_life_years, pv_life_years
    )
    _require_project(case, finance)
    check_key(case, investment_key)
    warnings = _unused_keys(case)
    design = choose_sizes(_starting_empty(case), finance)
    case, baselines = design.case, design.baselines
    if case.batteries.sizes["battery"]:
        solved = Study.solve_each(**baselines.controllers.of(case))
        names, cases = {name: name for name in solved}, baselines.cases | solved
    else:  # the PV alone is the project
        names = {name: baselines.name("no_battery", name) for name in ("forecast", MAIN)}
        names, cases = names if len(set(names.values())) > 1 else {MAIN: names[MAIN]}, dict(baselines.cases)
    worth = worth_of(case, finance, baselines, {name: cases[each] for name, each in names.items()})
    units = dict.fromkeys(
        ("yearly_saving", "achievable_yearly_saving", "yearly_upkeep"), f"{case.currency}/year"
    )
    cases |= {
        names[name]: each.result.extended(kpis=each.figures, units=units) for name, each in worth.items()
    }
    if years(case) < 1:
        warnings.append(
            f"yearly figures are scaled up from {case.time.hours:,g} hours, whatever their season"
        )
    if "foresight" in worth and cases["foresight"].status != "optimal":
        warnings.append("foresight stopped short of its optimum, so it is no bound on the other controllers")
    study = Study.of(cases, names[MAIN], baselines=["rule"]).extended(warnings=warnings)
    study = replace(study, seconds=perf_counter() - started)  # with the sizes that were only tried
    return _summed_up(study, design, worth, investment_key) if worth else study


def _require_project(case: Case, finance: Finance) -> None:
    batteries, members = case.batteries, case.members
    if not (members.sizes["member"] and (batteries.sizes["battery"] or finance.builds_pv)):
        raise InputError(
            "an appraisal needs members and a battery, or options.investment_per_kwp for their PV"
        )
    if finance.builds_pv and members.pv_kwp.isnull().all():
        raise InputError("options.investment_per_kwp: no member has a pv_kwp, which is the PV to be built")
    if (batteries.min_power_kw.notnull() | (batteries.candidate_for != "")).any():
        raise InputError(
            'an appraisal needs given sizes for power_kw, and given sites; "dispatch" can choose them first'
        )
    for least, price, unit in (
        (batteries.min_capacity_kwh, finance.per_kwh, "kwh"),
        (members.min_pv_kwp, finance.per_kwp, "kwp"),
    ):
        if price is None and least.notnull().any():
            raise InputError(
                f"an appraisal needs given sizes, or options.investment_per_{unit} to choose one"
            )
    unpriced = batteries.battery.values[batteries.replacement_cost == 0]
    if (finance.investment, finance.per_kwh) == (None, None) and unpriced.size:
        raise InputError(
            f"options.investment: is missing, and batteries.{unpriced[0]} has no replacement_cost"
        )


def _unused_keys(case: Case) -> list[str]:
    batteries, warnings = case.batteries, []
    if ((batteries.initial_soc > batteries.min_soc) | batteries.final_soc.notnull()).any():
        warnings.append(
            "initial_soc and final_soc are not used: an appraisal starts at min_soc, and leaves the end free"
        )
    for unit, table in (("kwh", batteries), ("kwp", case.members)):
        if (table[f"cost_per_{unit}_year"] > 0).any():
            warnings.append(
                f"cost_per_{unit}_year is not used: an appraisal goes by options.investment_per_{unit}"
            )
    return warnings


def _starting_empty(case: Case) -> Case:
    """Every controller starts with empty batteries and may end as it likes, so that none gets free energy."""
    batteries = case.batteries
    empty = batteries.assign(initial_soc=batteries.min_soc, final_soc=batteries.final_soc * math.nan)
    return changed(case, batteries=empty)


def _summed_up(study: Study, design: Design, worth: dict[str, Worth], key: Key) -> Study:
    """The indicators and bills are day-ahead's; the verdict and `achievable_...` are the best buildable's."""
    figures = pd.DataFrame({name: each.figures for name, each in worth.items()})
    tables = {"appraisal": figures.rename_axis("indicator")}
    if (main := worth.get(MAIN)) is None:
        return study.extended(tables=tables)
    case, best = design.case, best_buildable(worth)
    own = worth[best or MAIN]
    kpis = {f"achievable_{name}": own.figures[name] for name in _ACHIEVABLE if name in own.figures}
    kpis |= main.figures
    if own.finance.builds_pv:
        kpis["pv_kwp"] = float(case.members.pv_kwp.sum())
    if design.curve is not None:
        tables["net present value by size"] = design.curve
        kpis["battery_capacity_kwh"] = float(case.batteries.capacity_kwh.sum())
        kpis["sizing_capacity_kwh"] = design.sizing_kwh
    tables["net present value by member"] = members = by_member(own, key)
    tables["yearly saving by member"] = pd.DataFrame(
        {
            "bill_without": yearly_bills(case, main.baseline),
            **{name: each.savings for name, each in worth.items()},
            "bill_with": yearly_bills(case, main.result),
        }
    )
    if "invoices" in main.result.tables:
        tables["invoices"] = main.result.tables["invoices"]
    if study.bills:
        tables["bills"] = cash_bills(main.result)
        study = replace(study, bills=tables["bills"].bill.to_dict())
    money = {"net present value by member": case.currency}
    answer = verdict(design, worth, best, members)
    return replace(study, kpis=kpis | study.kpis).extended(tables=tables, verdict=answer, units=money)
