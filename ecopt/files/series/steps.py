"""Rows with stamps as one value for each of equal steps in UTC."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Ints, Mask
from ecopt.case.gaps import clock_hint, gap_hint, offset_hint
from ecopt.errors import InputError
from ecopt.files import limits
from ecopt.files.series.dates import Stamps
from ecopt.files.series.repeats import distinct_rows
from ecopt.files.series.shapes import padding
from ecopt.files.series.step_lengths import commonest, row_lengths
from ecopt.files.series.zones import to_utc
from ecopt.files.tables.cells import refuse_rows
from ecopt.files.tables.keys import SeriesKeys


@dataclass(frozen=True)
class Steps:
    """A series in equal steps. Times are in seconds."""

    start: int
    step: int  # 0 if no two stamps show it
    values: Floats
    lines: Ints  # for a step that no row covers, minus the line of the row before it
    lengths: Ints  # of the row that covers each step
    opens_row: Mask  # false for the later steps of a row that lasts several
    notes: tuple[str, ...] = ()

    @classmethod
    def of_rows(cls, values: Floats, lines: Ints, start: int = 0, step: int = 0) -> "Steps":
        """One step for each row."""
        return cls(start, step, values, lines, np.full(len(values), step), np.ones(len(values), bool))

    def __getitem__(self, kept: slice) -> "Steps":
        arrays = self.values[kept], self.lines[kept], self.lengths[kept], self.opens_row[kept]
        return Steps(self.start + self.step * int(kept.start or 0), self.step, *arrays, self.notes)

    def clock_notes(self, zone: dt.tzinfo | None) -> list[str]:
        """A note on a missing hour at a clock change, since filling it would hide a wrong zone."""
        edges = np.flatnonzero(np.diff(self.lines < 0, prepend=False, append=False)).reshape(-1, 2)
        gaps = self.index(zone)[edges[np.diff(edges).ravel() * self.step == 3600, 0]]
        hints = ((gap, clock_hint(gap)) for gap in gaps[gaps.hour <= 3])
        return [f"lacks the hour from {gap:%Y-%m-%d %H:%M %Z}; {hint}" for gap, hint in hints if hint][:1]

    def index(self, zone: dt.tzinfo | None) -> pd.DatetimeIndex:
        moments = ((self.start + self.step * np.arange(len(self.lines))) * 10**9).view("datetime64[ns]")
        return pd.DatetimeIndex(moments, name="time", tz="UTC").tz_convert(zone or "UTC")


def equal_steps(
    stamps: Stamps, values: Floats, zone: dt.tzinfo | None, keys: SeriesKeys, *, ends: bool, day_rows: bool
) -> Steps:
    """The rows in equal steps. Their stamps mark the `ends` of steps, or else the starts."""
    if not day_rows and np.sign(np.diff(stamps.wall)).sum() < 0:  # newest first
        stamps, values = stamps[::-1], values[::-1]
    if day_rows and zone is not None:
        twice, _ = to_utc(stamps[np.arange(len(values)).repeat(2)], zone)
        kept = ~padding(stamps.wall, stamps.lines, twice[1::2] != twice[::2], np.nan_to_num(values) == 0)
        stamps, values = stamps[kept], values[kept]
    if not ends:
        return _steps_of(stamps, values, zone, keys, 0, ends=False)
    if len(values) < 2:
        raise InputError("has one stamp, which does not show where its step starts")
    # At a clock change some meters add the step to the start's clock, and write 03:00 for 02:00.
    readings, errors = [], []
    for shift in (0, commonest(np.abs(np.diff(stamps.wall)))):
        try:
            readings.append(_steps_of(stamps, values, zone, keys, shift, ends=True))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]  # with the file's own stamps
    return min(readings, key=lambda steps: ((steps.lines < 0).sum(), len(steps.notes)))


def _steps_of(
    stamps: Stamps, values: Floats, zone: dt.tzinfo | None, keys: SeriesKeys, shift: int, *, ends: bool
) -> Steps:
    """The steps, if the stamps have the UTC offsets of `shift` seconds before them."""
    notes: list[str] = []
    shifted = replace(stamps, wall=stamps.wall - shift)
    utc, spare = _utc_and_spare_rows(shifted, values, zone, keys.skipped_hour == "drop", notes)
    stamps, utc, values = stamps[~spare], utc[~spare] + shift, values[~spare]

    def fault_of(rows: Ints) -> str | None:
        """Why these rows are no whole series, or None."""
        try:
            steps = _laid(stamps[rows], utc[rows], values[rows], ends, notes)
        except InputError as error:
            return str(error)
        if keys.fill or (steps.lines > 0).all():
            return None
        gap = steps.index(zone)[(steps.lines < 0).argmax()]
        hint = gap_hint(gap, None, price=True)
        return f"no row is for {gap:%Y-%m-%d %H:%M %Z}; correct the stamps, or {hint}"

    rows = distinct_rows(utc, stamps.lines, values, keys.duplicates, zone, notes, fault_of)
    return _laid(stamps[rows], utc[rows], values[rows], ends, notes)


def _utc_and_spare_rows(
    stamps: Stamps, values: Floats, zone: dt.tzinfo | None, drop: bool, notes: list[str]
) -> tuple[Ints, Mask]:
    """UTC, and the rows in spring's skipped hour that are left out. The others stand for the next hour."""
    utc, skipped = to_utc(stamps, zone)
    if not skipped.any():
        return utc, skipped
    lines, empty = stamps.lines, np.isnan(values)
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


def _laid(stamps: Stamps, utc: Ints, values: Floats, ends: bool, notes: list[str]) -> Steps:
    """Rows with rising stamps, each laid on the steps that it covers."""
    lines, lengths = stamps.lines, row_lengths(stamps, utc, notes, ends=ends)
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
        return replace(Steps.of_rows(values, lines, int(utc[0])), notes=tuple(notes))
    askew = ((utc - utc[0]) % step != 0) | (lengths % step != 0)
    refuse_rows(askew, lines, f"does not keep to the steps of {step / 60:g} minutes")
    count = int(utc[-1] + lengths[-1] - utc[0]) // step
    if count > limits.STEPS:
        line = lines[spacing.argmax() + 1]
        raise InputError(
            f"line {line}: stretches the series to {count:,} steps, and the limit is {limits.STEPS:,}"
        )
    moments = utc[0] + step * np.arange(count)
    rows = np.searchsorted(utc, moments, side="right") - 1
    values, lines, lengths, into = values[rows], lines[rows], lengths[rows], moments - utc[rows]
    gaps = into >= lengths
    values[gaps], lines[gaps], lengths[gaps] = np.nan, -lines[gaps], step
    return Steps(int(utc[0]), step, values, lines, lengths, gaps | (into == 0), tuple(notes))
