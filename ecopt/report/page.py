"""The report: one page that needs no network, with the answer first."""

import re
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import PurePath

import pandas as pd

from ecopt.audit.schedule import Schedule
from ecopt.outcome.data import ResultData, StudyData
from ecopt.outcome.paths import without_folders
from ecopt.report import over_time, totals, words
from ecopt.report.answer import figures, lead_of
from ecopt.report.assumptions import assumptions
from ecopt.report.declared import plain_name, plotted, recorded, stores
from ecopt.report.feeder import feeder_map, voltage_over_time, voltage_profile, worst_phase
from ecopt.report.markup import checks_table, folded, lead, message, messages, table, tag, terms, wrap
from ecopt.report.page_plots import PagePlots
from ecopt.report.plots import is_drawable
from ecopt.report.privacy import CONFIDENTIAL, Privacy
from ecopt.report.tables import Cells, cells_of
from ecopt.report.timeline import Timeline

_TILES, _MOST_ROWS, _MOST_BILLS, _OPEN_ROWS = 8, 400, 20_000, 25
# The named plots show these, or they only serve a block's algebra.
_SHOWN_ELSEWHERE = re.compile(
    r"imports|exports|charge|discharge|energy|(ac_)?voltage|offer_share"
    r"|segment_(energy|drain)|(re)?active_branch_flow|voltage_drop"
    r"|steered_(im|ex)ports|tier_output|allocated|uncovered|unclaimed|given|beyond_step|(above_)?peak_level"
    r"|(daily|monthly)_peak_added|production|rule_power"
)
_MOST_MAPPED_ROWS, _MOST_MAPPED_CELLS = 40, 500_000
_MOST_CELLS = 20_000  # of a variable without time, which has a bar for each
_POOLED = "Series over time are sums or means over members, so that this page holds no member's own."
_WITHHELD = (
    "Power and charge over time are left out: with so few members, or one so large, they would give "
    "a member's own load away. For your own use, make the report with --member-series."
)


def page(result: ResultData, member_series: bool = False) -> str:
    """The page's text. It holds no member's own load or meter series, unless `member_series` is set."""
    schedule = None if result.schedule is None else plotted(result)
    privacy = None if member_series or schedule is None else Privacy(schedule, result.case)
    plots = PagePlots(None if schedule is None else over_time.clock_of(schedule))
    sections = {
        "Answer": message("Confidential", "warn", [CONFIDENTIAL] if member_series else []) + _answer(result),
        "Appraisal": _appraisal(result, plots),
        "Checks": _checks(result),
        "Money": _money(result, plots),
        "Schedule": "" if schedule is None else _schedule(schedule, plots, privacy),
        "Feeder": "" if schedule is None else _feeders(schedule, plots),
        "Tables": _tables(result, privacy),
        "About": _about(result),
    }
    return plots.page(words.title(result), " · ".join(words.extent(result)), sections)


def _answer(result: ResultData) -> str:
    rows = figures(result)
    tiles = [
        wrap("div", [tag("dt", label), wrap("dd", [tag("span", value), " ", tag("small", unit)])])
        for label, value, unit in rows[:_TILES]
    ]
    parts = [lead(lead_of(result)), wrap("dl", tiles, "tiles") if tiles else ""]
    if stated := assumptions(result):
        parts += [tag("h3", "Assumptions"), terms(stated)]
    if isinstance(result, StudyData) and len(result.cases) > 1 and rows:
        expected = "expected_objective" in result.kpis
        what = "Figures are means over the scenarios. Plots" if expected else "Figures and plots"
        main = f"{what} are those of the case “{words.spoken(result.main)}”"
        parts.append(tag("p", f"{main}, unless they compare the {len(result.cases)} cases.", "note"))
    parts.append(messages(result))
    if rest := [(label, f"{value} {unit}") for label, value, unit in rows[_TILES:]]:
        parts.append(folded(f"{len(rest)} more indicators", table(Cells(["Indicator", "Value"], rest))))
    return "".join(parts)


def _appraisal(result: ResultData, plots: PagePlots) -> str:
    if (frame := result.tables.get("appraisal")) is None or frame.empty:
        return ""
    note = (
        "Each controller against the same community with no battery. Foresight bounds the saving net of wear."
    )
    compared = table(cells_of(frame.rename_axis("indicator"), _MOST_ROWS, result))
    drawn = plots.add(totals.value_by_size(result)) + plots.add(totals.savings(result))
    return tag("p", note, "note") + compared + drawn


def _checks(result: ResultData) -> str:
    note = tag("p", "Each is worked out again from the result's own numbers.", "note")
    return note + checks_table(result) if result.checks else ""


