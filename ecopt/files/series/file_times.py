"""The time of a table's rows: which columns hold it, in what zone, and which end of a step it marks."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.case.gaps import standard_time
from ecopt.errors import InputError
from ecopt.files.series import time_columns
from ecopt.files.series.dates import DAY, Stamps, in_one_year
from ecopt.files.series.layouts import Layout
from ecopt.files.series.step_lengths import commonest
from ecopt.files.series.steps import Steps, equal_steps, held_steps
from ecopt.files.series.zones import keeps_summer_time, to_utc, zone_beside, zone_in, zone_named
from ecopt.files.tables.cells import fold
from ecopt.files.tables.keys import SeriesKeys
from ecopt.files.tables.table import SeriesTable


@dataclass(frozen=True)
class RowTimes:
    """The stamp of every row of a table."""

    column: time_columns.TimeColumn
    stamps: Stamps
    passed: Ints | None  # where a day's steps are counted from 1, the seconds since its midnight
    lines: Ints
    layout: Layout
    day_rows: bool
    typical_year: int | None  # in which the stamps of a typical year are laid

    @classmethod
    def of(
        cls, table: SeriesTable, layout: Layout, name: str | None, order: str | None, *, day_rows: bool
    ) -> "RowTimes":
        order = order or layout.date_order
        start, end = time_columns.choose(table, name or layout.time_column)
        stamps, passed = time_columns.stamps_of(table, start, order)
        if end is not None and passed is None:
            length = (time_columns.stamps_of(table, end, order)[0].wall - stamps.wall) % DAY
            stamps = replace(stamps, length=length)
        if layout.whole_hours and np.ptp(stamps.wall % 3600) == 0:
            stamps = replace(stamps, wall=stamps.wall // 3600 * 3600)
        stamps, year = in_one_year(stamps, yearless=start.is_yearless) or (stamps, None)
        layout = layout.model_copy(update={"timezone": layout.timezone or zone_beside(table)})
        return cls(start, stamps, passed, table.lines, layout, day_rows, year)

    def wall(self, rows: Ints) -> Ints:
        return self.stamps.wall[rows] + (0 if self.passed is None else self.passed[rows])

    def zone(self, given: str | None, default: str | None, notes: list[str]) -> dt.tzinfo | None:
        """Stamps whose column says UTC stay so. Otherwise the key goes before the file."""
        header = zone_in(self.column.name)
        stated = header or (None if "local" in fold(self.column.name) else self.layout.timezone)
        name = header if header == "UTC" else given or stated or default
        if name is None:
            if (bare := np.isnan(self.stamps.offset)).any() and not self.column.is_yearless:
                hint = 'give timezone, such as "Europe/Berlin" or "UTC"'
                raise InputError(f"line {self.lines[bare.argmax()]}: the stamp has no zone; {hint}")
            return None
        zone = zone_named(name)
        if stated not in (None, name):
            own, skipped = to_utc(self.stamps, zone_named(stated))
            if (own != to_utc(self.stamps, zone)[0])[~skipped].any():
                notes.append(f"gives its stamps in {stated}, and they are read as {name}")
        return zone if self.typical_year is None else standard_time(zone)

    def steps(
        self, rows: Ints, values: Floats, zone: dt.tzinfo | None, keys: SeriesKeys, *, energy: bool
    ) -> tuple[Steps, Floats, bool]:
        """The steps of these rows, their values, and whether their stamps mark the ends."""
        stamps = self.stamps[rows]
        notes: list[str] = []
        if self.passed is not None:
            stamps = Stamps.of(to_utc(stamps, zone)[0] + self.passed[rows], offset=0)
        points = self.passed is None and not stamps.length.any()
        if points:
            stamps = _with_closing_midnights(_on_whole_minutes(stamps, notes))
        marks = (
            keys.stamps or self.layout.stamps or ("end" if self.column.is_end or stamps.ends_days else None)
        )
        if marks == "end unless midnight":
            marks = "end" if stamps.wall.min() % DAY else "start"
            if marks == "start":
                notes.append(
                    'opens at midnight, so its stamps are read as starts; if not, give stamps = "end"'
                )
        if marks == "changes" and (keys.stamps or _is_irregular(stamps)):
            if energy and keys.cumulative is not True:
                raise InputError(
                    "logs an energy at uneven times, like a running total; give cumulative = true"
                )
            return *held_steps(to_utc(self.stamps[rows], zone)[0], values, totals=energy), False
        ends = points and marks == "end"
        summer = keeps_summer_time(self.column.name) or bool(
            self.layout.name and (self.layout.timezone or zone_in(self.column.name))
        )
        steps = equal_steps(
            stamps,
            self.lines[rows],
            values,
            zone,
            ends=ends,
            day_rows=self.day_rows,
            keep=keys.duplicates,
            drop_skipped=summer or keys.skipped_hour == "drop",
        )
        unsaid = points and marks is None and not (self.column.is_start or keys.cumulative)
        if unsaid and _look_like_ends(stamps.wall, int(steps.lengths[0])):
            notes.append(
                'its stamps look like ends of steps, but are read as starts; give stamps = "end" or "start"'
            )
        if keys.fill and np.isnan(stamps.offset).all():
            notes += steps.clock_notes(zone)
        return replace(steps, notes=(*notes, *steps.notes)), steps.values(values), ends


def _look_like_ends(wall: Ints, step: int) -> bool:
    """An export of whole days opens a step after midnight, or closes at midnight."""
    first, last = wall.min() % DAY, wall.max() % DAY
    return bool(0 < step < DAY and first > 0 and (first == step or (last == 0 and np.ptp(wall) > DAY)))


def _is_irregular(stamps: Stamps) -> bool:
    spacing = np.abs(np.diff(stamps.wall))
    step = commonest(spacing)
    return bool(step and ((spacing % step).any() or (spacing == step).mean() < 0.5))


def _on_whole_minutes(stamps: Stamps, notes: list[str]) -> Stamps:
    """A logger writes 00:15:02 or 00:29:59 for its quarter hours."""
    off = (stamps.wall + 30) % 60 - 30
    if np.ptp(off) == 0 or np.abs(off).max() > 15 or np.median(np.abs(np.diff(stamps.wall))) < 240:
        return stamps
    notes.append(f"its stamps are up to {np.abs(off).max()} s off, and are rounded to whole minutes")
    return replace(stamps, wall=stamps.wall - off)


def _with_closing_midnights(stamps: Stamps) -> Stamps:
    """A 00:00 that follows 23:45 under the same date is that day's 24:00."""
    rises = np.diff(stamps.wall)
    back = np.flatnonzero(rises[1:] + DAY == rises[:-1]) + 2
    back = back[(stamps.wall[back] % DAY == 0) & (rises[back - 1] < 0)]
    if not back.size:
        return stamps
    wall = stamps.wall.copy()
    wall[back] += DAY
    return replace(stamps, wall=wall, ends_days=True)
