"""What a DSO should pay a community for keeping the voltage in its band (Berg et al., 2023)."""

import math
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ecopt import Case, InputError, Model, Result, Study, Verdict, current_settings
from ecopt.report import amount, duration

from .dispatch import dispatch


def voltage_support(case: Case, *, wear: bool = True, limits: bool = True) -> Model:
    """A community battery that keeps the feeder's voltage in its band."""
    if case.feeder is None:
        raise InputError("feeder: is missing, and voltage support needs a network")
    return dispatch(case, wear=wear, voltage_limits=limits)


def study(case: Case) -> Study:
    """The paper's five cases. The remuneration is the community's extra cost for keeping the limits."""
    cases = Study.solve_each(
        no_battery=lambda: voltage_support(case.replace(batteries=None), limits=False),
        community=lambda: voltage_support(case, limits=False),
        community_no_degradation=lambda: voltage_support(case, wear=False, limits=False),
        with_dso=lambda: voltage_support(case),
        with_dso_no_degradation=lambda: voltage_support(case, wear=False),
    )

    for name in ("no_battery", "community", "community_no_degradation"):
        cases[name] = as_baseline(cases[name])

    def extra(kpi: str, variant: str = "") -> float:
        supporting, free = cases[f"with_dso{variant}"].kpis, cases[f"community{variant}"].kpis
        return supporting.get(kpi, 0) - free.get(kpi, 0) if supporting and free else math.nan

    kpis = {
        "remuneration": extra("total_cost"),
        "remuneration_electricity": extra("electricity_cost"),
        "remuneration_wear": extra("wear_cost"),
        "remuneration_other": extra("total_cost") - extra("electricity_cost") - extra("wear_cost"),
        "remuneration_no_degradation": extra("total_cost", "_no_degradation"),
    }
    if current_settings().voltage_model in (None, "ac-safe") and not math.isnan(kpis["remuneration"]):
        kpis |= _in_linear_model(case, cases["community"])
    solved = {name: each.tables["voltage by bus"] for name, each in cases.items() if each.kpis}
    tables = {
        "violation hours by bus": _by_bus(solved, "violation_hours"),
        "AC violation hours by bus": _by_bus(solved, "ac_violation_hours"),
        "lowest voltage by bus, pu": _by_bus(solved, "min_voltage_pu"),
        "lowest AC voltage by bus, pu": _by_bus(solved, "ac_min_voltage_pu"),
    }
    made = Study.of(cases, "with_dso", kpis=kpis, tables=tables, baselines=["no_battery"])
    return made.extended(
        verdict=_verdict(case, cases["community"], made.kpis), units={"linear_remuneration": case.currency}
    )


def as_baseline(result: Result) -> Result:
    """The result without its warnings about limits that it was meant to break."""
    return replace(result, warnings=tuple(each for each in result.warnings if "was not to hold" not in each))


def _in_linear_model(case: Case, free: Result) -> dict[str, float]:
    """The paper's remuneration, and the hours in which its schedule leaves the band in the AC flow."""
    linear = {"voltage_model": "squared", "write": None, "shadow_prices": False}
    supporting = voltage_support(case).solve(**linear)
    if case.feeder is not None and case.feeder.behind_meter:
        free = voltage_support(case, limits=False).solve(**linear)
    if not (supporting.kpis and free.kpis):
        return {}
    return {
        "linear_remuneration": supporting.kpis["total_cost"] - free.kpis["total_cost"],
        "linear_ac_violation_hours": supporting.kpis["ac_violation_hours"],
    }


def _verdict(case: Case, free: Result, kpis: Mapping[str, float]) -> Verdict | None:
    if math.isnan(kpis["remuneration"]):
        return None
    pay, hours = amount(kpis["remuneration"], case.currency), free.kpis["ac_violation_hours"]
    if left := kpis["ac_unkept_hours"]:
        text = (
            f"In the linear model, {duration(case.time.hours)} of voltage support cost {pay}. In the AC flow "
            f"that schedule breaks the limits for {left:,g} h, against {hours:,g} h with no support."
        )
        return Verdict(text, "neutral", figure="remuneration")
    text = (
        f"The DSO should pay {pay} for {duration(case.time.hours)} of voltage support. That is what it costs "
        f"the community to keep limits that it would otherwise break for {hours:,g} h."
    )
    if not hours:
        text = f"The community keeps the voltage limits unasked, so the remuneration is {pay}."
    elif left := kpis.get("linear_ac_violation_hours", 0):
        linear = amount(kpis["linear_remuneration"], case.currency)
        text += f" The paper's linear model asks {linear}, and leaves them broken for {left:,g} h."
    return Verdict(text, "good", figure="remuneration")


def _by_bus(solved: dict[str, pd.DataFrame], column: str) -> pd.DataFrame:
    table = pd.DataFrame({name: each[column] for name, each in solved.items()})
    return next(iter(solved.values()))[["limited"]].join(table) if solved else table
