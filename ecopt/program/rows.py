"""Labelled rows of a sparse matrix, before they have positions in a program."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ecopt.arrays import Floats, Ints

Coords = tuple[pd.Index, ...]


@dataclass(frozen=True)
class RowData:
    """The rows of one family. `cells` are their flat positions on `coords`."""

    coords: Coords
    cells: Ints
    terms: sp.csr_array
    lower: Floats
    upper: Floats


def flat_rows(terms: sp.csr_array, lower: Floats | float, upper: Floats | float) -> RowData:
    """Rows that are labelled only by their number."""
    count = terms.shape[0]
    sides = np.broadcast_to(lower, count), np.broadcast_to(upper, count)
    return RowData((pd.RangeIndex(count, name="row"),), np.arange(count), terms, *sides)


def widened(terms: sp.csr_array, columns: int) -> sp.csr_array:
    """The same rows with empty columns added, without a copy."""
    return sp.csr_array((terms.data, terms.indices, terms.indptr), shape=(terms.shape[0], columns))


def padded(square: sp.csr_array, size: int) -> sp.csr_array:
    """The same square matrix with empty rows and columns added."""
    starts = np.pad(square.indptr, (0, size - square.shape[0]), "edge")
    return sp.csr_array((square.data, square.indices, starts), shape=(size, size))


def grouping(group: Ints, count: int, weight: Any = 1.0) -> sp.csr_array:
    """The matrix that adds each entry, times its weight, to one of `count` groups, or to none for -1."""
    weight = np.full(len(group), weight, dtype=float)
    used = np.flatnonzero((group >= 0) & (weight != 0))
    return sp.csr_array((weight[used], (group[used], used)), shape=(count, len(group)))


def union(known: pd.Index, other: pd.Index) -> pd.Index:
    """The labels of both, in the order in which they first occur."""
    return known if known.equals(other) else known.append(other[~other.isin(known)]).rename(known.name)


def parts_of(matrix: sp.csr_array, links: sp.csr_array | None = None) -> tuple[int, Ints, Ints]:
    """How many connected components the rows and `links` between columns make; each column's and row's."""
    rows, columns = matrix.shape
    links = sp.csr_array((columns, columns)) if links is None else links
    graph = widened(sp.vstack([links, matrix], format="csr"), columns + rows)
    count, part = connected_components(graph, directed=False)
    return count, part[:columns].astype(np.int64), part[columns:].astype(np.int64)


def row_products(matrix: sp.csr_array, rows: slice, values: Floats) -> Floats:
    """`matrix[rows] @ values`, without the time that scipy takes to make the slice."""
    starts = matrix.indptr[rows.start : rows.stop + 1]
    entries, count = slice(starts[0], starts[-1]), len(starts) - 1
    terms = matrix.data[entries] * values[matrix.indices[entries]]
    return np.bincount(np.arange(count).repeat(np.diff(starts)), terms, count).astype(float)
