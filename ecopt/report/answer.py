"""What a result says first, on the page, in the terminal and in a notebook."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from ecopt.audit.check import TOLERANCE
from ecopt.audit.schedule import Schedule
from ecopt.case.schema import HOURS_A_YEAR
from ecopt.indicators import grid
from ecopt.outcome.data import ResultData, StudyData
from ecopt.outcome.verdict import Outcome, Verdict
from ecopt.report import words
from ecopt.report.assumptions import chosen_sizes
from ecopt.report.declared import main_case, plain_name
from ecopt.report.words import amount, moment

_NO_ANSWER = ("infeasible", "unbounded", "failed")
_EXCESSES = {
    "shed": "Load is shed",
    **{f"connection_{way}_excess": f"The community's {way} limit is passed" for way in ("import", "export")},
    **{f"member_{way}_excess": f"A member's {way} limit is passed" for way in ("import", "export")},
}


class Lead(NamedTuple):
    text: str
    tone: str  # "good", "neutral", "warn" or "bad"
    broken_limits: list[str]
    status: str


class Figure(NamedTuple):
    label: str
    value: str
    unit: str


def lead_of(result: ResultData) -> Lead:
    """The verdict, unless a failed check or a missing solution takes its place."""
    verdict, status = verdict_of(result), words.status(result)
    if not all(check.ok for check in result.checks.values()):
        return Lead(status, "bad", [], f"Unchecked, it says: {verdict.text}")
    if result.schedule is None or result.status in _NO_ANSWER:
        return Lead(status, "bad", [], "" if result.own_verdict is None else verdict.text)
    broken = broken_limits(main_case(result).required_schedule)
    doubtful = verdict.outcome != "bad" and (broken or not result.ok)
    return Lead(verdict.text, "warn" if doubtful else verdict.outcome, broken, status)


def verdict_of(result: ResultData) -> Verdict:
    return result.own_verdict or _general_verdict(result)


def _general_verdict(result: ResultData) -> Verdict:
    """The verdict of a formulation that states none: the sizes that were chosen, and the cost."""
    if result.schedule is None or result.status in _NO_ANSWER:
        return Verdict(words.status(result), "bad")
    kpis, currency, sentences = result.kpis, words.currency_of(result), []
    built, unbuilt = chosen_sizes(main_case(result))
    if built:
        sentences.append(f"Build {words.joined(built)}.")
    if unbuilt:
        sentences.append(f"No {' and no '.join(unbuilt)} pays.")
    timed = main_case(result).required_schedule
    if (built or unbuilt) and timed.hours < 0.98 * HOURS_A_YEAR:
        sentences.append(
            f"That goes by {words.duration(timed.hours)} alone, as if the whole year were like them; other "
            "seasons may give other sizes."
        )
    over = f" over {words.duration(timed.hours)}" if result.case and "time" in timed.data.dims else ""
    least_cost = words.is_total_cost(result)
    if not least_cost:
        sentences.append(f"The objective is {amount(result.objective, words.unit_of('objective', result))}.")
    if (cost := kpis.get("total_cost")) is not None:
        who = "The total cost is" if result.case is None else "The community's costs come to"
        who, cost = ("The community earns a net", -cost) if cost < 0 and result.case else (who, cost)
        expected = ", as the mean over the scenarios" if "expected_objective" in kpis else ""
        sentences.append(f"{who} {amount(cost, currency)}{over}{expected}.")
    if (saving := kpis.get("community_saving")) is not None:
        way = "less" if saving >= 0 else "more"
        sentences.append(f"Its members pay {amount(abs(saving), currency)} {way} than each would alone.")
    if isinstance(result, StudyData) and len(result.cases) > 1 and "expected_objective" not in kpis:
        sentences.append(f"That is in the case “{words.spoken(result.main)}”.")
    outcome: Outcome = "good" if built else "bad" if unbuilt else "neutral"
    return Verdict(" ".join(sentences), outcome, figure="total_cost" if least_cost else "objective")


def figures(result: ResultData) -> list[Figure]:
    """The indicators, with the verdict's own first."""
    named, units = figures_by_name(result), words.units_of(result)
    order = words.by_interest(named, verdict_of(result).figure, result)
    found = []
    for name in (name for name in order if not math.isnan(named[name])):
        value, _, remark = words.cell(name, named, units[name]).partition(" ")
        unit = f"{units[name]} {remark}".strip() if math.isfinite(named[name]) else ""
        found.append(Figure(words.label(name, result), value, unit))
    return found


def figures_by_name(result: ResultData) -> dict[str, float]:
    """The objective unless an indicator repeats it, and the indicators that say something."""
    named = {name: value for name, value in result.kpis.items() if not name.endswith(words.LOCAL)}
    repeated = words.is_total_cost(result) or named.get(verdict_of(result).figure) == result.objective
    if result.case is not None and not result.case.batteries.replacement_cost.any():
        unworn = {name for name in named if plain_name(result.schedule, name) == "wear_cost"}
        named = {name: value for name, value in named.items() if value or name not in unworn}
    return named if repeated else {"objective": result.objective} | named


def cases_side_by_side(study: StudyData) -> tuple[list[str], list[list[str]]]:
    """The headings and rows that compare cases. A figure has a row for each of its units."""
    cells: dict[tuple[str, str], dict[str, str]] = {}
    named = {case: figures_by_name(each) for case, each in study.cases.items()}
    for case in sorted(named, key=lambda case: -len(named[case])):
        units = words.units_of(study.cases[case])
        for name, value in named[case].items():
            if not math.isnan(value):
                cells.setdefault((name, units[name]), {})[case] = words.cell(name, named[case], units[name])
    order = words.by_interest((name for name, _ in cells), verdict_of(study).figure, study)
    rows = []
    for name, unit in sorted(cells, key=lambda key: order.index(key[0])):
        mixed = name == "objective" and not unit
        label = "Objective, each in its own terms" if mixed else words.label(name, study)
        rows.append([label, unit, *(cells[name, unit].get(case, "–") for case in named)])
    statuses = [each.status.replace("_", " ") for each in study.cases.values()]
    return ["", "", *map(words.spoken, named)], [["Status", "", *statuses], *rows]


def broken_limits(schedule: Schedule) -> list[str]:
    """A sentence for each limit that is broken, whether or not the model was asked to keep it."""
    found = [sentence[0].upper() + sentence[1:] for sentence in grid.broken_limits(schedule)]
    for name, kw in schedule.data.items():
        if (subject := _EXCESSES.get(plain_name(schedule, name))) and kw.attrs.get("units") == "kW":
            found += _worst(schedule, subject, kw)
    return found


def _worst(schedule: Schedule, subject: str, values: xr.DataArray) -> list[str]:
    if "time" not in values.dims or not (broken := values > TOLERANCE).any():
        return []
    steps = broken.any([dim for dim in broken.dims if dim != "time"])
    worst = values[np.unravel_index(np.nanargmax(values.values), values.shape)]
    places = [f"{dim} '{worst[dim].item()}'" for dim in values.dims if dim != "time"]
    where = ", ".join([*places, moment(worst.time.values, schedule.timezone)])
    return [f"{subject} for {schedule.kwh(steps):,g} h, at worst {amount(worst.item(), 'kW')} ({where})"]
