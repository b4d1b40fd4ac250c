"""Rows that share a stamp."""

import datetime as dt
from collections.abc import Callable

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Ints
from ecopt.errors import InputError
from ecopt.files.series.dates import DAY


def distinct_rows(
    utc: Ints,
    lines: Ints,
    values: Floats,
    keep: str | None,
    zone: dt.tzinfo | None,
    notes: list[str],
    fault_of: Callable[[Ints], str | None],
) -> Ints:
    """One row for each moment, from old to new. Two values for one are refused, unless told which to `keep`.

    The refusal advises `duplicates` only if the rows that it would keep have no fault.
    """
    rises, empty = np.diff(utc), np.isnan(values)
    if (rises > 0).all():
        return np.arange(len(utc))
    order = np.lexsort((empty if keep is None else -lines if keep == "last" else lines, utc))
    again = np.r_[False, np.diff(utc[order]) == 0]
    if again.any():
        notes.append(f"{again.sum():,} of its rows repeat a stamp and are left out")
    elif (back := rises < -2 * DAY).any():
        # A spreadsheet that swaps day and month up to the 12th leaves a whole year with no other sign.
        notes.append(f"line {lines[back.argmax() + 1]} goes back in time; rows are sorted by stamp")
    if keep or not (clash := again & ~empty[order]).any():  # an empty row contradicts no other
        return order[~again]
    pair = order[clash.argmax() - 1 :][:2]
    moment = pd.Timestamp(utc[pair[0]], unit="s", tz=zone or "UTC")
    cause = f"line {lines[pair].max()}: repeats {moment:%Y-%m-%d %H:%M %Z} of line {lines[pair].min()}"
    if 2 * clash.sum() >= max(len(utc), 8) and np.diff(values[order])[clash[1:]].any():
        raise InputError(
            f"{cause}, as most stamps are repeated with other values; "
            "add the time of day if the stamps lack it, or pick one series with where"
        )
    # Clocks go back on a night in autumn, which is April in the south.
    at_change = moment.month in (4, 10, 11) and moment.hour <= 4
    clock = "give the timezone whose clock change repeats it, or if none does, " if at_change else ""
    if fault := fault_of(order[~again]):
        what, _, advice = fault.partition("; ")
        raise InputError(f"{cause}, and without it: {what}; {clock}{advice or 'correct the stamps'}")
    keys = 'give duplicates = "first" or "last" to keep one, or pick one series with where'
    raise InputError(f"{cause}; {clock}{keys}")
