"""A result as flat tables, the same for CSV and xlsx."""

import itertools
import math
from collections.abc import Hashable, Iterator
from typing import Any

import pandas as pd
import xarray as xr

from ecopt.outcome.data import ResultData

Sheet = tuple[str, pd.DataFrame]
MOST_SERIES = 16_000  # about the columns of a spreadsheet; more go into long tables


def sheets(result: ResultData) -> Iterator[Sheet]:
    """Each table with its title, and with its labels as its first columns."""
    schedule = result.schedule
    yield "summary", _summary(result)
    if result.checks:
        rows = [(name, each.ok, each.worst, each.where) for name, each in result.checks.items()]
        yield "checks", pd.DataFrame(rows, columns=["check", "ok", "worst", "where"])
    currency = "" if result.case is None else result.case.currency
    if result.bills:
        yield "bills", pd.DataFrame(result.bills.items(), columns=["member", _titled("bill", currency)])
    if schedule is not None and schedule.money:
        paid = [(name, schedule.paid(name)) for name in schedule.money]
        yield "costs", pd.DataFrame(paid, columns=["term", _titled("amount", currency)])
    for title, table in result.tables.items():
        yield str(title), _flat(table)
    if schedule is None:
        return
    arrays, steps = dict(_arrays(result)), result.data.indexes.get("time")
    in_utc = isinstance(steps, pd.DatetimeIndex) and steps.tz is None  # a model with no case has any labels
    stamps = pd.DatetimeIndex(steps, tz="UTC").tz_convert(schedule.timezone) if in_utc else None
    timed = {name: each for name, each in arrays.items() if "time" in each.dims and in_utc}
    if sum(each.size // max(each.sizes["time"], 1) for each in timed.values()) > MOST_SERIES:
        timed = {name: each for name, each in timed.items() if each.ndim == 1}
    if timed:
        yield "series", _series(timed, stamps)
    rest: dict[tuple[Hashable, ...], dict[str, xr.DataArray]] = {}
    for name, array in arrays.items():
        if name not in timed and array.dims:
            rest.setdefault(array.dims, {})[_titled(name, array.attrs.get("units"))] = array
    for dims, group in rest.items():
        first = next(iter(group.values()))
        labels = [
            stamps if dim == "time" and in_utc else first.get_index(dim).to_flat_index() for dim in dims
        ]
        index = pd.MultiIndex.from_product(labels, names=dims)
        table = pd.DataFrame({title: array.values.ravel() for title, array in group.items()}, index)
        yield f"by {' and '.join(map(str, dims))}", _flat(table)


def _summary(result: ResultData) -> pd.DataFrame:
    rows: list[tuple[str, Any]] = [("status", result.status), ("objective", result.objective)]
    rows += [("gap", result.gap)]
    if result.checks:
        rows += [("checks passed", all(each.ok for each in result.checks.values()))]
    if result.case is not None:
        rows += [("currency", result.case.currency), ("timezone", result.case.time.timezone)]
    rows += result.kpis.items()
    if result.schedule is not None:
        single = {name: each for name, each in result.data.items() if not each.dims}
        rows += [(_titled(name, each.attrs.get("units")), each.item()) for name, each in single.items()]
    rows += [("warning", each) for each in result.warnings]
    rows += [("explanation", each) for each in result.explanation]
    return pd.DataFrame(rows, columns=["name", "value"], dtype=object)


def _arrays(result: ResultData) -> Iterator[tuple[Hashable, xr.DataArray]]:
    """The variables, after the load, PV and prices that they answer."""
    data, case = result.data, result.case
    if case is not None and "time" in data.indexes and data.indexes["time"].equals(case.time.index):
        given = {"load": (case.members.load_kw, "kW"), "pv": (case.members.pv_kw, "kW")}
        if case.has_tariff:
            given |= {f"{key}_price": (case.tariff[key], f"{case.currency}/kWh") for key in ("buy", "sell")}
        for name, (array, unit) in given.items():
            if name not in data:
                yield name, array.assign_attrs(units=unit)
    yield from data.items()


def _series(arrays: dict[Hashable, xr.DataArray], stamps: pd.DatetimeIndex) -> pd.DataFrame:
    """A row for each step, and a column for each variable and label."""
    titles, blocks = ["time"], [pd.DataFrame({"time": stamps})]
    for name, array in arrays.items():
        ordered = array.transpose("time", ...)
        title = _titled(name, array.attrs.get("units"))
        labels = itertools.product(*(ordered.get_index(dim) for dim in ordered.dims[1:]))
        titles += [" ".join([title, *map(str, each)]) for each in labels]
        blocks.append(pd.DataFrame(ordered.values.reshape(len(stamps), math.prod(ordered.shape[1:]))))
    return pd.concat(blocks, axis=1).set_axis(titles, axis=1)


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    index = table.index
    labels = pd.DataFrame({level: index.get_level_values(level) for level in range(index.nlevels)})
    columns = [" ".join(map(str, each)) if isinstance(each, tuple) else each for each in table.columns]
    titles = ["" if name is None else str(name) for name in [*index.names, *columns]]
    return pd.concat([labels, table.reset_index(drop=True)], axis=1).set_axis(titles, axis=1)


def _titled(name: Hashable, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit else str(name)
