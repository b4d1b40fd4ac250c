"""How long each row of a series lasts, in seconds."""

import numpy as np

from ecopt.errors import InputError
from ecopt.files.series.dates import DAY, Stamps
from ecopt.files.tables.cells import Ints


def row_lengths(stamps: Stamps, utc: Ints, lines: Ints, notes: list[str], *, price: bool) -> Ints:
    """As the file states them, or else from the distances between its stamps, which rise."""
    if stamps.length.any():
        return _stated_lengths(stamps, utc)
    spacing = np.diff(utc)
    if at := _first_quarter(spacing) if price else 0:
        notes.append(f"line {lines[at]}: hourly prices turn into quarter-hourly ones")
    return np.r_[_even_lengths(spacing[:at], lines[: at + 1])[:-1], _even_lengths(spacing[at:], lines[at:])]


def commonest(seconds: Ints) -> int:
    distinct, counts = np.unique(seconds[seconds > 0], return_counts=True)
    return int(distinct[counts.argmax()]) if distinct.size else 0


def _stated_lengths(stamps: Stamps, utc: Ints) -> Ints:
    """The file's own lengths, but for those that end at a clock change, which providers get wrong."""
    offset = stamps.wall - utc
    trusted = (stamps.length > 0) & np.r_[offset[1:] == offset[:-1], False]
    sources = np.flatnonzero(trusted) if trusted.any() else np.flatnonzero(stamps.length)[-1:]
    lengths = stamps.length[
        sources[np.maximum(np.searchsorted(sources, np.arange(len(utc)), "right") - 1, 0)]
    ]
    if stamps.length[-1] and stamps.length[-1] != lengths[-1] + 3600 and stamps.length[-1] < 12 * 3600:
        lengths[-1] = stamps.length[-1]
    short = commonest(np.diff(utc)) - commonest(lengths)
    return lengths + short if short in (1, 60) else lengths  # "00:00 - 00:59"


def _first_quarter(spacing: Ints) -> int:
    """The row at which a market went from hours to quarter hours, as Europe's did in 2025, or else 0."""
    at = int((spacing < 3600).argmax()) if spacing.size else 0
    return at if at >= 6 and (commonest(spacing[:at]), commonest(spacing[at:])) == (3600, 900) else 0


def _even_lengths(spacing: Ints, lines: Ints) -> Ints:
    step = commonest(spacing)
    # Many equal gaps in a row are another step length, and filling them would falsify the energy.
    longer = (spacing[1:] == spacing[:-1]) & (spacing[1:] != step)
    run = np.convolve(longer, np.ones(5), "valid") == 5 if longer.sum() >= 5 else np.zeros(0, bool)
    odd = np.r_[np.flatnonzero(run), np.flatnonzero(spacing % max(step, 1))]
    if odd.size:
        at = odd.min()
        if step >= DAY:
            raise InputError(
                f"line {lines[at + 1]}: its days or months differ in length; export hours or quarter hours, "
                'or for days give timezone = "UTC"'
            )
        raise InputError(
            f"line {lines[at + 1]}: comes {spacing[at] / 60:g} minutes after line {lines[at]}, where most "
            f"steps are {step / 60:g}; split the file where its step changes, or check timezone"
        )
    return np.full(len(lines), step)
