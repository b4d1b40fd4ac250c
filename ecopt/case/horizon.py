"""The [time] table, and the horizon that the series give where it is silent."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from ecopt.case.schema import Count, NonNegative, Number, Positive, Table, parse
from ecopt.case.series import RawSeries, stamped
from ecopt.case.time_axis import MOST_STEPS, TimeAxis, check_zone, to_utc, zone_name
from ecopt.errors import InputError


class Time(Table):
    start: Any = None
    step_minutes: Annotated[Number, Field(ge=1 / 60, le=366 * 1440)] | None = None
    steps: Count | None = None
    end: Any = None
    timezone: str | None = None
    period_steps: Count | None = None
    weights: Annotated[list[Positive], Field(min_length=1)] | None = None
    sequence: Annotated[list[Annotated[NonNegative, Field(multiple_of=1)]], Field(min_length=1)] | None = None


def read_time(given: Any, tables: Iterable[Any]) -> TimeAxis:
    """The time axis. What `given` leaves out is taken from the first stamped series in `tables`."""
    if isinstance(given, TimeAxis):
        return given
    indexed = isinstance(given, pd.DatetimeIndex)
    table = parse(Time, {} if given is None or indexed else given, "time")
    try:
        axis = TimeAxis.from_index(given) if indexed else _axis(table, next(_stamped(tables), None))
        return _with_periods(axis, table)
    except (ValueError, OverflowError) as error:
        raise InputError(f"time: {error}") from None


def _with_periods(axis: TimeAxis, time: Time) -> TimeAxis:
    if time.sequence is not None:
        return _in_sequence(axis, time, tuple(map(int, time.sequence)))
    length = time.period_steps or len(axis) // len(time.weights or [1])
    if time.period_steps and len(axis) % length:
        raise InputError(f"{len(axis)} steps are no whole number of periods with period_steps = {length}")
    weights = tuple(map(float, time.weights or [1] * (len(axis) // length)))
    if len(weights) * length != len(axis):
        periods = f"{len(axis) // length} periods" if time.period_steps else f"{len(axis)} steps"
        raise InputError(f"there are {len(weights)} weights for {periods}; give one for each period")
    return axis if weights == (1,) else replace(axis, weights=weights)


def _in_sequence(axis: TimeAxis, time: Time, sequence: tuple[int, ...]) -> TimeAxis:
    length = time.period_steps or len(axis) // (max(sequence) + 1)
    if not length or len(axis) % length:
        raise InputError(f"{len(axis)} steps are no whole number of the sequence's periods; see period_steps")
    count = len(axis) // length
    if max(sequence) >= count:
        raise InputError(f"sequence has the period {max(sequence)}, but the {count} periods count from 0")
    if unused := sorted(set(range(count)) - set(sequence)):
        raise InputError(f"sequence never has the period {unused[0]}; the {count} periods count from 0")
    if len(sequence) * length > MOST_STEPS:
        raise InputError(f"sequence stands for more than the limit of {MOST_STEPS:,} steps")
    weights = tuple(np.bincount(sequence).astype(float).tolist())
    if time.weights is not None and tuple(time.weights) != weights:
        raise InputError("weights differ from how often sequence has each period; leave them out")
    return replace(axis, weights=weights, sequence=sequence)


def _axis(time: Time, series: RawSeries | None) -> TimeAxis:
    start, minutes, end = time.start, time.step_minutes, time.end
    timezone = time.timezone or ("UTC" if series is None else zone_name(series.values.index))
    if start is not None and minutes is not None and (time.steps or end is not None):
        return TimeAxis.regular(start, minutes, time.steps, end, timezone)
    if series is None:
        missing = "start" if start is None else "step_minutes" if minutes is None else "steps or end"
        raise InputError(f"{missing} is missing, and no series has stamps to take it from")
    check_zone(timezone)
    stamps = to_utc(series.values.index, timezone).dropna().unique().sort_values().tz_localize("UTC")
    step = series.step or (stamps[1:] - stamps[:-1]).min()
    if pd.isna(step):
        freq = series.values.index.freq
        if stamps.empty or (minutes is None and freq is None):
            raise InputError("fewer than two stamps do not show the step; give step_minutes")
        step = pd.Timedelta(minutes=minutes) if minutes else (stamps[0] + freq) - stamps[0]
    if time.steps is None and end is None:
        end = stamps[-1] + step
    start = stamps[0] if start is None else start
    return TimeAxis.regular(start, minutes or step.total_seconds() / 60, time.steps, end, timezone)


def _stamped(values: Iterable[Any]) -> Iterator[RawSeries]:
    for value in values:
        raw = value if isinstance(value, RawSeries) else RawSeries(value)
        if isinstance(value, Mapping):
            # A PV or price file often spans more than the meters do.
            yield from _stamped(value[key] for key in sorted(value, key=lambda key: key != "load_kw"))
        elif raw.from_year is None and (series := stamped(raw.values)) is not None:
            yield RawSeries(series, step=raw.step)
