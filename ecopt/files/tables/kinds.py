"""What a cell holds, as far as its shape tells."""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from ecopt.arrays import Ints
from ecopt.files.tables.cells import LONGEST, Shapes, Texts, shape_of
from ecopt.files.tables.date_patterns import is_clock, match_stamp
from ecopt.files.tables.numerals import is_missing, spelling


class Kind(IntEnum):
    EMPTY = 0
    NUMBER = 1
    STAMP = 2
    CLOCK = 3
    TEXT = 4


def kind_of(cell: str) -> Kind:
    return _kind(shape_of(cell)[: LONGEST + 1])


def kinds_of(cells: Texts) -> Ints:
    """The kind of each cell, in an array of the same shape."""
    if not cells.size:
        return np.zeros(cells.shape, np.int64)
    shapes = Shapes(cells.ravel())
    kinds = np.array([_kind(shape[: LONGEST + 1]) for shape in shapes.shapes], np.int64)
    return kinds[shapes.codes].reshape(cells.shape)


@lru_cache(maxsize=4096)
def _kind(shape: str) -> Kind:
    if is_missing(shape):
        return Kind.EMPTY
    if spelling(shape):
        return Kind.NUMBER
    if match_stamp(shape):
        return Kind.STAMP
    return Kind.CLOCK if is_clock(shape) else Kind.TEXT
