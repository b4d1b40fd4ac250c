"""A feeder's plots: its tree, and its voltages over time and along its lines."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats, Mask
from ecopt.audit.check import TOLERANCE
from ecopt.audit.grid import judged_band
from ecopt.case.feeder import Feeder, factorised
from ecopt.errors import listed
from ecopt.indicators.grid import ac_extremes
from ecopt.report.declared import Record
from ecopt.report.privacy import Privacy
from ecopt.report.style import BLUE, GREEN, GREY, ORANGE, RED, Figure, figure_of, inert, with_limits
from ecopt.report.timeline import Timeline, Trace
from ecopt.report.words import counted, moment

_MOST_LABELLED, _MOST_LABELLED_ENDS, _MOST_LARGE_MARKERS = 40, 25, 80
_MODELS = {"AC flow": "ac_voltage", "linear model": "voltage"}
_SIDES = (("Lowest", "min", np.fmin, BLUE), ("Highest", "max", np.fmax, ORANGE))
_PHASE_COLOURS = (BLUE, ORANGE, GREEN)
# Up to this loading: the legend's words, the colour and the width.
_LOADINGS = {
    0.0: ("No rating or no load", GREY, 1.5),
    0.8: ("Up to 80 % loaded", GREEN, 2),
    1 + TOLERANCE: ("80 to 100 %", ORANGE, 3.5),
    np.inf: ("Overloaded", RED, 5),
}


def feeder_map(record: Record) -> Figure | None:
    """The tree, coloured by the worst voltage and loading of all steps, phases and further labels."""
    if "ac_voltage" not in record.view.data:
        return None
    least, most = judged_band(record.inputs)
    feeder = Feeder.from_dataset(record.inputs.assign(v_min_pu=least, v_max_pu=most))
    lowest, highest, kva = (
        extreme.reduce(values.reshape(len(values), -1), axis=1)
        for extreme, values in zip((np.fmin, np.fmax, np.fmax), ac_extremes(record.view), strict=True)
    )
    x, y = _layout(feeder)
    loading = np.nan_to_num(kva * feeder.phases / feeder.lines.limit_kva.values)
    hidden = {"visible": False}
    return figure_of(
        record.named("The feeder at its worst"),
        [*_lines(feeder, x, y, loading), *_buses(feeder, x, y, lowest, highest, loading)],
        xaxis=hidden,
        yaxis=hidden | {"autorange": "reversed"},
        height=int(np.clip(200 + 34 * y.max(), 260, 640)),
        hovermode="closest",
    )


def voltage_over_time(record: Record, privacy: Privacy | None = None) -> Timeline | None:
    """The lowest and the highest voltage of the buses that have limits, or else of all."""
    limited = record.inputs.limited.values
    judged = limited if limited.any() else ~limited
    shown = judged & privacy.covered_buses(Feeder.from_dataset(record.inputs)) if privacy else judged
    if not shown[1:].any():
        return None
    band, where = _band(record.inputs)
    note = f"The lowest and the highest voltage {where or 'anywhere on the feeder'}."
    if hidden := int((judged & ~shown).sum()):
        note += f" Left out, as they would give a member's load away: {counted(hidden, 'bus', 'buses')}."
    return Timeline(record.named("Voltage over time"), "pu", _extremes(record, "time", shown), note, band)


def voltage_profile(record: Record) -> Figure:
    """Each bus at its electrical distance from the slack, joined as the lines join them."""
    feeder = Feeder.from_dataset(record.inputs)
    buses, parent, fed = feeder.bus_index, feeder.parents, np.arange(1, len(feeder.bus_index))
    distance = feeder.along_path(np.hypot(feeder.lines.r_ohm.values, feeder.lines.x_ohm.values))
    path = np.c_[parent, fed, np.full(len(fed), -1)].ravel()  # the NaN at -1 breaks the line
    ends = ~np.isin(np.arange(len(buses)), parent)
    traces: list[dict[str, Any]] = []
    for each in _extremes(record, "bus", slice(None)):
        shared = {"type": "scatter", "name": each.name, "legendgroup": each.name}
        lines = {"x": np.r_[distance, np.nan][path], "y": np.r_[each.values, np.nan][path], "mode": "lines"}
        labelled = ends & (not traces and ends.sum() <= _MOST_LABELLED_ENDS)
        points = {
            "x": distance,
            "y": each.values,
            "mode": "markers+text",
            "marker": {"color": each.colour, "size": 7 if len(buses) <= _MOST_LARGE_MARKERS else 3},
            "text": [inert(bus) if shown else "" for bus, shown in zip(buses, labelled, strict=True)],
            "textposition": "bottom center",
            "hovertext": [f"bus {inert(bus)}" for bus in buses],
            "hoverinfo": "y+text",
        }
        thin = {"line": {"color": each.colour, "width": 1.2}, "showlegend": False, "hoverinfo": "skip"}
        traces += [shared | lines | thin, shared | points]
    xaxis = {"title": {"text": "impedance from the slack bus, ohm"}, "zeroline": False}
    yaxis = {"title": {"text": "pu"}, "hoverformat": ".4f"}
    made = figure_of(record.named("Voltage along the feeder"), traces, xaxis=xaxis, yaxis=yaxis)
    return with_limits(made, *_band(record.inputs))


def worst_phase(record: Record) -> str:
    """A sentence on the phase whose voltage strays furthest from 1 pu, and none for a balanced feeder."""
    voltage = record.view.data.get("ac_voltage")
    if voltage is None or "phase" not in voltage.dims or voltage.isnull().all():
        return ""
    worst = voltage[np.unravel_index(np.nanargmax(np.abs(voltage.values - 1)), voltage.shape)]
    when = moment(worst.time.values, record.view.timezone)
    where = f"at bus '{worst.bus.item()}' at {when}"
    return f"The worst phase is {worst.phase.item()}: {worst.item():.4f} pu {where}."


def _extremes(record: Record, by: str, buses: Mask | slice) -> list[Trace]:
    """The lowest and highest voltage by "time" or "bus", of each phase. Over time, the linear model's too."""
    data, traces = record.view.data, []
    models = {name: data[key] for name, key in _MODELS.items() if key in data}
    name, exact = next(iter(models.items()))
    if by_phase := "phase" in exact.dims:
        models = {f"phase {phase}": exact.sel(phase=phase) for phase in exact.phase.values}
    elif by == "bus":
        models = {name: exact}
    for number, (name, array) in enumerate(models.items()):
        values = array.sel(bus=record.inputs.bus.values[buses]).transpose(..., by).values
        for word, how, extreme, colour in _SIDES:
            found = extreme.reduce(values.reshape(-1, values.shape[-1]))
            colour = _PHASE_COLOURS[number] if by_phase else colour
            dotted = how == "max" if by_phase else name == "linear model"
            traces.append(Trace(f"{word}, {name}", found, colour, reduce=how, dotted=dotted))
    return traces


