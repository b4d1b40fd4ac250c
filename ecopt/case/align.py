"""Stamped values on a time axis of another step, zone or year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Ints
from ecopt.case.time_axis import MOST_STEPS, TimeAxis
from ecopt.errors import InputError

_DAY = 86_400 * 10**9
_WEEK = 7 * _DAY


@dataclass(frozen=True)
class Source:
    """A series' equal steps, in nanoseconds of UTC, with the row of each or -1."""

    start: int
    step: int
    rows: Ints

    @classmethod
    def of(cls, stamps: pd.DatetimeIndex, step: pd.Timedelta | None, time: TimeAxis) -> "Source":
        if stamps.hasnans or stamps.empty:
            raise InputError("has a missing stamp" if stamps.hasnans else "is empty")
        moments = stamps.asi8
        ordered = np.sort(moments)
        spacing = np.diff(ordered)
        if (spacing == 0).any():
            raise InputError(f"has two values for {time.label(ordered[spacing.argmin()])}")
        length = int(step.value if step is not None else spacing.min() if spacing.size else time.step.value)
        positions, rest = np.divmod(moments - ordered[0], length)
        if rest.any() or positions.max() > MOST_STEPS:
            odd = moments[rest.argmax()] if rest.any() else ordered[spacing.argmin()]
            raise InputError(f"has stamps that do not follow one step length, as at {time.label(odd)}")
        rows = np.full(positions.max() + 1, -1)
        rows[positions] = np.arange(len(moments))
        return cls(int(ordered[0]), length, rows)

    @property
    def end(self) -> int:
        return self.start + self.step * len(self.rows)

    def span(self, time: TimeAxis) -> str:
        return f"{time.label(self.start)} to {time.label(self.end)}"

    def pieces(
        self, time: TimeAxis, from_year: int | None, keep_weekdays: bool = False
    ) -> tuple[Ints, Floats, Ints]:
        """Cut the horizon wherever a step of either side ends.

        Returns each piece's source step (-1 outside the source), its share of the axis' step,
        and the first piece of each of those.
        """
        first, step = time.index[0].value, time.step.value
        edges = first + step * np.arange(len(time) + 1)
        cuts = edges
        if self.step % step or (first - self.start) % step:
            if (edges[-1] - first) // self.step > 10 * MOST_STEPS:
                raise InputError(f"has steps of {self.step / 1e9:g} seconds, too short for this horizon")
            own = np.arange(first + (self.start - first) % self.step, edges[-1], self.step)
            cuts = np.union1d(edges, own)
        moments = cuts[:-1] if from_year is None else self._in_year(cuts[:-1], from_year)
        if from_year is not None and keep_weekdays:
            moments = self._on_weekdays(cuts[:-1], moments, time.timezone)
        positions = (moments - self.start) // self.step
        positions[(positions < 0) | (positions >= len(self.rows))] = -1
        return positions, np.diff(cuts) / step, np.searchsorted(cuts, edges[:-1])

    def moves_weekdays(self, time: TimeAxis, year: int) -> bool:
        return bool(((time.index.asi8 - self._in_year(time.index.asi8, year)) % _WEEK).any())

    def _on_weekdays(self, moments: Ints, same_dates: Ints, zone: str) -> Ints:
        """The same weekday and local time, nearest to `same_dates` and within the series."""

        def offset(utc: Ints) -> Ints:
            return np.asarray(pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).asi8 - utc)

        found = moments - (moments - same_dates + _WEEK // 2) // _WEEK * _WEEK
        found += _WEEK * ((found < self.start) * 1 - (found >= self.end))
        return found + offset(moments) - offset(found)

    def _in_year(self, moments: Ints, year: int) -> Ints:
        """The same date and UTC time in `year`, so the sun stands as high. 29 February may be the 28th."""
        if _DAY % self.step:
            raise InputError("from_year needs steps that divide a day")
        months = moments.view("datetime64[ns]").astype("datetime64[M]")
        into = moments - months.astype("datetime64[ns]").view(np.int64)

        def moved(to: int) -> Ints:
            month = (months.view(np.int64) % 12 + (to - 1970) * 12).view("datetime64[M]")
            start, end = (each.astype("datetime64[ns]").view(np.int64) for each in (month, month + 1))
            return np.asarray(start + into - _DAY * (start + into >= end))

        # A year in local time begins or ends some hours outside the year in UTC.
        found, end = moved(year), self.end
        for beside, outside in ((year - 1, found >= end), (year + 1, found < self.start)):
            other = moved(beside)
            found = np.where(outside & (other >= self.start) & (other < end), other, found)
        return found
