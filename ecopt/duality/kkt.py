"""A follower's dual variables and rows, and what holds between them and its own at an optimum."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Ints
from ecopt.duality.follower import Follower
from ecopt.duality.growth import add_columns, add_rows, entries, mirrored, numbered
from ecopt.duality.pairs import Pairs
from ecopt.model.affine import Affine, widened
from ecopt.model.program import Program
from ecopt.model.quadratic import Products, Quadratic


@dataclass(frozen=True, eq=False)
class KKT:
    """Multipliers are columns of the program, and -1 for an infinite bound.

    Each is the slope of the least objective in its bound: from zero up for a lower one, down for an upper.
    """

    follower: Follower
    of_rows: Ints
    of_bounds: Ints  # lower and upper × the follower's columns
    pairs: Pairs
    gap: Quadratic  # by part: the primal objective less the dual one

    @property
    def multipliers(self) -> Ints:
        return np.r_[self.of_rows, self.of_bounds[self.of_bounds >= 0]]


def with_dual(program: Program, follower: Follower) -> tuple[Program, KKT]:
    """Dual feasibility: a multiplier for each row and finite bound, and stationarity in each column."""
    name, rows, columns = follower.name, follower.rows, follower.columns
    floor, ceiling = program.row_lower[rows], program.row_upper[rows]
    bounds = np.array([program.lower[columns], program.upper[columns]])
    stated_rows, stated_columns, per_unit = program.rows, program.columns, "objective per <unit>"
    program, of_rows = add_columns(
        program,
        mirrored(stated_rows, rows, f"{name}_<name>_multiplier", per_unit, "multiplier of '<name>'"),
        np.where(np.isfinite(ceiling), -np.inf, 0),
        np.where(np.isfinite(floor), np.inf, 0),
    )
    finite, of_bounds = np.isfinite(bounds), np.full(bounds.shape, -1)
    for end, (word, least, most) in enumerate((("lower", 0, np.inf), ("upper", -np.inf, 0))):
        bounded, about = columns[finite[end]], f"multiplier of the {word} bound of '<name>'"
        families = mirrored(stated_columns, bounded, f"{name}_<name>_{word}_multiplier", per_unit, about)
        program, of_bounds[end, finite[end]] = add_columns(
            program, families, np.full(len(bounded), least, dtype=float), most
        )

    width, own, (side, column) = len(program.cost), follower.own.tocoo(), np.nonzero(finite)
    bound, of_bound = bounds[finite], of_bounds[finite]
    transposed = entries(
        np.r_[own.data, np.ones(len(column))],
        np.r_[own.col, column],
        np.r_[of_rows[own.row], of_bound],
        (len(columns), width),
    )
    about = "the multipliers add up to the objective's slope in '<name>'"
    families = mirrored(stated_columns, columns, f"{name}_<name>_stationarity", per_unit, about)
    stationarity = transposed - widened(follower.prices, width)
    program = add_rows(program, families, stationarity, follower.cost, follower.cost)

    right = np.where(np.isfinite(floor), floor, ceiling)
    loose = np.r_[floor < ceiling, (bounds[0] < bounds[1])[column]]
    sign = np.r_[np.where(np.isfinite(floor), 1.0, -1.0), 1.0 - 2 * side]
    pairs = Pairs(
        np.array([np.r_[~rows, columns[column]], np.r_[of_rows, of_bound]], dtype=np.int64),
        np.array([sign, sign]),
        np.array([np.r_[right, bound], np.zeros(len(sign))]),
    ).take(loose)

    part, prices, parameters = follower.column_part, follower.prices.tocoo(), follower.parameters.tocoo()
    linear = entries(
        np.r_[follower.cost, -right, -bound],
        np.r_[part, follower.row_part, part[column]],
        np.r_[columns, of_rows, of_bound],
        (follower.parts, width),
    )
    linear.eliminate_zeros()
    products = Products.of(
        np.r_[part[prices.row], follower.row_part[parameters.row]],
        np.r_[columns[prices.row], of_rows[parameters.row]],
        np.r_[prices.col, parameters.col],
        np.r_[prices.data, parameters.data],
    )
    gap = Quadratic(Affine((), np.zeros(follower.parts), linear), products)
    return program, KKT(follower, of_rows, of_bounds, pairs, gap)


def with_closed_gap(program: Program, name: str, gap: sp.csr_array) -> Program:
    """Strong duality. The gap is never negative, so one side of the equation is enough."""
    about = "the primal objective does not exceed the dual one"
    families = numbered(f"{name}_strong_duality", gap.shape[0], "part", "that of the objective", about)
    return add_rows(program, families, gap, -np.inf, 0)
