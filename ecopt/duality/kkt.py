"""The KKT conditions of a follower that sets x, at the other levels' decision z.

minimise  c x + x P z  (with x among z, for a quadratic follower)
subject to  A x + B z ≥ b, ≤ b or = b  : λ,    lower ≤ x ≤ upper  : μ
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.duality.follower import Follower
from ecopt.duality.growth import add_columns, add_rows, entries, mirrored, numbered, picker
from ecopt.duality.pairs import Pairs
from ecopt.model.affine import Affine
from ecopt.model.quadratic import Products, Quadratic
from ecopt.program.program import Program
from ecopt.program.rows import widened

_UNIT = "objective per <unit>"
_WIDEST = 1e7  # ratio of a cut's coefficients; a wider one could cut off the optimum by rounding


@dataclass(frozen=True, eq=False)
class KKT:
    """A follower's KKT conditions. Its multipliers are columns of the program, or -1 for an infinite bound.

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
    """The program with the follower's multipliers and stationarity, and the rest of its KKT conditions."""
    sides = np.array([program.row_lower[follower.rows], program.row_upper[follower.rows]])
    bounds = np.array([program.lower[follower.columns], program.upper[follower.columns]])
    program, of_rows, of_bounds = _with_multipliers(program, follower, sides, bounds)
    program = _with_stationarity(program, follower, of_rows, of_bounds)
    pairs = _complementarity(follower, of_rows, of_bounds, sides, bounds)
    gap = _duality_gap(follower, of_rows, of_bounds, sides, bounds, len(program.cost))
    return program, KKT(follower, of_rows, of_bounds, pairs, gap)


def _with_multipliers(
    program: Program, follower: Follower, sides: Floats, bounds: Floats
) -> tuple[Program, Ints, Ints]:
    """Dual feasibility: λ ≥ 0 for a row with ≥ and λ ≤ 0 for one with ≤; μ likewise for each finite bound."""
    name, (floor, ceiling), stated = follower.name, np.isfinite(sides), program.columns
    families = mirrored(
        program.rows, follower.rows, f"{name}_<name>_multiplier", _UNIT, "multiplier of '<name>'"
    )
    program, of_rows = add_columns(
        program, np.where(ceiling, -np.inf, 0), np.where(floor, np.inf, 0), families
    )
    finite, of_bounds = np.isfinite(bounds), np.full(bounds.shape, -1)
    for side, (word, least, most) in enumerate((("lower", 0.0, np.inf), ("upper", -np.inf, 0.0))):
        bounded, about = follower.columns[finite[side]], f"multiplier of the {word} bound of '<name>'"
        families = mirrored(stated, bounded, f"{name}_<name>_{word}_multiplier", _UNIT, about)
        program, of_bounds[side, finite[side]] = add_columns(
            program, np.full(len(bounded), least), most, families
        )
    return program, of_rows, of_bounds


def _with_stationarity(program: Program, follower: Follower, of_rows: Ints, of_bounds: Ints) -> Program:
    """Stationarity: Aᵀ λ + μ_lower + μ_upper = c + P z."""
    row_multiplier, lower, upper = (picker(each, len(program.cost)) for each in (of_rows, *of_bounds))
    terms = follower.own.T @ row_multiplier + lower + upper - widened(follower.prices, len(program.cost))
    about = "the multipliers add up to the objective's slope in '<name>'"
    families = mirrored(
        program.columns, follower.columns, f"{follower.name}_<name>_stationarity", _UNIT, about
    )
    return add_rows(program, terms, follower.cost, follower.cost, families)


def _complementarity(
    follower: Follower, of_rows: Ints, of_bounds: Ints, sides: Floats, bounds: Floats
) -> Pairs:
    """Complementary slackness: (A x + B z − b) ⟂ λ for each inequality, and (x − bound) ⟂ μ."""
    rows = Pairs.of_slacks(
        ~follower.rows, of_rows, _right_side(sides), np.where(np.isfinite(sides[0]), 1, -1)
    )
    lower, upper = (
        Pairs.of_slacks(follower.columns, of_bounds[side], bounds[side], sign).take(
            (of_bounds[side] >= 0) & (bounds[0] < bounds[1])
        )
        for side, sign in enumerate((1, -1))
    )
    return rows.take(sides[0] < sides[1]) + lower + upper


def _duality_gap(
    follower: Follower, of_rows: Ints, of_bounds: Ints, sides: Floats, bounds: Floats, width: int
) -> Quadratic:
    """For each part, the primal objective less the dual: c x + x P z − (b − B z) λ − bounds μ."""
    x, column_part, row_part = follower.columns, follower.column_part, follower.row_part
    finite, shape = of_bounds >= 0, (follower.parts, width)
    linear = (
        entries(follower.cost, column_part, x, shape)
        - entries(_right_side(sides), row_part, of_rows, shape)
        - entries(bounds[finite], column_part[np.nonzero(finite)[1]], of_bounds[finite], shape)
    )
    prices, parameters = follower.prices.tocoo(), follower.parameters.tocoo()
    spent = Products.of(column_part[prices.row], x[prices.row], prices.col, prices.data)
    granted = Products.of(row_part[parameters.row], of_rows[parameters.row], parameters.col, parameters.data)
    return Quadratic(Affine((), np.zeros(follower.parts), linear), spent + granted)


def _right_side(sides: Floats) -> Floats:
    return np.where(np.isfinite(sides[0]), sides[0], sides[1])


def with_closed_gap(program: Program, name: str, gap: sp.csr_array) -> Program:
    """Strong duality. The gap is never negative, so one side of the equation is enough."""
    about = "the primal objective does not exceed the dual one"
    families = numbered(f"{name}_strong_duality", gap.shape[0], "part", "that of the objective", about)
    return add_rows(program, gap, -np.inf, 0, families)


def with_duality_cut(program: Program, kkt: KKT, box: Floats) -> Program:
    """The program with strong duality as a cut, by McCormick envelopes.

    For the parts where `box` bounds every product from below. No bilevel-feasible point is cut off.
    """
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
    program, stand_in = add_columns(program, np.full(count, -np.inf), np.inf, families)
    corner, product = np.nonzero(usable[:, chosen])
    a, b = at_first[:, chosen][corner, product], at_second[:, chosen][corner, product]
    weight, width = products.weight[product], len(program.cost)
    factors = stand_in, products.first, products.second
    own, first, second = (picker(each[product], width) for each in factors)
    terms = own - sp.diags_array(weight * b) @ first - sp.diags_array(weight * a) @ second
    families = numbered(f"{name}_envelope", len(product), "plane", unit, "a product lies above its envelope")
    program = add_rows(program, terms, -weight * a * b, np.inf, families)
    gap = kkt.gap.linear.matrix(width) + entries(1, products.cell, stand_in, (len(kept), width))
    return with_closed_gap(program, name, gap[kept])
