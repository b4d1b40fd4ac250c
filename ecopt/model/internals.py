"""Every use of linopy's private names, so that a new linopy touches this file alone."""

from collections.abc import Hashable
from typing import Any

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy.constants import HELPER_DIMS, TERM_DIM
from linopy.constraints import ConstraintBase, CSRConstraint
from linopy.csr import CSRLinearExpression, Grid
from linopy.expressions import BaseExpression

from ecopt.arrays import Floats
from ecopt.program.rows import Coords, RowData

Linear = linopy.Variable | linopy.LinearExpression
Expression = Linear | linopy.QuadraticExpression


class QuickVariable(linopy.Variable):
    """A variable that scales without the five alignments and copies of linopy's, a third of a build."""

    __slots__ = ()

    def to_linexpr(self, coefficient: Any = 1, **options: Any) -> linopy.LinearExpression:
        labels, coords = self.data.variables["labels"], self.data.coords
        factor = coefficient.variable if isinstance(coefficient, xr.DataArray) else None
        if factor is not None:
            own, known = coefficient.indexes, self.data.indexes
            aligned = set(coefficient.coords) == set(factor.dims) and all(
                dim in known and own[dim].equals(known[dim]) for dim in factor.dims
            )
            factor = factor if aligned else None
        elif isinstance(coefficient, int | float):
            factor = xr.Variable((), coefficient)
        plain = set(coords) == set(labels.dims) and labels.values.min(initial=0) >= 0
        if factor is None or not (plain and factor.dtype.kind in "fi" and np.isfinite(factor.values).all()):
            return super().to_linexpr(coefficient, **options)
        scaled = factor.set_dims(labels.sizes).values.astype(float)
        # Sparse sums are quicker still, but outside a block linopy would warn whenever it has to go dense.
        if linopy.options["warn_on_densify"] is False:
            entries = (scaled.ravel(), labels.values.ravel(), np.arange(labels.size + 1))
            terms = sp.csr_array(entries, (labels.size, column_count(self.model)), copy=True)
            grid = tuple(self.data.indexes[dim] for dim in labels.dims)
            return sparse_expression(self.model, grid, np.zeros(labels.shape), terms)
        dims = (*labels.dims, TERM_DIM)
        parts = {
            "coeffs": (dims, scaled[..., None]),
            "vars": (dims, labels.values[..., None]),
            "const": (labels.dims, np.zeros(labels.shape)),
        }
        expression = linopy.LinearExpression.__new__(linopy.LinearExpression)
        expression._model, expression._csr = self.model, None
        expression._data = xr.Dataset(parts, coords, {"name": None})
        return expression


def product(first: Linear, second: Linear) -> Any:
    """The product of two expressions, term by term, as linopy multiplies only by one that has a single term.

    It would also take a padded term, as of a member with no device, for a factor of 1.
    """
    with linopy.options:
        linopy.options.set_value(warn_on_densify=False)
        first, second = _zero_padded(first), _zero_padded(second)
        if second.nterm <= 1:
            return first * second
        if first.nterm <= 1:
            return second * first
        data = second.data
        terms = (data.isel({TERM_DIM: [n]}).assign(const=data.const * (n == 0)) for n in range(second.nterm))
        parts = [first * linopy.LinearExpression(each, second.model) for each in terms]
        return sum(parts[1:], parts[0])


def _zero_padded(factor: Linear) -> linopy.LinearExpression:
    data = (factor.to_linexpr() if isinstance(factor, linopy.Variable) else factor).data
    weights = data["coeffs"].where(data["vars"] >= 0, 0)
    return linopy.LinearExpression(data.assign(coeffs=weights), factor.model)


def indexes_of(value: Any) -> dict[Hashable, pd.Index]:
    """The indexes of an array, a variable or an expression, by dimension. Anything else has none."""
    if isinstance(value, linopy.LinearExpression) and value._csr is not None:
        return {index.name: index for index in value._csr.grid.coords}
    if isinstance(value, linopy.Variable | BaseExpression):
        value = value.data
    own = value.indexes if isinstance(value, xr.DataArray | xr.Dataset) else {}
    return {dim: own[dim] for dim in own if dim in value.dims and dim not in HELPER_DIMS}


