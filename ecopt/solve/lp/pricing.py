"""The pricing problem of a deep segment: when to be full, given the duals' price of stored energy."""

import numpy as np

from ecopt.arrays import Floats, Mask


def best_holding(price: Floats, fee: Floats, starts_full: bool, cyclic: bool) -> tuple[Mask, Floats]:
    """For each fee, whether to hold one unit after each moment, and the most that can be gained.

    Taking the unit at a moment costs `price` there, and giving it up earns `price` less the fee. `price`
    has one more entry, for the end: what is held then counts at that value, with no fee. A `cyclic` holding
    ends as it starts.
    """
    # The value of having the unit stays put until it leaves the range from `price` less the fee to `price`.
    # Such clips compose into a clip, so doubling the span gives all moments in log n array steps.
    high = np.tile(price[:-1], (len(fee), 1))
    low = high - fee[:, None]
    (high if starts_full else low)[:, 0] = (low if starts_full else high)[:, 0]
    span = 1
    while span < high.shape[1]:
        later_low, later_high = low[:, span:], high[:, span:]
        clipped = [np.minimum(np.maximum(each[:, :-span], later_low), later_high) for each in (low, high)]
        low[:, span:], high[:, span:] = clipped
        span *= 2
    regret = high - price[1:]  # of holding up to the next moment, against being empty then
    tie = 1e-12 * np.abs(price).max()
    full, empty = regret < -fee[:, None] - tie, regret >= -tie
    full[:, -1] = starts_full if cyclic else ~empty[:, -1]
    decided = full | empty
    decided[:, -1] = True
    # In between, do as at the next moment.
    moments = np.where(decided, np.arange(full.shape[1]), full.shape[1])
    held = np.take_along_axis(full, np.minimum.accumulate(moments[:, ::-1], axis=1)[:, ::-1], axis=1)
    sales = (np.diff(held.astype(int), axis=1, prepend=int(starts_full)) < 0).sum(axis=1)
    return held, held @ np.diff(price) - fee * sales
