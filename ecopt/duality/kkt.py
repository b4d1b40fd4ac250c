"""A follower's dual variables and rows, and what holds between them and its own at an optimum."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.duality.follower import Follower
from ecopt.duality.growth import add_columns, add_rows, entries, mirrored, numbered
from ecopt.duality.pairs import Pairs
from ecopt.model.affine import Affine
from ecopt.model.quadratic import Products, Quadratic
from ecopt.program.program import Program
from ecopt.program.rows import widened

_WIDEST = 1e7  # ratio of a cut's coefficients; a wider one could cut off the optimum by rounding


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


def with_duality_cut(program: Program, kkt: KKT, box: Floats) -> Program:
    """For the parts where `box` bounds every product from below. No bilevel-feasible point is cut off."""
    name, products = kkt.follower.name, kkt.gap.products
    # (a - its bound) × (b - its bound) has a known sign at two corners of their box.
    corners = np.array([[0], [1]])
    at_first = box[corners, products.first]
    at_second = box[np.where(products.weight > 0, corners, 1 - corners), products.second]
    usable = (np.abs(at_first) < _WIDEST) & (np.abs(at_second) < _WIDEST)
    linear = kkt.gap.linear.matrix(len(program.cost)).tocoo()
    part, size = np.r_[linear.row, products.cell], np.abs(np.r_[linear.data, products.weight])
    largest = np.zeros(kkt.follower.parts)
    np.maximum.at(largest, part, size)
    kept = largest > 0
    kept[part[size * _WIDEST < largest[part]]] = False
    kept[products.cell[~usable.any(axis=0)]] = False

    chosen = kept[products.cell]
    products, count = products.take(chosen), int(chosen.sum())
    unit, about = "that of the objective", "stands for a product in the duality gap"
    families = numbered(f"{name}_product", count, "product", unit, about)
    program, stand_in = add_columns(program, families, np.full(count, -np.inf), np.inf)
    corner, product = np.nonzero(usable[:, chosen])
    a, b = at_first[:, chosen][corner, product], at_second[:, chosen][corner, product]
    weight, rows, width = products.weight[product], np.arange(len(product)), len(program.cost)
    terms = entries(
        np.r_[np.ones(len(rows)), -weight * b, -weight * a],
        np.tile(rows, 3),
        np.r_[stand_in[product], products.first[product], products.second[product]],
        (len(rows), width),
    )
    terms.eliminate_zeros()
    families = numbered(f"{name}_envelope", len(rows), "plane", unit, "a product lies above its envelope")
    program = add_rows(program, families, terms, -weight * a * b, np.inf)
    gap = kkt.gap.linear.matrix(width) + entries(1, products.cell, stand_in, (len(kept), width))
    return with_closed_gap(program, name, gap[kept])
