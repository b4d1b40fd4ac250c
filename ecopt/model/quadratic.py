"""Labelled arrays of quadratic functions: an affine part, and products of two variables."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np
import scipy.sparse as sp
from linopy.constants import FACTOR_DIM, TERM_DIM

from ecopt.arrays import Floats, Ints, Mask
from ecopt.errors import ModelError
from ecopt.model.affine import Affine, coords_of
from ecopt.program.cones import square_root
from ecopt.program.rows import Coords, grouping

_CANCELLED = 1e-12  # of the terms that were summed


@dataclass(frozen=True, eq=False)
class Products:
    """Cell `cell` holds `weight` × column `first` × column `second`. Each pair occurs once in a cell."""

    cell: Ints
    first: Ints
    second: Ints
    weight: Floats

    @classmethod
    def of(cls, cell: Any = (), first: Any = (), second: Any = (), weight: Any = ()) -> "Products":
        keys = np.array([cell, np.minimum(first, second), np.maximum(first, second)], dtype=np.int64)
        if not keys.size:
            return cls(keys[0], keys[1], keys[2], np.zeros(0))
        order = np.lexsort(keys[::-1])
        keys, weight = keys[:, order], np.asarray(weight, dtype=float)[order]
        starts = np.flatnonzero(np.r_[True, np.diff(keys).any(axis=0)])
        total = np.add.reduceat(weight, starts)
        kept = np.abs(total) > _CANCELLED * np.add.reduceat(np.abs(weight), starts)
        keys = keys[:, starts[kept]]
        return cls(keys[0], keys[1], keys[2], total[kept])

    def __len__(self) -> int:
        return len(self.cell)

    def __add__(self, other: "Products") -> "Products":
        return Products.of(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def __mul__(self, factor: Any) -> "Products":
        return replace(self, weight=self.weight * factor)

    def take(self, kept: Mask | Ints) -> "Products":
        return Products(*(each[kept] for each in vars(self).values()))

    def moved(self, cell: Ints) -> "Products":
        """The same products, each in a new cell."""
        return Products.of(cell, self.first, self.second, self.weight)

    def total(self, values: Floats) -> float:
        """The sum over all cells."""
        return float(self.weight @ (values[self.first] * values[self.second]))

    def slopes(self, values: Floats) -> Floats:
        """Each column's coefficient in that sum, with the first factors fixed at their `values`."""
        return np.bincount(self.second, self.weight * values[self.first], len(values)).astype(float)

    def hessian(self, columns: int) -> sp.csr_array:
        """The Hessian of the sum over all cells."""
        half = sp.csr_array((self.weight, (self.first, self.second)), shape=(columns, columns))
        return sp.csr_array(half + half.T)


@dataclass(frozen=True, eq=False)
class Quadratic:
    linear: Affine
    products: Products

    @classmethod
    def of(cls, value: Any) -> "Quadratic":
        """A quadratic expression, or whatever makes an `Affine`, with zero in its absent cells."""
        if not isinstance(value, linopy.QuadraticExpression):
            return cls(Affine.of(value).filled(), Products.of())._checked()
        data, constant = value.data, value.data["const"]
        sizes = {**constant.sizes, TERM_DIM: data.sizes[TERM_DIM]}
        first, second = data["vars"].variable.set_dims({FACTOR_DIM: 2, **sizes}).values.reshape(2, -1)
        weights = data["coeffs"].variable
        weight = weights.isel({FACTOR_DIM: 0}, missing_dims="ignore").set_dims(sizes).values.ravel()
        cell = np.arange(constant.size).repeat(sizes[TERM_DIM])
        # A linear term has its variable first. One that has it second is padding, which linopy multiplied.
        both, column = (first >= 0) & (second >= 0), np.where(first < 0, -1, np.maximum(first, second))
        if not np.isfinite(weight[column >= 0]).all():
            raise ModelError("has a missing or infinite coefficient")
        single, shape = ~both & (column >= 0), (constant.size, column.max(initial=-1) + 1)
        terms = sp.csr_array((weight[single], (cell[single], column[single])), shape=shape)
        linear = Affine(coords_of(constant), constant.values.astype(float), terms).filled()
        return cls(linear, Products.of(cell[both], first[both], second[both], weight[both]))._checked()

    @classmethod
    def zero(cls, coords: Coords = ()) -> "Quadratic":
        return cls(Affine(coords, np.zeros([len(index) for index in coords])), Products.of())

    @property
    def columns(self) -> Ints:
        """The labels of the variables that it holds, some of them repeated."""
        return np.concatenate([self.linear.columns, self.products.first, self.products.second])

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.linear + other.linear, self.products + other.products)

    def __mul__(self, factor: float) -> "Quadratic":
        return Quadratic(self.linear * factor, self.products * factor)

    def summed(self, into: Ints | None = None, coords: Coords = (), factors: Any = 1.0) -> "Quadratic":
        """Each cell, times its factor, added to the flat cell `into` of `coords`; by default all to one."""
        count, shape = self.linear.constant.size, [len(index) for index in coords]
        into, factors = np.zeros(count, dtype=int) if into is None else into, np.full(count, factors)
        weights = grouping(into, int(np.prod(shape)), factors)
        terms = None if self.linear.terms is None else weights @ self.linear.terms
        linear = Affine(coords, (weights @ self.linear.constant.ravel()).reshape(shape), terms)
        cell = self.products.cell
        return Quadratic(linear, (self.products * factors[cell]).moved(into[cell]))

    def at(self, values: Floats) -> Floats:
        own, constant = self.products, self.linear.constant
        amounts = own.weight * values[own.first] * values[own.second]
        return self.linear.at(values) + np.bincount(own.cell, amounts, constant.size).reshape(constant.shape)

    def _checked(self) -> "Quadratic":
        terms = self.linear.terms
        if not (np.isfinite(self.linear.constant).all() and (terms is None or np.isfinite(terms.data).all())):
            raise ModelError("has a missing or infinite coefficient")
        return self


def total_of(functions: Iterable[Quadratic], columns: int) -> tuple[Floats, float, Products]:
    """The coefficients, the constant and the products of the sum over all their cells."""
    cost, offset, products = np.zeros(columns), 0.0, Products.of()
    for each in functions:
        own, constant = each.linear.total(columns)
        cost += own
        offset += constant
        products += each.products.moved(np.zeros_like(each.products.cell))
    return cost, offset, products


def is_convex(hessian: sp.csr_array) -> bool:
    """Whether a symmetric matrix is positive semidefinite."""
    return square_root(hessian) is not None
