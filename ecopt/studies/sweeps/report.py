"""A sweep for the terminal, and as one page that needs no network."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from ecopt.outcome.data import SOLVED
from ecopt.report import words
from ecopt.report.answer import Lead
from ecopt.report.console import wrapped
from ecopt.report.markup import folded, lead, message, table, tag, terms
from ecopt.report.page_plots import PagePlots
from ecopt.report.privacy import CONFIDENTIAL
from ecopt.report.tables import Cells
from ecopt.report.terminal import assumption_lines, print_lead, table_lines
from ecopt.results.result import Result
from ecopt.studies.sweeps.dataset import STATE, as_table
from ecopt.studies.sweeps.plots import drawable, figure

_INDICATORS, _SCREEN_ROWS, _MOST_ROWS, _MOST_STEPS = 4, 12, 2000, 1000


def print_sweep(data: xr.Dataset, details: bool = False) -> None:
    best = json.loads(data.attrs.get("best_point", "{}"))
    used = print_lead(_lead(data, best))
    stated = assumption_lines(best.get("assumptions", {}))
    stated = ["", *wrapped(f"At {best['label']}:"), *stated] if stated else []
    names, most = _indicators(data), min(max(_SCREEN_ROWS + 3 - used - len(stated), 5), _SCREEN_ROWS)
    cells = _points(data, names, None) if details else _points(data, names[:_INDICATORS], most)
    if "" in (lines := table_lines(cells)) and not details:  # the columns that do not fit
        lines = lines[: lines.index("")] + ([cells.left_out] if cells.left_out else [])
    hint = [] if details else ["", "--details prints all points and indicators."]
    print("", *lines, *stated, *hint, sep="\n")


def page(data: xr.Dataset, member_series: bool = False) -> str:
    """The page's text. It holds no member's own load or meter series, unless `member_series` is set."""
    plots, names = PagePlots(None), _indicators(data)
    kept = [name for name in drawable(data) if set(data[name].dims) - set(data.status.dims)]
    parts = {name: list(_parts(data, name, member_series)) for name in kept}
    # The verdict's figure is drawn only where the verdict ranks it.
    held = data.holds | data.status.isin(["", "infeasible"])
    held = held.all("case") if "case" in held.dims else held
    ranked = data.assign({names[0]: data[names[0]].where(held)})
    figures = [figure(ranked, name) for name in names[:_INDICATORS]]
    figures += [figure(part, name) for name in kept for part in parts[name]]
    first = "".join(map(plots.add, figures)) or tag("p", "The grid is too large to draw.", "note")
    if hidden := [name for name in kept if not parts[name]]:
        text = f"Left out, as a member's own load could be read from it: {', '.join(hidden)}."
        first += tag("p", f"{text} For your own use, make the report with --member-series.", "note")
    more = "".join(plots.add(figure(data, name)) for name in names[_INDICATORS:])
    sections = {
        "Answer": message("Confidential", "warn", [CONFIDENTIAL] if member_series else []) + _answer(data),
        "Plots": first + (more and folded("More indicators", more)),
        "Points": table(_points(data, names[:_INDICATORS], _MOST_ROWS))
        + (folded("With all indicators", table(_points(data, names, _MOST_ROWS))) if more else ""),
    }
    title = f"Sweep: {words.title(Result(status='', scenario={'source': data.attrs['scenario']}))}"
    return plots.page(title, data.attrs["overrides"], sections)


def _answer(data: xr.Dataset) -> str:
    best = json.loads(data.attrs.get("best_point", "{}"))
    markup = lead(_lead(data, best), f"Broken limits at {best.get('label')}")
    if best.get("assumptions"):
        markup += tag("h3", f"Assumptions at {best['label']}") + terms(best["assumptions"])
    return markup + message("Note", "warn", json.loads(data.attrs["notes"]))


def _lead(data: xr.Dataset, best: dict[str, Any]) -> Lead:
    """The verdict, the limits that its best point breaks, and a count of the statuses."""
    rows, outcome = as_table(data), data.attrs["outcome"]
    doubtful = outcome != "bad" and not (rows.holds | (rows.status == "infeasible")).all()
    counts = Counter(_statuses(rows, "with a failed check", "with a broken limit"))
    status = f"{len(rows):,} results: {', '.join(f'{count:,} {status}' for status, count in counts.items())}"
    return Lead(data.attrs["verdict"], "warn" if doubtful else outcome, best.get("broken_limits", []), status)


def _statuses(rows: pd.DataFrame, failed: str, broken: str) -> pd.Series:
    texts = rows.status.str.replace("_", " ")
    return texts.mask(rows.ok & ~rows.holds, broken).mask(rows.status.isin(SOLVED) & ~rows.ok, failed)


def _points(data: xr.Dataset, names: list[str], most: int | None) -> Cells:
    """The table of points. A figure of a whole study stands once, in its first case's row."""
    rows = as_table(data)
    keys = list(rows.columns[: rows.columns.get_loc("status")])
    shown, points = rows.iloc[:most], [key for key in keys if key != "case"]
    columns = {key: [f"{v:.12g}" if isinstance(v, float) else str(v) for v in shown[key]] for key in keys}
    if not rows.holds.all():
        columns["status"] = _statuses(shown, "check failed", "limit broken").tolist()
    texts, records = len(columns), shown.to_dict("records")
    for name in names:
        unit = str(data[name].attrs.get("units", "")).replace("fraction", "%")
        cells = pd.Series([words.cell(name, record, unit) for record in records], shown.index, dtype=object)
        if "case" in keys and "case" not in data[name].dims:
            cells[shown.duplicated(points)] = ""
        columns[", ".join(filter(None, [data[name].attrs["long_name"], unit]))] = cells.tolist()
    left_out = f"and {len(rows) - len(shown):,} more rows" if len(rows) > len(shown) else ""
    return Cells(list(columns), list(zip(*columns.values(), strict=True)), texts, left_out)


