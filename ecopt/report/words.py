"""Names and numbers as a reader wants them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from ecopt.outcome.data import SOLVED, ResultData, StudyData
from ecopt.report.declared import main_case, plain_name, plotted

_SUFFIXES = {"kwh": "kWh", "kw": "kW", "kwp": "kWp", "kva": "kVA", "pu": "pu", "hours": "h", "years": "years"}
_MONEY = {"cost", "revenue", "bill", "remuneration", "saving", "savings", "payment", "investment", "regret"}
_MONEY_TABLES = re.compile(r"(invoices|followers|bills|trades|yearly saving by member)( by .*| in .*)?")
_LABELS = {"discharge_kwh": "Battery discharge", "lcoe": "Cost of energy (LCOE)", "cvar": "CVaR"}
_SHARE = re.compile(r"self_(consumption|sufficiency)|(\w+_)?((mean|median)_(dis)?charge_depth|max_loading)")
# Indicators that any result may have: those that a community asks for first, and the others.
_LEADING = (
    *("objective", "total_cost", "self_sufficiency", "self_consumption", "import_kwh", "export_kwh"),
    *("peak_import_kw", "ac_min_voltage_pu", "discharge_kwh"),
)
_GENERAL = re.compile(
    r"(electricity|import|wear)_cost|(export|flexibility)_revenue|lcoe|(curtailed|shed|shared|flexible|ac_losses)_kwh"
    r"|battery_(hours|cycles)|\w+charge_depth|(ac_)?((min|max)_voltage_pu|(violation|overload|unkept)_hours)"
    r"|ac_max_loading|regret|worst_tie_objective"
)
_LIKE_OBJECTIVE = ("expected_objective", "cvar", "worst_tie_objective")
LOCAL = "local_optimum"  # an indicator that the status puts into words
_NETTED = ("import_kwh", "export_kwh", "peak_import_kw")
_MOST_OWN, _NOTABLE_LOADING = 4, 0.8
_SPELLING = {
    word.lower(): word for word in ("AC", "DSO", "LCOE", "CO2", "P2P", "PV", "RMS", "kW", "kWh", "kVA")
}
_WORDS = _SPELLING | {"min": "lowest", "max": "highest"}

CHECKS = {
    "energy_balance": "All energy is accounted for, at the meter, at each bus and in each battery.",
    "bounds": "Each device stays within its power and its capacity.",
    "exclusive_flows": "Nothing charges and discharges, or imports and exports, at once.",
    "cost": "The costs follow from the schedule and the prices.",
    "wear": "Counting the battery's cycles gives the wear that was charged.",
    "power_flow": "The voltages follow from the flows in the feeder.",
    "limits": "The limits that were asked for are kept.",
    "ac_limits": "The limits that were asked for hold in the full AC power flow.",
    "ac_flow": "The stored AC flow equals a fresh one.",
    "constraints": "Every constraint of the model holds.",
    "bills": "The members' bills add up to the community's cost.",
    "allocation": "Shared energy follows its key, and is no more than was produced or used.",
    "no_arbitrage": "Outside the blocks that they sell, the batteries do not trade with the grid.",
    "rebound": "Load that was moved is all paid back.",
    "blocks": "Each block of flexibility is delivered whole.",
    "sizes": "Each size lies in its range, and nothing uses more than was built.",
    "needs": "Vehicles leave charged, programmes run, and rooms stay warm.",
    "uncertainty": "What is decided beforehand is the same in every scenario.",
    "baseline": "The meter with no offer follows from each home's own rule.",
    "offer": "The members can deliver the offer, and their shares add up to it.",
    "heuristic": "The members can also deliver the heuristic's offer.",
    "regret": "No follower could do better at the leader's decision.",
    "linearised_products": "Each price times quantity equals its linear stand-in.",
    "unchanged": "The file is as it was stored.",
}
_STATUSES = {
    "optimal": "the {what} is optimal",
    "within_gap": "the {what} is within {gap} of the best",
    "time_limit": "the time limit came before the best {what} was proven (gap {gap})",
    "unproven": "the {what} is not proven to be the best",
    "infeasible": "no {what} meets all the requirements",
    "unbounded": "the objective has no bound",
    "failed": "the solver stopped without an answer",
}


def spoken(name: object) -> str:
    """An identifier such as ac_min_voltage as words."""
    words = re.sub("(^|_)ac_(min|max)_", r"\1\2_ac_", str(name)).split("_")
    text = " ".join(_WORDS.get(word, word) for word in words)
    return text[:1].upper() + text[1:] if text[:2].islower() else text


def indicator(name: str, currency: str) -> tuple[str, str]:
    """A label and a unit, as far as the name tells it. What is in "%" is a fraction."""
    base, versus, other = name.partition("_vs_")
    if versus:
        text, unit = indicator(base, currency)
        return f"{text} vs {other.replace('_', ' ')}", "% points" if unit == "%" else unit
    if _SHARE.fullmatch(name):
        return spoken(name.replace("self_", "self-")), "%"
    if name == "lcoe":
        return _LABELS[name], f"{currency}/kWh"
    *words, last = name.split("_")
    if words and last in _SUFFIXES and "per" not in words:
        return _LABELS.get(name, spoken(name if last == "hours" else "_".join(words))), _SUFFIXES[last]
    money = "per" not in words and (last in _MONEY or words[:1] == ["remuneration"] or "present" in words)
    money |= name in ("share_standard_error", "deficit")
    return _LABELS.get(name, spoken(name)), currency if money else ""


def units_of(result: ResultData) -> dict[str, str]:
    """The units of the objective and the indicators: as the formulation states them, or as the names tell."""
    return {name: unit_of(name, result) for name in ("objective", *result.kpis)}


def unit_of(name: str, result: ResultData) -> str:
    if name in result.own_units:
        return result.own_units[name]
    if name in _LIKE_OBJECTIVE:
        return unit_of("objective", result)
    if name != "objective":
        return indicator(name, currency_of(result))[1]
    if (main := main_case(result)) is not result:
        return unit_of(name, main)
    least_cost = result.schedule is not None and result.schedule.minimised_cost is not None
    return currency_of(result) if least_cost or is_total_cost(result) else ""


def label(name: str, result: ResultData | None = None) -> str:
    """An indicator's label. Beside a result's bills, it says how the figure differs from theirs."""
    text = indicator(name, "")[0]
    return f"{text}, netted over all members" if result and result.bills and name in _NETTED else text


def wear_remark(result: ResultData) -> str:
    """What follows the word "bills": whether they cover the wear that the total cost does."""
    if not (wear := _wear(result)) or not result.bills or "total_cost" not in result.kpis:
        return ""
    covered = result.kpis["total_cost"] - sum(result.bills.values()) < wear / 2
    return ", with wear" if covered else ", without wear"


def _wear(result: ResultData) -> float:
    if result.schedule is None:
        return 0.0
    schedule = plotted(result)
    return sum(schedule.paid(name) for name in schedule.money if name.rpartition("_")[2] == "wear")


def is_total_cost(result: ResultData) -> bool:
    """Whether the objective is the total cost."""
    return math.isclose(result.objective, result.kpis.get("total_cost", math.nan), rel_tol=1e-9, abs_tol=1e-9)


def amount(value: float, unit: str) -> str:
    """A figure with its unit, for a sentence."""
    return f"{stated(value, unit)} {unit}".strip()


def cell(name: str, named: Mapping[str, float], unit: str) -> str:
    """One of the `named` indicators as text. A payback that comes after the battery's life is marked."""
    value = named[name]
    if "payback" not in name or unit != "years":
        return stated(value, unit)
    if value == math.inf:
        return "never"
    too_late = value > named.get("battery_life_years", math.inf)
    return stated(value, unit) + (" (past its life)" if too_late else "")


