"""A column of stamps as the clock on the wall showed them."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ecopt.arrays import Floats, Ints, Mask
from ecopt.files.tables.cells import Shapes, Texts, refuse_rows
from ecopt.files.tables.date_patterns import OFFSET_HOURS, match_stamp, month_named

DAY = 86_400
COMMON_YEAR, LEAP_YEAR = 2001, 2004  # which stand in for the missing one
# The groups of a date's pattern that hold its year, month and day.
_GROUPS = {
    "dmy": ("year", "second", "first"),
    "mdy": ("year", "first", "second"),
    "ymd": ("first", "second", "year"),
}


@dataclass(frozen=True)
class Stamps:
    """The stamps of a table's rows, in seconds."""

    wall: Ints  # since 1970
    offset: Floats  # from UTC; NaN where the cell states none
    length: Ints  # of the interval; 0 where the file states none
    lines: Ints
    ends_days: bool = False  # a stamp is 24:00, which cannot start a step

    @classmethod
    def of(cls, wall: Ints, lines: Ints, offset: float = np.nan) -> Self:
        return cls(wall, np.full(len(wall), offset), np.zeros(len(wall), np.int64), lines)

    def __getitem__(self, rows: Ints | Mask | slice) -> "Stamps":
        return Stamps(self.wall[rows], self.offset[rows], self.length[rows], self.lines[rows], self.ends_days)


def read_stamps(cells: Texts, lines: Ints, date_order: str | None) -> Stamps:
    def refuse(wrong: Mask, cause: str) -> None:
        refuse_rows(wrong, lines, cause, cells)

    shapes = Shapes(cells)
    year, month, day, clock, length = np.zeros((5, len(cells)), np.int64)
    offset, unordered = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    for shape, rows in shapes.groups():
        if not (moment := match_stamp(shape)):
            refuse(shapes.codes == shapes.codes[rows[0]], "is not a date; correct it")
            continue
        start, end = moment
        parts, groups = start.groupdict(), ("year", "month", "day")
        if "first" in parts:
            if date_order is None and parts["mark"] == "-" and len(parts["year"]) == 2:
                refuse(shapes.codes == shapes.codes[rows[0]], "may start with the year; give date_order")
            unordered[rows] = date_order is None and parts["mark"] != "."
            groups = _GROUPS[date_order or "dmy"]
        year[rows], month[rows], day[rows] = (
            shapes.digits(rows, start.span(group)) if group in parts else month_named(parts["name"]) or 0
            for group in groups
        )
        if len(parts[groups[0]]) <= 2:
            year[rows] += np.where(year[rows] < 70, 2000, 1900)
        clock[rows], offset[rows] = _clock(shapes, rows, start), _offset(shapes, rows, start)
        if end:  # only its clock is read, since providers get its date wrong at clock changes
            length[rows] = (_clock(shapes, rows, end) - clock[rows]) % DAY
    if unordered.any() and not (day[unordered] > 12).any():
        if not (month[unordered] > 12).any():
            cause = 'has an unclear day and month; give date_order = "dmy" or "mdy"'
            refuse(unordered & (day != month), cause)
        day, month = np.where(unordered, month, day), np.where(unordered, day, month)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (each.astype("datetime64[D]").astype(np.int64) for each in (months, months + 1))
    in_calendar = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    refuse(~in_calendar | (year < 1900) | (year > 2200), "is no date of the calendar; check date_order")
    refuse((clock < 0) | (clock > DAY), "has no valid time of day")
    cause = 'has no valid UTC offset; write an interval with spaces: "00:00 - 01:00"'
    refuse(np.abs(offset) > 14 * 3600, cause)
    ends_days = bool(((clock == DAY) & (length == 0)).any())
    return Stamps((first + day - 1) * DAY + clock, offset, length, lines, ends_days)


def _clock(shapes: Shapes, rows: Ints, match: re.Match[str]) -> Ints:
    """Seconds since midnight, or -1 for a time that no clock shows."""
    parts = match.groupdict()
    hour, minute, seconds = (shapes.digits(rows, match.span(part)) for part in ("hour", "minute", "seconds"))
    valid = (minute < 60) & (seconds < 60)
    if parts.get("half"):
        valid &= hour <= 12
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    if parts.get("tenths"):  # a spreadsheet's 00:59:59.999
        seconds += shapes.digits(rows, match.span("tenths")) >= 5
    return np.where(valid, hour * 3600 + minute * 60 + seconds, -1)


def _offset(shapes: Shapes, rows: Ints, match: re.Match[str]) -> Ints | float:
    if match["zone"]:
        return OFFSET_HOURS[match["zone"].upper()] * 3600
    if not match["sign"]:
        return np.nan
    hour, minute = (shapes.digits(rows, match.span(part)) for part in ("offset_hour", "offset_minute"))
    return (hour * 3600 + minute * 60) * (-1 if match["sign"] == "-" else 1)


def in_one_year(stamps: Stamps, *, yearless: bool) -> tuple[Stamps, int | None]:
    """A typical year's stamps on their dates in one year, and that year. Other stamps stay as they are."""
    if not yearless and np.count_nonzero(np.abs(np.diff(stamps.wall)) > 300 * DAY) < 2:
        return stamps, None
    months = (stamps.wall - stamps.ends_days).astype("datetime64[s]").astype("datetime64[M]")
    into, month = stamps.wall - months.astype("datetime64[s]").astype(np.int64), months.astype(np.int64) % 12
    year = LEAP_YEAR if ((month == 1) & (into - stamps.ends_days >= 28 * DAY)).any() else COMMON_YEAR
    starts = (month + 12 * (year - 1970)).astype("datetime64[M]").astype("datetime64[s]")
    wall = starts.astype(np.int64) + into
    rises = np.diff(wall)
    if yearless or ((rises > 0) & (rises <= DAY)).all():
        return replace(stamps, wall=wall), year
    return stamps, None
