"""A model with followers as one program with their KKT conditions, but for complementarity."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Ints
from ecopt.duality.follower import Follower
from ecopt.duality.growth import add_rows, entries, mirrored, picker
from ecopt.duality.kkt import KKT, with_closed_gap, with_dual
from ecopt.duality.validity import require_convex, require_indifferent, require_separate
from ecopt.errors import ModelError
from ecopt.model.affine import Affine
from ecopt.model.followers import OF_ROW, Followers
from ecopt.model.quadratic import Products, Quadratic, is_convex
from ecopt.program.program import Program, name_of

Shares = dict[Hashable, sp.csr_array]  # of the duality gaps, by the key of a level: cell × part


@dataclass(frozen=True, eq=False)
class Derived:
    """A level with its KKT conditions. The problem of a level above it takes in `columns` and `rows`."""

    level: Followers
    kkt: KKT
    columns: Ints
    rows: Ints
    stand_ins: Ints  # the columns for its duals, value and payments, and those of levels below
    closed: bool  # whether a strong-duality row makes it optimal, with no pairs
    convex: bool  # whether that holds for all levels below too

    @property
    def paired(self) -> bool:
        """Whether complementarity pairs make it optimal."""
        return not self.closed and (self.level.form.complementary or not self.level.form.dual_feasible)

    @property
    def relaxed(self) -> bool:
        """Whether it is only dual feasible, so that nothing makes it optimal."""
        return not (self.paired or self.closed)

    @property
    def guess(self) -> float | None:
        """The modeller's M for all its pairs."""
        return self.level.form.big_m if self.paired else None


@dataclass(frozen=True, eq=False)
class Figure:
    """A sum with products, such as a payment, and what strong duality makes of it."""

    name: str
    columns: Ints | None  # that stand for it, or None for the leader's goal
    stated: Quadratic
    linear: Quadratic  # `stated` less the `shares` of the duality gaps
    shares: Shares


@dataclass(eq=False)
class Reduction:
    """The single-level reformulation. `program` starts with the columns and rows of the `stated` one."""

    stated: Program  # without its followers and its Hessian
    program: Program  # with a convex goal
    levels: list[Derived] = field(default_factory=list)  # each after those below it
    figures: list[Figure] = field(default_factory=list)
    aliases: list[tuple[Ints, Ints, int]] = field(default_factory=list)  # duals, multipliers, and the sense


def reduce_levels(program: Program) -> Reduction:
    """The single-level form. It refuses a goal that is not convex once strong duality has been used."""
    linear = replace(program, structures=(), hessian=None)
    others = tuple(each for each in program.structures if not isinstance(each, Followers))
    reduction = Reduction(replace(linear, structures=others), linear)
    for level in program.find(Followers):
        _derive(reduction, level)
    if program.hessian is None:
        return reduction
    width, half = len(reduction.program.cost), sp.coo_array(program.hessian / 2)
    goal = left = Quadratic(Quadratic.zero().linear, Products.of(0 * half.row, half.row, half.col, half.data))
    if not is_convex(program.hessian):
        left, shares = _linearised(reduction, goal, reduction.levels)
        if not is_convex(left.products.hessian(width)):
            cause = "only a convex goal can be minimised, and only a concave one maximised"
            if reduction.levels:
                cause = _cause(reduction, goal.products, left.products)
            raise ModelError(f"the goal is not {'concave' if program.sense < 0 else 'convex'}: {cause}")
        reduction.figures.append(Figure("the goal", None, goal, left, shares))
    cost = reduction.program.cost + left.linear.total(width)[0]
    hessian = left.products.hessian(width) if left.products else None
    reduction.program = replace(reduction.program, cost=cost, hessian=hessian)
    return reduction


def _derive(reduction: Reduction, level: Followers) -> Derived:
    below = [_derive(reduction, each) for each in level.below]
    program, form, stand_ins = reduction.program, level.form, level.stand_ins
    for each in below:
        if not each.convex:
            require_indifferent(program, level, each, below)
    columns = np.concatenate([level.columns, *(each.columns for each in below)])
    rows = np.concatenate([level.rows, *(each.rows for each in below)])
    follower = Follower.of(program, columns, rows, level.objective)
    every_stand_in = np.concatenate([stand_ins, *(each.stand_ins for each in below)])
    require_convex(program, level, follower, every_stand_in)
    require_separate(program, level, follower)

    reduction.program, kkt = with_dual(program, follower, level.name)
    linear, convex_below = not len(kkt.gap.products), all(each.convex for each in below)
    if form.strongly_dual and not linear:
        held = name_of(program.columns, np.r_[follower.seen, follower.prices.indices][0])
        raise ModelError(
            f"strong_duality: is not linear for level '{level.name}', as '{held}' would multiply a "
            "variable or a dual of that level. Use complementarity, or no block"
        )
    # A lower level must be linear to become rows of the level above it.
    closed = form.strongly_dual or (linear and level.is_nested and not form.is_chosen)
    if closed:
        gap = kkt.gap.linear.matrix(len(reduction.program.cost))
        reduction.program = with_closed_gap(reduction.program, level.name, gap)
    derived = Derived(level, kkt, columns, rows, every_stand_in, closed, closed and convex_below)
    _define_duals(reduction, derived)
    _define_figures(reduction, derived)
    if derived.convex:
        new_rows = np.arange(len(program.row_lower), len(reduction.program.row_lower))
        columns = np.concatenate([columns, kkt.multipliers, stand_ins])
        derived = replace(derived, columns=columns, rows=np.concatenate([rows, new_rows]))
    reduction.levels.append(derived)
    return derived