def absent_share(expression: Any) -> float:
    """The fraction of the cells of a variable or an expression that are absent."""
    if isinstance(expression, linopy.Variable):
        absent = expression.data.variables["labels"].values < 0
    elif isinstance(expression, linopy.LinearExpression) and expression._csr is not None:
        absent = np.isnan(expression._csr.const)
    else:
        absent = np.isnan(expression.data.variables["const"].values)
    return np.count_nonzero(absent) / max(absent.size, 1)


def as_base_class(expression: linopy.Variable | BaseExpression) -> Any:
    """A variable or an expression as one of its base class, with the same storage."""
    plain: Any = object.__new__(type(expression).__bases__[0])
    plain._data, plain._model = expression._data, expression._model
    if isinstance(expression, linopy.LinearExpression):
        plain._csr = expression._csr
    return plain


def column_count(model: linopy.Model) -> int:
    return model._xCounter


def column_bounds(model: linopy.Model) -> tuple[Floats, Floats]:
    lower, upper = np.zeros((2, column_count(model) + 1))  # masked labels, -1, land in the spare
    for variable in model.variables.data.values():
        data = variable.data.variables
        labels = data["labels"]
        lower[labels.values] = data["lower"].set_dims(labels.sizes).values
        upper[labels.values] = data["upper"].set_dims(labels.sizes).values
    return lower[:-1], upper[:-1]


def edit_stamp(model: linopy.Model) -> Hashable:
    """A value that differs once a variable or a row has been added, removed or updated through linopy."""
    held: list[Any] = [*model.constraints.data, bool(model.objective.expression.empty)]
    for variable in model.variables.data.values():
        data = variable._data._variables
        held += [data["lower"].values.tobytes(), data["upper"].values.tobytes()]
        held += [variable.attrs["binary"], variable.attrs["integer"]]
    for rows in model.constraints.data.values():
        if isinstance(rows, CSRConstraint):
            held += [rows._rhs.tobytes(), rows._csr.data.tobytes()]
        else:
            held += [rows.data.variables[key].values.tobytes() for key in ("rhs", "sign", "coeffs", "vars")]
    return tuple(held)


def expression_parts(expression: linopy.LinearExpression) -> tuple[Coords, Floats, sp.csr_array]:
    sparse = expression._csr or CSRLinearExpression.from_dense(expression.data, expression.model)
    return tuple(sparse.grid.coords), sparse.const.reshape(sparse.shape), sparse.csr


def sparse_expression(
    model: linopy.Model, coords: Coords, constant: Floats, terms: sp.csr_array
) -> linopy.LinearExpression:
    sparse = CSRLinearExpression(terms, constant.ravel(), Grid.from_coords(coords), model)
    return linopy.LinearExpression._from_csr(sparse, model)


def as_constraint(model: linopy.Model, lhs: Any, sign: Any, rhs: Any, coords: Any) -> ConstraintBase:
    """Any of the forms that `add_constraints` takes, as a constraint that is not yet in the model."""
    return model._constraint_from_lhs(lhs, sign, rhs, coords)


def stated_bounds(constraint: ConstraintBase) -> tuple[Coords, Floats, Floats]:
    """The bounds of every row, kept or not: flat, and NaN where a row is absent."""
    if isinstance(constraint, CSRConstraint):
        bounds = np.full((2, constraint.full_size), np.nan)
        bounds[:, constraint.active_positions] = _bounds(constraint._sign, constraint._rhs)
        return tuple(constraint._grid.coords), bounds[0], bounds[1]
    data = constraint.data
    sizes = {str(dim): size for dim, size in data.sizes.items() if dim not in HELPER_DIMS}
    sign, rhs = (data[key].variable.set_dims(sizes).values.ravel() for key in ("sign", "rhs"))
    return tuple(data.get_index(dim).rename(dim) for dim in sizes), *_bounds(sign, rhs)


def row_data(constraint: Any) -> RowData:
    rows = constraint if isinstance(constraint, CSRConstraint) else CSRConstraint.from_dense(constraint)
    coords = tuple(rows._grid.coords)
    return RowData(coords, rows.active_positions, rows._csr, *_bounds(rows._sign, rows._rhs))


def _bounds(sign: Any, rhs: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(rhs)
    return np.where(known & (sign == "<="), -np.inf, rhs), np.where(known & (sign == ">="), np.inf, rhs)