def _band(feeder: xr.Dataset) -> tuple[list[float], str]:
    """The narrowest band by which a bus is judged, and such as "at buses '16', '17'" unless all have one."""
    limited = feeder.limited.values
    if not limited.any():
        return [], ""
    least, most = (each.values[limited] for each in judged_band(feeder))
    where = f"at {'bus' if limited.sum() == 1 else 'buses'} {listed(feeder.bus.values[limited], 6)}"
    return [float(least.max()), float(most.min())], "" if limited.all() else where


def _layout(feeder: Feeder) -> tuple[Floats, Floats]:
    """Each bus's place: a column for each line from the slack, and a row for each end of a branch."""
    ends = ~np.isin(np.arange(1, len(feeder.bus_index)), feeder.parents)
    rows = pd.Series(factorised(feeder.incidence[:, 1:]).solve(ends * 1.0, "T"))
    by_size = rows.sort_values(ascending=False, kind="stable")
    below_siblings = by_size.groupby(feeder.parents[by_size.index]).cumsum() - rows
    return feeder.along_path(np.ones(len(rows))), feeder.along_path(below_siblings.sort_index().to_numpy())


def _lines(feeder: Feeder, x: Floats, y: Floats, loading: Floats) -> list[dict[str, Any]]:
    traces, band = [], np.searchsorted(list(_LOADINGS), loading)
    for number, (name, colour, width) in enumerate(_LOADINGS.values()):
        if len(own := np.flatnonzero(band == number)):
            start, end, gap = feeder.parents[own], own + 1, np.full(len(own), np.nan)
            path = {
                "x": np.c_[x[start], x[start] + 0.3 * (y[end] != y[start]), x[end], gap].ravel(),
                "y": np.c_[y[start], y[end], y[end], gap].ravel(),
            }
            style = {"name": name, "line": {"color": colour, "width": width}, "hoverinfo": "skip"}
            traces.append({"type": "scatter", "mode": "lines", **path, **style})
    if len(own := np.flatnonzero(feeder.transformers)):
        marker = {"symbol": "circle-open-dot", "size": 18, "color": "#28323e"}
        style = {"name": "Transformer", "marker": marker, "hoverinfo": "skip"}
        traces.append({"type": "scatter", "mode": "markers", "x": x[own + 1] - 0.5, "y": y[own + 1], **style})
    return traces


def _buses(
    feeder: Feeder, x: Floats, y: Floats, lowest: Floats, highest: Floats, loading: Floats
) -> list[dict[str, Any]]:
    buses, few = feeder.buses, len(x) <= _MOST_LABELLED
    furthest = np.where(1 - lowest > highest - 1, lowest, highest)
    reach = max(np.nan_to_num(abs(furthest - 1)).max(), 0.02)
    fed_by = ["", *(f"<br>its line is loaded to {100 * each:.0f} %" if each else "" for each in loading)]
    about = zip(feeder.bus_index, lowest, highest, fed_by, strict=True)
    marker = {
        "color": furthest,
        "colorscale": [[0, BLUE], [0.5, "#f4f6f8"], [1, ORANGE]],
        "cmin": 1 - reach,
        "cmax": 1 + reach,
        "colorbar": {"title": {"text": "pu, furthest from 1", "side": "right"}, "thickness": 12},
        "size": 13 if few else 5,
        "line": {"color": "#28323e", "width": 1 if few else 0},
    }
    shared = {"type": "scatter", "mode": "markers+text" if few else "markers", "textposition": "top center"}
    hovering = [f"bus {inert(bus)}: {low:.4f} to {high:.4f} pu{line}" for bus, low, high, line in about]
    labels = {"text": [inert(bus) for bus in feeder.bus_index], "hovertext": hovering}
    traces = [shared | labels | {"x": x, "y": y, "marker": marker, "hoverinfo": "text", "showlegend": False}]
    outside = (lowest < buses.v_min_pu.values - TOLERANCE) | (highest > buses.v_max_pu.values + TOLERANCE)
    if (outside := outside & buses.limited.values).any():
        ring = {"symbol": "circle-open", "size": 20 if few else 8, "color": RED, "line": {"width": 1 + few}}
        style = {"mode": "markers", "name": "Voltage out of its band", "marker": ring, "hoverinfo": "skip"}
        traces.append(shared | {"x": x[outside], "y": y[outside]} | style)
    return traces
