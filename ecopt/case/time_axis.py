"""The steps of a case: equal in length, UTC inside, local time towards the user."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.errors import InputError, suggest

MOST_STEPS = 5_000_000  # nine years of minutes
HOURS_A_MONTH = 730
TYPICAL_MONTH = "typical"


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """A case's steps. `index` has their starts in UTC, with no zone, which netCDF could not store."""

    index: pd.DatetimeIndex
    step: pd.Timedelta
    timezone: str = "UTC"
    weights: tuple[float, ...] = ()  # how often each of its typical periods occurs, if it has any
    sequence: tuple[int, ...] = ()  # their order through the year, if that is known

    @classmethod
    def regular(
        cls, start: Any, step_minutes: float, steps: int | None = None, end: Any = None, timezone: str = "UTC"
    ) -> "TimeAxis":
        """The axis from a start, and either a count of steps or the end of the last one."""
        check_zone(timezone)
        step, first = pd.Timedelta(seconds=round(step_minutes * 60, 6)), moment(start, timezone, "start")
        if end is not None:
            count, rest = divmod(moment(end, timezone, "end") - first, step)
            if count < 1 or rest:
                raise InputError(f"end must lie a whole number of {step_minutes:g}-minute steps after start")
            if steps not in (None, count):
                raise InputError(f"steps is {steps}, but start and end enclose {count}")
            steps = count
        if steps is None:
            raise InputError("give steps or end")
        if steps > MOST_STEPS:
            raise InputError(f"{steps:,} steps are more than the limit of {MOST_STEPS:,}")
        if first.value + steps * step.value > pd.Timestamp("2250").value:
            raise InputError("the horizon must end before the year 2250")
        return cls(pd.date_range(first, periods=steps, freq=step, name="time", unit="ns"), step, timezone)

    @classmethod
    def from_index(cls, index: pd.DatetimeIndex) -> "TimeAxis":
        """The axis of pandas stamps. Those with no zone are taken as UTC."""
        if len(index) < 2 and (index.freq is None or index.empty):
            raise InputError("fewer than two stamps do not show the step; give start, step_minutes and steps")
        if index.hasnans:
            raise InputError("a stamp is missing")
        timezone = zone_name(index)
        stamps = to_utc(index, timezone)
        step = stamps[1] - stamps[0] if len(stamps) > 1 else (index[0] + index.freq) - index[0]
        axis = cls(stamps.rename("time"), step, timezone)
        uneven = np.flatnonzero(stamps[1:] - stamps[:-1] != step)
        if step <= pd.Timedelta(0) or uneven.size:
            after = axis.label(stamps[uneven[0] if uneven.size else 0])
            raise InputError(f"the stamps must rise in equal steps, and do not after {after}")
        return axis

    def __len__(self) -> int:
        return len(self.index)

    @property
    def step_hours(self) -> float:
        return float(self.step / pd.Timedelta(hours=1))

    @property
    def hours(self) -> float:
        """The length of the horizon, or the hours that its typical periods stand for."""
        return float(np.mean(self.weights or 1)) * len(self) * self.step_hours

    @cached_property
    def period(self) -> xr.DataArray:
        """The typical period of each step: 0, 1, 2, ..."""
        return self.position // (len(self) // (len(self.weights) or 1))

    @cached_property
    def weight(self) -> xr.DataArray:
        """How often each step occurs: 1, or the weight of its typical period."""
        return self.period.copy(data=np.array(self.weights or [1.0])[self.period.values])

    @property
    def unordered(self) -> bool:
        """Whether it has typical periods in no sequence, so that each is a cycle of its own."""
        return bool(self.weights) and not self.sequence

    @cached_property
    def unrolled(self) -> tuple["TimeAxis", np.ndarray]:
        """The plain horizon that the sequence stands for, and the step of this axis at each of its steps."""
        steps = np.arange(len(self)).reshape(len(self.weights), -1)[list(self.sequence)].ravel()
        stamps = pd.date_range(self.index[0], periods=len(steps), freq=self.step, name="time", unit="ns")
        return TimeAxis(stamps, self.step, self.timezone), steps

    @cached_property
    def in_month(self) -> xr.DataArray:
        """month × time: whether a step occurs in a month. Periods in no sequence share one typical month."""
        if self.unordered:
            months = pd.Index([TYPICAL_MONTH], name="month", dtype=object)
            return xr.DataArray(True, [months, self.index])
        calendar, steps = self.unrolled if self.sequence else (self, self.position.values)
        occurs = np.zeros((len(calendar.months), len(self)), dtype=bool)
        occurs[calendar.months.get_indexer(calendar.month.values), steps] = True
        return xr.DataArray(occurs, [calendar.months, self.index])

    def refuse_weights(self, what: str) -> None:
        if self.weights:
            raise InputError(f"time.weights: {what} cannot be weighted over typical periods")

    def rounded_up(self, hours: float) -> float:
        """The hours of the whole steps that cover them."""
        return math.ceil(hours / self.step_hours - 1e-9) * self.step_hours

    @cached_property
    def local(self) -> pd.DatetimeIndex:
        """The stamps in the case's zone."""
        return self.index.tz_localize("UTC").tz_convert(self.timezone)

    @cached_property
    def month(self) -> xr.DataArray:
        """The local calendar month in which each step starts, such as "2024-03"."""
        months = self.local.tz_localize(None).to_numpy().astype("datetime64[M]")
        return xr.DataArray(months.astype(str).astype(object), [self.index])

    @cached_property
    def months(self) -> pd.Index:
        return pd.Index(pd.unique(self.month.values), name="month", dtype=object)

    @cached_property
    def day(self) -> xr.DataArray:
        """The local day on which each step starts, such as "2024-03-31"."""
        days = self.local.tz_localize(None).to_numpy().astype("datetime64[D]")
        return xr.DataArray(days.astype(str).astype(object), [self.index])

    def intervals(self, minutes: int) -> np.ndarray:
        """For each step, the start of the local clock's interval that it lies in, as nanoseconds of UTC."""
        return self.index.asi8 - self.local.tz_localize(None).asi8 % (minutes * 60 * 10**9)

    def covered(self, unit: Literal["D", "M"]) -> np.ndarray:
        """How many local days or months the steps last in each month. A day is one, however long."""
        if self.sequence:
            return self.unrolled[0].covered(unit)
        if self.weights:  # the periods lie in no calendar, so days and months have their mean length
            return np.array([self.hours / {"D": 24, "M": HOURS_A_MONTH}[unit]])
        starts = np.unique(self.month.values, return_index=True)[1]
        edges = self.local[starts].append(self.local[-1:] + self.step)
        days = edges.tz_localize(None).to_numpy().astype("datetime64[D]")
        # By the time that has passed, as the clock runs backwards in autumn.
        begin, end = (self.midnights(each) for each in (days, days + 1))
        passed, whole = (edges.asi8 - begin) / (end - begin), days.astype(f"datetime64[{unit}]")
        first, following = (each.astype(days.dtype) for each in (whole, whole + 1))
        part = ((days - first).astype(np.int64) + passed) / (following - first).astype(np.int64)
        return np.diff(whole.astype(np.int64)) + np.diff(part)

    def midnights(self, days: Any) -> np.ndarray:
        """When each of these local days begins, as nanoseconds of UTC."""
        dates = pd.DatetimeIndex(days).as_unit("ns")
        return dates.tz_localize(self.timezone, np.ones(len(dates), dtype=bool), "shift_forward").asi8

    @cached_property
    def position(self) -> xr.DataArray:
        """0, 1, 2, ... along time."""
        return xr.DataArray(np.arange(len(self)), [self.index])

    def label(self, stamp: Any) -> str:
        """A UTC stamp as the user knows it."""
        local = pd.Timestamp(stamp).tz_localize("UTC").tz_convert(self.timezone)
        return str(local.strftime("%Y-%m-%d %H:%M:%S %Z" if local.second else "%Y-%m-%d %H:%M %Z"))


