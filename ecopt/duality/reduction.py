"""A model with followers as one program with their KKT conditions, but for complementarity."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Ints
from ecopt.duality.follower import Follower
from ecopt.duality.growth import add_rows, entries, mirrored
from ecopt.duality.kkt import KKT, with_closed_gap, with_dual
from ecopt.duality.validity import require_convex, require_indifferent, require_separate
from ecopt.errors import ModelError
from ecopt.model.affine import Affine
from ecopt.model.hierarchy import LowerLevel
from ecopt.model.levels import LevelledModel
from ecopt.model.quadratic import Products, Quadratic, is_convex
from ecopt.program.program import Family, Program, name_of


@dataclass(frozen=True, eq=False)
class Derived:
    """A level with its KKT conditions. The problem of a level above it takes in `columns` and `rows`."""

    level: LowerLevel
    kkt: KKT
    columns: Ints
    rows: Ints
    stand_ins: Ints  # the columns for its duals, value and payments, and those of levels below
    closed: bool  # whether a strong-duality row makes it optimal, with no pairs
    convex: bool  # whether that holds for all levels below too

    @property
    def paired(self) -> bool:
        """Whether complementarity pairs make it optimal."""
        return not self.closed and (self.level.complementary or not self.level.dual_feasible)


@dataclass(frozen=True, eq=False)
class Figure:
    """A sum with products, such as a payment, and what strong duality makes of it."""

    name: str
    columns: Ints | None  # that stand for it, or None for the leader's goal
    stated: Quadratic
    linear: Quadratic  # `stated` less the `shares` of the duality gaps
    shares: dict[str, sp.csr_array]  # by level: cell × part


@dataclass(eq=False)
class Reduction:
    """`program` holds the stated columns and rows first. Its goal is its cost plus `products`."""

    stated: Program
    program: Program
    products: Products = field(default_factory=Products.of)
    levels: list[Derived] = field(default_factory=list)  # each after those below it
    figures: list[Figure] = field(default_factory=list)
    aliases: list[tuple[Ints, Ints, int]] = field(default_factory=list)  # duals, multipliers, and the sense


def reduce_levels(m: LevelledModel, program: Program) -> Reduction:
    if m.hierarchy.open_level is not None:
        raise ModelError(f"level '{m.hierarchy.open_level.name}' is still open; solve after its `with` block")
    reduction = Reduction(program, replace(program, structures=()))
    for level in m.hierarchy.levels.values():
        if level.parent is None:
            _derive(reduction, m, level)
    goal = Quadratic(Quadratic.zero().linear, m.hierarchy.products)
    if not is_convex(goal.products.hessian(len(reduction.program.cost))):
        left, shares = _linearised(reduction, goal, reduction.levels)
        if not is_convex(left.products.hessian(len(reduction.program.cost))):
            cause = "only a convex goal can be minimised"
            if m.hierarchy.levels:
                cause = _cause(reduction, goal.products, left.products)
            raise ModelError(f"the goal is not {'concave' if m.hierarchy.sense == -1 else 'convex'}: {cause}")
        reduction.figures.append(Figure("the goal", None, goal, left, shares))
        goal = left
    cost = reduction.program.cost + goal.linear.total(len(reduction.program.cost))[0]
    reduction.program, reduction.products = replace(reduction.program, cost=cost), goal.products
    return reduction


def _derive(reduction: Reduction, m: LevelledModel, level: LowerLevel) -> Derived:
    below = [_derive(reduction, m, each) for each in m.hierarchy.levels.values() if each.parent is level]
    program, objective = reduction.program, level.by_follower(level.objective_terms, ()) * level.sense
    columns = _joined([program.columns[name].positions for name in level.variables])
    rows = _joined([program.rows[name].positions for name in level.rows])
    for each in below:
        if not each.convex:
            require_indifferent(program, level, columns, rows, objective, each, below)
    columns = _joined([columns, *(each.columns for each in below)])
    rows = _joined([rows, *(each.rows for each in below)])
    follower = Follower.of(level.name, program, columns, rows, objective)
    variables = (*level.duals.values(), *level.figures.values())
    stand_ins = _joined([program.columns[variable.name].positions for variable in variables])
    every_stand_in = _joined([stand_ins, *(each.stand_ins for each in below)])
    require_convex(program, level, follower, every_stand_in)
    require_separate(program, level, follower)

    reduction.program, kkt = with_dual(program, follower)
    linear, convex_below = not len(kkt.gap.products), all(each.convex for each in below)
    if level.strongly_dual and not linear:
        held = name_of(program.columns, np.r_[follower.seen, follower.prices.indices][0])
        raise ModelError(
            f"strong_duality: is not linear for level '{level.name}', as '{held}' would multiply a "
            "variable or a dual of that level. Use complementarity, or no block"
        )
    # A lower level must be linear to become rows of the level above it.
    closed = level.strongly_dual or (linear and level.parent is not None and not level.has_chosen_form)
    if closed:
        gap = kkt.gap.linear.matrix(len(reduction.program.cost))
        reduction.program = with_closed_gap(reduction.program, level.name, gap)
    derived = Derived(level, kkt, columns, rows, every_stand_in, closed, closed and convex_below)
    _define_duals(reduction, derived)
    _define_figures(reduction, derived)
    if derived.convex:
        new_rows = np.arange(len(program.row_lower), len(reduction.program.row_lower))
        columns = _joined([columns, kkt.multipliers, stand_ins])
        derived = replace(derived, columns=columns, rows=_joined([rows, new_rows]))
    reduction.levels.append(derived)
    return derived


def multipliers_of(kkt: KKT, family: Family, bound: str | None = None) -> Ints:
    """For each flat cell of a family, the column of its multiplier, or -1."""
    follower, found = kkt.follower, np.full(int(np.prod(family.shape)), -1)
    held, columns = follower.rows, kkt.of_rows
    if bound is not None:
        held, columns = follower.columns, kkt.of_bounds[int(bound == "upper")]
    kept = np.isin(family.positions, held)
    found[family.cells[kept]] = columns[np.searchsorted(held, family.positions[kept])]
    return found


def _define_duals(reduction: Reduction, derived: Derived) -> None:
    program, sense = reduction.program, derived.level.sense
    for (name, bound), variable in derived.level.duals.items():
        found = multipliers_of(derived.kkt, (program.columns if bound else program.rows)[name], bound)
        columns = program.columns[variable.name].positions
        _define(reduction, columns, Affine.of_labels((), found).filled() * sense)
        reduction.aliases.append((columns[found >= 0], found[found >= 0], sense))


def _define_figures(reduction: Reduction, derived: Derived) -> None:
    level, kkt, paid = derived.level, derived.kkt, derived.level.payment_terms
    for kind, variable in level.figures.items():
        family = reduction.program.columns[variable.name]
        if family.coords and not family.coords[0].equals(level.coords[0]):
            raise ModelError(f"level '{level.name}': gained followers after its {kind} was read")
        if kind.startswith("payment") and not paid:
            raise ModelError(f"level '{level.name}': has no {kind}, as none of its costs has payee=m")
        stated = level.by_follower(
            paid if kind.startswith("payment") else level.objective_terms, family.coords
        )
        if kind == "dual_objective":
            owner = part_followers(reduction.program, derived).clip(min=0) if family.coords else None
            stated = left = stated + kkt.gap.summed(owner, family.coords) * -level.sense
            shares: Any = {}
        else:
            left, shares = _linearised(reduction, stated, [derived])
        if len(left.products):
            cause = _cause(reduction, stated.products, left.products, derived)
            raise ModelError(f"the {kind.replace('_', ' ')} of level '{level.name}' is not linear: {cause}")
        _define(reduction, family.positions, left.linear)
        reduction.figures.append(Figure(f"'{variable.name}'", family.positions, stated, left, shares))


def part_followers(program: Program, derived: Derived) -> Ints:
    """The follower of an indexed level that each part belongs to, or -1."""
    level, follower = derived.level, derived.kkt.follower
    owner, found = np.full(len(program.cost), -1), np.full(follower.parts, -1)
    if level.over is not None and follower.parts:
        followers = level.coords[0]
        for family in program.columns.values():  # also those of the levels below it
            owner[family.positions] = level.followers_of_cells(family.coords, family.cells, followers)
        np.maximum.at(found, follower.column_part, owner[follower.columns])
    return found


def _define(reduction: Reduction, columns: Ints, value: Affine) -> None:
    program, count = reduction.program, len(columns)
    own = entries(1, np.arange(count), columns, (count, len(program.cost)))
    families = mirrored(program.columns, columns, "<name>_definition", "<unit>", "what '<name>' stands for")
    constant = value.constant.ravel()
    reduction.program = add_rows(program, families, own - value.matrix(own.shape[1]), constant, constant)


def _linearised(
    reduction: Reduction, expression: Quadratic, levels: list[Derived]
) -> tuple[Quadratic, dict[str, sp.csr_array]]:
    width, own = len(reduction.program.cost), expression.products
    column, factor = np.arange(width), np.ones(width)
    for duals, multipliers, sense in reduction.aliases:
        column[duals], factor[duals] = multipliers, sense
    weight = own.weight * factor[own.first] * factor[own.second]
    expression = replace(
        expression, products=Products.of(own.cell, column[own.first], column[own.second], weight)
    )
    shares = {}
    for each in levels:
        expression, shares[each.level.name] = less_gaps(expression, each.kkt, width)
    return expression, shares


def _joined(parts: list[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, dtype=np.int64), *parts])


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
