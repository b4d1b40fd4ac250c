"""A sweep's answers as one dataset, and that as a file or a flat table."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.errors import is_number
from ecopt.files.export.spreadsheets import write_table
from ecopt.files.writing import atomic
from ecopt.outcome.paths import without_folders
from ecopt.report.words import label
from ecopt.studies.sweeps.answer import Answer, holds, is_ok
from ecopt.studies.sweeps.axes import Axis, Design, short_labels
from ecopt.studies.sweeps.verdict import is_main_cases, verdict_of

# The variables that are about the solve, and are no indicators.
STATE = ("status", "ok", "holds", "gap", "seconds", "explanation", "warnings")
ONE_AT_A_TIME = ("parameter", "step")
_BLANKS = {"status": "", "ok": False, "holds": False, "explanation": "", "warnings": ""}

Place = tuple[int, ...]


def as_dataset(design: Design, answers: Mapping[int, Answer], attrs: Mapping[str, str]) -> xr.Dataset:
    frame, points = _frame(design), design.points()
    places = {
        number: next(iter(points[number].items())) if design.one_at_a_time else tuple(points[number].values())
        for number in answers
    }
    dims = list(ONE_AT_A_TIME) if design.one_at_a_time else [_dim(axis) for axis in design.axes]
    summaries = {places[number]: answer.summary for number, answer in answers.items()}
    cases = list(dict.fromkeys(name for each in summaries.values() for name in each.get("cases", ())))
    arrays: dict[str, xr.DataArray] = {}
    if cases:
        frame = frame.assign_coords(case=cases)
        by_case = {
            (*place, number): _figures(each.get("cases", {}).get(name, each))
            for place, each in summaries.items()
            for number, name in enumerate(cases)
            if name in each.get("cases", cases)
        }
        arrays = _arrays(by_case, frame, [*dims, "case"])
    arrays |= _arrays({place: _figures(each) for place, each in summaries.items()}, frame, dims, arrays)
    said = verdict_of(design, {n: each.summary for n, each in answers.items()}, attrs.get("currency", ""))
    for name, array in arrays.items():
        if name not in STATE:
            array.attrs = _described(name, summaries.values(), "case" in array.dims)
    figure = said["figure"]
    if (
        figure in arrays
        and "case" in arrays[figure].dims
        and not all(is_main_cases(each, figure) for each in summaries.values() if holds(each))
    ):
        said["figure"] = name = f"overall_{figure}"  # the cases' own would not show what the verdict quotes
        rows = {place: {name: _figures(each).get(figure)} for place, each in summaries.items()}
        arrays[name] = _arrays(rows, frame, dims)[name].assign_attrs(
            arrays[figure].attrs, long_name=label(name)
        )
    own = {places[number]: _with_bills(answer) for number, answer in answers.items()}
    for name in dict.fromkeys(str(name) for each in own.values() for name in each):
        kept = _stacked({place: each[name] for place, each in own.items() if name in each}, frame, dims)
        arrays[f"{name}_kept" if name in arrays else name] = (
            kept.reindex(case=cases) if "case" in kept.dims else kept
        )
    aligned = xr.align(*arrays.values(), join="outer", exclude=[*dims, "case"])
    data = frame.assign(dict(zip(arrays, aligned, strict=True)))
    return data.assign_attrs(attrs, swept=json.dumps(dims), **said)


def swept(data: xr.Dataset) -> list[str]:
    """The dimensions of the points, less those that have been selected away."""
    return [name for name in json.loads(data.attrs.get("swept", "[]")) if name in data.dims]


def plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return (
        value if isinstance(value, str | int) or (is_number(value) and math.isfinite(value)) else str(value)
    )


def _described(name: str, summaries: Iterable[Mapping[str, Any]], by_case: bool) -> dict[str, str]:
    """An indicator's label, and its unit unless that differs between the results."""
    results = (own for each in summaries for own in (each.get("cases", {}).values() if by_case else [each]))
    units = {
        each["units"][name] for each in results if name in each["units"] and each["objective"] is not None
    }
    if len(units) > 1:
        return {
            "long_name": f"{label(name)}, in differing units",
            "differing_units": ", ".join(sorted(units)),
        }
    unit = next(iter(units), "")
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


def _arrays(
    rows: Mapping[Place, dict[str, Any]], frame: xr.Dataset, dims: list[str], present: Mapping[str, Any] = {}
) -> dict[str, xr.DataArray]:
    """A figure that no point has is left out, but for those that every result has."""
    stated = (name for row in rows.values() for name, value in row.items() if value is not None)
    blanks = {name: _BLANKS.get(name, np.nan) for name in ("status", "objective", *stated, *STATE)}
    arrays = {}
    for name, blank in blanks.items():
        if name not in present:
            values = np.full([frame.sizes[dim] for dim in dims], blank, object if blank == "" else None)
            for place, row in rows.items():
                values[place] = blank if row.get(name) is None else row[name]
            arrays[name] = xr.DataArray(values, dims=dims)
    return arrays


def _with_bills(answer: Answer) -> dict[Any, xr.DataArray]:
    bills, arrays = answer.summary.get("bills"), dict(answer.kept.items())
    return arrays | ({"bills": xr.DataArray(list(bills.values()), {"member": list(bills)})} if bills else {})


def _stacked(arrays: Mapping[Place, xr.DataArray], frame: xr.Dataset, dims: list[str]) -> xr.DataArray:
    """NaN where a point has no solution, or lacks a label."""
    first, *_ = aligned = xr.broadcast(*(each.reset_coords(drop=True) for each in arrays.values()))
    values = np.full([*(frame.sizes[dim] for dim in dims), *first.shape], np.nan)
    for place, array in zip(arrays, aligned, strict=True):
        values[place] = array.values
    least = min((each.attrs for each in aligned), key=lambda attrs: attrs.get("shareable", 0))
    return xr.DataArray(values, first.coords, [*dims, *first.dims], attrs=least)


def write_dataset(data: xr.Dataset, path: Path) -> None:
    with atomic(path) as draft:
        try:
            data.to_netcdf(draft, engine="netcdf4")
        except RuntimeError as error:  # how netCDF reports a full disk
            raise OSError(str(error)) from None


def write_csv(data: xr.Dataset, path: Path) -> None:
    with atomic(path) as draft:
        write_table(as_table(data), draft)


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
