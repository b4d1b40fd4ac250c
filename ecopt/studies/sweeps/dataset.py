"""A sweep's answers as one dataset, and that as a file or a flat table."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.errors import is_number
from ecopt.files.writing import atomic
from ecopt.outcome.paths import without_folders
from ecopt.report.words import label
from ecopt.studies.sweeps.answer import Answer, holds, is_ok, least_shareable
from ecopt.studies.sweeps.axes import Axis, Design, Point, short_labels
from ecopt.studies.sweeps.verdict import Summaries, is_of_main_case, verdict_of

# The variables that are about the solve, and are no indicators.
STATE = ("status", "ok", "holds", "gap", "seconds", "explanation", "warnings")
ONE_AT_A_TIME = ("parameter", "step")
_BLANKS = {"status": "", "ok": False, "holds": False, "explanation": "", "warnings": ""}


def as_dataset(design: Design, answers: Mapping[Point, Answer], attrs: Mapping[str, str]) -> xr.Dataset:
    frame, summaries = _frame(design), {point: answer.summary for point, answer in answers.items()}
    shape = {str(dim): len(labels) for dim, labels in frame.indexes.items()}
    said = verdict_of(design, summaries, attrs.get("currency", ""))
    arrays = overall = _arrays(summaries, shape)
    if cases := list(dict.fromkeys(name for each in summaries.values() for name in each.get("cases", ()))):
        of_cases = {
            (*point, number): each.get("cases", {}).get(name, each)
            for point, each in summaries.items()
            for number, name in enumerate(cases)
            if name in each.get("cases", cases)
        }
        frame, by_case = frame.assign_coords(case=cases), _arrays(of_cases, shape | {"case": len(cases)})
        arrays = by_case | {name: each for name, each in overall.items() if name not in by_case}
        figure, ranked = said["figure"], filter(holds, summaries.values())
        if figure in by_case and not all(is_of_main_case(each, figure) for each in ranked):
            said["figure"] = name = f"overall_{figure}"  # no case's own would show what the verdict quotes
            arrays[name] = overall[figure].assign_attrs(long_name=label(name))
    own = {point: _with_bills(answer) for point, answer in answers.items()}
    for name in dict.fromkeys(str(name) for each in own.values() for name in each):
        kept = _stacked({point: each[name] for point, each in own.items() if name in each}, shape)
        kept = kept.reindex(case=cases) if "case" in kept.dims else kept
        arrays[f"{name}_kept" if name in arrays else name] = kept
    aligned = xr.align(*arrays.values(), join="outer", exclude=[*shape, "case"])
    data = frame.assign(dict(zip(arrays, aligned, strict=True)))
    return data.assign_attrs(attrs, swept=json.dumps(list(shape)), **said)


def swept(data: xr.Dataset) -> list[str]:
    """The dimensions of the points, less those that have been selected away."""
    return [name for name in json.loads(data.attrs.get("swept", "[]")) if name in data.dims]


def plain(value: Any) -> Any:
    """The value as JSON can hold it."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    is_plain = isinstance(value, str | int) or (is_number(value) and math.isfinite(value))
    return value if is_plain else str(value)


def _described(name: str, summaries: Summaries) -> dict[str, str]:
    """An indicator's label, and its unit unless that differs between the results."""
    solved = (each for each in summaries.values() if each["objective"] is not None)
    units = sorted({each["units"][name] for each in solved if name in each["units"]})
    if len(units) > 1:
        return {"long_name": f"{label(name)}, in differing units", "differing_units": ", ".join(units)}
    unit = "".join(units)
    return {"long_name": label(name)} | ({"units": "fraction" if "%" in unit else unit} if unit else {})


