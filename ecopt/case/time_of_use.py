"""Time-of-use periods, by the local clock and calendar, and the prices that go by them."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from ecopt.arrays import Floats, Ints
from ecopt.case.schema import Count, Table, as_mapping, parse, parse_rows
from ecopt.case.series import Frame
from ecopt.case.spans import DAYS, clock
from ecopt.errors import InputError, at, is_number, require_known, suggest

_KINDS = (*DAYS, "holiday")
_MINUTE = 60 * 10**9
_ZONE_MINUTES = 15  # every zone's offset is a multiple of it


class Slot(Table):
    days: list[str] | None = None
    hours: Annotated[list[Any], Field(min_length=2, max_length=2)] | None = None
    months: list[Annotated[Count, Field(le=12)]] | None = None


def read_periods(given: Any, holidays: Any, frame: Frame, place: str) -> dict[str, Floats]:
    """The part of each step that lies in each period. A moment belongs to the first period that fits it."""
    if given is None:
        if holidays is not None:
            raise InputError(f"{place}.holidays: needs periods, as nothing else goes by them")
        return {}
    given = as_mapping(given, f"{place}.periods")
    slots = [slot for name, each in given.items() for slot in _slots(name, each, f"{place}.periods.{name}")]
    frame.by_weekday |= any(slot.days is not None for _, slot, _ in slots)
    time = frame.time
    # The horizon is cut wherever a step ends or a period may.
    grain = _MINUTE * int(np.gcd.reduce([_ZONE_MINUTES, *(edge for *_, hours in slots for edge in hours)]))
    edges = time.index[0].value + time.step.value * np.arange(len(time) + 1)
    cuts = np.union1d(edges, np.arange(edges[0] + -edges[0] % grain, edges[-1], grain))
    local = pd.DatetimeIndex(cuts[:-1].view("datetime64[ns]"), tz="UTC").tz_convert(time.timezone)
    minute, kind = (local.hour * 60 + local.minute).to_numpy(), _kinds_of_day(local, holidays, place)
    period, names = np.full(len(local), -1), list(given)
    for name, slot, (begin, end) in reversed(slots):
        fits = (minute >= begin) & (minute < end) if begin < end else (minute >= begin) | (minute < end)
        if slot.days is not None:
            fits &= np.isin(kind, [_KINDS.index(day) for day in slot.days])
        if slot.months is not None:
            fits &= local.month.isin(slot.months)
        period[fits] = names.index(name)
    if (period < 0).any():
        first = (period < 0).argmax()
        raise InputError(
            f"{place}.periods: none holds at {time.label(cuts[first])} (day '{_KINDS[kind[first]]}'); "
            "end them with one that has no keys, for all other times"
        )
    firsts, lengths = np.searchsorted(cuts, edges[:-1]), np.diff(cuts)
    return {
        str(name): np.add.reduceat(lengths * (period == number), firsts) / time.step.value
        for number, name in enumerate(names)
    }


def is_by_period(value: Any) -> bool:
    """Whether it gives prices by period, as does any table that is not a series' own."""
    return isinstance(value, Mapping) and not {"file", "values"} & set(value)


def by_period(prices: Mapping[str, Any], periods: Mapping[str, Floats]) -> Floats:
    """The price in each step. A step that spans two periods takes their mean over its time."""
    if not periods:
        raise InputError("give file or values, or define periods for a price by period")
    for name, price in prices.items():
        if name not in periods:
            raise InputError(f"'{name}' is no period; {suggest(name, periods)}")
        if not (is_number(price) and np.isfinite(price)):
            raise InputError(f"the price in '{name}' must be a number, not {price!r}")
    if unpriced := [name for name in periods if name not in prices]:
        raise InputError(f"has no price for the period '{unpriced[0]}'")
    return np.array([prices[name] for name in periods], dtype=float) @ np.array(list(periods.values()))


def _slots(name: str, given: Any, place: str) -> list[tuple[str, Slot, tuple[int, int]]]:
    if name in ("file", "values"):
        raise InputError(f"{place}: needs another name, as that one marks a series")
    slots = []
    parsed = parse_rows(Slot, given, place) if isinstance(given, list) else {place: parse(Slot, given, place)}
    for own, slot in parsed.items():
        require_known(slot.days or (), _KINDS, f"{own}.days:")
        begin, end = (_minutes(each, f"{own}.hours") for each in slot.hours or ("00:00", "24:00"))
        slots.append((name, slot, (begin, end)))
    return slots


def _minutes(value: Any, place: str) -> int:
    with at(place):
        if (since_midnight := clock(value)) is None:
            raise InputError(f'{value!r} is no time of day; write it like ["06:00", "22:00"]')
    return int(since_midnight.value // _MINUTE)


def _kinds_of_day(local: pd.DatetimeIndex, holidays: Any, place: str) -> Ints:
    """The place of each moment's day in `_KINDS`. A holiday is not its day of the week."""
    entries = [] if holidays is None else holidays if isinstance(holidays, list) else [holidays]
    years = range(local[0].year, local[-1].year + 1)
    dates = [date for entry in entries for date in _dates(entry, years, f"{place}.holidays")]
    days = local.tz_localize(None).to_numpy().astype("datetime64[D]")
    return np.where(np.isin(days, np.array(dates, "datetime64[D]")), len(DAYS), local.day_of_week)


def _dates(entry: Any, years: range, place: str) -> list[dt.date]:
    if isinstance(entry, dt.date) and not isinstance(entry, dt.datetime):
        return [entry]
    try:
        if re.fullmatch(r"[A-Z]{2}(-.+)?", entry):
            from holidays import country_holidays  # it takes a while to load

            days = country_holidays(entry[:2], entry[3:] or None, years)
            # Older releases of that package list every Sunday of Sweden, under that name.
            return [day for day, name in days.items() if name not in ("Söndag", "Sunday")]
        return [dt.date.fromisoformat(entry)]
    except (NotImplementedError, TypeError, ValueError):
        raise InputError(
            f'{place}: {entry!r} is neither a date nor a known country or region, such as "NO" or "DE-BY"'
        ) from None
