"""A log of states, each of which holds until the next, as equal steps."""

import numpy as np

from ecopt.case.series import Floats
from ecopt.errors import InputError
from ecopt.files import limits
from ecopt.files.series.steps import Steps
from ecopt.files.tables.cells import Ints

_HOUR = 3600
_LEAST_KNOWN = 0.9  # of a step, so that a sensor's restart makes no gap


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
