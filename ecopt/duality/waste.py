"""Whether a follower would ever run two exclusive flows at once, as its LP allows.

If lowering both always keeps its rows and never costs more, then it has an exclusive optimum at every
decision of the leader, and those are exactly the optima of the follower with binaries.
"""

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.duality.follower import Follower
from ecopt.duality.growth import entries
from ecopt.duality.ranges import span
from ecopt.program.program import Program

_ROUNDING = 1e-12


def may_waste(program: Program, follower: Follower, pairs: Ints, box: Floats) -> Mask:
    """The pairs of the follower's columns for which that cannot be shown, with parameters in `box`."""
    local, count = np.searchsorted(follower.columns, pairs), pairs.shape[1]
    box = box.copy()
    box[:, follower.columns] = program.lower[follower.columns], program.upper[follower.columns]
    # Lower them in the ratio that leaves the first balance between them as it is.
    balance, weights = _first_balance(program, follower, local)
    shape = (count, len(follower.columns))
    step = entries(-1 / np.abs(weights).ravel(), np.tile(np.arange(count), 2), local.ravel(), shape)
    harmless = _harmless(program, follower, step, box)

    # What that frees may pass through a meter: less of one flow while it runs, then more of the other.
    meters = np.flatnonzero(balance >= 0)
    meters = meters[
        _carries_all(program, follower, balance[meters], local[:, meters], weights[:, meters], box)
    ]
    freed = _change(step, follower.own[balance[meters]])
    through = np.diff(freed.indptr) == 1
    for columns, weight in zip(local[:, meters], weights[:, meters], strict=True):
        carried = entries(-1 / weight, np.arange(len(meters)), columns, (len(meters), shape[1]))
        through &= _harmless(program, follower, step + freed @ carried, box)
    return ~(harmless | through) | program.lower[pairs].any(axis=0)


def _first_balance(program: Program, follower: Follower, local: Ints) -> tuple[Ints, Floats]:
    """The first equation in which each pair has opposite weights, or -1, and those weights."""
    equations = np.flatnonzero(program.row_lower[follower.rows] == program.row_upper[follower.rows])
    first, second = (sp.csr_array(follower.own[equations][:, each].T) for each in local)
    pair, row = (first.multiply(second) < 0).nonzero()
    order = np.lexsort((row, pair))
    pair, start = np.unique(pair[order], return_index=True)
    balance, weights, row = np.full(local.shape[1], -1), np.ones(local.shape), row[order][start]
    if pair.size:
        balance[pair], weights[:, pair] = equations[row], (first[pair, row], second[pair, row])
    return balance, weights


def _carries_all(
    program: Program, follower: Follower, rows: Ints, local: Ints, weights: Floats, box: Floats
) -> Mask:
    """Whether the bounds of a pair admit whatever the rest of its balance asks for."""
    rows, columns = follower.rows[rows], follower.columns[local]
    own = entries(
        weights.ravel(), np.tile(np.arange(len(rows)), 2), columns.ravel(), (len(rows), box.shape[1])
    )
    asked = program.row_lower[rows] - span(program.matrix[rows] - own, box)
    needed = (asked[:, None] / weights).max(axis=0)
    return np.asarray((needed <= box[1, columns] + 1e-9).all(axis=0) & ~box[0, columns].any(axis=0))


def _harmless(program: Program, follower: Follower, step: sp.csr_array, box: Floats) -> Mask:
    change, slope = _change(step, follower.own).tocoo(), _change(step, follower.prices.T)
    bound = np.where(
        change.data > 0, *(each[follower.rows[change.col]] for each in (program.row_upper, program.row_lower))
    )
    cost = step @ follower.cost + span(slope, box)[1]
    harmless = cost <= _ROUNDING * (abs(step) @ np.abs(follower.cost))
    harmless[change.row[np.isfinite(bound)]] = False
    return np.asarray(harmless)


def _change(step: sp.csr_array, rows: sp.csr_array) -> sp.csr_array:
    """step × row, without what is only rounding."""
    change = sp.csr_array(step @ rows.T)
    change = sp.csr_array(change.multiply(abs(change) > _ROUNDING * (abs(step) @ abs(rows).T)))
    change.eliminate_zeros()
    return change
