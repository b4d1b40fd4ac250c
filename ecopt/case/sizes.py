"""Sizes: keys that are a number, or a range with a yearly cost from which the model chooses."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field, ValidationInfo, WrapValidator, create_model

from ecopt.case.schema import Fraction, Holds, NonNegative, Positive, Table, key_names
from ecopt.errors import InputError, require_known

FIXED_COST = "_fixed_cost_per_year"  # ends the name of an array that is there only if some size has one
# An appraisal prices a battery's capacity by its own options, and a hosting capacity has no price.
_MAY_BE_UNPRICED = ("capacity_kwh", "pv_kwp")


class Range(float):
    """A size that is to be chosen. As a number it is the most that may be built. Costs are yearly."""

    least: float = math.nan
    cost: float = math.nan
    fixed_cost: float = 0.0

    @classmethod
    def of(cls, least: float, most: float, cost: float, fixed_cost: float = 0.0) -> "Range":
        made = cls(most)
        made.least, made.cost, made.fixed_cost = least, cost, fixed_cost
        return made


class RangeKeys(NamedTuple):
    """Where a dataset holds a range. The size's own key holds the most, and `least` is NaN if it is given."""

    least: str
    cost: str
    fixed_cost: str


# Stored results hold these ranges under these keys, whether or not any size is to be chosen.
_STORED_KEYS = {
    ("battery", "capacity_kwh"): ("min_capacity_kwh", "cost_per_kwh_year"),
    ("battery", "power_kw"): ("min_power_kw", "cost_per_kw_year"),
    ("member", "pv_kwp"): ("min_pv_kwp", "cost_per_kwp_year"),
}


def range_keys(dim: str, key: str) -> RangeKeys:
    least, cost = _STORED_KEYS.get((dim, key), (f"{key}_min", f"{key}_cost_per_year"))
    return RangeKeys(least, cost, key + FIXED_COST)


def range_columns(dim: str, key: str, sizes: Sequence[float | None]) -> dict[str, Any]:
    """The arrays that a dataset needs beside `key` to hold the ranges among these sizes."""
    ranges = [each if isinstance(each, Range) else Range() for each in sizes]
    columns = np.reshape([(each.least, each.cost, each.fixed_cost) for each in ranges], (-1, 3)).T
    if (dim, key) not in _STORED_KEYS and np.isnan(columns[0]).all():
        return {}
    keys = range_keys(dim, key)
    arrays = {keys.least: (dim, columns[0]), keys.cost: (dim, columns[1])}
    return arrays | {keys.fixed_cost: (dim, columns[2])} if columns[2].any() else arrays


def fold_range(row: dict[str, Any], dim: str, key: str, most: str | None = None) -> None:
    """Undo `range_columns` in one device's keys. `most` holds the range's top, if `key` does not."""
    least, cost, fixed_cost = (row.pop(each, math.nan) for each in range_keys(dim, key))
    if not math.isnan(least):
        row[key] = Range.of(least, row.pop(most or key), cost, np.nan_to_num(fixed_cost))


def is_chosen(table: xr.Dataset, dim: str, key: str) -> xr.DataArray:
    """Whether each device's size is a range."""
    least = table.get(range_keys(dim, key).least)
    return xr.DataArray(False, [table.indexes[dim]]) if least is None else least.notnull()


def annuity_factor(life_years: float, rate: float) -> float:
    """The part of an investment that is paid at the end of each year of its life."""
    return rate / -math.expm1(-life_years * math.log1p(rate)) if rate else 1 / life_years


def _read_size(given: Any, as_number: Callable[[Any], float], info: ValidationInfo) -> float:
    if isinstance(given, Range):
        return given
    if not isinstance(given, Mapping):
        return as_number(given)
    key = info.field_name or ""
    unit = key.rpartition("_")[2]
    schema = _range_schema(unit)
    require_known(given, key_names(schema), "the key")
    table = schema.model_validate(given)
    stated = table.model_fields_set
    if table.min > table.max:
        raise InputError(f"min {table.min:g} is above max {table.max:g}")
    invested = bool(stated & {"investment", "fixed_investment"})
    if len(stated & {"life_years", "discount_rate"}) != (2 if invested else 0):
        raise InputError("an investment, life_years and discount_rate go together; give all or none")
    if stated <= {"min", "max"}:
        if key not in _MAY_BE_UNPRICED:
            raise InputError(f"cost_per_{unit}_year is missing; give it, or investment_per_{unit}")
        return Range.of(table.min, table.max, math.nan)
    factor = annuity_factor(table.life_years, table.discount_rate)
    fixed_cost = table.fixed_cost_per_year + factor * table.fixed_investment
    return Range.of(table.min, table.max, table.cost + factor * table.investment, fixed_cost)


Size = Annotated[NonNegative, WrapValidator(_read_size), Holds("size")]


@cache
def _range_schema(unit: str) -> Any:
    return create_model(
        "Range",
        __base__=Table,
        min=(NonNegative, 0.0),
        max=(NonNegative, ...),
        cost=(NonNegative, Field(0.0, alias=f"cost_per_{unit}_year")),
        fixed_cost_per_year=(NonNegative, 0.0),
        investment=(NonNegative, Field(0.0, alias=f"investment_per_{unit}")),
        fixed_investment=(NonNegative, 0.0),
        life_years=(Positive, 1.0),
        discount_rate=(Fraction, 0.0),
    )
