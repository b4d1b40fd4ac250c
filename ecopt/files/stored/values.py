"""Plain values and labels as strict JSON. What JSON lacks is an object with its kind under "$"."""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ecopt.case.time_axis import zone_name

KIND = "$"


def tagged(kind: str, value: Any) -> dict[str, Any]:
    return {KIND: kind, "value": value}


def packed(value: Any) -> Any:
    """A value as JSON can hold it. One of no known kind becomes its text."""
    if value is pd.NaT or value is pd.NA:
        return tagged("missing", str(value))
    match value:
        case np.datetime64():
            return packed(pd.Timestamp(value))
        case np.timedelta64():
            return packed(pd.Timedelta(value))
        case np.bool_() | np.integer() | np.floating():
            return packed(float(value) if isinstance(value, np.floating) else value.item())
        case None | bool() | int() | str():
            return value
        case float():
            return value if math.isfinite(value) else tagged("float", str(value))
        case list():
            return list(map(packed, value))
        case tuple():
            return tagged("tuple", packed(list(value)))
        case Mapping() if all(isinstance(key, str) and key != KIND for key in value):
            return {key: packed(each) for key, each in value.items()}
        case Mapping():
            return tagged("dict", [packed(list(pair)) for pair in value.items()])
        case np.ndarray() if value.dtype.kind in "biufU":
            return tagged("array", [str(value.dtype), packed(value.tolist())])
        case dt.datetime():
            zone = zone_name(pd.DatetimeIndex([value])) if value.tzinfo else None
            return tagged("timestamp", [value.isoformat(), zone])
        case dt.date() | dt.time():
            return tagged("date" if isinstance(value, dt.date) else "time", value.isoformat())
        case dt.timedelta():
            return tagged("nanoseconds", pd.Timedelta(value).value)
        case pd.Period():
            return tagged("period", [value.ordinal, value.freqstr])
        case pd.Interval():
            return tagged("interval", packed([value.left, value.right, value.closed]))
    return str(value)


_PLAIN: dict[str, Callable[[Any], Any]] = {
    "missing": {str(pd.NaT): pd.NaT, str(pd.NA): pd.NA}.__getitem__,
    "float": float,
    "tuple": tuple,
    "dict": dict,
    "array": lambda parts: np.array(parts[1], parts[0]),
    "timestamp": lambda parts: (
        pd.Timestamp(parts[0]).tz_convert(parts[1]) if parts[1] else pd.Timestamp(parts[0])
    ),
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "nanoseconds": pd.Timedelta,
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "interval": lambda parts: pd.Interval(*parts),
}


def unpacked(value: Any, others: Mapping[str, Callable[[Any], Any]] | None = None) -> Any:
    """Undo `packed`. Only the plain kinds and `others` are ever built, so that a file cannot run code."""
    kinds = {**_PLAIN, **(others or {})}

    def read(item: Any) -> Any:
        if isinstance(item, list):
            return [read(each) for each in item]
        if not isinstance(item, dict):
            return item
        if KIND in item:
            return kinds[item[KIND]](read(item["value"]))
        return {key: read(each) for key, each in item.items()}

    return read(value)
