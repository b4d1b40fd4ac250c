"""The rows of an LP sorted into chains, shared rows and a border, as read from the matrix.

A chain holds the rows of one store in the order of time, with its wear segments or its own meter. Two chains
have no column in common. A shared row joins chains within one step. The border has the rows that look far in
time, such as the first of a cycle, and the dense columns, such as a peak or a size.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ecopt.arrays import Ints, Mask
from ecopt.program.program import Family, Program
from ecopt.solve.timeline import row_spans

_NEAR_STEPS = 8  # a row that looks further goes into the border


@dataclass(frozen=True, eq=False)
class Partition:
    """A program's rows in the order of elimination, without those left out or with no free column."""

    chained: Ints  # by chain, then by step
    chain: Ints  # of each chained row, counted from 0
    joining: Ints  # the shared rows by step, then those of the border
    step: Ints  # of every row: that of its latest column, or the number of steps in the border
    dense: Mask


def partition(program: Program, free: Mask, kept: Mask) -> Partition:
    """Sort the rows that are `kept`, by their entries in the columns that are `free`."""
    matrix, steps = program.matrix, len(program.horizon)
    timed = free & (program.column_step >= 0)
    dense = free & ~timed & (np.bincount(matrix.indices, minlength=len(free)) > 1)
    kept = kept & (row_spans(matrix, np.where(free, 0, -1))[1] >= 0)  # with some free column
    first, last = row_spans(matrix, np.where(timed, program.column_step, -1))
    border = kept & ((last < 0) | (last - first > _NEAR_STEPS))
    near = np.flatnonzero(kept & ~border)
    lagged, step = first < last, np.where(border, steps, last)

    chain = _chains(program, near, lagged, timed)
    chained, chain, shared = near[chain >= 0], chain[chain >= 0], near[chain < 0]
    # Within a step, the rows that read the step before come first, which keeps the band narrow.
    order = np.argsort((chain * steps + step[chained]) * 2 + ~lagged[chained], kind="stable")
    joining = np.r_[shared[np.argsort(step[shared], kind="stable")], np.flatnonzero(border)]
    return Partition(chained[order], chain[order], joining, step, dense)


def _chains(program: Program, rows: Ints, lagged: Mask, timed: Mask) -> Ints:
    """The chain of each of these rows, or -1. A family joins the chains where that makes less work."""
    row_series, family = _series(program.rows, len(lagged))
    column_series = _series(program.columns, len(timed))[0]
    series, columns = row_series[rows], np.flatnonzero(timed)
    gather = sp.csr_array((np.ones(len(rows), dtype=bool), (series, rows)), (len(family), len(lagged)))
    spread = sp.csr_array(
        (np.ones(len(columns), dtype=bool), (columns, column_series[columns])),
        (len(timed), column_series.max() + 1),
    )
    touches = gather @ (program.matrix.astype(bool) @ spread)
    per_step = np.bincount(series, minlength=len(family)) / len(program.horizon)
    chained, lazy = (np.bincount(series, each[rows], len(family)) > 0 for each in (lagged, program.lazy))

    def work(chained: Mask) -> tuple[float, Ints]:
        """A step's work, counted in products of a band's factor; and each chained series' chain."""
        own = touches[chained]
        chain = connected_components(sp.block_array([[None, own], [own.T, None]]))[1][: own.shape[0]]
        widths = np.bincount(chain, per_step[chained])
        rank = widths.sum()
        return widths @ widths + per_step[~chained & ~lazy].sum() * (rank**2 / 25 + 4 * rank + 20), chain

    least, chain = work(chained)
    open_ = (per_step > 0) & ~chained & ~lazy
    reach = np.bincount(family, np.diff(touches.indptr)) / np.maximum(np.bincount(family), 1)
    for number in sorted(np.unique(family[open_]), key=reach.__getitem__):
        more = chained | (open_ & (family == number))
        if (trial := work(more))[0] < least:
            chained, (least, chain) = more, trial
    of_series = np.full(len(family), -1)
    of_series[chained] = np.unique(chain, return_inverse=True)[1]
    return of_series[series]


def _series(families: Mapping[str, Family], count: int) -> tuple[Ints, Ints]:
    """A number for all entries of a family that differ only in time, and each such series' family."""
    series, sizes = np.zeros(count, dtype=np.int64), [1]  # the first is for entries of no family
    for family in families.values():
        series[family.positions] = sum(sizes) + family.cells_without("time")
        sizes.append(math.prod(len(index) for index in family.coords if index.name != "time"))
    return series, np.repeat(np.arange(len(sizes)), sizes)
