"""Strong duality as a cut: each product in the gap is replaced by its McCormick envelope."""

import numpy as np

from ecopt.arrays import Floats
from ecopt.duality.growth import add_columns, add_rows, entries, numbered
from ecopt.duality.kkt import KKT, with_closed_gap
from ecopt.model.program import Program

_WIDEST = 1e7  # ratio of a cut's coefficients; a wider one could cut off the optimum by rounding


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
