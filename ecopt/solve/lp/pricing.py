"""The pricing problem of a deep segment: when to be full, given the duals' price of stored energy."""

import numpy as np

from ecopt.arrays import Floats, Mask
from ecopt.rules.self_consumption import clipped_sum


def best_holding(price: Floats, fee: Floats, starts_full: bool, cyclic: bool) -> tuple[Mask, Floats]:
    """For each fee, whether to hold one unit after each moment, and the most that can be gained.

    Taking the unit at a moment costs `price` there, and giving it up earns `price` less the fee. `price`
    has one more entry, for the end: what is held then counts at that value, with no fee. A `cyclic` holding
    ends as it starts.
    """
    # The value of having the unit stays put until it leaves the range from `price` less the fee to `price`.
    low, high = price[:-1] - fee[:, None], price[:-1]
    worth = clipped_sum(-np.inf if starts_full else np.inf, np.zeros(1), low, high)
    regret = worth - price[1:]  # of holding up to the next moment, against being empty then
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
