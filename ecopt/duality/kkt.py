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

    name: str
    follower: Follower
    of_rows: Ints  # λ
    of_bounds: Ints  # μ: lower and upper × the follower's columns
    pairs: Pairs
    gap: Quadratic  # by part: the primal objective less the dual one

    @property
    def multipliers(self) -> Ints:
        return np.r_[self.of_rows, self.of_bounds[self.of_bounds >= 0]]


def with_dual(program: Program, follower: Follower, name: str) -> tuple[Program, KKT]:
    """The program with the follower's multipliers and stationarity, and the rest of its KKT conditions."""
    program, of_rows, of_bounds = _with_multipliers(program, follower, name)
    width = len(program.cost)

    # Stationarity: Aᵀ λ + μ_lower + μ_upper − P z = c
    row_multiplier, lower, upper = (picker(each, width) for each in (of_rows, *of_bounds))
    terms = follower.own.T @ row_multiplier + lower + upper - widened(follower.prices, width)
    about = "the multipliers add up to the objective's slope in '<name>'"
    families = mirrored(program.columns, follower.columns, f"{name}_<name>_stationarity", _UNIT, about)
    program = add_rows(program, terms, follower.cost, follower.cost, families)

    pairs = _complementarity(follower, of_rows, of_bounds)
    gap = _duality_gap(follower, of_rows, of_bounds, width)
    return program, KKT(name, follower, of_rows, of_bounds, pairs, gap)


def _with_multipliers(program: Program, follower: Follower, name: str) -> tuple[Program, Ints, Ints]:
    """Dual feasibility: λ ≥ 0 for a row with ≥ and λ ≤ 0 for one with ≤; μ likewise for each finite bound."""
    (floor, ceiling), stated, about = np.isfinite(follower.sides), program.columns, "multiplier of '<name>'"
    families = mirrored(program.rows, follower.rows, f"{name}_<name>_multiplier", _UNIT, about)
    least, most = np.where(ceiling, -np.inf, 0), np.where(floor, np.inf, 0)
    program, of_rows = add_columns(program, least, most, families)
    finite, of_bounds = np.isfinite(follower.bounds), np.full(follower.bounds.shape, -1)
    for side, (word, low, high) in enumerate((("lower", 0.0, np.inf), ("upper", -np.inf, 0.0))):
        bounded, about = follower.columns[finite[side]], f"multiplier of the {word} bound of '<name>'"
        families = mirrored(stated, bounded, f"{name}_<name>_{word}_multiplier", _UNIT, about)
        program, added = add_columns(program, np.full(len(bounded), low), high, families)
        of_bounds[side, finite[side]] = added
    return program, of_rows, of_bounds


def _complementarity(follower: Follower, of_rows: Ints, of_bounds: Ints) -> Pairs:
    """Complementary slackness: (A x + B z − b) ⟂ λ for each inequality, and (x − bound) ⟂ μ."""
    x, (floor, ceiling), (lower, upper) = follower.columns, follower.sides, follower.bounds
    place, multiplier = np.r_[~follower.rows, x, x], np.r_[of_rows, of_bounds.ravel()]
    bound, zero = np.r_[right_side(follower.sides), lower, upper], np.zeros(len(place))
    sign = np.r_[np.where(np.isfinite(floor), 1, -1), np.ones(len(x)), -np.ones(len(x))]
    pairs = Pairs(np.array([place, multiplier]), np.array([sign, sign]), np.array([bound, zero]))
    return pairs.take(np.r_[floor < ceiling, lower < upper, lower < upper] & (multiplier >= 0))


def _duality_gap(follower: Follower, of_rows: Ints, of_bounds: Ints, width: int) -> Quadratic:
    """For each part, the primal objective less the dual: c x + x P z − (b − B z) λ − bounds μ."""
    x, column_part, row_part = follower.columns, follower.column_part, follower.row_part
    finite, shape = of_bounds >= 0, (follower.parts, width)
    linear = (
        entries(follower.cost, column_part, x, shape)
        - entries(right_side(follower.sides), row_part, of_rows, shape)
        - entries(follower.bounds[finite], column_part[np.nonzero(finite)[1]], of_bounds[finite], shape)
    )
    prices, parameters = follower.prices.tocoo(), follower.parameters.tocoo()
    spent = Products.of(column_part[prices.row], x[prices.row], prices.col, prices.data)
    granted = Products.of(row_part[parameters.row], of_rows[parameters.row], parameters.col, parameters.data)
    return Quadratic(Affine((), np.zeros(follower.parts), linear), spent + granted)


def right_side(sides: Floats) -> Floats:
    """b: the finite one of each row's two sides."""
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
    name, products = kkt.name, kkt.gap.products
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
