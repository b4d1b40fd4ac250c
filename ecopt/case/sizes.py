"""A size that is either given, or chosen from a range at a yearly cost."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import create_model

from ecopt.case.schema import NonNegative, Table, parse
from ecopt.errors import InputError

HOURS_A_YEAR = 8760


class Size(NamedTuple):
    """`least` and `cost` are NaN for a size that is given."""

    most: float
    least: float = np.nan
    cost: float = np.nan


def read_size(given: Any, unit: str, place: str) -> Size:
    """From a number, or from { min, max, cost_per_<unit>_year }."""
    if not isinstance(given, Mapping):
        holder, _, key = place.rpartition(".")
        return Size(getattr(parse(_number(key), {key: given}, holder), key))
    table = parse(_range(unit), given, place)
    if table.min > table.max:
        raise InputError(f"{place}: min {table.min:g} is above max {table.max:g}")
    return Size(table.max, table.min, getattr(table, f"cost_per_{unit}_year"))


@cache
def _number(key: str) -> Any:
    fields: dict[str, Any] = {key: (NonNegative, ...)}
    return create_model("Number", __base__=Table, **fields)


@cache
def _range(unit: str) -> Any:
    fields: dict[str, Any] = dict.fromkeys(("max", f"cost_per_{unit}_year"), (NonNegative, ...))
    if unit != "kw":  # an appraisal prices a capacity by its investment, and a hosting capacity has no price
        fields[f"cost_per_{unit}_year"] = (NonNegative, np.nan)
    return create_model("Range", __base__=Table, min=(NonNegative, 0.0), **fields)