def multipliers_of(kkt: KKT, priced: Ints, side: Ints | int = OF_ROW) -> Ints:
    """The column of the multiplier of each row, or of that side of each column's bounds, or -1."""
    follower = kkt.follower
    spare = np.r_[priced, follower.columns, follower.rows].max(initial=0) + 1  # for a `priced` of -1
    table = np.full((3, spare + 1), -1)
    table[:2, follower.columns], table[OF_ROW, follower.rows] = kkt.of_bounds, kkt.of_rows
    return table[side, priced]


def _define_duals(reduction: Reduction, derived: Derived) -> None:
    duals, sense = derived.level.duals, derived.level.sense
    if duals.size:
        columns, priced, side = duals[:, np.argsort(duals[0])]
        found = multipliers_of(derived.kkt, priced, side)
        _define(reduction, columns, Affine.of_labels((), found).filled() * sense)
        reduction.aliases.append((columns[found >= 0], found[found >= 0], sense))


def _define_figures(reduction: Reduction, derived: Derived) -> None:
    level, kkt = derived.level, derived.kkt
    for total in level.totals:
        stated, coords = total.stated, total.stated.linear.coords
        if total.kind == "dual_objective":
            owner = part_followers(derived, len(reduction.program.cost)) if coords else None
            stated = left = stated + kkt.gap.summed(owner, coords) * -level.sense
            shares: Shares = {}
        else:
            left, shares = _linearised(reduction, stated, [derived])
        if len(left.products):
            cause = _cause(reduction, stated.products, left.products, derived)
            kind = total.kind.replace("_", " ")
            raise ModelError(f"the {kind} of level '{level.name}' is not linear: {cause}")
        _define(reduction, total.columns, left.linear)
        reduction.figures.append(Figure(f"'{total.name}'", total.columns, stated, left, shares))


def part_followers(derived: Derived, width: int) -> Ints:
    """The follower that each independent part of a level's problem belongs to."""
    follower, found = derived.kkt.follower, np.zeros(derived.kkt.follower.parts, dtype=np.int64)
    np.maximum.at(found, follower.column_part, derived.level.owner_of(follower.columns, width))
    return found


def _define(reduction: Reduction, columns: Ints, value: Affine) -> None:
    program = reduction.program
    own = picker(columns, len(program.cost))
    families = mirrored(program.columns, columns, "<name>_definition", "<unit>", "what '<name>' stands for")
    constant = value.constant.ravel()
    reduction.program = add_rows(program, own - value.matrix(own.shape[1]), constant, constant, families)


def _linearised(
    reduction: Reduction, expression: Quadratic, levels: list[Derived]
) -> tuple[Quadratic, Shares]:
    """The expression less multiples of these levels' duality gaps, and those shares by level."""
    width, own = len(reduction.program.cost), expression.products
    column, factor = np.arange(width), np.ones(width)
    for duals, multipliers, sense in reduction.aliases:
        column[duals], factor[duals] = multipliers, sense
    weight = own.weight * factor[own.first] * factor[own.second]
    products = Products.of(own.cell, column[own.first], column[own.second], weight)
    expression, shares = replace(expression, products=products), {}
    for each in levels:
        expression, shares[each.level.key] = _less_gaps(expression, each.kkt, width)
    return expression, shares


def _less_gaps(expression: Quadratic, kkt: KKT, width: int) -> tuple[Quadratic, sp.csr_array]:
    """The expression less the multiple of each part's duality gap that cancels their first common product.

    Returns those shares too: cell × part.
    """
    gap, parts, linear, products = kkt.gap, kkt.follower.parts, expression.linear, expression.products
    # The follower's own squares come last: what is left of them may well be convex.
    own = np.isin([gap.products.first, gap.products.second], kkt.follower.columns).all(axis=0)
    priced = np.isin(gap.products.cell, gap.products.cell[~own])
    known = gap.products.take(~own | ~priced)
    match = pd.Index(known.first * width + known.second).get_indexer(products.first * width + products.second)
    common, known = products.take(match >= 0), known.take(match[match >= 0])
    first = np.unique(common.cell * parts + known.cell, return_index=True)[1]
    share = (common.weight / known.weight)[first]
    shares = entries(share, common.cell[first], known.cell[first], (linear.constant.size, parts))
    terms, count = gap.products, len(gap.products)
    spread = (shares @ entries(terms.weight, terms.cell, np.arange(count), (parts, count))).tocoo()
    gaps = Quadratic(
        Affine(linear.coords, np.zeros(linear.constant.shape), shares @ gap.linear.matrix(width)),
        Products.of(spread.row, terms.first[spread.col], terms.second[spread.col], spread.data),
    )
    return expression + gaps * -1, shares


def _cause(reduction: Reduction, stated: Products, left: Products, *more: Derived) -> str:
    """Why products are `left`, as the end of an error message."""
    columns = reduction.program.columns

    def named(products: Products, entry: int) -> str:
        factors = (name_of(columns, each[entry]) for each in (products.first, products.second))
        return " × ".join(f"'{name}'" for name in factors)

    for each in (*reduction.levels, *more):
        unpaid = np.isin(left.second, each.kkt.of_rows) & ~np.isin(left.second, stated.second)
        if unpaid.any():
            parameter = name_of(columns, left.first[unpaid][0])
            return (
                f"strong duality cannot make the product {named(stated, 0)} linear, "
                f"as the rows of level '{each.level.name}' depend on '{parameter}'"
            )
    mixed = np.flatnonzero(left.first != left.second)
    return (
        f"the product {named(left, mixed[0] if mixed.size else 0)} remains. Strong duality replaces only "
        "all the price × quantity terms of a follower together, in the proportions of its objective"
    )
