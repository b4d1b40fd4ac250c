"""An LP as equations over columns between 0 and 1, with its rows in the order of elimination."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.program.program import Program

_NEAR_STEPS = 8  # a row that looks further, as the first of a cycle does, goes into the border
_BAND_ROWS = 20  # rows a step up to which one band holds all, with no chains


class Unsuited(Exception):
    """The interior point would be slow on this program, or cannot hold it."""


@dataclass(frozen=True, eq=False)
class StandardForm:
    """The rows matrix @ x = right, which are chains, then the band by step, then the border."""

    matrix: sp.csr_array
    right: Floats
    chained: int
    banded: int
    link: Ints  # by chain row: the column that it shares with the next, or -1
    onward: Floats  # that column's coefficient there
    dense: Ints  # columns that belong to no step
    constant: float  # of the objective
    money: float  # the objective's unit, in the program's
    rows: Ints  # the program's
    row_unit: Floats
    free: Mask  # the program's columns that are here, beside the slacks
    reach: Floats  # what stands in for the range of those that have no upper bound
    place: Ints | slice  # theirs among the columns here

    def values(self, program: Program, x: Floats) -> Floats:
        values = program.upper - program.lower
        values[np.isinf(values)] = self.reach
        values[self.free] *= x[self.place]
        values += program.lower
        return values

    def duals(self, program: Program, y: Floats) -> Floats:
        duals = np.zeros(len(program.row_lower))
        duals[self.rows] = y * self.money / self.row_unit
        duals[np.where(duals > 0, program.row_lower == -np.inf, program.row_upper == np.inf)] = 0
        return duals


def standard_form(program: Program, kept: Mask) -> tuple[StandardForm, Floats]:
    """Of the rows that are `kept`, and its cost, which only the start needs."""
    free = program.lower < program.upper
    matrix = _compact(program.matrix if free.all() else program.matrix[:, free])
    bounded = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    rows = np.flatnonzero(kept & bounded & (np.diff(matrix.indptr) > 0))
    if np.isinf(program.lower).any() or (program.lower > program.upper).any() or not rows.size:
        raise Unsuited("a column has no least value")
    column_step = program.column_step[free]
    order, chained, banded = _order(matrix[rows], program.row_step[rows], column_step)
    rows = rows[order]
    matrix, at_lower = matrix[rows], (program.matrix @ program.lower)[rows]
    lower, upper = program.row_lower[rows] - at_lower, program.row_upper[rows] - at_lower
    span = _finite((program.upper - program.lower)[free], matrix, lower, upper)
    matrix.data *= span[matrix.indices]

    ranged = np.flatnonzero(lower < upper)
    if len(ranged):  # their slacks get more room than the columns can use
        stated = matrix[ranged]
        least, most = stated.minimum(0).sum(axis=1), stated.maximum(0).sum(axis=1)
        spare = (most - least) / 10
        lower[ranged] = np.where(
            lower[ranged] > -np.inf, lower[ranged], np.minimum(least, upper[ranged]) - spare
        )
        upper[ranged] = np.where(
            upper[ranged] < np.inf, upper[ranged], np.maximum(most, lower[ranged]) + spare
        )
        places = ranged.astype(np.int32), np.arange(len(ranged), dtype=np.int32)
        slacks = sp.csr_array(((lower - upper)[ranged], places), (len(rows), len(ranged)))
        matrix = _compact(sp.hstack([matrix, slacks], "csr"))
    unit = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    matrix.data /= np.repeat(unit, np.diff(matrix.indptr))
    cost = np.r_[program.cost[free] * span, np.zeros(len(ranged))]
    money = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0
    constant = float(program.offset + program.cost @ program.lower) / money
    dense, place = np.flatnonzero(column_step < 0), cast("Ints | slice", slice(len(span)))
    if not chained:  # columns in the order of time too, so that each pass sweeps the band once
        step = np.r_[column_step, program.row_step[rows[ranged]]]
        order = np.argsort(step, kind="stable")
        position = np.empty_like(order)
        position[order] = np.arange(len(order))
        matrix = _compact(sp.csr_array((matrix.data, position[matrix.indices], matrix.indptr), matrix.shape))
        cost, dense, place = cost[order], position[dense], position[: len(span)]
    link, onward = _links(matrix[:chained])
    reach = span[np.isinf(program.upper[free])]
    return StandardForm(
        matrix, lower / unit, chained, banded, link, onward,
        dense, constant, money, rows.astype(np.int32), unit, free, reach, place,
    ), cost / money  # fmt: skip


def _compact(matrix: sp.csr_array) -> sp.csr_array:
    indices, starts = (each.astype(np.int32, copy=False) for each in (matrix.indices, matrix.indptr))
    return sp.csr_array((matrix.data, indices, starts), matrix.shape)


def _finite(span: Floats, matrix: sp.csr_array, lower: Floats, upper: Floats) -> Floats:
    """A column with no upper bound, such as a peak, gets twice what any of its rows could ask of it.

    Should that bind, the bound of the whole program shows it.
    """
    if not (endless := np.isinf(span)).any():
        return span
    span = np.where(endless, 0, span)
    asked = abs(matrix) @ span + np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)).max(axis=0)
    entries, most = matrix[:, endless].tocoo(), np.ones(endless.sum())
    np.maximum.at(most, entries.col, 2 * asked[entries.row] / np.abs(entries.data))
    span[endless] = most
    return span


def _order(matrix: sp.csr_array, row_step: Ints, column_step: Ints) -> tuple[Ints, int, int]:
    """The order of the rows, and how many of them are in chains and in the band."""
    row = np.repeat(np.arange(len(row_step), dtype=np.int32), np.diff(matrix.indptr))
    column, step = matrix.indices, column_step.astype(np.int32)[matrix.indices]
    lag = np.where(step >= 0, row_step.astype(np.int32)[row] - step, 0)
    border, chain = row_step < 0, np.zeros(len(row_step), dtype=bool)
    border[row[np.abs(lag) > _NEAR_STEPS]] = True
    if len(row_step) > _BAND_ROWS * (row_step.max() + 1):
        # A link stands in two rows that follow each other, and in no other.
        links = (lag == 1) & ~border[row] & (np.bincount(column)[column] == 2)
        later, links = row[links], column[links]
        first = np.full(len(column_step), len(row_step), dtype=np.int32)
        np.minimum.at(first, column, row)
        later = later[first[links] == later - 1]
        chain[later] = chain[later - 1] = True
        chain[row[(step < 0) | ((lag != 0) & (first[column] != row - 1))]] = False
        chain &= ~border & (np.bincount(later, minlength=len(chain)) <= 1)
        # Two chain rows may share nothing but a link.
        first[:] = len(row_step)
        np.minimum.at(first, column[chain[row]], row[chain[row]])
        is_link = np.zeros(len(column_step), dtype=bool)
        is_link[links] = True
        chain[row[(first[column] < row) & ~(is_link[column] & (first[column] == row - 1))]] = False
    band = np.flatnonzero(~chain & ~border)
    band = band[np.argsort(row_step[band], kind="stable")]
    return np.r_[np.flatnonzero(chain), band, np.flatnonzero(border)], int(chain.sum()), len(band)


def _links(chains: sp.csr_array) -> tuple[Ints, Floats]:
    by_column = chains.tocsc()
    columns = np.flatnonzero(np.diff(by_column.indptr) == 2)
    link, onward = np.full(chains.shape[0], -1, dtype=np.int32), np.zeros(chains.shape[0])
    first = by_column.indptr[columns]
    link[by_column.indices[first]], onward[by_column.indices[first]] = columns, by_column.data[first + 1]
    return link, onward
