"""A sweep for the terminal, and as one page that needs no network."""

from collections import Counter
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from ecopt.outcome.data import SOLVED
from ecopt.report import words
from ecopt.report.console import wrapped
from ecopt.report.markup import folded, table, tag
from ecopt.report.page_plots import PagePlots
from ecopt.report.tables import Cells
from ecopt.report.terminal import STYLES, print_line, table_lines
from ecopt.results.result import Result
from ecopt.studies.sweeps.dataset import STATE, as_table
from ecopt.studies.sweeps.plots import drawable, figure

_INDICATORS, _SCREEN_ROWS, _MOST_ROWS, _MOST_STEPS = 4, 12, 2000, 1000


def print_sweep(data: xr.Dataset, details: bool = False) -> None:
    for line in wrapped(data.attrs["verdict"]):
        print_line(line, STYLES[_tone(data)])
    names, most = _indicators(data), None if details else _SCREEN_ROWS
    lines = table_lines(cells := _points(data, names if details else names[:_INDICATORS], most))
    if not details and "" in lines:  # the columns that do not fit
        lines = lines[: lines.index("")] + ([cells.left_out] if cells.left_out else [])
    hint = [] if details else ["", "--details prints all points and indicators."]
    print(*wrapped(_headline(data)), "", *lines, *hint, sep="\n")


def page(data: xr.Dataset) -> str:
    plots, names = PagePlots(None), _indicators(data)
    kept = [name for name in drawable(data) if set(data[name].dims) - set(data.status.dims)]
    figures = [figure(data, name) for name in names[:_INDICATORS]]
    figures += [figure(part, name) for name in kept for part in _parts(data, name)]
    first = "".join(map(plots.add, figures)) or tag("p", "The grid is too large to draw.", "note")
    more = "".join(plots.add(figure(data, name)) for name in names[_INDICATORS:])
    verdict = tag("p", data.attrs["verdict"], f"verdict {_tone(data)}")
    sections = {
        "Answer": verdict + tag("p", _headline(data), "status"),
        "Plots": first + (more and folded("More indicators", more)),
        "Points": table(_points(data, names[:_INDICATORS], _MOST_ROWS))
        + (folded("With all indicators", table(_points(data, names, _MOST_ROWS))) if more else ""),
    }
    title = f"Sweep: {words.title(Result(status='', scenario={'source': data.attrs['scenario']}))}"
    return plots.page(title, data.attrs["overrides"], sections)


def _tone(data: xr.Dataset) -> str:
    rows, outcome = as_table(data), data.attrs["outcome"]
    return "warn" if outcome != "bad" and not (rows.ok | (rows.status == "infeasible")).all() else outcome


def _headline(data: xr.Dataset) -> str:
    rows = as_table(data)
    failing = rows.status.isin(SOLVED) & ~rows.ok
    counts = Counter(rows.status.str.replace("_", " ").mask(failing, "with a failed check"))
    return f"{len(rows):,} results: {', '.join(f'{count:,} {status}' for status, count in counts.items())}"


def _points(data: xr.Dataset, names: list[str], most: int | None) -> Cells:
    """The swept values stand as given. A figure of a whole study stands once, in its first case's row."""
    rows = as_table(data)
    keys = list(rows.columns[: rows.columns.get_loc("status")])
    shown, points = rows.iloc[:most], [key for key in keys if key != "case"]
    columns = {key: [f"{v:.12g}" if isinstance(v, float) else str(v) for v in shown[key]] for key in keys}
    if not rows.ok.all():
        failing = shown.status.isin(SOLVED) & ~shown.ok
        columns["status"] = shown.status.str.replace("_", " ").mask(failing, "check failed").tolist()
    texts, records = len(columns), shown.to_dict("records")
    for name in names:
        unit = str(data[name].attrs.get("units", "")).replace("fraction", "%")
        cells = pd.Series([words.cell(name, record, unit) for record in records], shown.index, dtype=object)
        if "case" in keys and "case" not in data[name].dims:
            cells[shown.duplicated(points)] = ""
        columns[", ".join(filter(None, [data[name].attrs["long_name"], unit]))] = cells.tolist()
    left_out = f"and {len(rows) - len(shown):,} more rows" * (len(rows) > len(shown))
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


def _parts(data: xr.Dataset, name: str) -> Iterator[xr.Dataset]:
    """A variable over time and more is drawn as its extremes, and a long one as daily means."""
    array = data[name]
    title = array.attrs.get("long_name", name)
    parts = {title: array}
    if "time" in array.dims and any(
        array.sizes[dim] > 1 for dim in set(array.dims) - {"time", *data.status.dims}
    ):
        parts = {f"{title}, lowest": array.min("time"), f"{title}, highest": array.max("time")}
    elif array.sizes.get("time", 0) > _MOST_STEPS and array.time.dtype.kind == "M":
        parts = {f"{title}, daily mean": array.resample(time="D").mean()}
    for text, part in parts.items():
        yield xr.Dataset({name: part.assign_attrs(array.attrs | {"long_name": text})}, attrs=data.attrs)
