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
    """Lines along a kept variable's own longest dimension, or else along the sweep's longest one."""
    array, dims = data[variable], swept(data)
    title, unit = str(array.attrs.get("long_name", spoken(variable))), inert(array.attrs.get("units", ""))
    own = [dim for dim in array.dims if dim not in (*dims, "case") and array.sizes[dim] > 1]
    candidates = own or [dim for dim in dims if dim != "parameter"] or array.dims
    along = str(max(candidates, key=array.sizes.__getitem__))
    by_parameter = "parameter" in array.dims and along == "step"
    panels = list(array.transpose("parameter", ...)) if by_parameter else [array]
    if panels[0].size > MOST_LINES * array.sizes[along]:
        return None
    rows, across = -(-len(panels) // most_across), min(len(panels), most_across)
    grid = {"rows": rows, "columns": across, "pattern": "independent", "xgap": 0.15, "ygap": 0.35}
    made = figure_of(title, [], height=100 + _ROW_HEIGHT * rows, grid=grid)
    layout, style, font = made["layout"], made["layout"]["xaxis"], {"size": 13}
    for number, panel in enumerate(panels):
        suffix = str(number + 1) if number else ""
        axes = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
        for line in _lines(panel, along):
            made["data"].append(line | axes | {"showlegend": bool(line["name"]) and not number})
        x = layout[f"xaxis{suffix}"] = style | {"title": {"text": _axis_title(panel, along), "font": font}}
        y = layout[f"yaxis{suffix}"] = style | {
            "title": {"text": "" if number % across else unit, "font": font}
        }
        if panel["value" if along == "step" else along].dtype.kind in "OUb":
            x["type"] = "category"  # a bus may be called "1"
        if number:
            y["matches"] = "y"
    return made


def _lines(array: xr.DataArray, along: str) -> Iterator[dict[str, Any]]:
    others = [str(dim) for dim in array.dims if dim != along]
    labels = array["value" if along == "step" else along].values
    order = np.argsort(labels, kind="stable") if labels.dtype.kind in "iuf" else np.arange(len(labels))
    labels = labels.astype("M8[s]") if labels.dtype.kind == "M" else labels
    x = labels[order] if labels.dtype.kind in "iuf" else [inert(each) for each in labels]
    shared = {"x": x, "mode": "lines+markers" if len(x) <= 50 else "lines"}
    for number, place in enumerate(np.ndindex(*(array.sizes[dim] for dim in others))):
        line = array.isel(dict(zip(others, place, strict=True)))
        if along == "step" or line.notnull().any():
            name = inert(", ".join(_label(line, dim) for dim in others if array.sizes[dim] > 1))
            style = {"color": COLOURS[number % len(COLOURS)], "dash": _DASHES[number % len(_DASHES)]}
            yield shared | {"y": line.values[order], "name": name, "legendgroup": name, "line": style}


def _label(line: xr.DataArray, dim: str) -> str:
    if dim == "case":
        return spoken(line.case.item())
    if dim == "step":
        return f"{'× ' if line.scaled else ''}{line.value.item()}"
    if dim == "parameter":
        return str(line.parameter.item())
    return f"{dim.rpartition('.')[2]} {line[dim].values}"


def _axis_title(array: xr.DataArray, along: str) -> str:
    if along == "step":
        return inert(f"{'factor on ' if array.scaled else ''}{array.parameter.item()}")
    return "time, UTC" if along == "time" else inert(array[along].attrs.get("long_name", along))
