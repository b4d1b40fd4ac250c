"""Whether a follower would ever run two exclusive flows at once, as its LP allows.

If lowering both always keeps its rows and never costs more, then it has an exclusive optimum at every
decision of the leader, and those are exactly the optima of the follower with binaries.
"""

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.duality.follower import Follower
from ecopt.duality.growth import entries
from ecopt.duality.ranges import balances, most_needed, span
from ecopt.program.program import Program

_ROUNDING = 1e-12


def may_waste(program: Program, follower: Follower, pairs: Ints, box: Floats) -> Mask:
    """The pairs of the follower's columns for which that cannot be shown, with parameters in `box`."""
    local, count = np.searchsorted(follower.columns, pairs), pairs.shape[1]
    box = box.copy()
    box[:, follower.columns] = follower.bounds
    # Lower them in the ratio that leaves the first balance between them as it is.
    pair, rows, weights = balances(program, follower.rows, pairs)
    pair, first = np.unique(pair, return_index=True)
    rows, weights, ratio = rows[first], weights[:, first], np.ones(pairs.shape)
    ratio[:, pair] = np.abs(weights)
    shape = (count, len(follower.columns))
    step = entries(-1 / ratio.ravel(), np.tile(np.arange(count), 2), local.ravel(), shape)
    harmless = _harmless(follower, step, box)

    # What that frees may pass through a meter: less of one flow while it runs, then more of the other.
    lower, upper = box[:, pairs[:, pair]]
    needed = most_needed(program, rows, pairs[:, pair], weights, box)
    meters = ((needed <= upper + 1e-9) & (lower == 0)).all(axis=0)
    freed = _change(step, follower.own[np.searchsorted(follower.rows, rows[meters])])
    through = np.diff(freed.indptr) == 1
    for columns, weight in zip(local[:, pair[meters]], weights[:, meters], strict=True):
        carried = entries(-1 / weight, np.arange(len(weight)), columns, (len(weight), shape[1]))
        through &= _harmless(follower, step + freed @ carried, box)
    return ~(harmless | through) | program.lower[pairs].any(axis=0)


def _harmless(follower: Follower, step: sp.csr_array, box: Floats) -> Mask:
    """Whether each step moves no row towards a bound, and costs nothing at any parameters in `box`."""
    change, slope = _change(step, follower.own).tocoo(), _change(step, follower.prices.T)
    bound = follower.sides[(change.data > 0).astype(int), change.col]
    cost = step @ follower.cost + span(slope, box)[1]
    harmless = cost <= _ROUNDING * (abs(step) @ np.abs(follower.cost))
    harmless[change.row[np.isfinite(bound)]] = False
    return harmless


def _change(step: sp.csr_array, rows: sp.csr_array) -> sp.csr_array:
    """step × row, without what is only rounding."""
    change = sp.csr_array(step @ rows.T)
    change = sp.csr_array(change.multiply(abs(change) > _ROUNDING * (abs(step) @ abs(rows).T)))
    change.eliminate_zeros()
    return change