def zone_name(index: pd.DatetimeIndex) -> str:
    """The stamps' zone, or UTC for a fixed offset, which has no name that could be stored."""
    try:
        return ZoneInfo(str(index.tz or "UTC")).key
    except (KeyError, ValueError, OSError):
        return "UTC"


def to_utc(stamps: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """The stamps in UTC. Those with no zone are local, and autumn's repeated hour goes by its order."""
    if stamps.tz is None and not stamps.hasnans:
        try:
            stamps = stamps.tz_localize(timezone, ambiguous="infer")
        except Exception:  # pandas 2 raises pytz's own errors here
            unclear = stamps[stamps.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT").isna()]
            raise InputError(
                f"the clock change in {timezone} skips or repeats {unclear[0]:%Y-%m-%d %H:%M}; "
                "write the stamps with their UTC offset"
            ) from None
    try:
        return (stamps if stamps.tz is None else stamps.tz_convert(None)).as_unit("ns")
    except ValueError:
        raise InputError("a stamp lies outside the years 1678 to 2261") from None


def moment(value: Any, timezone: str, key: str) -> pd.Timestamp:
    try:
        stamp = pd.to_datetime(value, format="ISO8601") if isinstance(value, str) else pd.Timestamp(value)
        readable = not pd.isna(stamp) and not isinstance(value, int | float) and value not in ("now", "today")
    except (TypeError, ValueError):
        readable = False
    if not readable:
        raise InputError(f'{key} is {value!r}; write it like "2024-01-31 00:00"')
    return to_utc(pd.DatetimeIndex([stamp]), timezone)[0]


def check_zone(timezone: str) -> None:
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        hint = suggest(timezone, sorted(available_timezones()))
        raise InputError(f"the timezone '{timezone}' is unknown; {hint}") from None


def whole_steps(time: TimeAxis, hours: float, key: str) -> int:
    """The number of steps in these hours, which must be whole. `key` names the hours in a message."""
    steps = hours / time.step_hours
    if not np.isfinite(steps) or round(steps) < 1 or abs(steps - round(steps)) > 1e-6:
        minutes = time.step_hours * 60
        raise InputError(f"{key}: {hours:g} h is not a whole number of {minutes:g}-minute steps, from one up")
    return round(steps)


def steps_in(time: TimeAxis, hours: float, key: str) -> int:
    """The steps of a span that may be empty, or longer than the horizon."""
    return min(whole_steps(time, hours, key), len(time)) if hours else 0
