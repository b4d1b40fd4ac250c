"""A program with complementary pairs and a convex goal, and the units in which it is solved."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.duality.pairs import Pairs
from ecopt.program.program import Program
from ecopt.program.rows import parts_of

_PASSES = 40
_ROUNDING = 1e-12  # right-hand sides this small beside the bounds were meant to be zero
_NO_BOUND = 1e9  # a bound from here up stands for none, and tells nothing of a variable's size
_NOISE = 1e-14  # of the largest coefficient in the same row and in the same column


@dataclass(frozen=True, eq=False)
class Complementarity:
    """A program in which one slack of each pair must be zero. Its exclusive pairs come last.

    `most` is a proven bound on each slack. Pairs that are `switched` are stated with a binary from the start,
    and the other bounded ones as soon as a solution breaks them.
    """

    program: Program
    pairs: Pairs = field(default_factory=Pairs.none)
    most: Floats = field(default_factory=lambda: np.array(np.inf))  # these three broadcast over the pairs
    sources: Ints = field(default_factory=lambda: np.array(0))  # of each bound, as places in big_m.SOURCES
    switched: Mask = field(default_factory=lambda: np.array(False))
    twins: Ints = field(default_factory=lambda: np.zeros((2, 0), dtype=np.int64))  # equal multipliers
    leaky: bool = False  # whether binaries with a guessed M are taken as the solver returns them

    @property
    def of_followers(self) -> Mask:
        """The pairs of a slack and its multiplier."""
        return np.arange(len(self.pairs)) < len(self.pairs) - self.program.exclusive.shape[1]


def scaled(problem: Complementarity) -> tuple[Complementarity, Floats]:
    """The same problem with coefficients near 1, and what to multiply its values by.

    A solver's tolerances are absolute, so a multiplier of 1e-8 would otherwise pass for zero.
    """
    program, pairs = problem.program, problem.pairs
    by_row, unit = scale_factors(program)
    by_column = sp.diags_array(unit)
    program = replace(
        program,
        cost=program.cost * unit,
        lower=program.lower / unit,
        upper=program.upper / unit,
        matrix=sp.csr_array(sp.diags_array(by_row) @ program.matrix @ by_column),
        row_lower=program.row_lower * by_row,
        row_upper=program.row_upper * by_row,
        hessian=None if program.hessian is None else sp.csr_array(by_column @ program.hessian @ by_column),
    )
    factor = np.r_[1 / unit, by_row][pairs.stacked(len(unit))]
    pairs = replace(pairs, bound=pairs.bound * factor)
    return replace(problem, program=program, pairs=pairs, most=problem.most * factor), unit


def scale_factors(program: Program) -> tuple[Floats, Floats]:
    """Powers of two for rows and columns, by least squares on the logarithms (Curtis and Reid)."""
    matrix, (rows, columns) = abs(program.matrix).tocoo(), program.matrix.shape
    tallest = np.zeros(columns)
    np.maximum.at(tallest, matrix.col, matrix.data)
    kept = matrix.data > _NOISE * np.minimum(program.row_scale[matrix.row], tallest[matrix.col])
    row, column, size = matrix.row[kept], matrix.col[kept], np.log2(matrix.data[kept])
    in_row, in_column = np.bincount(row, None, rows).clip(1), np.bincount(column, None, columns).clip(1)
    by_row, by_column = np.zeros(rows), np.zeros(columns)
    for _ in range(_PASSES):
        by_row = -np.bincount(row, size + by_column[column], rows) / in_row
        by_column = -np.bincount(column, size + by_row[row], columns) / in_column

    # That leaves one factor free in each part. It brings the right-hand sides, or else the bounds, near 1.
    parts, column_part, row_part = parts_of(sp.csr_array((kept[kept], (row, column)), shape=matrix.shape))
    sides = _typical([program.row_lower, program.row_upper], by_row, row_part, parts)
    meant = [np.where(np.abs(each) < _NO_BOUND, each, 0) for each in (program.lower, program.upper)]
    bounds = _typical(meant, -by_column, column_part, parts)
    rounding = sides < bounds + np.log2(_ROUNDING)
    shift = np.nan_to_num(np.where(np.isnan(sides) | rounding, bounds, sides))
    by_column = np.where(program.integer, 0, by_column + shift[column_part])
    if program.integer.any():  # they keep their unit, which their rows must make up for
        by_row = -np.bincount(row, size + by_column[column], rows) / in_row
    else:
        by_row -= shift[row_part]
    return np.exp2(by_row.round()), np.exp2(by_column.round())


def _typical(numbers: list[Floats], exponent: Floats, part: np.ndarray, parts: int) -> Floats:
    """The median exponent in each part, lowered if that keeps the smallest clear of the tolerances."""
    size = np.abs(np.concatenate(numbers))
    kept = np.isfinite(size) & (size > 0)
    groups = pd.Series(np.log2(size[kept]) + np.tile(exponent, 2)[kept]).groupby(np.tile(part, 2)[kept])
    median = groups.median()
    return np.asarray((groups.min() + 8).clip(median - 12, median).reindex(range(parts)), dtype=float)
