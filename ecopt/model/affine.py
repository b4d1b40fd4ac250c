"""Labelled arrays of affine functions of a model's variables, held as one sparse matrix."""

import math
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy.expressions import ScalarLinearExpression
from linopy.variables import ScalarVariable
from numpy.lib.stride_tricks import sliding_window_view

from ecopt.arrays import Floats, Ints
from ecopt.errors import ModelError, listed
from ecopt.model.alignment import aligned_to, positions
from ecopt.model.expressions import aligning
from ecopt.model.internals import column_count, expression_parts, sparse_expression
from ecopt.program.rows import Coords, widened


@dataclass(frozen=True, eq=False)
class Affine:
    """A constant and a row of `terms` for each cell, with linopy's labels as columns. NaN is absent."""

    coords: Coords
    constant: Floats
    terms: sp.csr_array | None = None

    def __post_init__(self) -> None:
        # scipy sorts a matrix in place as it pleases, and linopy's expressions share their index arrays.
        if self.terms is not None and not self.terms.has_canonical_format:
            terms = self.terms.copy()
            terms.sum_duplicates()
            object.__setattr__(self, "terms", terms)

    @classmethod
    def of(cls, value: Any) -> "Affine":
        """A variable, a linear expression, a DataArray or a number as an affine function."""
        if isinstance(value, Affine):
            return value
        if isinstance(value, ScalarVariable):
            return cls.of_labels((), np.array(value.label))
        if isinstance(value, linopy.Variable):
            return cls.of_labels(coords_of(value.labels), value.labels.values)
        if isinstance(value, ScalarLinearExpression):
            value = value.to_linexpr()
        if isinstance(value, linopy.LinearExpression):
            return cls(*expression_parts(value))
        if isinstance(value, linopy.QuadraticExpression):
            raise ModelError("a product of variables is not linear")
        array = xr.DataArray(aligned_to(value, {}))
        return cls(coords_of(array), np.asarray(array.values, dtype=float))

    @classmethod
    def of_labels(cls, coords: Coords, labels: Ints) -> "Affine":
        present = labels.ravel() >= 0
        columns, starts = labels.ravel()[present], np.r_[0, np.cumsum(present)]
        shape = (labels.size, labels.max(initial=-1) + 1)
        terms = sp.csr_array((np.ones(len(columns)), columns, starts), shape=shape)
        return cls(coords, np.where(labels >= 0, 0.0, np.nan), terms)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(str(index.name) for index in self.coords)

    @property
    def columns(self) -> Ints:
        """The labels of the variables that it holds."""
        return np.flatnonzero(np.bincount(np.zeros(0, int) if self.terms is None else self.terms.indices))

    def matrix(self, columns: int) -> sp.csr_array:
        """The terms, as wide as a model that has grown since."""
        if self.terms is None:
            return sp.csr_array((self.constant.size, columns))
        return widened(self.terms, columns)

    def __add__(self, other: "Affine") -> "Affine":
        """The sum of two arrays on the same coordinates."""
        parts = [each.terms for each in (self, other) if each.terms is not None]
        width = max((part.shape[1] for part in parts), default=0)
        terms = self.matrix(width) + other.matrix(width) if len(parts) == 2 else next(iter(parts), None)
        return Affine(self.coords, self.constant + other.constant, terms)

    def __mul__(self, factor: float) -> "Affine":
        terms = None if self.terms is None else self.terms * factor
        return Affine(self.coords, self.constant * factor, terms)

    def filled(self) -> "Affine":
        """The same with zero in the absent cells."""
        absent = np.isnan(self.constant)
        return Affine(self.coords, np.where(absent, 0, self.constant), self.terms) if absent.any() else self

    def arranged(self, coords: Coords) -> "Affine":
        """Broadcast, transposed and reordered to `coords`, whose labels it must have."""
        wanted = {str(index.name): index for index in coords}
        if extra := [dim for dim in self.dims if dim not in wanted]:
            raise ModelError(f"has the dimension {listed(extra)}, where only {listed(wanted)} may be")
        if self.dims == tuple(wanted) and all(map(pd.Index.equals, self.coords, coords)):
            return self
        cells = xr.Variable(self.dims, np.arange(self.constant.size).reshape(self.constant.shape))
        for dim, own in zip(self.dims, self.coords, strict=True):
            cells = cells.isel({dim: positions(dim, own, wanted[dim])})
        source = cells.set_dims({dim: len(index) for dim, index in wanted.items()}).values
        terms = None if self.terms is None else self.terms[source.ravel()]
        return Affine(coords, self.constant.ravel()[source], terms)

    def combined(self, weights: Any, index: pd.Index, axis: int = 0) -> "Affine":
        """`weights @ self` along one dimension, which `index` then labels."""
        shape, coords = self.constant.shape, (*self.coords[:axis], index, *self.coords[axis + 1 :])
        weights, inner = sp.csr_array(weights, dtype=float), math.prod(shape[axis + 1 :])
        if axis:
            weights = sp.kron(sp.eye_array(math.prod(shape[:axis])), weights, format="csr")
        terms = self.terms
        if terms is not None:
            terms = sp.kron(weights, sp.eye_array(inner), format="csr") @ terms
        constant = weights @ self.constant.reshape(weights.shape[1], inner)
        return Affine(coords, constant.reshape(tuple(map(len, coords))), terms)

    def total(self, columns: int) -> tuple[Floats, float]:
        """The coefficients and the constant of the sum over all cells."""
        terms = self.matrix(columns)
        return np.bincount(terms.indices, terms.data, columns).astype(float), float(np.nansum(self.constant))

    def span(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the most that the bounds of the variables allow."""
        if self.terms is None:
            return self.constant, self.constant
        terms = self.matrix(len(lower))
        rising, falling, shape = terms.maximum(0), terms.minimum(0), self.constant.shape
        least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
        return self.constant + least.reshape(shape), self.constant + most.reshape(shape)

    def at(self, values: Floats) -> Floats:
        if self.terms is None:
            return self.constant
        return np.asarray(self.constant + (self.matrix(len(values)) @ values).reshape(self.constant.shape))

    def labelled(self, values: Floats) -> xr.DataArray:
        return xr.DataArray(values, self.coords)

    def evaluated(self, values: Floats) -> xr.DataArray:
        """Its labelled value where the model's columns have these `values`."""
        return self.labelled(self.at(values))

    def expression(self, model: linopy.Model) -> linopy.LinearExpression:
        terms = self.matrix(column_count(model))
        return aligning(sparse_expression(model, self.coords, self.constant, terms))


def coords_of(array: xr.DataArray) -> Coords:
    return tuple(array.get_index(dim).rename(dim) for dim in array.dims)


def lagged_sum(labels: xr.DataArray, weights: Any) -> Affine:
    if not isinstance(weights, xr.DataArray):
        weights = xr.DataArray(np.asarray(weights, dtype=float), dims="lag")
    if "time" not in labels.dims or not weights.sizes.get("lag"):
        raise ModelError("lagged_sum: needs a variable over time, and weights over 'lag'")
    try:
        cells, _ = xr.broadcast(*xr.align(labels, weights, join="exact", copy=False), exclude=["lag"])
    except ValueError:
        raise ModelError("lagged_sum: the weights and the variable differ in their labels") from None
    lags, axis = weights.sizes["lag"], cells.dims.index("time")
    padding = [(lags - 1 if each == axis else 0, 0) for each in range(cells.ndim)]
    recent = sliding_window_view(np.pad(cells.values, padding, constant_values=-1), lags, axis)
    factors = weights.variable.set_dims({**cells.sizes, "lag": lags}).values[..., ::-1]
    used = (recent >= 0) & (factors != 0)
    starts = np.r_[0, np.cumsum(used.sum(axis=-1))]
    shape = (cells.size, labels.values.max(initial=-1) + 1)
    terms = sp.csr_array((factors[used].astype(float), recent[used], starts), shape=shape)
    return Affine(coords_of(cells), np.zeros(cells.shape), terms)
