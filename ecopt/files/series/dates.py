"""A column of stamps as the clock on the wall showed them."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ecopt.arrays import Floats, Ints, Mask
from ecopt.errors import InputError
from ecopt.files.tables.cells import LONGEST, Shapes, Texts
from ecopt.files.tables.date_patterns import OFFSET_HOURS, match_stamp, month_named

DAY = 86_400
_YEARS = (1900, 2200)
COMMON_YEAR, LEAP_YEAR = 2001, 2004  # which stand in for the missing one


@dataclass(frozen=True)
class Stamps:
    """All in seconds."""

    wall: Ints  # since 1970
    offset: Floats  # from UTC; NaN where the cell states none
    length: Ints  # of the interval; 0 where the file states none
    ends_days: bool = False  # a stamp is 24:00, which cannot start a step

    @classmethod
    def of(cls, wall: Ints, offset: float = np.nan) -> Self:
        return cls(wall, np.full(len(wall), offset), np.zeros(len(wall), np.int64))

    def __getitem__(self, rows: Ints | Mask | slice) -> Self:
        return replace(self, wall=self.wall[rows], offset=self.offset[rows], length=self.length[rows])


def read_stamps(cells: Texts, lines: Ints, date_order: str | None) -> Stamps:
    def refuse(found: Mask, cause: str) -> None:
        if found.any():
            row = found.argmax()
            raise InputError(f"line {lines[row]}: {cells[row].strip()[:LONGEST]!r} {cause}")

    shapes = Shapes(cells)
    year, month, day, clock, length = np.zeros((5, len(cells)), np.int64)
    offset, unordered = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    for shape, rows in shapes.groups():
        if not (moment := match_stamp(shape)):
            raise InputError(
                f"line {lines[rows[0]]}: {cells[rows[0]].strip()[:LONGEST]!r} is not a date; correct it"
            )
        start, parts = moment.start, moment.start.groupdict()
        spans = {"year": "year", "month": "month", "day": "day"}
        if "first" in parts:
            order = date_order or ("dmy" if parts["mark"] == "." else None)
            if order is None and parts["mark"] == "-" and len(parts["year"]) == 2:
                refuse(shapes.codes == shapes.codes[rows[0]], "may start with the year; give date_order")
            unordered[rows] = order is None
            spans |= (
                {"month": "first", "day": "second"} if order == "mdy" else {"day": "first", "month": "second"}
            )
            if order == "ymd":
                spans |= {"year": "first", "day": "year"}
        year[rows], day[rows] = (shapes.digits(rows, start.span(spans[part])) for part in ("year", "day"))
        if len(parts[spans["year"]]) <= 2:
            year[rows] += np.where(year[rows] < 70, 2000, 1900)
        month[rows] = (
            month_named(parts["name"]) or 0
            if "name" in parts
            else shapes.digits(rows, start.span(spans["month"]))
        )
        clock[rows], offset[rows] = _clock(shapes, rows, start), _offset(shapes, rows, start)
        if moment.end:
            # Only the end's clock is read, since providers get its date wrong at clock changes.
            length[rows] = (_clock(shapes, rows, moment.end) - clock[rows]) % DAY
    if unordered.any() and not (day[unordered] > 12).any():
        if not (month[unordered] > 12).any():
            refuse(
                unordered & (day != month), 'has an unclear day and month; give date_order = "dmy" or "mdy"'
            )
        day, month = np.where(unordered, month, day), np.where(unordered, day, month)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (each.astype("datetime64[D]").astype(np.int64) for each in (months, months + 1))
    in_calendar = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    refuse(
        ~in_calendar | (year < _YEARS[0]) | (year > _YEARS[1]), "is no date of the calendar; check date_order"
    )
    refuse((clock < 0) | (clock > DAY), "has no valid time of day")
    refuse(
        np.abs(offset) > 14 * 3600, 'has no valid UTC offset; write an interval with spaces: "00:00 - 01:00"'
    )
    return Stamps(
        (first + day - 1) * DAY + clock, offset, length, bool(((clock == DAY) & (length == 0)).any())
    )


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


def in_one_year(stamps: Stamps, *, yearless: bool) -> tuple[Stamps, int] | None:
    """The stamps on their dates in one year, and that year, if they are a typical year's."""
    if not yearless and np.count_nonzero(np.abs(np.diff(stamps.wall)) > 300 * DAY) < 2:
        return None
    months = (stamps.wall - stamps.ends_days).astype("datetime64[s]").astype("datetime64[M]")
    into, month = stamps.wall - months.astype("datetime64[s]").astype(np.int64), months.astype(np.int64) % 12
    year = LEAP_YEAR if ((month == 1) & (into - stamps.ends_days >= 28 * DAY)).any() else COMMON_YEAR
    starts = (month + 12 * (year - 1970)).astype("datetime64[M]").astype("datetime64[s]")
    wall = starts.astype(np.int64) + into
    rises = np.diff(wall)
    if yearless or ((rises > 0) & (rises <= DAY)).all():
        return replace(stamps, wall=wall), year
    return None
