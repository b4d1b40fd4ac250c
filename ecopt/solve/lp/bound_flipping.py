"""A grown basis with each bounded variable at the bound that its reduced cost asks for.

Left to HiGHS, one variable at the wrong bound starts a first phase, which forgets the side of every variable
whose reduced cost is zero. Finding those again takes thousands of iterations in each round.
"""

import numpy as np
from scipy.sparse.linalg import splu

from ecopt.arrays import Floats, Mask
from ecopt.program.program import Program
from ecopt.solve.solution import AT_LOWER, AT_UPPER, BASIC, Basis

_NO_COST = 1e-9


def flipped(program: Program, start: Basis, duals: Floats, new_columns: Mask, new_rows: Mask) -> Basis:
    """`duals` are those of the last optimum. They still hold, and the new basic columns set the new ones."""
    columns, rows = new_columns & (start[0] == BASIC), new_rows & (start[1] != BASIC)
    if not 0 < columns.sum() == rows.sum():
        return start
    duals = np.where(new_rows, 0, duals)
    left = program.reduced_cost(duals)[columns]
    duals[rows] = splu(program.matrix[rows][:, columns].T.tocsc()).solve(left)
    return (
        _sided(start[0], program.reduced_cost(duals), program.lower, program.upper),
        _sided(start[1], duals, program.row_lower, program.row_upper),
    )


def _sided(status: np.ndarray, slope: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    movable = (status != BASIC) & (np.abs(slope) > _NO_COST) & np.isfinite(upper - lower)
    return np.where(movable, np.where(slope > 0, AT_LOWER, AT_UPPER), status).astype(np.int8)
