"""The feeder drawn as a tree, its buses coloured by voltage and its lines by loading."""

from typing import Any

import numpy as np
import pandas as pd

from ecopt.arrays import Floats
from ecopt.audit.check import TOLERANCE
from ecopt.audit.grid import judged_band
from ecopt.case.feeder import Feeder, factorised
from ecopt.indicators.grid import ac_extremes
from ecopt.report.declared import Record
from ecopt.report.style import BLUE, GREEN, GREY, ORANGE, RED, figure_of, inert
from ecopt.report.words import moment

_MOST_LABELLED = 40
# Up to this loading: the legend's words, the colour and the width.
_LOADINGS = {
    0.0: ("No rating or no load", GREY, 1.5),
    0.8: ("Up to 80 % loaded", GREEN, 2),
    1 + TOLERANCE: ("80 to 100 %", ORANGE, 3.5),
    np.inf: ("Overloaded", RED, 5),
}


def feeder_map(record: Record) -> dict[str, Any] | None:
    """The worst of all steps, phases and further labels in the AC flow, where that has a solution."""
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


def worst_phase(record: Record) -> str:
    """A sentence on the phase whose voltage strays furthest from 1 pu, and none for a balanced feeder."""
    voltage = record.view.data.get("ac_voltage")
    if voltage is None or "phase" not in voltage.dims or voltage.isnull().all():
        return ""
    worst = voltage[np.unravel_index(np.nanargmax(np.abs(voltage.values - 1)), voltage.shape)]
    when = moment(worst.time.values, record.view.timezone)
    where = f"at bus '{worst.bus.item()}' at {when}"
    return f"The worst phase is {worst.phase.item()}: {worst.item():.4f} pu {where}."


def _layout(feeder: Feeder) -> tuple[Floats, Floats]:
    """A column for each line from the slack, and a row for each end. Main branches run straight."""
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
    labels = {
        "text": [inert(bus) for bus in feeder.bus_index],
        "hovertext": [
            f"bus {inert(bus)}: {low:.4f} to {high:.4f} pu{line}" for bus, low, high, line in about
        ],
    }
    traces = [shared | labels | {"x": x, "y": y, "marker": marker, "hoverinfo": "text", "showlegend": False}]
    outside = (lowest < buses.v_min_pu.values - TOLERANCE) | (highest > buses.v_max_pu.values + TOLERANCE)
    if (outside := outside & buses.limited.values).any():
        ring = {"symbol": "circle-open", "size": 20 if few else 8, "color": RED, "line": {"width": 1 + few}}
        style = {"mode": "markers", "name": "Voltage out of its band", "marker": ring, "hoverinfo": "skip"}
        traces.append(shared | {"x": x[outside], "y": y[outside]} | style)
    return traces
