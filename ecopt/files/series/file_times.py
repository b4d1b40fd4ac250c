"""The time of a table's rows: which columns hold it, in what zone, and which end of a step it marks."""

import datetime as dt
from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.case.gaps import offset_hint, standard_time
from ecopt.errors import InputError
from ecopt.files.series import time_columns
from ecopt.files.series.dates import DAY, Stamps, in_one_year
from ecopt.files.series.layouts import Layout
from ecopt.files.series.state_logs import held_steps
from ecopt.files.series.step_lengths import commonest
from ecopt.files.series.steps import Steps, equal_steps
from ecopt.files.series.zones import NO_ZONE, keeps_summer_time, to_utc, zone_beside, zone_in, zone_named
from ecopt.files.tables.cells import fold, refuse_rows
from ecopt.files.tables.keys import SeriesKeys
from ecopt.files.tables.table import SeriesTable


class RowTimes:
    """The stamp of every row of a table. `day_rows` says that it had a row for each day."""

    def __init__(self, table: SeriesTable, layout: Layout, keys: SeriesKeys, *, day_rows: bool) -> None:
        self.layout, self.day_rows, self.file_zone = layout, day_rows, layout.timezone or zone_beside(table)
        order = keys.date_order or layout.date_order
        self.column, end = time_columns.choose(table, keys.time_column or layout.time_column)
        # Where a day's steps are counted from 1, `passed` holds the seconds since its midnight.
        stamps, self.passed = time_columns.stamps_of(table, self.column, order)
        if end is not None and self.passed is None:
            length = (time_columns.stamps_of(table, end, order)[0].wall - stamps.wall) % DAY
            # "02:00 to 01:15" opens autumn's repeated hour, with its start still on the summer clock.
            late = 3600 * ((stamps.wall % 3600 == 0) & (length > DAY - 3600))
            stamps = replace(stamps, wall=stamps.wall - late, length=(length + late) % DAY)
        if layout.whole_hours and np.ptp(stamps.wall % 3600) == 0:
            stamps = replace(stamps, wall=stamps.wall // 3600 * 3600)
        self.stamps, self.typical_year = in_one_year(stamps, yearless=self.column.is_yearless)

    @property
    def leaves_marks_open(self) -> bool:
        """Whether nothing states which end of its step a stamp marks."""
        stated = self.layout.stamps or self.column.is_start or self.column.is_end or self.stamps.ends_days
        return self.passed is None and not (stated or self.stamps.length.any())

    def wall(self, rows: Ints) -> Ints:
        return self.stamps.wall[rows] + (0 if self.passed is None else self.passed[rows])

    def zone(self, given: str | None, default: str | None, notes: list[str]) -> dt.tzinfo | None:
        """The stamps' zone. A column that says UTC stays so; otherwise the key goes before the file."""
        header = zone_in(self.column.name)
        stated = header or (None if "local" in fold(self.column.name) else self.file_zone)
        name = header if header == "UTC" else given or stated or default
        if name is None:
            bare = np.isnan(self.stamps.offset) & (not self.column.is_yearless)
            refuse_rows(bare, self.stamps.lines, NO_ZONE)
            return None
        zone = zone_named(name)
        if stated not in (None, name):
            own, skipped = to_utc(self.stamps, zone_named(stated))
            if (own != to_utc(self.stamps, zone)[0])[~skipped].any():
                notes.append(f"gives its stamps in {stated}, and they are read as {name}")
        return zone if self.typical_year is None else standard_time(zone)

    def steps(
        self, rows: Ints, values: Floats, zone: dt.tzinfo | None, keys: SeriesKeys, *, energy: bool
    ) -> tuple[Steps, bool]:
        """These rows in equal steps, and whether their stamps mark the ends."""
        stamps = self.stamps[rows]
        notes: list[str] = []
        if self.passed is not None:
            stamps = _from_midnight(stamps, self.passed[rows], zone, values)
        points = self.passed is None and not stamps.length.any()
        if points:
            stamps = _with_closing_midnights(_on_whole_minutes(stamps, notes))
        named_ends = self.column.is_end or stamps.ends_days
        marks = keys.stamps or self.layout.stamps or ("end" if named_ends else None)
        if marks == "end unless midnight":
            marks = "end" if stamps.wall.min() % DAY or np.isnan(values[stamps.wall.argmin()]) else "start"
            if marks == "start":
                notes.append(
                    'opens at midnight, so its stamps are read as starts; if not, give stamps = "end"'
                )
        means, said = self._marks_of_means(stamps, keys)
        said = () if energy else said
        if keys.stamps == "changes" or (self.layout.stamps == "changes" and _is_irregular(stamps)):
            if energy and keys.cumulative is not True:
                raise InputError(
                    "logs an energy at uneven times, like a running total; give cumulative = true"
                )
            steps = held_steps(to_utc(self.stamps[rows], zone)[0], stamps.lines, values, means, totals=energy)
            read = f"they are read in whole steps of {steps.step // 60} minutes"
            return replace(steps, notes=(*said, f"each state holds until the next, and {read}")), False
        ends = points and (means or marks) == "end"
        in_layouts_zone = self.layout.name and (self.file_zone or zone_in(self.column.name))
        if in_layouts_zone or keeps_summer_time(self.column.name):
            keys = keys.model_copy(update={"skipped_hour": "drop"})
        steps = equal_steps(stamps, values, zone, keys, ends=ends, day_rows=self.day_rows)
        opens_empty = ends and np.isnan(steps.values[0]) and steps.opens_row[1:].any()
        if opens_empty and not keys.cumulative and stamps.wall.min() % DAY != steps.lengths[0]:
            steps = steps[1 + steps.opens_row[1:].argmax() :]  # that row only marks where the export opens
        unsaid = self.leaves_marks_open and marks is None and not keys.cumulative
        if unsaid and _look_like_ends(stamps.wall, int(steps.lengths[0])):
            notes.append(
                'its stamps look like ends of steps, but are read as starts; give stamps = "end" or "start"'
            )
        if keys.fill and np.isnan(stamps.offset).all():
            notes += steps.clock_notes(zone)
        return replace(steps, notes=(*said, *notes, *steps.notes)), ends

    def _marks_of_means(self, stamps: Stamps, keys: SeriesKeys) -> tuple[str | None, tuple[str, ...]]:
        """The end of its hour that a stamp marks, if a log opens with hourly means, and a note on it."""
        since, read = self.layout.means_end_since, "its hourly means are read as stamped at their"
        if since is None or (np.sort(stamps.wall)[:2] % 3600).any():
            return None, ()
        if keys.stamps in ("start", "end"):
            return keys.stamps, ()
        # One release wrote the whole file, so its last row decides for all.
        if stamps.wall.max() >= (since - dt.date(1970, 1, 1)).days * DAY:
            return "end", (f"{read} ends, as in exports since {since}",)
        return "start", (f'{read} starts; if it was exported since {since}, give stamps = "end"',)


def _from_midnight(days: Stamps, passed: Ints, zone: dt.tzinfo | None, values: Floats) -> Stamps:
    """The stamps of steps that are counted through each day, of which the spring day has fewer."""
    utc, closing = (to_utc(replace(days, wall=days.wall + each), zone)[0] for each in (0, DAY))
    beyond = (closing - utc < DAY) & (utc + passed >= closing) & ~np.isnan(values)
    if zone is not None:
        cause = f"counts more steps than the spring day has in {zone}; {offset_hint(zone)}"
        refuse_rows(beyond, days.lines, cause)
    return Stamps.of(utc + passed, days.lines, offset=0)


def _look_like_ends(wall: Ints, step: int) -> bool:
    """Whether the stamps open a step after midnight, or close at midnight, as the ends in whole days do."""
    first, last = wall.min() % DAY, wall.max() % DAY
    return bool(0 < step < DAY and first > 0 and (first == step or (last == 0 and np.ptp(wall) > DAY)))


def _is_irregular(stamps: Stamps) -> bool:
    spacing = np.abs(np.diff(stamps.wall))
    step = commonest(spacing)
    return bool(step and ((spacing % step).any() or (spacing == step).mean() < 0.5))


def _on_whole_minutes(stamps: Stamps, notes: list[str]) -> Stamps:
    """The stamps rounded, where a logger writes 00:15:02 or 00:29:59 for its quarter hours."""
    off = (stamps.wall + 30) % 60 - 30
    if np.ptp(off) == 0 or np.abs(off).max() > 15 or np.median(np.abs(np.diff(stamps.wall))) < 240:
        return stamps
    notes.append(f"its stamps are up to {np.abs(off).max()} s off, and are rounded to whole minutes")
    return replace(stamps, wall=stamps.wall - off)


def _with_closing_midnights(stamps: Stamps) -> Stamps:
    """The stamps with that day's 24:00 for each 00:00 that follows 23:45 under the same date."""
    rises = np.diff(stamps.wall)
    back = np.flatnonzero(rises[1:] + DAY == rises[:-1]) + 2
    back = back[(stamps.wall[back] % DAY == 0) & (rises[back - 1] < 0)]
    if not back.size:
        return stamps
    wall = stamps.wall.copy()
    wall[back] += DAY
    return replace(stamps, wall=wall, ends_days=True)
