"""Persistence: the forecast that tomorrow will be as today was, or next week as this one."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats
from ecopt.case.case import Case, named_tables
from ecopt.case.data import kind_by_unit
from ecopt.case.gaps import fill_gaps
from ecopt.case.horizon import read_time
from ecopt.case.schema import series_keys
from ecopt.case.series import Frame, RawSeries, lay_out, stamped
from ecopt.case.time_axis import TimeAxis, to_utc, whole_steps
from ecopt.errors import InputError, require_known, suggest

PERIOD_HOURS = {"day": 24, "week": 168}
DEFAULT_SERIES = ("members.load_kw", "members.pv_kw", "neighbours.load_kw", "neighbours.pv_kw")
_MOST_UNMEASURED = pd.Timedelta(days=7)  # beyond it, a file is too short and no plan is meant


def persisted(case: Case, period: str, series: Collection[str] | None, sight_hours: float) -> list[Case]:
    """The case with its `series` as they were 1, 2... periods before, as many as a plan sees ahead.

    They reach back before the start as far as their stamps do. With no such week, the latest day that every
    plan knows stands in, and with no such day the first value.
    """
    require_known([period], PERIOD_HOURS, "forecast.persistence:")
    tables = {"members": case.members, "neighbours": case.neighbours, **case.devices, "data": case.data}
    known = [f"{name}.{key}" for name, table in tables.items() for key in table if "time" in table[key].dims]
    names = [series] if isinstance(series, str) else series
    if unknown := [name for name in names or () if name not in known]:
        raise InputError(
            f"forecast.series: '{unknown[0]}' is no series of the case; {suggest(unknown[0], known)}"
        )
    chosen = [name.split(".", 1) for name in (DEFAULT_SERIES if names is None else names) if name in known]
    length, day = (
        whole_steps(case.time, hours, "forecast.persistence") for hours in (PERIOD_HOURS[period], 24)
    )
    sight = min(math.ceil(sight_hours / case.time.step_hours - 1e-9), len(case.time))
    lags = range(length, sight + length, length)
    changed: list[dict[str, xr.Dataset]] = [{} for _ in lags]
    for name, key in chosen:
        if not (array := tables[name][key].transpose(..., "time")).size:
            continue
        values = _with_history(case, name, tables[name], key, lags[-1])
        first = np.take_along_axis(values, np.isnan(values).argmin(axis=1)[:, None], axis=1)
        steps = lags[-1] + np.arange(len(case.time))
        for lag, own in zip(lags, changed, strict=True):
            seen = values[:, steps - lag]
            for stand_in in (values[:, steps - min(day * math.ceil(sight / day), lag)], first):
                seen = np.where(np.isnan(seen), stand_in, seen)
            forecast = array.copy(data=seen.reshape(array.shape)).transpose(*tables[name][key].dims)
            own[name] = own.get(name, tables[name]).assign({key: forecast})
    return [case.replace(**own) for own in changed]


def _with_history(case: Case, name: str, table: xr.Dataset, key: str, steps: int) -> Floats:
    """A row for each series of a key: these many `steps` before the start, NaN if unknown, and its own."""
    array = table[key].transpose(..., "time")
    own = array.values.reshape(-1, len(case.time))
    values = np.c_[np.full((len(own), steps), np.nan), own]
    kwp = table.pv_kwp.fillna(1).values if (name, key) == ("members", "pv_kw") else np.ones(len(own))
    stated = case.tables.get(name)
    for row, labels in enumerate(product(*(array.indexes[dim].astype(str) for dim in array.dims[:-1]))):
        given = stated
        for part in (key, *labels) if name == "data" else (*labels, key):
            given = given.get(part) if isinstance(given, Mapping) else None
        raw = given if isinstance(given, RawSeries) else RawSeries(given)
        if (series := stamped(raw.values)) is not None and series.count() > 1:
            kind = kind_by_unit(raw) if name == "data" else series_keys(named_tables()[name])[key]
            signed = name == "data" or kind != "power"
            before, within = (kwp[row] * each for each in _laid_out_earlier(raw, case, kind, steps))
            if before.size and np.allclose(within, own[row]):  # unless the case has changed the series
                values[row, steps - len(before) : steps] = before if signed else before.clip(min=0)
    return values


def _laid_out_earlier(raw: RawSeries, case: Case, kind: Any, steps: int) -> list[Floats]:
    """The values in up to these many `steps` before the start, and those of the horizon."""
    time, start = case.time, case.time.local[0]
    if raw.from_year is None:
        series = _repeated(raw, time, pd.Timedelta(days=1))
        known = series[series[::-1].notna().cummin()[::-1]]
        steps = min(steps, (start - known.index[0]) // time.step) if len(known) else 0
        raw = replace(raw, values=series, lines=None, filled=None)
    if steps > 0:
        index = pd.date_range(end=time.index[-1], periods=steps + len(time), freq=time.step, unit="ns")
        frame = Frame(TimeAxis(index, time.step, time.timezone), case.currency)
        with suppress(InputError):  # a typical year need not reach that far
            return np.split(lay_out(raw, frame, "", kind, signed=True), [steps])
    return [np.empty(0)] * 2


def continued(tables: Mapping[str, Any], period: str, series: Collection[str] | None) -> dict[str, Any]:
    """A case's tables, in which `series` that end before the horizon does go on as in their last period."""
    time = read_time(tables.get("time"), [tables.get("members"), *tables.values()])
    names = DEFAULT_SERIES if series is None else series

    def extended(given: Any, *path: str) -> Any:
        if isinstance(given, dict):
            return {key: extended(each, *path, key) for key, each in given.items()}
        if isinstance(given, RawSeries) and f"{path[0]}.{path[1 if path[0] == 'data' else -1]}" in names:
            return _continued(given, time, period)
        return given

    return {name: extended(table, name) for name, table in tables.items()}