def table_title(title: str, result: ResultData) -> str:
    """A table's heading, with the unit of the columns that name none."""
    if title == "cases" and isinstance(result, StudyData):
        return "The cases side by side"
    if unit := result.own_units.get(title):
        return f"{spoken(title)}, in {unit}"
    currency = currency_of(result) if _MONEY_TABLES.fullmatch(title) else ""
    remarks = {"bills": wear_remark(result), "invoices": ", without wear" if _wear(result) else ""}
    return spoken(title) + remarks.get(title.split(" ")[0], "") + (currency and f" (money in {currency})")


def is_money_table(title: str, result: ResultData) -> bool:
    """Whether the columns that name no unit hold money."""
    if title in result.own_units:
        return is_money(result.own_units[title])
    return bool(_MONEY_TABLES.fullmatch(title))


def is_money(unit: str) -> bool:
    return bool(re.fullmatch("[A-Z]{3}(/year)?", unit))


def by_interest(names: Iterable[str], figure: str = "", result: ResultData | None = None) -> list[str]:
    """Indicators in order. The verdict's figure and a formulation's own are its answer, and come first."""
    plain = {name: plain_name(result.schedule if result else None, name) for name in names}
    own = [name for name, each in plain.items() if each not in _LEADING and not _GENERAL.fullmatch(each)]
    own.sort(key=lambda name: not name.startswith("total_cost"))
    first = [name for name in own if "_vs_" not in name or name.startswith("total_cost")][:_MOST_OWN]
    if result is not None:
        loadings = (name for name, each in plain.items() if each == "ac_max_loading")
        first += [name for name in loadings if result.kpis.get(name, 0) >= _NOTABLE_LOADING]
    leading = [name for wanted in _LEADING for name, each in plain.items() if each == wanted]
    return [name for name in dict.fromkeys([figure, *first, *leading, *own, *plain]) if name in plain]


