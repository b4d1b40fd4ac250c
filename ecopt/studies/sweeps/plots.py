"""A sweep's figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from ecopt.errors import InputError, suggest
from ecopt.report.style import COLOURS, figure_of, inert
from ecopt.report.words import spoken
from ecopt.studies.sweeps.dataset import swept

MOST_LINES = 48
_ACROSS, _ROW_HEIGHT = 3, 260
_DASHES = ("solid", "dash", "dot", "dashdot")


def plot_sweep(data: xr.Dataset, variable: str = "objective") -> go.Figure:
    """A variable of a sweep, or of a selection from it. A point with no solution is a hole in its line."""
    if variable not in (known := drawable(data)):
        raise InputError(f"the sweep has no variable '{variable}' to plot; {suggest(variable, known)}")
    if (made := figure(data, variable, _ACROSS)) is None:
        raise InputError(f"'{variable}' needs more than {MOST_LINES} lines; select a part with sel or isel")
    return go.Figure(made).update_layout(height=made["layout"]["height"] + 120)


def drawable(data: xr.Dataset) -> list[str]:
    return [str(name) for name, each in data.items() if each.dtype.kind == "f" and each.ndim]


def figure(data: xr.Dataset, variable: str, most_across: int = 1) -> dict[str, Any] | None:
    """Along a kept variable's own longest dimension, or else along the sweep's longest one."""
    array, dims = data[variable], swept(data)
    title, unit = str(array.attrs.get("long_name", spoken(variable))), inert(array.attrs.get("units", ""))
    own = [str(dim) for dim in array.dims if dim not in (*dims, "case") and array.sizes[dim] > 1]
    along = max(
        own or [dim for dim in dims if dim != "parameter"] or map(str, array.dims),
        key=array.sizes.__getitem__,
    )
    panels = (
        list(array.transpose("parameter", ...)) if "parameter" in array.dims and along == "step" else [array]
    )
    if panels[0].size > MOST_LINES * array.sizes[along]:
        return None
    rows, across = -(-len(panels) // most_across), min(len(panels), most_across)
    traces: list[dict[str, Any]] = []
    made = figure_of(title, traces, height=100 + _ROW_HEIGHT * rows)
    layout, style, font = made["layout"], made["layout"]["xaxis"], {"size": 13}
    layout["grid"] = {"rows": rows, "columns": across, "pattern": "independent", "xgap": 0.15, "ygap": 0.35}
    for number, panel in enumerate(panels):
        suffix = str(number + 1) if number else ""
        traces += [
            line
            | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}", "showlegend": bool(line["name"]) and not number}
            for line in _lines(panel, along)
        ]
        layout[f"xaxis{suffix}"] = style | {"title": {"text": inert(_axis_title(panel, along)), "font": font}}
        if panel["value" if along == "step" else along].dtype.kind in "OUb":
            layout[f"xaxis{suffix}"]["type"] = "category"  # a bus may be called "1"
        shared = {"matches": "y"} if number else {}
        layout[f"yaxis{suffix}"] = (
            style | shared | {"title": {"text": "" if number % across else unit, "font": font}}
        )
    return made


def _lines(array: xr.DataArray, along: str) -> Iterator[dict[str, Any]]:
    others = [str(dim) for dim in array.dims if dim != along]
    labels = array["value" if along == "step" else along].values
    order = np.argsort(labels, kind="stable") if labels.dtype.kind in "iuf" else np.arange(len(labels))
    labels = labels.astype("M8[s]") if labels.dtype.kind == "M" else labels
    x = labels[order] if labels.dtype.kind in "iuf" else [inert(each) for each in labels]
    for number, place in enumerate(np.ndindex(*(array.sizes[dim] for dim in others))):
        line = array.isel(dict(zip(others, place, strict=True)))
        if along != "step" and line.isnull().all():
            continue
        name = inert(", ".join(_label(line, dim) for dim in others if array.sizes[dim] > 1))
        style = {"color": COLOURS[number % len(COLOURS)], "dash": _DASHES[number % len(_DASHES)]}
        mode = "lines+markers" if len(x) <= 50 else "lines"
        yield {
            "x": x,
            "y": line.values[order],
            "name": name,
            "legendgroup": name,
            "mode": mode,
            "line": style,
        }


def _label(line: xr.DataArray, dim: str) -> str:
    if dim == "case":
        return spoken(line.case.item())
    if dim == "step":
        return f"{'× ' * line.scaled.item()}{line.value.item()}"
    if dim == "parameter":
        return str(line.parameter.item())
    return f"{dim.rpartition('.')[2]} {line[dim].values}"


def _axis_title(array: xr.DataArray, along: str) -> str:
    if along == "step":
        return f"{'factor on ' * array.scaled.item()}{array.parameter.item()}"
    return "time, UTC" if along == "time" else str(array[along].attrs.get("long_name", along))
