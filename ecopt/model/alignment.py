"""Operands matched by their labels. linopy alone would add by position, or fill with zeros."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from ecopt.errors import ModelError, listed
from ecopt.model.internals import indexes_of

Indexes = Mapping[Hashable, pd.Index]


def in_utc(index: Any) -> Any:
    """Stamps that have a zone as the model keeps them: in UTC, with no zone."""
    zoned = isinstance(index, pd.DatetimeIndex) and index.tz is not None
    return index.tz_convert(None).as_unit("ns") if zoned else index


def aligned_to(value: Any, like: Indexes, *, exact: bool = True) -> Any:
    """An array, a variable or an expression in the order and the zone of the indexes `like`."""
    if isinstance(value, pd.Series | pd.DataFrame) and all(axis.nlevels == 1 for axis in value.axes):
        value = xr.DataArray(value, dims=[_dimension(axis, n, like) for n, axis in enumerate(value.axes)])
    for dim, index in indexes_of(value).items():
        if (wanted := like.get(dim)) is None or not exact:
            if dim == "time" and _zone(index) and not _zone(wanted):
                value = value.assign_coords({dim: in_utc(index)})
        elif not (index is wanted or (index.equals(wanted) and _zone(index) == _zone(wanted))):
            value = value.isel({dim: positions(dim, index, wanted)}).assign_coords({dim: wanted.rename(dim)})
    return value


def positions(dim: Hashable, index: pd.Index, wanted: pd.Index) -> Any:
    """Where each wanted label lies in an index, which must have no others."""
    given, asked = in_utc(index), in_utc(wanted)
    if len(given) == len(asked) and given.is_unique and ((found := given.get_indexer(asked)) >= 0).all():
        return found
    sides = {"one side": asked[~asked.isin(given)], "the other": given[~given.isin(asked)]}
    faults = [f"only {side} has {_shown(labels)}" for side, labels in sides.items() if len(labels)]
    faults = faults or [f"{_shown(given[given.duplicated()].append(asked[asked.duplicated()]))} is repeated"]
    hint = "Select the same labels on both sides, with sel or reindex"
    if isinstance(given, pd.DatetimeIndex) and isinstance(asked, pd.DatetimeIndex):
        hint = "Stamps with no zone are UTC, so give local ones their zone; "
        hint += "for an earlier step, use m.previous"
    raise ModelError(f"the labels along '{dim}' differ: {', and '.join(faults)}. {hint}")


def _dimension(axis: pd.Index, place: int, like: Indexes) -> Hashable:
    """The dimension that an axis of pandas stands for."""
    if axis.name in like:
        return axis.name
    steps = len(like.get("time", ()))
    is_time = isinstance(axis, pd.DatetimeIndex) and (axis.name is None or len(axis) == steps)
    if is_time and ("time" in like or not like):
        return "time"
    if axis.name is not None and not is_time:
        return axis.name
    # The one that has these labels, or else the one in the same place, as in linopy.
    in_place, labels = list(like)[place : place + 1], set(in_utc(axis))
    fitting = (dim for dim in [*in_place, *like] if labels == set(in_utc(like[dim])))
    return next(fitting, in_place[0] if in_place else f"dim_{place}")


def _zone(index: pd.Index | None) -> Any:
    return getattr(index, "tz", None)


def _shown(labels: pd.Index) -> str:
    if isinstance(labels, pd.DatetimeIndex):
        labels = labels.strftime("%Y-%m-%d %H:%M UTC")
    return listed(labels, 3)