def currency_of(result: ResultData) -> str:
    return "" if result.case is None else result.case.currency


def status(result: ResultData) -> str:
    """What the solver and the checks allow to be said of the answer, and no more."""
    if failed := [spoken(name).lower() for name, check in result.checks.items() if not check.ok]:
        return f"Do not rely on this result. These checks fail: {', '.join(failed)}."
    cases: dict[str, ResultData] = getattr(result, "cases", {})
    worst = {name: each for name, each in cases.items() if each.status == result.status}
    concerned = list(worst.values()) or [result]
    gap = float(np.max([each.gap for each in concerned]))
    sentence = _STATUSES.get(result.status, "the status is {status}").format(
        what="solution" if result.case is None else "schedule",
        gap=f"{gap * 100:.2g} %" if math.isfinite(gap) else "unknown",
        status=result.status,
    )
    if result.status in SOLVED and any(name.endswith(LOCAL) for each in concerned for name in each.kpis):
        sentence = sentence.replace("optimal", "a local optimum").replace("the best", "a local optimum")
        sentence += " of the AC flow"
    if result.status in SOLVED and any("windows" in each.own_tables for each in concerned):
        sentence += " in each rolling window"  # a longer view could do better
    if worst and result.status != "optimal" and len(worst) < len(cases):
        sentence = f"in {', '.join(map(spoken, worst))}, {sentence}"
    count = len(result.checks) if result.ok else 0
    passed = {0: "", 1: " Its check passes."}.get(count, f" All {count} checks pass.")
    return f"{sentence[0].upper()}{sentence[1:]}.{passed}"


def title(result: ResultData) -> str:
    """The scenario's name, without the folders of whoever ran it."""
    source = PurePath(str(result.scenario.get("source", "")))
    name = source.parent.name if source.stem == "scenario" else source.stem
    if not name.strip("."):
        name = "result" if result.case is None else "energy community"
    return ": ".join(spoken(part) for part in (name.replace("-", "_"), result.scenario.get("case")) if part)


def extent(result: ResultData) -> list[str]:
    """The period and the size of the case."""
    if (case := result.case) is None:
        return []
    time = case.time
    start, end = time.local[0], time.local[-1] + time.step
    if start == start.normalize() and end == end.normalize():
        period = " to ".join(dict.fromkeys(map(_day, (start, time.local[-1]))))
    else:
        period = f"{_day(start)} {start:%H:%M} to {_day(end)} {end:%H:%M}"
    counts = [
        (case.members.sizes["member"], "member", "members"),
        (case.batteries.sizes["battery"], "battery", "batteries"),
        (0 if case.feeder is None else len(case.feeder.bus_index), "bus", "buses"),
    ]
    return [
        f"{period} ({time.timezone})",
        f"{counted(len(time), 'step', 'steps')} of {time.step_hours * 60:g} min",
        *(counted(*each) for each in counts if each[0]),
    ]


def fixed(value: float, decimals: int) -> str:
    """A number with so many decimals, and words for one that is not finite."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "unlimited" if value > 0 else "-unlimited"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def quantity(value: float) -> str:
    """A number to three digits, for a sentence."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 4) + 0.0:.3g}"


def counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def duration(hours: float) -> str:
    if hours in (8760, 8784):
        return "a year"
    return f"{hours / 24:,g} days" if hours > 48 and hours % 24 == 0 else f"{hours:,g} h"


def moment(utc: Any, timezone: str) -> str:
    return f"{pd.Timestamp(utc, tz='UTC').tz_convert(timezone):%Y-%m-%d %H:%M %Z}"


def rounded(value: float, unit: str = "") -> str:
    """A number with the decimals that suit it. Money keeps its cents, and much energy has none."""
    if is_money(unit):
        return fixed(value, 2)
    value = float(value)
    whole = min(value % 1, -value % 1) < 1e-9 or (unit == "kWh" and abs(value) >= 1000)
    return fixed(value, 0 if whole else 2 if abs(value) >= 2 else 4)


def stated(value: float, unit: str) -> str:
    """An indicator in the unit that `indicator` gave it."""
    if unit.startswith("%"):
        return fixed(100 * value, 1)
    return fixed(value, 1) if unit == "years" else rounded(value, unit)


def _day(stamp: pd.Timestamp) -> str:
    return f"{stamp.day} {stamp:%b %Y}"
