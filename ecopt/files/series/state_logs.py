"""A log of states at uneven times, as means over equal steps."""

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.errors import InputError
from ecopt.files import limits
from ecopt.files.series.steps import Steps

_HOUR = 3600
_LEAST_KNOWN = 0.9  # of a step, so that a sensor's restart makes no gap


def held_steps(utc: Ints, lines: Ints, values: Floats, means: str | None, *, totals: bool) -> Steps:
    """The whole steps that the log covers, with the mean of each, or with a total's state at its start.

    With `means`, the log opens with hourly means whose stamps mark the "start" or the "end" of their hours.
    """
    order = np.argsort(utc, kind="stable")
    utc, values = utc[order], values[order]
    hourly = np.logical_and.accumulate(utc % _HOUR == 0)
    step = _HOUR if hourly[:2].all() else _HOUR // 4
    is_mean = hourly & (means is not None)
    if means == "end" and not totals:
        utc = utc - _HOUR * is_mean
    # A mean lasts its hour. The last one also bridges the part of an hour before the first state.
    ends = np.r_[utc[1:], utc[-1] + 1]
    ends = np.where(is_mean & (ends >= utc + 2 * _HOUR), utc + _HOUR, ends)
    first, last = -(-int(utc[0]) // step), int(utc[-1]) // step
    if last <= first:
        raise InputError(f"its states do not cover a whole step of {step // 60} minutes")
    limits.within(last - first, limits.STEPS, "steps")
    edges = step * np.arange(first, last + 1)
    held = np.searchsorted(utc, edges, side="right") - 1
    if totals:
        found = np.where(edges < ends[held], values[held], np.nan)
    else:

        def integral(rates: Floats) -> Floats:
            before = np.r_[0, np.cumsum(rates * (ends - utc))]
            return np.diff(before[held] + rates[held] * (np.minimum(edges, ends[held]) - utc[held]))

        seconds = integral(1.0 * ~np.isnan(values))
        found = integral(np.nan_to_num(values)) / np.where(seconds >= _LEAST_KNOWN * step, seconds, np.nan)
    return Steps.of_rows(found, lines[order[held[: len(found)]]], int(edges[0]), step)
