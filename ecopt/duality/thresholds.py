"""Tighter multipliers from complementarity, and the follower's choices that they settle.

A row's multiplier is a threshold: below it a variable sits at one bound, and above it at the other. Where
the row could not hold with its variables at those bounds, the multiplier cannot lie.
"""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.duality.kkt import KKT, right_side
from ecopt.duality.ranges import span
from ecopt.program.program import Program

_MARGIN = 1e-9  # relative, so that rounding never settles a tie
_PASSES = 3


def with_settled_slacks(program: Program, kkt: KKT, box: Floats) -> Program:
    """The program with each slack closed whose multiplier cannot be zero. `box` is tightened too."""
    follower, of_rows = kkt.follower, kkt.of_rows
    own, columns = follower.own.tocoo(), follower.columns
    bounds = np.array([program.lower[columns], program.upper[columns]])
    floor, ceiling = sides = np.array([program.row_lower[follower.rows], program.row_upper[follower.rows]])
    right = right_side(sides) - span(follower.parameters, box)[::-1]
    slope, reach = follower.cost + span(follower.prices, box), np.sort(own.data * bounds[:, own.col], axis=0)
    for _ in range(_PASSES):
        held = np.sort(own.data * box[:, of_rows[own.row]], axis=0)
        others = np.array([_others(held[0], own.col, -1), _others(held[1], own.col, 1)])
        turns = np.sort((slope[:, own.col] - others[::-1]) / own.data, axis=0)
        least = _first_enough(turns[0], reach, own.row, right[0])
        most = -_first_enough(-turns[1], -reach[::-1], own.row, -right[1])
        # An inequality may also be slack, with a multiplier of zero.
        found = np.where(np.isfinite(sides), [least, most], [least.clip(max=0), most.clip(min=0)])
        box[:, of_rows] = np.clip(np.sort(found, axis=0), *box[:, of_rows])
    paid = span(follower.own.T, box[:, of_rows])
    reduced, size = slope - paid[::-1], np.abs(slope) + np.abs(paid[::-1])
    for side, sign in enumerate((1, -1)):
        sure = (sign * reduced[side] > _MARGIN * size[side]) & np.isfinite(bounds[side])
        box[:, columns[sure]] = bounds[side, sure]
        able = (kkt.of_bounds[side] >= 0) & (bounds[0] < bounds[1])
        multiplier = kkt.of_bounds[side, able]
        box[1 - side, multiplier] = np.clip(reduced[1 - side, able], *box[:, multiplier])
    lower, upper, fixed = program.lower.copy(), program.upper.copy(), columns[np.equal(*box[:, columns])]
    lower[fixed] = upper[fixed] = box[0, fixed]
    noise = np.zeros(len(floor))
    np.maximum.at(noise, own.row, _MARGIN * size.max(axis=0)[own.col] / np.abs(own.data))
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_upper[follower.rows] = np.where(box[0, of_rows] > noise, floor, ceiling)
    row_lower[follower.rows] = np.where(box[1, of_rows] < -noise, ceiling, floor)
    return replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def _others(terms: Floats, group: Ints, end: int) -> Floats:
    """For each term, the sum of the others in its group. Infinite terms all have the sign `end`."""
    endless = np.isinf(terms)
    finite = np.where(endless, 0, terms)
    rest = np.bincount(group, finite)[group] - finite
    rest += end * 1e-15 * np.bincount(group, np.abs(finite))[group] * (np.bincount(group)[group] > 1)
    return np.where(np.bincount(group, endless)[group] > endless, end * np.inf, rest)


def _first_enough(turns: Floats, reach: Floats, row: Ints, needed: Floats) -> Floats:
    """For each row, the lowest multiplier at which enough terms may have risen for it to reach `needed`."""
    known = np.isfinite(needed) & (np.bincount(row, np.isinf(reach).any(axis=0), len(needed)) == 0)
    order = np.lexsort((turns, row))
    order = order[known[row[order]]]
    turns, row, (low, high) = turns[order], row[order], reach[:, order]
    size = np.bincount(row, np.abs(low) + np.abs(high), len(needed))
    missing = needed - np.bincount(row, low, len(needed)) - _MARGIN * size
    share = (high - low) / np.maximum(size[row], 1e-300)  # so that one row's sum does not drown the next
    total = np.cumsum(share)
    risen = total - (total - share)[np.searchsorted(row, row)]
    enough = (risen + _MARGIN) * size[row] >= missing[row]
    first = np.full(len(needed), np.inf)
    np.minimum.at(first, row[enough], turns[enough])
    return np.where(known & (missing > 0) & (first < np.inf), first, -np.inf)
