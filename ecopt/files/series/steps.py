"""Rows with stamps as one value for each of equal steps in UTC."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Ints, Mask
from ecopt.case.gaps import clock_hint, gap_hint, offset_hint
from ecopt.errors import InputError
from ecopt.files import limits
from ecopt.files.series.dates import Stamps
from ecopt.files.series.repeats import Repeats
from ecopt.files.series.shapes import padding
from ecopt.files.series.step_lengths import commonest, row_lengths
from ecopt.files.series.zones import to_utc
from ecopt.files.tables.grid import refuse_rows
from ecopt.files.tables.keys import SeriesKeys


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

    def without_empty_first(self, values: Floats) -> "Steps":
        count = int((self.rows == self.rows[0]).sum())
        if count == len(self.rows) or not np.isnan(values[self.rows[0]]):
            return self
        start = self.start + count * self.step
        return replace(self, start=start, rows=self.rows[count:], lengths=self.lengths[count:])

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
    keys: SeriesKeys,
    *,
    ends: bool,
    day_rows: bool,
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
        utc, spare = _utc_and_spare_rows(shifted, lines, values, zone, keys.skipped_hour == "drop", notes)
        order = np.flatnonzero(~spare)
        repeats = Repeats.of(utc[order] + shift, lines[order], values[order], keys.duplicates, notes)
        order = order[repeats.kept]
        trial = partial(_laid, stamps[order], utc[order] + shift, rows[order], lines[order], ends, notes)
        if keys.duplicates is None and repeats.clashes:
            raise repeats.refusal(zone, _fault_of(trial, zone, keys))
        return trial()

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
    moved = resumes & ~empty & ~np.isin(utc, utc[~skipped & ~empty])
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


def _fault_of(trial: Callable[[], Steps], zone: dt.tzinfo | None, keys: SeriesKeys) -> str | None:
    """Why the rows that are kept are no whole series, or None."""
    try:
        steps = trial()
    except InputError as error:
        return str(error)
    if keys.fill or (steps.rows >= 0).all():
        return None
    gap = steps.index(zone)[steps.rows.argmin()]
    return f"no row is for {gap:%Y-%m-%d %H:%M %Z}; correct the stamps, or {gap_hint(gap, None, price=True)}"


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
    askew = ((utc - utc[0]) % step != 0) | (lengths % step != 0)
    refuse_rows(askew, lines, f"does not keep to the steps of {step / 60:g} minutes")
    count = int(utc[-1] + lengths[-1] - utc[0]) // step
    if count > limits.STEPS:
        line = lines[spacing.argmax() + 1]
        raise InputError(
            f"line {line}: stretches the series to {count:,} steps, and the limit is {limits.STEPS:,}"
        )
    moments = utc[0] + step * np.arange(count)
    covering = np.searchsorted(utc, moments, side="right") - 1
    covered = moments < (utc + lengths)[covering]
    rows, lengths = np.where(covered, rows[covering], -1), np.where(covered, lengths[covering], step)
    return Steps(int(utc[0]), step, rows, lengths, tuple(notes))
