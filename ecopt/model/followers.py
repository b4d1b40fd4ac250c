"""A level of followers by the columns and rows of a program, so that it can be stacked and cut."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.model.affine import Affine
from ecopt.model.quadratic import Products, Quadratic
from ecopt.program.program import Program, Renumber, Structure

OF_ROW = -1  # the side of a dual that belongs to a row; 0 and 1 are a column's lower and upper bound


@dataclass(frozen=True)
class Form:
    """The optimality conditions that the modeller chose. With none of the three, the best exact form."""

    dual_feasible: bool = False
    strongly_dual: bool = False
    complementary: bool = False
    big_m: float | None = None

    @property
    def is_chosen(self) -> bool:
        return self.dual_feasible or self.strongly_dual or self.complementary


@dataclass(frozen=True, eq=False)
class Total:
    """Columns that stand for a level's value, payment or dual objective, with the sum that each one is."""

    kind: str
    name: str
    columns: Ints
    stated: Quadratic  # a cell for each column


@dataclass(frozen=True, eq=False)
class Followers(Structure):
    """One level: its followers set `columns` within `rows` to minimise `objective`."""

    is_demand = True

    key: Hashable  # the same in every part of the program, and in no other level
    name: str
    sense: int  # -1 if the modeller maximises
    over: str | None
    count: int  # of followers
    form: Form
    columns: Ints
    rows: Ints
    objective: Quadratic
    owners: Ints  # 2 × n: a column of this level or of one below it, and the number of its follower
    exclusive: Ints  # pairs of columns
    duals: Ints  # 3 × n: a column that stands for a dual, the row or column that it prices, and its side
    totals: tuple[Total, ...]
    bounded_rows: Ints  # those whose multipliers the modeller has bounded
    dual_bounds: Floats  # lower and upper × `bounded_rows`
    is_nested: bool  # whether its leader is a follower too
    below: tuple["Followers", ...]

    @property
    def stand_ins(self) -> Ints:
        """The columns for its duals and totals, which its optimum defines."""
        return np.concatenate([self.duals[0], *(each.columns for each in self.totals)])

    @property
    def span(self) -> Ints:
        """Every column that its followers decide, through the levels below them too."""
        return np.concatenate([self.columns, *(np.r_[each.span, each.stand_ins] for each in self.below)])

    def owner_of(self, columns: Ints, width: int) -> Ints:
        """The follower of each of these columns of a program of that width, or -1."""
        owner = np.full(width, -1)
        owner[self.owners[0]] = self.owners[1]
        return owner[columns]

    def renumbered(self, column: Renumber, row: Renumber, values: Floats | None = None) -> Self | None:
        columns, rows, exclusive = column(self.columns), row(self.rows), column(self.exclusive)
        below = list(filter(None, (each.renumbered(column, row, values) for each in self.below)))
        if not below and (np.r_[columns, column(self.stand_ins)] < 0).all():
            return None
        stand_in, priced, side = self.duals
        on_row, target = side == OF_ROW, np.full(len(side), -1)
        target[on_row & (priced >= 0)] = row(priced[on_row & (priced >= 0)])
        target[~on_row & (priced >= 0)] = column(priced[~on_row & (priced >= 0)])
        duals = np.array([column(stand_in), target, side])
        owners, bounded = np.array([column(self.owners[0]), self.owners[1]]), row(self.bounded_rows)
        totals = (
            replace(each, columns=column(each.columns), stated=_renumbered(each.stated, column, values))
            for each in self.totals
            if (column(each.columns) >= 0).all()
        )
        return replace(
            self,
            columns=columns[columns >= 0],
            rows=rows[rows >= 0],
            objective=_renumbered(self.objective, column, values),
            owners=owners[:, owners[0] >= 0],
            exclusive=exclusive[:, (exclusive >= 0).all(axis=0)],
            duals=duals[:, duals[0] >= 0],
            totals=tuple(totals),
            bounded_rows=bounded[bounded >= 0],
            dual_bounds=self.dual_bounds[:, bounded >= 0],
            below=tuple(below),
        )


def levels_of(program: Program) -> list[Followers]:
    """All levels of a program, each after those below it."""

    def flat(levels: Iterable[Followers]) -> list[Followers]:
        return [each for level in levels for each in (*flat(level.below), level)]

    return flat(program.find(Followers))


def _renumbered(function: Quadratic, column: Renumber, values: Floats | None) -> Quadratic:
    """The function in the new columns. Those that are left out stand at `values`, or else at zero."""

    def held(columns: Ints) -> Floats:
        return np.zeros(len(columns)) if values is None else values[columns]

    constant, products = function.linear.constant, function.products
    terms = (function.linear.matrix(0) if function.linear.terms is None else function.linear.terms).tocoo()
    first, second = column(products.first), column(products.second)
    # A product with one factor left out is linear in the other.
    both = (first >= 0) & (second >= 0)
    lost, other = np.where(first < 0, [products.first, products.second], [products.second, products.first])
    cell, source = np.r_[terms.row, products.cell[~both]], np.r_[terms.col, other[~both]].astype(np.int64)
    weight = np.r_[terms.data, (products.weight * held(lost))[~both]]
    kept = (place := column(source)) >= 0
    added = np.bincount(cell[~kept], (weight * held(source))[~kept], constant.size).reshape(constant.shape)
    shape = (constant.size, place.max(initial=-1) + 1)
    matrix = sp.csr_array((weight[kept], (cell[kept], place[kept])), shape)
    return Quadratic(
        Affine(function.linear.coords, constant + added, matrix),
        Products.of(products.cell[both], first[both], second[both], products.weight[both]),
    )
