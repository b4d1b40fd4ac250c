"""What a DSO should pay a community for keeping the voltage in its band (Berg et al., 2023)."""

import math

import pandas as pd

from ecopt import Case, InputError, Model, Result, Study, Verdict
from ecopt.report.words import amount, duration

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
    solved = {name: each.tables["voltage by bus"] for name, each in cases.items() if each.kpis}
    tables = {
        "violation hours by bus": _by_bus(solved, "violation_hours"),
        "AC violation hours by bus": _by_bus(solved, "ac_violation_hours"),
        "lowest voltage by bus, pu": _by_bus(solved, "min_voltage_pu"),
        "lowest AC voltage by bus, pu": _by_bus(solved, "ac_min_voltage_pu"),
    }
    made = Study.of(cases, "with_dso", kpis=kpis, tables=tables, baselines=["no_battery"])
    return made.extended(verdict=_verdict(case, cases["community"], kpis["remuneration"]))


def _verdict(case: Case, free: Result, remuneration: float) -> Verdict | None:
    if math.isnan(remuneration):
        return None
    pay, hours = amount(remuneration, case.currency), free.kpis["violation_hours"]
    text = (
        f"The DSO should pay {pay} for {duration(case.time.hours)} of voltage support. That is what it costs "
        f"the community to keep limits that it would otherwise break for {hours:,g} h."
    )
    if not hours:
        text = f"The community keeps the voltage limits unasked, so the remuneration is {pay}."
    return Verdict(text, "good", figure="remuneration")


def _by_bus(solved: dict[str, pd.DataFrame], column: str) -> pd.DataFrame:
    table = pd.DataFrame({name: each[column] for name, each in solved.items()})
    return next(iter(solved.values()))[["limited"]].join(table) if solved else table
