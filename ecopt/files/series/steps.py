"""Rows with stamps as one value for each of equal steps in UTC."""

import datetime as dt
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Ints, Mask
from ecopt.case.gaps import clock_hint, offset_hint
from ecopt.errors import InputError
from ecopt.files import limits
from ecopt.files.series.dates import DAY, Stamps
from ecopt.files.series.shapes import padding
from ecopt.files.series.step_lengths import commonest, row_lengths
from ecopt.files.series.zones import label, to_utc

_HOUR = 3600
_LEAST_KNOWN = 0.9  # of a step, so that a sensor's restart makes no gap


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

    def opens_row(self) -> Mask:
        """False for the later steps of a row that lasts several."""
        return np.r_[True, (self.lengths[1:] == self.step) | (np.diff(self.rows) != 0)]

    def clock_notes(self, zone: dt.tzinfo | None) -> list[str]:
        """Filling a missing hour at a clock change would hide a wrong zone."""
        edges = np.flatnonzero(np.diff(self.rows < 0, prepend=False, append=False)).reshape(-1, 2)
        gaps = self.index(zone)[edges[np.diff(edges).ravel() * self.step == 3600, 0]]
        hints = ((gap, clock_hint(gap)) for gap in gaps[gaps.hour <= 3])
        return [f"lacks the hour from {gap:%Y-%m-%d %H:%M %Z}; {hint}" for gap, hint in hints if hint][:1]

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
    keep: str | None,
    drop_skipped: bool,
) -> Steps:
    rows = np.arange(len(lines))
    if not day_rows and np.sign(np.diff(stamps.wall)).sum() < 0:  # newest first
        rows = rows[::-1]
    if day_rows and zone is not None:
        blank = np.isnan(values) | (values == 0)
        twice, _ = to_utc(stamps[np.repeat(rows, 2)], zone)
        rows = rows[~padding(stamps.wall, lines, twice[1::2] != twice[::2], blank)]
    stamps, lines, values = stamps[rows], lines[rows], values[rows]

    def laid(shift: int) -> Steps:
        """With the stamps' UTC offsets taken from `shift` seconds before them."""
        notes: list[str] = []
        shifted = replace(stamps, wall=stamps.wall - shift)
        utc, spare = _utc_and_spare_rows(shifted, lines, values, zone, drop_skipped, notes)
        order = np.flatnonzero(~spare)
        order = order[_in_order(utc[order] + shift, lines[order], np.isnan(values[order]), zone, keep, notes)]
        return _laid(stamps[order], utc[order] + shift, rows[order], lines[order], ends, notes)

    if not ends:
        return laid(0)
    if len(rows) < 2:
        raise InputError("has one stamp, which does not show where its step starts")
    # At a clock change some meters add the step to the start's clock, and write 03:00 for 02:00.
    readings, errors = [], []
    for shift in (0, commonest(np.abs(np.diff(stamps.wall)))):
        try:
            readings.append(laid(shift))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]  # with the file's own stamps
    return min(readings, key=lambda steps: ((steps.rows < 0).sum(), len(steps.notes)))


def _utc_and_spare_rows(
    stamps: Stamps, lines: Ints, values: Floats, zone: dt.tzinfo | None, drop: bool, notes: list[str]
) -> tuple[Ints, Mask]:
    """Of the rows in the hour that spring skips, some are left out. The others stand for the next hour."""
    utc, skipped = to_utc(stamps, zone)
    if not skipped.any():
        return utc, skipped
    empty = np.isnan(values)
    blank = empty | (values == 0)
    resumes = skipped & (utc < utc[~skipped].max(initial=-(2**62)))
    moved = resumes & ~empty & ~np.isin(utc, utc[~skipped])
    if moved.any():
        notes.append(
            f"line {lines[moved.argmax()]}: {zone} skips this time, so it is read as the missing next hour"
        )
    spare = skipped & ~moved
    # An hour that stands twice in autumn shows that the clock does change.
    offsets = (stamps.wall - utc)[~skipped]
    back = -np.diff(stamps.wall[~skipped])
    repeats = bool(((np.diff(offsets) < 0) & (back >= 0) & (back < 3600)).any())
    if skipped.all() or ((spare & ~blank).any() and not (drop or repeats)):
        assert zone is not None
        raise InputError(
            f"line {lines[(spare & ~blank).argmax()]}: the clock change in {zone} skips this time; "
            f'if the file\'s clock keeps summer time, give skipped_hour = "drop", and {offset_hint(zone)}'
        )
    if (valued := spare & ~empty).any():
        what = "a 0" if blank[valued].all() else "a value"
        notes.append(f"line {lines[valued.argmax()]}: {what} in the hour that {zone} skips is left out")
    return utc, spare


