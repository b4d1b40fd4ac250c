"""Price × quantity terms made linear: at an optimum, any multiple of a duality gap is zero."""

import numpy as np
import scipy.sparse as sp

from ecopt.duality.growth import entries, name_of
from ecopt.duality.kkt import KKT
from ecopt.model.affine import Affine
from ecopt.model.program import Program
from ecopt.model.quadratic import Products, Quadratic


def less_gaps(expression: Quadratic, kkt: KKT, width: int) -> tuple[Quadratic, sp.csr_array]:
    """With as much of each part's gap taken from each cell as cancels the first product that both hold.

    Returns those shares too: cell × part.
    """
    gap, products = kkt.gap, expression.products
    # The follower's own squares come last: what is left of them may well be convex.
    own = np.isin([gap.products.first, gap.products.second], kkt.follower.columns).all(axis=0)
    priced = np.isin(gap.products.cell, gap.products.cell[~own])
    known = gap.products.take(~own | ~priced)
    if not len(known) or not len(products):
        return expression, sp.csr_array((expression.linear.constant.size, kkt.follower.parts))
    keys, wanted = known.first * width + known.second, products.first * width + products.second
    order = np.argsort(keys)
    match = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    found = keys[match] == wanted
    cell, match, parts = products.cell[found], match[found], kkt.follower.parts
    first = np.unique(cell * parts + known.cell[match], return_index=True)[1]
    share = (products.weight[found] / known.weight[match])[first]
    constant = expression.linear.constant
    weights = entries(-share, cell[first], known.cell[match[first]], (constant.size, parts))
    count = len(gap.products)
    spread = (
        weights @ entries(gap.products.weight, gap.products.cell, np.arange(count), (parts, count))
    ).tocoo()
    left = expression + Quadratic(
        Affine(expression.linear.coords, np.zeros(constant.shape), weights @ gap.linear.matrix(width)),
        Products.of(spread.row, gap.products.first[spread.col], gap.products.second[spread.col], spread.data),
    )
    return left, -weights


def why_not_linear(program: Program, stated: Products, left: Products, derived: list[KKT]) -> str:
    """The end of an error message."""

    def named(products: Products, entry: int) -> str:
        factors = (name_of(program.columns, each[entry]) for each in (products.first, products.second))
        return " × ".join(f"'{name}'" for name in factors)

    for each in derived:
        if (
            unpaid := np.flatnonzero(
                np.isin(left.second, each.of_rows) & ~np.isin(left.second, stated.second)
            )
        ).size:
            parameter = name_of(program.columns, left.first[unpaid[0]])
            return (
                f"strong duality cannot make the product {named(stated, 0)} linear, "
                f"as the rows of level '{each.follower.name}' depend on '{parameter}'"
            )
    mixed = np.flatnonzero(left.first != left.second)
    return (
        f"the product {named(left, mixed[0] if mixed.size else 0)} remains. Strong duality replaces only "
        "all the price × quantity terms of a follower together, in the proportions of its objective"
    )
