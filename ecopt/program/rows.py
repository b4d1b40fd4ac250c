"""Labelled rows of a sparse matrix, before they have positions in a program."""

from dataclasses import dataclass

import pandas as pd
import scipy.sparse as sp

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


def widened(terms: sp.csr_array, columns: int) -> sp.csr_array:
    """The same rows with empty columns added, without a copy."""
    return sp.csr_array((terms.data, terms.indices, terms.indptr), shape=(terms.shape[0], columns))