def _continued(raw: RawSeries, time: TimeAxis, period: str) -> RawSeries:
    series, end = stamped(raw.values), time.local[-1] + time.step
    if series is None or raw.from_year is not None or series.count() < 2 or not series.index.is_unique:
        return raw
    if not end - _MOST_UNMEASURED <= (last := series.dropna().index.max()) < end:
        return raw
    tail = _repeated(raw, time, pd.Timedelta(hours=PERIOD_HOURS[period]))
    if (tail := tail[tail.index > last]).empty:
        return raw
    kept = np.asarray(series.index <= last)
    lines, filled = (
        None if each is None else np.pad(each[kept], (0, len(tail)), "edge")
        for each in (raw.lines, raw.filled)
    )
    note = (
        f"there are no measurements from {time.label(tail.index[0].tz_convert(None))}; the last {period} "
        "stands in, so from there the result is a plan"
    )
    values = pd.concat([series[kept], tail.tz_convert(series.index.tz)])
    return replace(raw, values=values, lines=lines, filled=filled, notes=(*raw.notes, note))


def _repeated(raw: RawSeries, time: TimeAxis, period: pd.Timedelta) -> pd.Series:
    """A series up to the horizon's end, in which a gap repeats the last period, or else the last day."""
    series = stamped(raw.values)
    assert series is not None
    series = series.set_axis(to_utc(series.index, time.timezone)).sort_index()
    step = raw.step or series.index.diff().min()
    series = series.dropna().astype(float)
    measured = series.reindex(pd.date_range(series.index[0], series.index[-1], freq=step))
    measured[:] = fill_gaps(measured.to_numpy(), raw.fill)[0]
    series = measured.reindex(
        pd.date_range(series.index[0], time.index[-1] + time.step, freq=step, inclusive="left")
    )
    for span in (period, pd.Timedelta(days=1)):
        series = series.groupby((series.index - series.index[0]) % span).ffill()
    return series.tz_localize("UTC")