def _money(result: ResultData, plots: PagePlots) -> str:
    parts = [plots.add(totals.costs(result), "A revenue is negative."), plots.add(totals.bills(result))]
    if result.bills:
        bills = pd.Series(result.bills).rename_axis("member").to_frame("bill")
        title = f"Each member's bill{words.wear_remark(result)}"
        parts.append(folded(title, table(cells_of(bills, _MOST_BILLS, result))))
    if "total_cost" in result.kpis:
        parts.append(plots.add(totals.cases(result)))
    return "".join(parts)


def _schedule(schedule: Schedule, plots: PagePlots, privacy: Privacy | None) -> str:
    first = "".join(map(plots.add, _named_plots(schedule, plots, privacy)))
    levels = {each.level.name for each in stores(schedule)}
    others, single = [], []
    for name, whole in schedule.data.items():
        if first and (name in levels or _SHOWN_ELSEWHERE.fullmatch(plain_name(schedule, name))):
            continue
        if not is_drawable(whole) or (array := privacy.variable(whole) if privacy else whole) is None:
            continue
        if not array.dims:
            unit = str(array.attrs.get("units", ""))
            single.append((over_time.variable_title(array), f"{words.rounded(float(array), unit)} {unit}"))
        elif "time" in array.dims and plots.clock:
            others.append(plots.add(over_time.variable(array)))
        elif array.size <= _MOST_CELLS:
            others.append(plots.add(totals.variable(array)))
        else:
            single.append((over_time.variable_title(array), f"{array.size:,} values, in the exports"))
    rest = "".join([table(Cells(["Variable", "Value"], single)) if single else "", *others])
    if first and rest:
        rest = folded(words.counted(len(others) + len(single), "more variable", "more variables"), rest)
    if not plots.clock:
        return rest
    note = "" if privacy is None else tag("p", _WITHHELD if privacy.withheld else _POOLED, "note")
    return note + '<div id="zoom" hidden></div>' + first + rest


def _named_plots(schedule: Schedule, plots: PagePlots, privacy: Privacy | None) -> Iterator[Timeline | None]:
    if plots.clock is None:
        return
    if not (privacy and privacy.withheld):
        pooled = privacy.pooled() if privacy else schedule
        yield over_time.offers(schedule, privacy)
        yield over_time.dispatch(pooled)
        yield over_time.charge(pooled, privacy)
    yield over_time.prices(schedule, privacy)
    yield from (voltage_over_time(each, privacy) for each in recorded(schedule, "lindistflow"))
    if not privacy and (rows := min(_MOST_MAPPED_ROWS, _MOST_MAPPED_CELLS // len(plots.clock.local))) > 1:
        yield over_time.by_member(schedule, rows)


def _feeders(schedule: Schedule, plots: PagePlots) -> str:
    parts = []
    for each in recorded(schedule, "lindistflow"):
        if text := worst_phase(each):
            parts.append(tag("p", text))
        parts += [
            plots.add(feeder_map(each), "Each bus and line in its worst step and phase, in the AC flow."),
            plots.add(voltage_profile(each), "The extremes of each bus over the whole period."),
        ]
    return "".join(parts)


def _tables(result: ResultData, privacy: Privacy | None) -> str:
    parts: list[str] = []
    for title, frame in result.tables.items():
        if title == "windows" and privacy and privacy.withheld:  # each window's cost follows the meter
            continue
        if not frame.empty and title != "appraisal":
            shown = title == "cases" or (not parts and len(frame) <= _OPEN_ROWS)
            cells = cells_of(frame, _MOST_BILLS if title == "invoices" else _MOST_ROWS, result, title)
            parts.append(folded(words.table_title(title, result), table(cells), shown))
    return "".join(parts)


def _about(result: ResultData) -> str:
    scenario = result.scenario
    stated = {name: value for name, value in result.settings.items() if value or name == "solver"}
    rows = {
        "Scenario": PurePath(str(scenario.get("source", ""))).name,
        "Changes": "; ".join(scenario.get("overrides", ())),
        "Formulation": scenario.get("formulation"),
        "Options": ", ".join(f"{name} = {value}" for name, value in scenario.get("options", {}).items()),
        "Settings": ", ".join(f"{name} = {value}" for name, value in stated.items()),
        "Status": result.status.replace("_", " "),
        "Exact reductions": ", ".join(result.reductions),
        "Solved in": f"{result.seconds:,.2f} s",
        "Report by": f"ecopt {version('ecopt')}",
    }
    return terms({name: without_folders(text) for name, text in rows.items() if text})
