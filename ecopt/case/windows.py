"""The steps of a span of hours."""

from typing import Any

import numpy as np
import pandas as pd

from ecopt.arrays import Ints
from ecopt.case.time_axis import TimeAxis, moment, to_utc, whole_steps
from ecopt.errors import InputError


def window_steps(time: TimeAxis, start: Any = None, hours: float | None = None) -> Ints:
    """The steps of `hours` from each local `start`: window × step. The default is the whole horizon."""
    if isinstance(start, pd.DatetimeIndex):
        moments = to_utc(start, time.timezone)
    else:
        stamps = [] if start is None else list(start) if np.ndim(start) else [start]
        moments = pd.DatetimeIndex([moment(each, time.timezone, "start") for each in stamps])
    firsts = np.array([0]) if start is None else time.index.get_indexer(moments)
    if not len(firsts):
        raise InputError("start: is empty")
    if (firsts < 0).any():
        raise InputError(
            f"start: no step begins at {time.label(moments[firsts.argmin()])}; "
            f"they begin from {time.label(time.index[0])} to {time.label(time.index[-1])}"
        )
    last = int(firsts.max())
    count = len(time) - last if hours is None else whole_steps(time, hours, "hours")
    if last + count > len(time):
        raise InputError(f"hours: {hours:g} from {time.label(time.index[last])} run past the horizon's end")
    return firsts[:, None] + np.arange(count)