def _indicators(data: xr.Dataset) -> list[str]:
    """The verdict's figure, and the others that change and differ from it, with a study's own first."""
    first = data.attrs["figure"] if data.attrs["figure"] in data else "objective"
    single = [name for name in drawable(data) if set(data[name].dims) <= set(data.status.dims)]
    named = [name for name in single if name not in STATE and "differing_units" not in data[name].attrs]
    changing = [name for name in named if data[name].max() - data[name].min() > 1e-9]
    repeated = {name for name in changing if abs(data[name] - data[first]).max() < 1e-6}
    if "total_cost" in data and abs(data.objective - data.total_cost).max() < 1e-6:
        repeated.add("objective")
    distinct = words.by_interest(name for name in changing if name not in {first, *repeated})
    return [first, *sorted(distinct, key=lambda name: "case" in data[name].dims)]


def _parts(data: xr.Dataset, name: str, member_series: bool) -> Iterator[xr.Dataset]:
    """What is drawn of a kept variable: the extremes of many series, and the daily means of a long one."""
    array = data[name]
    title = array.attrs.get("long_name", name)
    parts = {title: array}
    own = set(array.dims) - {"time", *data.status.dims}
    if "time" in array.dims and any(array.sizes[dim] > 1 for dim in own):
        parts = {f"{title}, lowest": array.min("time"), f"{title}, highest": array.max("time")}
    elif not (member_series or array.attrs.get("shareable", name == "bills")):
        parts = {}
    elif array.sizes.get("time", 0) > _MOST_STEPS and array.time.dtype.kind == "M":
        parts = {f"{title}, daily mean": array.resample(time="D").mean()}
    for text, part in parts.items():
        yield xr.Dataset({name: part.assign_attrs(array.attrs | {"long_name": text})}, attrs=data.attrs)
