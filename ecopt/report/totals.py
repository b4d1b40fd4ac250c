"""The plots that have no time axis. Each is None where a result has no such data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ecopt.audit.check import TOLERANCE
from ecopt.outcome.data import ResultData
from ecopt.report.declared import plotted
from ecopt.report.over_time import labels_of, variable_title
from ecopt.report.style import BLUE, GREEN, GREY, Figure, figure_of, inert
from ecopt.report.words import currency_of, rounded, spoken, unit_of, wear_remark

_MOST_LABELLED, _MOST_NAMED, _MOST_BARS, _MOST_LETTERS = 25, 80, 400, 48


def costs(result: ResultData) -> Figure | None:
    if result.schedule is None or not (schedule := plotted(result)).money:
        return None
    paid = [(spoken(name), schedule.paid(name)) for name in schedule.money]
    return _bars("Costs and revenues", paid, currency_of(result), "term")


def bills(result: ResultData) -> Figure | None:
    ranked = sorted(result.bills.items(), key=lambda bill: -bill[1])
    return _bars(f"Bills{wear_remark(result)}", ranked, currency_of(result), "member") if ranked else None


def savings(result: ResultData) -> Figure | None:
    table, main = result.tables.get("yearly saving by member"), getattr(result, "main", "")
    if table is None or main not in table:
        return None
    ranked = list(table[main].sort_values(ascending=False).items())
    return _bars("Yearly saving by member", ranked, currency_of(result), "member")


def value_by_size(result: ResultData) -> Figure | None:
    if (curve := result.tables.get("net present value by size")) is None:
        return None
    line = {"type": "scatter", "mode": "lines+markers", "name": "Net present value", "line": {"color": BLUE}}
    return figure_of(
        "Net present value by size",
        [line | {"x": curve.index.to_numpy(), "y": curve.net_present_value.to_numpy()}],
        xaxis={"title": {"text": "capacity, kWh"}},
        yaxis={"title": {"text": currency_of(result)}, "hoverformat": ",.6~r"},
    )


def cases(result: ResultData) -> Figure | None:
    """A study's cases, by their cost where all have one, as their objectives may differ in kind."""
    every: Mapping[str, ResultData] = getattr(result, "cases", {})
    solved = {name: each for name, each in every.items() if each.schedule is not None}
    if not solved:
        return None
    if all("total_cost" in each.kpis for each in solved.values()):
        title, unit = "Total cost by case", currency_of(result)
        values = [each.kpis["total_cost"] for each in solved.values()]
    else:
        unit = unit_of("objective", result)
        solved = {name: each for name, each in solved.items() if unit_of("objective", each) == unit}
        title, values = "Objective by case", [each.objective for each in solved.values()]
    colours = [BLUE if name == getattr(result, "main", "") else GREY for name in solved]
    return _bars(title, list(zip(map(spoken, solved), values, strict=True)), unit, "case", colours)


def variable(array: xr.DataArray) -> Figure:
    pairs = list(zip(labels_of(array), array.values.ravel().astype(float), strict=True))
    what = " and ".join(map(str, array.dims))
    return _bars(variable_title(array), pairs, str(array.attrs.get("units", "")), what)


def _bars(
    title: str, pairs: list[tuple[str, float]], unit: str, what: str, colours: list[str] | None = None
) -> Figure:
    """A bar for each pair. They stand at positions, as plotly merges equal labels and reads "16" as 16."""
    names, values = [inert(name) for name, _ in pairs], np.array([value for _, value in pairs], dtype=float)
    values[np.abs(values) < TOLERANCE] = 0  # or a rounding error would fill the axis
    places = np.arange(len(pairs))
    amount: dict[str, Any] = {"title": {"text": inert(unit)}, "hoverformat": ",.6~r"}
    colours = colours or np.where(values < 0, GREEN, BLUE).tolist()
    bar: dict[str, Any] = {"type": "bar", "marker": {"color": colours}}
    ticks = {"tickvals": places, "ticktext": [inert(_short(name)) for name, _ in pairs]}
    axis: dict[str, Any] = {"showgrid": False, "zeroline": False}
    if len(pairs) <= _MOST_LABELLED:
        low, high = (each(np.nan_to_num(values, posinf=0, neginf=0), initial=0) for each in (np.min, np.max))
        room = 0.16 * (high - low) or 1  # for the numbers beside the bars
        amount["range"] = [float(low - room * (low < 0)), float(high + room)]
        trace = bar | {"x": values, "y": places, "orientation": "h", "hovertext": names, "hoverinfo": "text"}
        trace |= {"text": [rounded(v, unit) for v in values], "textposition": "outside", "cliponaxis": False}
        axis |= ticks | {"autorange": "reversed", "ticklabelstandoff": 8}
        return figure_of(title, [trace], xaxis=amount, yaxis=axis, height=80 + 32 * len(pairs))
    if len(pairs) > _MOST_BARS:
        bar = {"type": "scatter", "mode": "lines", "fill": "tozeroy", "line": {"color": BLUE, "shape": "hvh"}}
    if len(pairs) <= _MOST_NAMED:
        axis |= ticks | {"tickangle": -90, "tickfont": {"size": 10}}
    else:
        axis |= {"title": {"text": inert(f"{len(pairs):,}, by {what}")}, "showticklabels": False}
    trace = bar | {"x": places, "y": values, "hovertext": names, "hoverinfo": "y+text"}
    return figure_of(title, [trace], xaxis=axis, yaxis=amount)


def _short(name: str) -> str:
    return name if len(name) <= _MOST_LETTERS else f"{name[: _MOST_LETTERS - 1]}…"
