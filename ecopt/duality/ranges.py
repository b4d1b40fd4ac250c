"""Bounds that every feasible point keeps, by interval arithmetic."""

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.duality.growth import entries
from ecopt.model.affine import Affine
from ecopt.program.program import Program

_PASSES = 12
_ROUNDING = 1e-13  # of a row's terms: what subtracting one from their sum can lose


def span(matrix: sp.csr_array, box: Floats) -> Floats:
    """The least and the most of each row, for columns between `box[0]` and `box[1]`."""
    rows = Affine((), np.zeros(matrix.shape[0]), sp.csr_array(matrix))
    return np.array(rows.span(*box))


def balances(program: Program, rows: Ints, pairs: Ints) -> tuple[Ints, Ints, Floats]:
    """Each pair of columns with each equation among `rows` that weighs them oppositely, and the weights.

    They are sorted by pair, and then by row.
    """
    rows = rows[program.row_lower[rows] == program.row_upper[rows]]
    matrix = program.matrix[rows]
    first, second = (sp.csr_array(matrix[:, each].T) for each in pairs)
    pair, row = (first.multiply(second) < 0).sorted_indices().nonzero()
    return pair, rows[row], np.array([first[pair, row], second[pair, row]]) if pair.size else np.zeros((2, 0))


def most_needed(program: Program, rows: Ints, pairs: Ints, weights: Floats, box: Floats) -> Floats:
    """The most that each balance can ask of either column of its pair, while the other is zero."""
    count = len(rows)
    own = entries(weights.ravel(), np.tile(np.arange(count), 2), pairs.ravel(), (count, len(program.cost)))
    asked = program.row_lower[rows] - span(program.matrix[rows] - own, box)
    return (asked[:, None] / weights).max(axis=0)


def propagated(program: Program) -> Floats:
    """The columns' lower and upper bounds, tightened by what each row leaves to each of its columns."""
    box, matrix = np.array([program.lower, program.upper]), program.matrix.tocoo()
    matrix.eliminate_zeros()
    count = len(program.row_lower)
    # Every row as "at most": first the upper bounds, then the lower ones negated.
    row, column = np.r_[matrix.row, matrix.row + count], np.tile(matrix.col, 2)
    weight, limit = np.r_[matrix.data, -matrix.data], np.r_[program.row_upper, -program.row_lower]
    kept = np.isfinite(limit[row])
    row, column, weight = row[kept], column[kept], weight[kept]
    rising = weight > 0
    for _ in range(_PASSES):
        least = weight * box[1 - rising, column]
        endless = np.isinf(least)
        least[endless] = 0
        total, size, open_ends = (
            np.bincount(row, each, 2 * count)[row] for each in (least, abs(least), endless)
        )
        bound = (limit[row] - total + least + _ROUNDING * size) / weight
        known, found = open_ends == endless, box.copy()
        np.minimum.at(found[1], column[known & rising], bound[known & rising])
        np.maximum.at(found[0], column[known & ~rising], bound[known & ~rising])
        better = ~np.isclose(found, box, rtol=1e-4, atol=0) & (found[0] <= found[1])
        if not better.any():
            break
        box[better] = found[better]
    return box
