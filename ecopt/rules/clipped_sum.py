"""A running sum that is held within limits, as a battery's charge is, without a loop over steps."""

from typing import Any

import numpy as np

from ecopt.case.series import Floats


def clipped_sum(start: Any, changes: Floats, least: Any, most: Any, kept: Any = 1.0) -> Floats:
    """level[t] = clip(kept × level[t - 1] + changes[t], least, most) along the last axis, from `start`.

    The limits and `kept` broadcast against `changes`, and `start` against all but its last axis.
    """
    # Two such steps compose into one, so doubling the span gives all levels in log n array steps.
    shift, low, high = (np.array(each, dtype=float) for each in np.broadcast_arrays(changes, least, most))
    span, decays = 1, bool(np.any(kept != 1))
    while span < shift.shape[-1]:
        earlier, later = (..., slice(-span)), (..., slice(span, None))
        carried = [each[earlier] * kept**span if decays else each[earlier] for each in (low, high, shift)]
        low[later], high[later] = [
            np.clip(each + shift[later], low[later], high[later]) for each in carried[:2]
        ]
        shift[later] = carried[2] + shift[later]
        span *= 2
    left = kept ** np.arange(1, shift.shape[-1] + 1) if decays else 1
    return np.clip(np.asarray(start)[..., None] * left + shift, low, high)
