"""Bounds that every feasible point keeps, by interval arithmetic."""

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.program.program import Program

_PASSES = 12
_ROUNDING = 1e-13  # of a row's terms: what subtracting one from their sum can lose


def span(matrix: sp.csr_array, box: Floats) -> Floats:
    """The least and the most of each row, for columns between `box[0]` and `box[1]`."""
    matrix = sp.csr_array(matrix, copy=True)  # `maximum` sorts in place, under the caller's views of it
    lower, upper = box[:, : matrix.shape[1]]
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    rising.eliminate_zeros()
    falling.eliminate_zeros()
    return np.array([rising @ lower + falling @ upper, rising @ upper + falling @ lower])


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
