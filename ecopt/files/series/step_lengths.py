"""How long each row of a series lasts, in seconds."""

import numpy as np

from ecopt.arrays import Ints
from ecopt.errors import InputError
from ecopt.files.series.dates import DAY, Stamps

_STEADY = 6  # so many equal distances in a row are a step length, and no gaps


def row_lengths(stamps: Stamps, utc: Ints, notes: list[str], *, ends: bool) -> Ints:
    """The lengths that the file states, or else those that the distances between its rising stamps show."""
    if stamps.length.any():
        return _stated_lengths(stamps, utc)
    spacing, lines = np.diff(utc), stamps.lines
    if not spacing.size or (spacing == spacing[0]).all():
        return np.full(len(utc), spacing.max(initial=0))
    steps = _local_steps(spacing)
    if (odd := spacing % steps != 0).any():
        at = odd.argmax()
        if steps[at] >= DAY:
            raise InputError(
                f"line {lines[at + 1]}: its days or months differ in length; export hours or quarter hours, "
                'or for days give timezone = "UTC"'
            )
        raise InputError(
            f"line {lines[at + 1]}: comes {spacing[at] / 60:g} minutes after line {lines[at]}, where most "
            f"steps are {steps[at] / 60:g}; correct or remove that row, or if each value holds until the "
            'next, give stamps = "changes"'
        )
    if (changes := np.flatnonzero(np.diff(steps))).size:
        at = changes[0] + 1
        more = f", the first of {len(changes):,} changes" if len(changes) > 1 else ""
        notes.append(
            f"line {lines[at + ends]}: steps of {steps[at - 1] / 60:g} minutes turn into "
            f"steps of {steps[at] / 60:g}{more}"
        )
    return np.r_[steps[0], steps] if ends else np.r_[steps, steps[-1]]


def commonest(seconds: Ints) -> int:
    distinct, counts = np.unique(seconds[seconds > 0], return_counts=True)
    return int(distinct[counts.argmax()]) if distinct.size else 0


def _local_steps(spacing: Ints) -> Ints:
    """The step at each distance: its own in a steady run, or else the shorter of the runs around it."""
    starts = np.flatnonzero(np.r_[True, np.diff(spacing) != 0])
    counts, distances = np.diff(starts, append=len(spacing)), spacing[starts]
    # Rows a day apart are a sparse log or a gap in each day.
    steady = (counts >= _STEADY) & (distances < DAY)
    usual = commonest(spacing)
    if usual not in distances[steady]:
        return np.full(len(spacing), usual)
    # A file may end soon after its steps got shorter.
    steady[-1] |= len(starts) > 1 and steady[-2] and distances[-2] % distances[-1] == 0
    runs = np.flatnonzero(steady)
    before = runs[np.maximum(np.searchsorted(runs, np.arange(len(starts)), "right") - 1, 0)]
    after = runs[np.minimum(np.searchsorted(runs, np.arange(len(starts))), len(runs) - 1)]
    return np.repeat(np.minimum(distances[before], distances[after]), counts)


def _stated_lengths(stamps: Stamps, utc: Ints) -> Ints:
    """The file's own lengths, but for those that end at a clock change, which providers get wrong."""
    offset = stamps.wall - utc
    trusted = (stamps.length > 0) & np.r_[offset[1:] == offset[:-1], False]
    first = trusted.argmax() if trusted.any() else np.flatnonzero(stamps.length)[-1]
    lengths = stamps.length[np.maximum.accumulate(np.where(trusted, np.arange(len(utc)), first))]
    if stamps.length[-1] and stamps.length[-1] != lengths[-1] + 3600 and stamps.length[-1] < 12 * 3600:
        lengths[-1] = stamps.length[-1]
    short = commonest(np.diff(utc)) - commonest(lengths)
    return lengths + short if short in (1, 60) else lengths  # "00:00 - 00:59"
