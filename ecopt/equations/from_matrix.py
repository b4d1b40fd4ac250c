"""An expression's formula as the matrix holds it, for what has no trace. Its coefficients have no names."""

import ast
import math

import numpy as np
import scipy.sparse as sp
import xarray as xr

from ecopt.equations.algebra import applied, plus, signed, summed
from ecopt.equations.parameters import Parameters, reduced
from ecopt.errors import ModelError
from ecopt.model.affine import Affine
from ecopt.model.quadratic import Quadratic
from ecopt.program.program import Family, Program
from ecopt.program.rows import grouping

_MOST_CELLS = 50_000_000


def terms_of(affine: Affine, program: Program, parameters: Parameters, **named: str) -> ast.expr:
    """A term for each variable, and for its value a step earlier. Absent cells are ignored.

    `named` are the `name` and the attributes of the coefficients, if they have a meaning.
    """
    matrix, constant, terms = affine.matrix(len(program.cost)), affine.labelled(affine.constant), []
    for name, family in program.columns.items():
        entries = sp.coo_array(matrix[:, family.positions])
        entries.eliminate_zeros()
        if not entries.nnz:
            continue
        rows = Family(affine.coords, entries.row, entries.row)
        row = {dim: index[rows.along(dim)] for dim, index in zip(rows.dims, rows.coords, strict=True)}
        own = {str(index.name): index for index in family.coords}
        column = {dim: family.along(dim)[entries.col] for dim in own}
        offset = {dim: own[dim].get_indexer(row[dim]) - column[dim] for dim in own if dim in row}
        lags = np.zeros(entries.nnz, dtype=int)
        if "time" in offset and row["time"].isin(own["time"]).all():
            behind = offset["time"] % len(own["time"])
            if (behind <= 1).all():
                lags, offset["time"] = behind, lags
        # The variable's dimensions that are summed over, with a prime where the row has them too.
        free = {dim: f"{dim}'" if dim in row else dim for dim in own if np.any(offset.get(dim, 1))}
        coords = [*affine.coords, *(own[dim].rename(new) for dim, new in free.items())]
        if math.prod(shape := tuple(map(len, coords))) > _MOST_CELLS:
            raise ModelError(f"the coefficients of '{name}' are too many to print; take a shorter horizon")
        cell = [entries.row, *(column[dim] for dim in free)]
        places = np.ravel_multi_index(cell, (constant.size, *shape[constant.ndim :]))
        variable: ast.expr = ast.Name(name)
        for dim in (dim for dim in free if dim in row):
            labels = xr.DataArray(own[dim].to_numpy(), [own[dim].rename(free[dim])])
            variable = applied("at", variable, parameters.labels(labels, own[dim]))
        exists = family.labelled(np.ones(len(program.cost))).rename(free).reindex_like(constant, fill_value=0)
        for lag in np.unique(lags)[::-1]:
            values = np.bincount(places[lags == lag], entries.data[lags == lag], math.prod(shape))
            factors = xr.DataArray(values.reshape(shape), coords)
            factors = factors.where(constant.notnull() & ((exists > 0) | bool(lag)))
            factor = _coefficient(factors, parameters, **named)
            term = parameters.times(factor, applied("previous", variable) if lag else variable)
            terms.append(summed(term, free.values()))
    return plus(*terms, _coefficient(constant, parameters))


def row_of(family: Family, program: Program, parameters: Parameters) -> ast.expr:
    """A family of rows, each with its bound on the right."""
    lower, upper = program.row_lower[family.positions], program.row_upper[family.positions]
    relation = ast.Eq() if (lower == upper).all() else ast.GtE() if np.isinf(upper).all() else ast.LtE()
    sign = np.where(np.isinf(upper) & isinstance(relation, ast.LtE), -1.0, 1.0)
    left = on_cells(family, sp.diags_array(sign) @ program.matrix[family.positions])
    right = left.labelled(left.constant.copy())
    right.values.flat[family.cells] = sign * np.where(np.isinf(upper), lower, upper)
    return ast.Compare(terms_of(left, program, parameters), [relation], [_coefficient(right, parameters)])


def total_of(amount: Quadratic, program: Program, parameters: Parameters) -> ast.expr:
    """The sum over all cells. A product is read as its first variable times an expression."""
    whole, width = amount.summed(), len(program.cost)
    products, terms = whole.products, [terms_of(whole.linear, program, parameters)]
    weights = sp.csr_array((products.weight, (products.first, products.second)), (width, width))
    for name, family in program.columns.items() if len(products) else ():
        factor = terms_of(on_cells(family, weights[family.positions]), program, parameters)
        terms.append(summed(parameters.times(ast.Name(name), factor), family.dims))
    return plus(*terms)


def on_cells(family: Family, rows: sp.csr_array) -> Affine:
    """A matrix with a row for each of a family's entries, as an expression that is absent elsewhere."""
    constant = np.where(family.grid() >= 0, 0.0, np.nan)
    return Affine(family.coords, constant, grouping(family.cells, constant.size) @ rows)


def _coefficient(values: xr.DataArray, parameters: Parameters, name: str = "", **attrs: str) -> ast.expr:
    """A round number as it is, and anything else by its name or as a numbered letter."""
    values = reduced(values).fillna(0)
    sign = -1 if (values <= 0).all() else 1
    if not values.ndim and float(f"{values.item():.4g}") == values.item():
        return signed(sign, ast.Constant(abs(values.item())))
    if name:
        return signed(sign, parameters.add(name, values * sign, **attrs))
    number = 1 + sum("mathsf" in each.attrs.get("symbol", "") for each in parameters.data.values())
    return signed(sign, parameters.add("coefficient", values * sign, symbol=rf"\mathsf{{a}}^{{({number})}}"))
