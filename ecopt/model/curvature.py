"""Convexity: quadratic functions as sums of squares, and the sides on which a cone's head may stand."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve_triangular

from ecopt.arrays import Floats, Ints
from ecopt.errors import ModelError
from ecopt.model.affine import Affine
from ecopt.model.quadratic import Quadratic
from ecopt.program.cones import Cones, square_root
from ecopt.program.program import Program, name_of
from ecopt.program.rows import grouping

_WORDS = {"norm": "the norm", "squares": "the sum of squares", "log": "the logarithm"}


def as_squares(function: Quadratic, width: int) -> tuple[sp.csr_array, Floats, Ints, Affine] | None:
    """Each cell as Σ (F x + g)² + an affine rest. None unless every cell is convex.

    Returns F, g, the cell of each square, and the rest.
    """
    products, linear = function.products, function.linear
    # With a node for each variable in each cell, one factorisation serves all cells.
    keys = np.r_[products.first, products.second] + width * np.tile(products.cell, 2)
    nodes, ends = np.unique(keys, return_inverse=True)
    half = sp.csr_array((products.weight / 2, tuple(ends.reshape(2, -1))), shape=(len(nodes),) * 2)
    if (factors := square_root(sp.csr_array(half + half.T))) is None:
        return None
    (root, pivots), (cell, column) = factors, np.divmod(nodes, width)
    terms, constant, cells = linear.matrix(width), linear.constant.ravel(), cell[pivots]
    squares = sp.csr_array((root.data, column[root.indices], root.indptr), (len(pivots), width))
    # Multiplied out, (x - 1000)² ≤ 1 is a difference of large numbers, so the square is completed again.
    shift = spsolve_triangular(sp.csr_array(root[:, pivots].T), terms[cells, column[pivots]] / 2)
    completed = constant - np.bincount(cells, shift**2, len(constant))
    shift *= (np.abs(completed) <= 100 * np.abs(constant).clip(min=1))[cells]  # not so in 1e-6 x² + x ≤ 1
    moved = grouping(cells, len(constant), 2 * shift) @ squares
    rest = terms - moved
    rest = rest.multiply(abs(rest) > 1e-9 * abs(moved))
    constant = constant - np.bincount(cells, shift**2, len(constant))
    return squares, shift, cells, Affine(linear.coords, constant.reshape(linear.constant.shape), rest)


def require_convex_use(program: Program, cones: Cones) -> None:
    """A head equals its function only if no row and no goal gains from its moving away."""
    subject = f"{_WORDS[cones.kind]} '{cones.name}'"
    side, goal = ("smaller", "minimised") if cones.sign > 0 else ("greater", "maximised")
    entries = program.matrix[:, cones.heads].tocoo()
    rising, falling = cones.sign * entries.data > 0, cones.sign * entries.data < 0
    wrong = (rising & np.isfinite(program.row_lower[entries.row])) | (
        falling & np.isfinite(program.row_upper[entries.row])
    )
    if wrong.any():
        raise ModelError(
            f"constraint '{name_of(program.rows, entries.row[wrong][0])}' is not convex: {subject} may "
            f"stand only on the {side} side of an inequality, with a positive factor"
        )
    for cost in (program.cost, *(each.cost for each in program.tie_breaks)):
        if (cones.sign * cost[cones.heads] < 0).any():
            raise ModelError(f"the goal is not convex: {subject} may only be {goal}, with a positive factor")
    if program.hessian is not None:
        squared = program.hessian[cones.heads].tocoo()
        if squared.nnz and (cones.sign < 0 or (squared.col != cones.heads[squared.row]).any()):
            raise ModelError(f"the goal is not convex: it multiplies {subject} by a variable")
