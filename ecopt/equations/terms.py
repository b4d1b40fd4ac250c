"""The equation that a family of rows amounts to, read from the matrix, so that it cannot differ from it."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.program.program import Family, Program

LAG = "lag"
_MOST_CELLS = 20_000_000  # beyond this, a coefficient is taken to vary with every index


@dataclass(frozen=True)
class Number:
    """An array by the dimensions along which it varies. It is 0 where a term is left out."""

    dims: tuple[str, ...]
    least: float
    most: float

    @classmethod
    def of(cls, values: Floats, dims: list[str]) -> "Number":
        """NaN stands for a cell that does not exist."""
        varying = []
        for axis, dim in enumerate(dims):
            least, most = (each.reduce(values, axis, keepdims=True) for each in (np.fmin, np.fmax))
            if np.allclose(least, most, rtol=1e-12, atol=0, equal_nan=True):
                values = most
            else:
                varying.append(dim)
        return cls(tuple(varying), float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None)))

    def equals(self, other: "Number") -> bool:
        alike = np.allclose([self.least, self.most], [other.least, other.most], rtol=1e-9, atol=0)
        return bool(alike) and set(self.dims) == set(other.dims)

    @classmethod
    def over(cls, family: Family, values: Floats) -> "Number":
        """From a value for each of the program's rows, or columns."""
        return cls.of(np.append(values, np.nan)[family.grid()], dims_of(family))


@dataclass(frozen=True)
class Index:
    """A variable's `dim`, `lag` steps back, or else the one label that goes with the dimensions `by`."""

    dim: str  # with a prime, it runs over the labels of a dimension that the row has too
    lag: int | str = 0
    by: tuple[str, ...] | None = None
    ahead: bool = False  # the lag goes forward, as it does in a dual


@dataclass(frozen=True)
class Term:
    variable: str
    indexes: tuple[Index, ...]
    summed: tuple[str, ...]
    factor: Number
    cyclic: bool = False


def dims_of(family: Family) -> list[str]:
    return [str(index.name) for index in family.coords]


def terms_of(program: Program, rows: Family, matrix: sp.sparray, ahead: bool = False) -> list[Term]:
    """`matrix` has a row for each of the family's cells. With `ahead`, it is part of a transposed one."""
    entries, found = sp.coo_array(matrix), []
    entries.eliminate_zeros()
    entry = np.full(len(program.cost), -1)
    for name, columns in program.columns.items():
        entry[:] = -1
        entry[columns.positions] = np.arange(len(columns.positions))
        if (own := entry[entries.col] >= 0).any():
            row = {dim: rows.along(dim)[entries.row[own]] for dim in dims_of(rows)}
            column = {dim: columns.along(dim)[entry[entries.col[own]]] for dim in dims_of(columns)}
            wrapped = np.isin(
                rows.positions[entries.row[own]] if ahead else entries.col[own], program.wrapped
            )
            found += _by_lag(name, rows, columns, row, column, entries.data[own], wrapped, ahead)
    return found


def _by_lag(
    name: str,
    rows: Family,
    columns: Family,
    row: dict[str, Ints],
    column: dict[str, Ints],
    data: Floats,
    wrapped: np.ndarray,
    ahead: bool,
) -> list[Term]:
    """This step and the one before are terms of their own, and further ones make a sum."""
    same = {  # for each of the row's labels, its place among the variable's
        str(index.name): index.get_indexer(rows.coords[dims_of(rows).index(str(index.name))])
        for index in columns.coords
        if index.name in row
    }
    lags = np.zeros(len(data), dtype=int)
    if "time" in same and (same["time"] >= 0).all():
        later, earlier = (same["time"][row["time"]], column["time"])[:: -1 if ahead else 1]
        lags = later - earlier
        wrapped = wrapped & (lags < 0) & (later == 0)
        lags[wrapped] = 1
    same = {
        dim: places
        for dim, places in same.items()
        if (lags.any() and lags.min() >= 0 and dim == "time") or (places[row[dim]] == column[dim]).all()
    }
    if "time" not in same or not lags.any():
        return [_term(name, rows, columns, same, row, column, data, 0)]
    if lags.max() > 1:
        return [_term(name, rows, columns, same, row | {LAG: lags}, column, data, LAG, ahead)]
    terms = []
    for lag in np.unique(lags)[::-1].tolist():
        kept = lags == lag
        parts = [{dim: places[kept] for dim, places in each.items()} for each in (row, column)]
        terms.append(
            _term(name, rows, columns, same, parts[0], parts[1], data[kept], lag, ahead, wrapped[kept].any())
        )
    return terms


def _term(
    name: str,
    rows: Family,
    columns: Family,
    same: dict[str, Ints],
    row: dict[str, Ints],
    column: dict[str, Ints],
    data: Floats,
    lag: int | str,
    ahead: bool = False,
    cyclic: bool = False,
) -> Term:
    """The coefficients are laid out over the row's dimensions and the summed ones."""
    own = {dim: dim if dim in same or dim not in row else f"{dim}'" for dim in column}
    places = row | {own[dim]: column[dim] for dim in column if dim not in same}
    sizes = dict(zip(dims_of(rows), rows.shape, strict=True))
    sizes |= {LAG: int(row[LAG].max()) + 1} if lag == LAG else {}
    sizes |= {own[dim]: size for dim, size in zip(column, columns.shape, strict=True) if dim not in same}
    dims = list(sizes)
    indexes = {dim: Index(own[dim], lag if dim == "time" else 0, ahead=ahead) for dim in column}
    summed = dims[len(rows.shape) :]
    if math.prod(sizes.values()) > _MOST_CELLS:
        factor = Number(tuple(dims), min(data.min(), 0), max(data.max(), 0))
        return Term(name, tuple(indexes.values()), tuple(summed), factor, bool(cyclic))

    grid = dict(zip(dims, np.indices(tuple(sizes.values()), sparse=True), strict=True))
    at = {dim: same[dim][grid[dim]] if dim in same else grid[own[dim]] for dim in column}
    if lag:
        at["time"] = at["time"] - (-1 if ahead else 1) * (grid[LAG] if isinstance(lag, str) else lag)
        at["time"] = np.where(at["time"] < columns.shape[list(column).index("time")], at["time"], -1)
    exists = columns.grid()[tuple(each.clip(min=0) for each in at.values())] >= 0
    for each in at.values():
        exists = exists & (each >= 0)
    exists = exists & (rows.grid() >= 0).reshape(rows.shape + (1,) * len(summed))
    values = np.where(np.broadcast_to(exists, tuple(sizes.values())), 0.0, np.nan)
    values[tuple(places[dim] for dim in dims)] = data if dims else data[0]

    for dim in (dim for dim in column if rows.shape and own[dim] in summed and sizes[own[dim]] > 1):
        axis = dims.index(own[dim])
        held = np.nan_to_num(values) != 0
        if (held.sum(axis) == ~np.isnan(values).all(axis)).all():  # such as the month of a step
            dims.remove(own[dim])
            summed.remove(own[dim])
            chosen = Number.of(np.where(held.any(axis), held.argmax(axis), np.nan), dims)
            indexes[dim] = Index(dim, by=chosen.dims)
            values = np.where(held.any(axis), np.nansum(values, axis), np.nan)
    return Term(name, tuple(indexes.values()), tuple(summed), Number.of(values, dims), bool(cyclic))
