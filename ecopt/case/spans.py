"""Spans of time such as a vehicle's stays: dated ones, and ones that recur by the clock."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from ecopt.arrays import Floats
from ecopt.case.time_axis import TimeAxis, to_utc
from ecopt.errors import InputError, require_known

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def spans(begin: Any, end: Any, days: list[str] | None, time: TimeAxis) -> Floats:
    """span × (begin, end) in steps from the start, for those that touch the horizon.

    Two times of day recur on `days`, by default daily; an end that is not after the begin is the next day's.
    """
    clocks = [clock(each) for each in (begin, end)]
    if clocks[0] is not None and clocks[1] is not None:
        require_known(days or (), DAYS, "days:")
        first, last = time.local[[0, -1]].tz_localize(None).normalize()
        dates = pd.date_range(first - pd.Timedelta(days=1), last + time.step)
        dates = dates[dates.day_of_week.isin([DAYS.index(day) for day in (DAYS if days is None else days)])]
        offsets = (clocks[0], clocks[1] + pd.Timedelta(days=int(clocks[1] <= clocks[0])))
        summer = np.ones(len(dates), dtype=bool)  # the first of autumn's repeated hours
        ends = [(dates + each).tz_localize(time.timezone, summer, "shift_forward") for each in offsets]
    elif clocks != [None, None] or days is not None:
        raise InputError('give two times of day, such as "17:30", or else two dates with times and no days')
    else:
        ends = [_dated(each) for each in (begin, end)]
    steps = np.stack([(to_utc(each, time.timezone) - time.index[0]) / time.step for each in ends], axis=1)
    if clocks[0] is None and steps[0, 1] <= steps[0, 0]:
        raise InputError(f"ends at {end}, which is not after {begin}")
    return steps[(steps[:, 1] > np.maximum(steps[:, 0], 0)) & (steps[:, 0] < len(time))].round(9)


def span_of_each_step(steps: Floats, time: TimeAxis, place: str) -> Any:
    """The number of the span that touches each step, or -1. No step may have two."""
    first, stop = np.floor(steps[:, 0]).clip(min=0), np.ceil(steps[:, 1])
    order = np.argsort(first, kind="stable")
    if (clash := first[order][1:] < stop[order][:-1]).any():
        when = time.label(time.index[int(first[order][1:][clash][0])])
        raise InputError(f"{place}: two of them overlap, or share the step at {when}")
    position = np.arange(len(time))
    latest = np.r_[-1, order][np.searchsorted(first[order], position, side="right")]
    return np.where(position < np.r_[stop, 0][latest], latest, -1)


def clock(value: Any) -> pd.Timedelta | None:
    text = value.strftime("%H:%M") if isinstance(value, dt.time) else value
    if not (isinstance(text, str) and (found := re.fullmatch(r"(\d?\d):([0-5]\d)", text))):
        return None
    if (minutes := 60 * int(found[1]) + int(found[2])) > 1440:
        raise InputError(f"'{value}' is no time of day")
    return pd.Timedelta(minutes=minutes)


def _dated(value: Any) -> pd.DatetimeIndex:
    try:
        if isinstance(value, dt.date) or re.match(r"\d{4}-", value):
            return pd.DatetimeIndex([pd.to_datetime(value, format="ISO8601")])
    except (TypeError, ValueError):
        pass
    raise InputError(f'{value!r} is no time; write it like "17:30" or "2024-01-31 17:30"')
