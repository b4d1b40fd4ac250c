"""One array as netCDF can hold it, with what it takes to get the same array back."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ecopt.case.time_axis import zone_name

_TICKS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_NO_TEXT = re.compile("[\0\ud800-\udfff]")


@dataclass(frozen=True)
class Native:
    values: Any  # numbers, or objects that are all text
    recipe: dict[str, Any]  # for the manifest
    attrs: dict[str, Any] = field(default_factory=dict)  # so that other programs read the same


def is_text(value: Any) -> bool:
    """Whether netCDF keeps it as it is."""
    return isinstance(value, str) and not _NO_TEXT.search(value)


def to_native(values: Any) -> Native:
    """A numpy array, or a pandas array or index, in a type that netCDF has."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        inner = to_native(np.asarray(values, dtype=object))
        categories = {"categories": dtype.categories.tolist(), "ordered": bool(dtype.ordered)}
        return Native(inner.values, inner.recipe | categories)
    if isinstance(dtype, pd.DatetimeTZDtype):
        stamps = pd.DatetimeIndex(values)
        inner = to_native(stamps.tz_convert(None).to_numpy())
        return Native(inner.values, inner.recipe | {"timezone": zone_name(stamps)}, inner.attrs)
    recipe: dict[str, Any] = {"dtype": str(dtype)}
    if not isinstance(dtype, np.dtype) or dtype.kind not in "biufMm":
        objects = np.asarray(values, dtype=object)
        if all(map(is_text, objects.flat)):
            return Native(objects, recipe)
        shown = np.array([_NO_TEXT.sub("?", str(each)) for each in objects.flat], dtype=object)
        return Native(shown.reshape(objects.shape), recipe | {"labels": list(objects.flat)})
    array = np.asarray(values)
    if dtype.kind == "b":
        return Native(array.astype("i1"), recipe, {"dtype": "bool"})
    if dtype.kind in "Mm":
        return _ticks(array, recipe)
    return Native(array.astype("f4") if dtype == "f2" else array, recipe)


def from_native(values: Any, recipe: dict[str, Any]) -> Any:
    if "labels" in recipe:
        values = np.fromiter(recipe["labels"], object, values.size).reshape(values.shape)
    if "categories" in recipe:
        return pd.Categorical(values, recipe["categories"], recipe["ordered"])
    if recipe["dtype"] == "str" and not isinstance(pd.Index([""]).dtype, pd.StringDtype):
        return values  # pandas 2 keeps text as objects
    dtype = pd.api.types.pandas_dtype(recipe["dtype"])
    if not isinstance(dtype, np.dtype):
        return pd.array(values, dtype)
    if "tick" in recipe:
        values = values.astype(f"{dtype.kind}8[{recipe['tick']}]")
    values = values.astype(dtype, copy=False)
    if "timezone" in recipe:
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(recipe["timezone"]).array
    return values


def fingerprint(values: Any) -> str:
    """A hash of native values that is the same on every platform."""
    if values.dtype.kind in "OU":
        content: Any = json.dumps(values.tolist()).encode()
    else:
        content = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).ravel().view("u1")
    return hashlib.sha256(content).hexdigest()[:32]


def _ticks(array: Any, recipe: dict[str, Any]) -> Native:
    """Times as whole numbers of the coarsest unit that loses nothing."""
    kind = array.dtype.kind
    tick = next(
        each for each in _TICKS if np.array_equal(array.astype(f"{kind}8[{each}]"), array, equal_nan=True)
    )
    attrs = {"units": _TICKS[tick], "dtype": "timedelta64[ns]"}
    if kind == "M":
        attrs = {"units": f"{_TICKS[tick]} since 1970-01-01", "calendar": "proleptic_gregorian"}
    return Native(array.astype(f"{kind}8[{tick}]").astype("i8"), recipe | {"tick": tick}, attrs)
