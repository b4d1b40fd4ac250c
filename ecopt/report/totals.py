"""The plots that have no time axis. Each is None where a result has no such data."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ecopt.audit.check import TOLERANCE
from ecopt.case.feeder import Feeder
from ecopt.outcome.data import ResultData
from ecopt.report.declared import Record, plotted
from ecopt.report.over_time import (
    PHASE_COLOURS,
    labels_of,
    limited_buses,
    variable_title,
    voltage_band,
    voltages,
)
from ecopt.report.style import BLUE, GREEN, GREY, ORANGE, figure_of, inert, limit_lines, room_for
from ecopt.report.words import currency_of, rounded, spoken, units_of, wear_remark

Figure = dict[str, Any]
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
    """By their cost where all have one, as their objectives may differ in kind."""
    every: Mapping[str, ResultData] = getattr(result, "cases", {})
    solved = {name: each for name, each in every.items() if each.schedule is not None}
    if not solved:
        return None
    if all("total_cost" in each.kpis for each in solved.values()):
        title, unit = "Total cost by case", currency_of(result)
        values = [each.kpis["total_cost"] for each in solved.values()]
    else:
        unit = units_of(result)["objective"]
        solved = {name: each for name, each in solved.items() if units_of(each)["objective"] == unit}
        title, values = "Objective by case", [each.objective for each in solved.values()]
    colours = [BLUE if name == getattr(result, "main", "") else GREY for name in solved]
    return _bars(title, list(zip(map(spoken, solved), values, strict=True)), unit, "case", colours)


def voltage_profile(record: Record) -> Figure:
    """Each bus at its electrical distance from the slack, joined as the lines join them."""
    feeder, band = Feeder.from_dataset(record.inputs), voltage_band(record.inputs)
    buses, parent, fed = feeder.bus_index, feeder.parents, np.arange(1, len(feeder.bus_index))
    distance = feeder.along_path(np.hypot(feeder.lines.r_ohm.values, feeder.lines.x_ohm.values))
    models = list(voltages(record).items())
    by_phase = "phase" in models[0][1].coords
    sides = (("Lowest", np.fmin, BLUE), ("Highest", np.fmax, ORANGE))
    path = np.c_[parent, fed, np.full(len(fed), -1)].ravel()  # the NaN at -1 breaks the line
    ends = ~np.isin(np.arange(len(buses)), parent)
    traces = []
    for number, (word, extreme, colour) in product(range(len(models) if by_phase else 1), sides):
        (model, array), colour = models[number], PHASE_COLOURS[number] if by_phase else colour
        values = array.sel(bus=buses).transpose("bus", ...).values.reshape(len(buses), -1)
        at_bus, name = extreme.reduce(values, axis=1), f"{word}, {model}"
        shared = {"type": "scatter", "name": name, "legendgroup": name}
        lines = {"x": np.r_[distance, np.nan][path], "y": np.r_[at_bus, np.nan][path], "mode": "lines"}
        labelled = ends & (word == "Lowest" and not number) & (ends.sum() <= _MOST_LABELLED)
        points = {
            "x": distance,
            "y": at_bus,
            "mode": "markers+text",
            "marker": {"color": colour, "size": 7 if len(buses) <= _MOST_NAMED else 3},
            "text": [inert(bus) if shown else "" for bus, shown in zip(buses, labelled, strict=True)],
            "textposition": "bottom center",
            "hovertext": [f"bus {inert(bus)}" for bus in buses],
            "hoverinfo": "y+text",
        }
        thin = {"line": {"color": colour, "width": 1.2}, "showlegend": False, "hoverinfo": "skip"}
        traces += [shared | lines | thin, shared | points]
    return figure_of(
        record.named("Voltage along the feeder"),
        traces,
        xaxis={"title": {"text": "impedance from the slack bus, ohm"}, "zeroline": False},
        yaxis={"title": {"text": "pu"}, "hoverformat": ".4f", **room_for(band)},
        shapes=limit_lines(band, limited_buses(record.inputs)),
    )


def variable(array: xr.DataArray) -> Figure:
    pairs = list(zip(labels_of(array), array.values.ravel().astype(float), strict=True))
    what = " and ".join(map(str, array.dims))
    return _bars(variable_title(array), pairs, str(array.attrs.get("units", "")), what)


def _bars(
    title: str, pairs: list[tuple[str, float]], unit: str, what: str, colours: list[str] | None = None
) -> Figure:
    """Bars stand at positions, as plotly would merge equal labels and take "16" for a number."""
    names, values = [inert(name) for name, _ in pairs], np.array([value for _, value in pairs], dtype=float)
    values[np.abs(values) < TOLERANCE] = 0  # or a rounding error would fill the axis
    places = np.arange(len(pairs))
    amount: dict[str, Any] = {"title": {"text": inert(unit)}, "hoverformat": ",.6~r"}
    bar: dict[str, Any] = {
        "type": "bar",
        "marker": {"color": colours or np.where(values < 0, GREEN, BLUE).tolist()},
    }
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