def _frame(design: Design) -> xr.Dataset:
    if not design.one_at_a_time:
        about = {a.name: {"long_name": f"factor on {a.name}" if a.scales else a.name} for a in design.axes}
        return xr.Dataset(coords={_dim(a): (_dim(a), _labels(a.values), about[a.name]) for a in design.axes})
    sizes = np.array([len(axis.values) for axis in design.axes])
    labels = _labels([value for axis in design.axes for value in axis.values])
    values = np.full((len(sizes), sizes.max()), *(("", object) if labels.dtype.kind == "U" else (np.nan,)))
    values[np.arange(sizes.max()) < sizes[:, None]] = labels
    coords = {"parameter": [axis.name for axis in design.axes], "step": np.arange(sizes.max())}
    scaled = [axis.scales for axis in design.axes]
    return xr.Dataset(coords=coords | {"value": (ONE_AT_A_TIME, values), "scaled": ("parameter", scaled)})


def _dim(axis: Axis) -> str:
    return re.sub(r"^\W|[/\0-\x1f]", "_", axis.name.strip())  # as netCDF allows


def _labels(values: Any) -> np.ndarray:
    if all(map(is_number, values)) or all(isinstance(each, bool) for each in values):
        return np.array(values)
    texts = [plain(each) for each in values]
    texts = [each if isinstance(each, str) else json.dumps(each) for each in texts]
    return np.array(short_labels(texts))


def _figures(summary: Mapping[str, Any]) -> dict[str, Any]:
    own = {name: summary[name] for name in ("status", "objective", "gap", "seconds")}
    own |= {name: without_folders("; ".join(summary[name])) for name in ("explanation", "warnings")}
    own |= {"ok": is_ok(summary), "holds": holds(summary)}
    taken = {*own, *ONE_AT_A_TIME, "value", "scaled", "case"}
    return own | {f"{name}_kpi" if name in taken else name: value for name, value in summary["kpis"].items()}


def _arrays(summaries: Summaries, shape: dict[str, int]) -> dict[str, xr.DataArray]:
    """An array for each figure. One that no point has is left out, but for those that every result has."""
    rows = {point: _figures(each) for point, each in summaries.items()}
    stated = (name for row in rows.values() for name, value in row.items() if value is not None)
    arrays = {}
    for name in dict.fromkeys(("status", "objective", *stated, *STATE)):
        blank = _BLANKS.get(name, np.nan)
        values = np.full(list(shape.values()), blank, object if blank == "" else None)
        for point, row in rows.items():
            values[point] = blank if row.get(name) is None else row[name]
        about = {} if name in STATE else _described(name, summaries)
        arrays[name] = xr.DataArray(values, dims=list(shape), attrs=about)
    return arrays


def _with_bills(answer: Answer) -> dict[Any, xr.DataArray]:
    bills, arrays = answer.summary.get("bills"), dict(answer.kept.items())
    return arrays | ({"bills": xr.DataArray(list(bills.values()), {"member": list(bills)})} if bills else {})


def _stacked(arrays: Mapping[Point, xr.DataArray], shape: dict[str, int]) -> xr.DataArray:
    """The points' arrays as one, with NaN where a point has no solution, or lacks a label."""
    first, *_ = aligned = xr.broadcast(*(each.reset_coords(drop=True) for each in arrays.values()))
    values = np.full([*shape.values(), *first.shape], np.nan)
    for point, array in zip(arrays, aligned, strict=True):
        values[point] = array.values
    least = least_shareable(each.attrs for each in aligned)
    return xr.DataArray(values, first.coords, [*shape, *first.dims], attrs=least)


def write_dataset(data: xr.Dataset, path: Path) -> None:
    with atomic(path) as draft:
        try:
            data.to_netcdf(draft, engine="netcdf4")
        except RuntimeError as error:  # how netCDF reports a full disk
            raise OSError(str(error)) from None


def as_table(data: xr.Dataset) -> pd.DataFrame:
    """A row for each point and case, without the variables that have dimensions of their own."""
    dims = list(data.status.dims)
    table = data.drop_dims(set(data.dims) - set(dims)).to_dataframe(dims).reset_index()
    if "parameter" in dims:
        table["parameter"] += table.pop("scaled").map({True: " ×", False: ""})
        table = table.drop(columns="step")
    labels = [name for name in ("parameter", "value", *dims) if name in table]
    texts = ["explanation", "warnings"]
    return table.loc[table.status != "", [*dict.fromkeys([*labels, *table.drop(columns=texts)]), *texts]]