def _in_order(
    utc: Ints, lines: Ints, empty: Mask, zone: dt.tzinfo | None, keep: str | None, notes: list[str]
) -> Ints:
    """One row for each moment, from old to new."""
    rises = np.diff(utc)
    if (rises > 0).all():
        return np.arange(len(utc))
    order = np.lexsort((empty if keep is None else -lines if keep == "last" else lines, utc))
    again = np.r_[False, np.diff(utc[order]) == 0]
    # An empty row contradicts no other.
    if keep is None and (clash := again & ~empty[order]).any():
        first, second = sorted(order[clash.argmax() - 1 :][:2], key=lines.__getitem__)
        when = label(utc[first], zone)
        # Clocks go back on a night in autumn, which is April in the south.
        at_change = re.search(r"-(04|10|11)-\d\d 0[0-4]", when)
        raise InputError(
            f"line {lines[second]}: repeats {when} of line {lines[first]}; "
            + ("give the timezone whose clock change repeats it, or if none does, " if at_change else "")
            + 'give duplicates = "first" or "last" to keep one, or pick one series with where'
        )
    if again.any():
        notes.append(f"{again.sum():,} of its rows repeat a stamp and are left out")
    elif (back := rises < -2 * DAY).any():
        # A spreadsheet that swaps day and month up to the 12th leaves a whole year with no other sign.
        notes.append(f"line {lines[back.argmax() + 1]} goes back in time; rows are sorted by stamp")
    return order[~again]


def _laid(stamps: Stamps, utc: Ints, rows: Ints, lines: Ints, ends: bool, notes: list[str]) -> Steps:
    lengths = row_lengths(stamps, utc, lines, notes, ends=ends)
    utc = utc - lengths if ends else utc
    spacing = np.diff(utc)
    if (overlap := lengths[:-1] > spacing).any():
        at = int(overlap.argmax())
        raise InputError(
            f"line {lines[at + 1]}: overlaps the interval of line {lines[at]}; remove one of the two"
        )
    step = int(lengths.min())
    if step != lengths.max() and not stamps.length.any():
        step = int(np.gcd.reduce(lengths))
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
    return Steps(
        int(utc[0]),
        step,
        np.where(covered, rows[covering], -1),
        np.where(covered, lengths[covering], step),
        tuple(notes),
    )


def held_steps(utc: Ints, values: Floats, *, totals: bool) -> tuple[Steps, Floats]:
    """The whole steps that the log covers, with the mean of each, or with a total's state at its start."""
    order = np.argsort(utc, kind="stable")
    utc, values = utc[order], values[order]
    # Older states survive as hourly means, which do not hold across a missing hour.
    hourly = (utc[:-1] % _HOUR == 0) & (utc[1:] % _HOUR == 0) & (np.diff(utc) > 0)
    step = _HOUR if hourly[:1].any() else _HOUR // 4
    first, last = -(-int(utc[0]) // step), int(utc[-1]) // step
    if last <= first:
        raise InputError(f"its states do not cover a whole step of {step // 60} minutes")
    limits.within(last - first, limits.STEPS, "steps")
    edges = step * np.arange(first, last + 1)
    ends = np.r_[np.where(hourly, utc[:-1] + _HOUR, utc[1:]), utc[-1] + 1]
    held = np.searchsorted(utc, edges, side="right") - 1
    if totals:
        found = np.where(edges < ends[held], values[held], np.nan)
    else:

        def integral(rates: Floats) -> Floats:
            before = np.r_[0, np.cumsum(rates * (ends - utc))]
            return np.diff(before[held] + rates[held] * (np.minimum(edges, ends[held]) - utc[held]))

        seconds = integral(1.0 * ~np.isnan(values))
        found = integral(np.nan_to_num(values)) / np.where(seconds >= _LEAST_KNOWN * step, seconds, np.nan)
    note = f"each state holds until the next, and they are read in whole steps of {step // 60} minutes"
    return Steps(int(edges[0]), step, order[held[: len(found)]], np.full(len(found), step), (note,)), found
