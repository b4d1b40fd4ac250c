"""Rows with stamps as one value for each of equal steps in UTC."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ecopt.case.series import Floats
from ecopt.errors import InputError
from ecopt.files import limits
from ecopt.files.series.dates import DAY, Stamps
from ecopt.files.series.day_rows import padding
from ecopt.files.series.step_lengths import commonest, row_lengths
from ecopt.files.series.zones import label, to_utc
from ecopt.files.tables.cells import Flags, Ints


@dataclass(frozen=True)
class Steps:
    """Times are in seconds. A step that no row covers has the row -1."""

    start: int
    step: int  # 0 if a single stamp does not show it
    rows: Ints
    lengths: Ints  # of the row that covers each step
    notes: tuple[str, ...] = ()

    def values(self, values: Floats) -> Floats:
        return np.where(self.rows >= 0, values[self.rows], np.nan)

    def lines(self, lines: Ints) -> Ints:
        """A step with no row has minus the line of the row before it."""
        known = self.rows >= 0
        latest = lines[self.rows[np.maximum.accumulate(known * np.arange(len(known)))]]
        return np.where(known, latest, -latest)

    def index(self, zone: dt.tzinfo | None) -> pd.DatetimeIndex:
        moments = ((self.start + self.step * np.arange(len(self.rows))) * 10**9).view("datetime64[ns]")
        return pd.DatetimeIndex(moments, name="time", tz="UTC").tz_convert(zone or "UTC")


def equal_steps(
    stamps: Stamps,
    lines: Ints,
    values: Floats,
    zone: dt.tzinfo | None,
    *,
    ends: bool,
    day_rows: bool,
    price: bool,
    keep: str | None,
) -> Steps:
    rows = np.arange(len(lines))
    if not day_rows and np.sign(np.diff(stamps.wall)).sum() < 0:  # newest first
        rows = rows[::-1]
    blank = np.isnan(values) | (values == 0)
    if day_rows and zone is not None:
        twice, _ = to_utc(stamps[np.repeat(rows, 2)], zone)
        rows = rows[~padding(stamps.wall, lines, twice[1::2] != twice[::2], blank)]
    stamps, lines, empty, blank = stamps[rows], lines[rows], np.isnan(values[rows]), blank[rows]

    def laid(stamps: Stamps) -> Steps:
        notes: list[str] = []
        utc, skipped = to_utc(stamps, zone)
        _check_skipped(lines[skipped], empty[skipped], blank[skipped] & ~skipped.all(), zone, notes)
        order = np.flatnonzero(~skipped)
        order = order[_in_order(utc[order], lines[order], zone, keep, notes)]
        return _laid(stamps[order], utc[order], rows[order], lines[order], price and not ends, notes)

    return _from_ends(stamps, laid) if ends else laid(stamps)


def _from_ends(stamps: Stamps, laid: Callable[[Stamps], Steps]) -> Steps:
    """At a clock change some meters add the step to the start's clock, and write 03:00 for 02:00."""
    if len(stamps.wall) < 2:
        raise InputError("has one stamp, which does not show where its step starts")
    readings, errors = [], []
    for shift in (0, commonest(np.abs(np.diff(stamps.wall)))):
        try:
            steps = laid(replace(stamps, wall=stamps.wall - shift))
        except InputError as error:
            errors.append(error)
            continue
        readings.append(steps if shift else replace(steps, start=steps.start - steps.step))
    if not readings:
        raise errors[0]  # with the file's own stamps
    return min(readings, key=lambda steps: ((steps.rows < 0).sum(), len(steps.notes)))


def _check_skipped(lines: Ints, empty: Flags, blank: Flags, zone: dt.tzinfo | None, notes: list[str]) -> None:
    """The rows in the hour that spring skips may only be placeholders."""
    if not blank.all():
        raise InputError(
            f"line {lines[blank.argmin()]}: the clock change in {zone} skips this time; "
            'if the file keeps one offset all year, give it as timezone, such as "+01:00"'
        )
    if not empty.all():
        notes.append(f"line {lines[empty.argmin()]}: a 0 in the hour that {zone} skips is left out")


def _in_order(utc: Ints, lines: Ints, zone: dt.tzinfo | None, keep: str | None, notes: list[str]) -> Ints:
    """One row for each moment, from old to new."""
    rises = np.diff(utc)
    if (rises > 0).all():
        return np.arange(len(utc))
    order = np.lexsort((-lines if keep == "last" else lines, utc))
    again = np.r_[False, np.diff(utc[order]) == 0]
    if again.any() and keep is None:
        first, second = order[again.argmax() - 1 :][:2]
        when = label(utc[first], zone)
        # Clocks go back on a night in autumn, which is April in the south.
        at_change = re.search(r"-(04|10|11)-\d\d 0[0-4]", when)
        raise InputError(
            f"line {lines[second]}: repeats {when} of line {lines[first]}; "
            + ("give the timezone whose clock change repeats it, or " if at_change else "")
            + 'give duplicates = "first" or "last" to keep one, or pick one series with where'
        )
    if again.any():
        notes.append(f"{again.sum():,} of its rows repeat a stamp and are left out")
    elif (back := rises < -2 * DAY).any():
        # A spreadsheet that swaps day and month up to the 12th leaves a whole year with no other sign.
        notes.append(f"line {lines[back.argmax() + 1]} goes back in time; rows are sorted by stamp")
    return order[~again]


def _laid(stamps: Stamps, utc: Ints, rows: Ints, lines: Ints, price: bool, notes: list[str]) -> Steps:
    spacing, lengths = np.diff(utc), row_lengths(stamps, utc, lines, notes, price=price)
    if (overlap := lengths[:-1] > spacing).any():
        at = int(overlap.argmax())
        raise InputError(
            f"line {lines[at + 1]}: overlaps the interval of line {lines[at]}; remove one of the two"
        )
    step = int(lengths.min())
    if not step:
        return Steps(int(utc[0]), 0, rows, lengths, tuple(notes))
    if (askew := ((utc - utc[0]) % step != 0) | (lengths % step != 0)).any():
        raise InputError(f"line {lines[askew.argmax()]}: does not keep to the steps of {step / 60:g} minutes")
    count = int(utc[-1] + lengths[-1] - utc[0]) // step
    if count > limits.STEPS:
        line = lines[spacing.argmax() + 1]
        raise InputError(
            f"line {line}: stretches the series to {count:,} steps, and the limit is {limits.STEPS:,}"
        )
    moments = utc[0] + step * np.arange(count)
    covering = np.arange(count) if count == len(utc) else np.searchsorted(utc, moments, side="right") - 1
    covered = moments < (utc + lengths)[covering]
    return Steps(int(utc[0]), step, np.where(covered, rows[covering], -1), lengths[covering], tuple(notes))
