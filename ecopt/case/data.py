"""The [data] table: a user's own numbers, series, and values by member or by any other label."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.case.schema import MOST_VALUES, as_mapping, labels, records
from ecopt.case.series import Frame, Kind, RawSeries, lay_out, stamped
from ecopt.case.units import standard
from ecopt.errors import InputError, at, suggest

OTHER = "other_"  # starts the name of a dimension's second use, as in member × other_member
SHAPE_KEYS = ("dims", "default")
_MOST_DIMS = 6


class Inherited(dict[str, Any]):
    """Another case's [data], which may name members and devices that this case lacks."""


def read_data(given: Any, known: Mapping[str, pd.Index], frame: Frame) -> xr.Dataset:
    """[data] as a dataset. `known` has the labels of the case's own dimensions."""
    data, frame.place = xr.Dataset(), "data"
    reader = _Reader(known, frame, lenient=isinstance(given, Inherited | xr.Dataset))
    for name, value in as_mapping(given, "data").items():
        if name in ("time", *known, *reader.own) or not (isinstance(name, str) and name):
            raise InputError(f"data: {name!r} cannot be a name, as it is empty or a dimension's")
        data[name] = reader.array(name, value)
    return data


def kind_by_unit(series: Any) -> Kind:
    """The kind of series that its unit shows, so that power and prices are converted as everywhere."""
    if not (isinstance(series, RawSeries) and series.unit):
        return "plain"
    return "power" if standard(series.unit)[1] == "kW" else "price"


def dimension_names(dims: Any) -> list[str]:
    if not (isinstance(dims, list | tuple) and dims and all(isinstance(dim, str) and dim for dim in dims)):
        raise InputError(f'dims must be a list of names such as ["member", "member"], not {dims!r}')
    names = [OTHER + dim if dim in dims[:place] else dim for place, dim in enumerate(dims)]
    if len(set(names)) < len(names) or "time" in names or len(names) > _MOST_DIMS:
        raise InputError(f"dims takes {_MOST_DIMS} names at most, none thrice, and not time: series add it")
    return names


@dataclass
class _Reader:
    """Reads the entries of [data], which share the labels of the user's `own` dimensions."""

    known: Mapping[str, pd.Index]
    frame: Frame
    lenient: bool
    own: dict[str, pd.Index] = field(default_factory=dict)

    def array(self, name: str, value: Any) -> xr.DataArray:
        if isinstance(value, str | bool | np.bool_):
            return xr.DataArray(value)
        if isinstance(value, xr.DataArray) and stamped(value) is None:
            return self._aligned(name, value)
        if not isinstance(value := as_table(value), Mapping):
            values = self._leaf(name, value)
            return xr.DataArray(values, [self.frame.time.index] * values.ndim)
        entries = {key: each for key, each in value.items() if key not in SHAPE_KEYS}
        with at(f"data.{name}"):
            dims = dimension_names(value["dims"] if "dims" in value else ["member"] * _depth(entries))
        leaves = dict(self._leaves(name, entries, len(dims)))
        indexes = [self._index(dim, [path[place] for path in leaves]) for place, dim in enumerate(dims)]
        default = self._leaf(f"{name}.default", value["default"]) if "default" in value else np.array(np.nan)
        timed = [self.frame.time.index] if any(each.ndim for each in (default, *leaves.values())) else []
        shape = [len(index) for index in (*indexes, *timed)]
        if np.prod(shape, dtype=float) > MOST_VALUES:
            raise InputError(f"data.{name}: has more than the limit of {MOST_VALUES:,} values")
        array = np.full(shape, default)
        positions = [{str(label): place for place, label in enumerate(index)} for index in indexes]
        for path, leaf in leaves.items():
            strange = [(d, k, p) for d, k, p in zip(dims, path, positions, strict=True) if k not in p]
            if not strange:
                array[tuple(places[key] for key, places in zip(path, positions, strict=True))] = leaf
            elif not self.lenient:
                dim, key, places = strange[0]
                hint = "" if "dims" in value else ' (for other labels, give dims such as ["year"])'
                kind = dim.removeprefix(OTHER)
                raise InputError(f"data.{name}: '{key}' is no {kind}; {suggest(key, places)}{hint}")
        if (missing := np.argwhere(np.isnan(array))).size:
            path = tuple(str(index[place]) for index, place in zip(indexes, missing[0], strict=False))
            raise InputError(f"data.{'.'.join((name, *path))}: is missing; give it, or data.{name}.default")
        return xr.DataArray(array, [*indexes, *timed])

    def _leaves(self, place: str, table: Any, depth: int) -> list[tuple[tuple[str, ...], Any]]:
        if not depth:
            return [((), self._leaf(place, table))]
        if not isinstance(table := as_table(table), Mapping):
            raise InputError(f"data.{place}: must be a table by name, not {type(table).__name__}")
        return [
            ((str(key), *path), leaf)
            for key, inner in table.items()
            for path, leaf in self._leaves(f"{place}.{key}", inner, depth - 1)
        ]

    def _leaf(self, place: str, value: Any) -> Any:
        with at(f"data.{place}"):
            return lay_out(value, self.frame, place, kind_by_unit(value), signed=True, endless=True)

    def _index(self, dim: str, keys: list[Any]) -> pd.Index:
        """A dimension's labels. The user's own go by first use, and whole numbers are numbers."""
        if (base := dim.removeprefix(OTHER)) in self.known:
            return self.known[base].rename(dim)
        if base not in self.own:
            names = list(dict.fromkeys(keys))
            whole = names and all(re.fullmatch(r"0|-?[1-9]\d{0,17}", str(key)) for key in names)
            self.own[base] = pd.Index([int(key) for key in names]) if whole else labels(names, base)
        return self.own[base].rename(dim)

    def _aligned(self, name: str, array: xr.DataArray) -> xr.DataArray:
        for dim in map(str, array.dims):
            if dim not in array.indexes:
                raise InputError(f"data.{name}: its dimension '{dim}' has no labels")
            index = self.frame.time.index if dim == "time" else self._index(dim, list(array.indexes[dim]))
            if dim == "time" and getattr(array.indexes[dim], "tz", None):
                array = array.assign_coords(time=array.indexes[dim].tz_convert(None))
            if (missing := index.difference(array.indexes[dim], sort=False)).size:
                raise InputError(f"data.{name}: has no value for the {dim} '{missing[0]}'")
            array = array.sel({dim: index})
        return array


def as_table(value: Any) -> Any:
    """pandas' tables and series by name as nested dicts. A table with stamps has a series in each column."""
    if isinstance(value, pd.DataFrame):
        by_time = isinstance(value.index, pd.DatetimeIndex)
        return dict(value.items()) if by_time else dict(zip(value.index, records(value), strict=True))
    by_name = isinstance(value, pd.Series) and not isinstance(value.index, pd.DatetimeIndex | pd.RangeIndex)
    return value.to_dict() if by_name else value


def _depth(table: Mapping[Any, Any]) -> int:
    inner = as_table(next(iter(table.values()), None))
    return 2 if isinstance(inner, Mapping) else 1
