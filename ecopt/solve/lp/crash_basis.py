"""A first basis for the simplex method: every battery idle, and the meter carrying the rest."""

import numpy as np

from ecopt.program.program import Program
from ecopt.solve.solution import AT_LOWER, AT_UPPER, BASIC, Basis


def crash_basis(program: Program) -> Basis:
    """A basis in which one of two opposite flows settles their first balance, as they can either way.

    From HiGHS's own start, most iterations of a year's dispatch go into finding just that.
    """
    bounded_above = np.isinf(program.lower) & np.isfinite(program.upper)
    columns = np.where(bounded_above, AT_UPPER, AT_LOWER).astype(np.int8)
    rows = np.full(len(program.row_lower), BASIC, dtype=np.int8)
    balances = np.flatnonzero(program.row_lower == program.row_upper)
    matrix = program.matrix[balances].tocsc()
    pairs = program.exclusive[:, (np.diff(matrix.indptr)[program.exclusive] > 0).all(axis=0)]
    entries = matrix.indptr[pairs]
    shared = np.flatnonzero(matrix.indices[entries[0]] == matrix.indices[entries[1]])
    row, first = np.unique(matrix.indices[entries[0, shared]], return_index=True)
    pairs, entries = pairs[:, shared[first]], entries[:, shared[first]]
    missing = (program.row_lower[balances] - matrix @ np.clip(0, program.lower, program.upper))[row]
    columns[np.where(missing * matrix.data[entries[0]] > 0, pairs[0], pairs[1])] = BASIC
    rows[balances[row]] = AT_LOWER
    return columns, rows
