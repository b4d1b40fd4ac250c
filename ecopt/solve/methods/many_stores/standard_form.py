"""An LP as equations over columns between 0 and 1, with its rows in the order of elimination."""

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.program.program import Program
from ecopt.solve.methods.many_stores.partition import partition


class Unsuited(Exception):
    """The interior point would be slow on this program, or cannot hold it."""


class StandardForm:
    """The equations `chains @ x`, then `joins @ x`, equal `right`.

    The columns are the program's free ones and the chains' slacks, in the order of the chains. Then come the
    slacks of the joining rows, in the order in which those were admitted.
    """

    def __init__(self, program: Program, kept: Mask) -> None:
        self.program, free = program, program.lower < program.upper
        if np.isinf(program.lower).any() or (program.lower > program.upper).any():
            raise Unsuited("a column has no least value")
        bounded = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        self.parts = parts = partition(program, free, kept & bounded)
        if not len(parts.chained):
            raise Unsuited("no row carries anything from one step to the next")
        self._span = _spans(program)
        stated, self._chain_right, slack, self._chain_unit = self._equations(parts.chained, free)
        ranged = np.flatnonzero(slack)
        slacks = sp.csc_array((slack[ranged], ranged, np.arange(len(ranged) + 1)), (len(slack), len(ranged)))
        chains = _compact(sp.hstack([stated.tocsc(), _compact(slacks)], "csc"))
        del stated
        first_rows = chains.indices.take(chains.indptr[:-1], mode="clip")
        first_rows[np.diff(chains.indptr) == 0] = len(slack)
        order = np.argsort(first_rows, kind="stable")
        self.chains, self.width = _compact(chains[:, order]), len(order)
        place = np.empty(len(order), dtype=np.int32)
        place[order] = np.arange(len(order))
        self._free, (self._place, self._slack_place) = free, np.split(place, [free.sum()])
        self._ranged, self._chain_slack = ranged.astype(np.int32), slack[ranged]
        self.dense = self._place[parts.dense[free]]

        joining, self._join_right, self._slack, self._join_unit = self._equations(parts.joining, free)
        placed = (joining.data, self._place[joining.indices], joining.indptr)
        self._joining = _compact(sp.csr_array(placed, (len(parts.joining), self.width)))
        costs = np.abs(program.cost * self._span)[(program.cost != 0) & free]
        self.money = float(np.median(costs)) if len(costs) else 1.0  # the objective's unit, in the program's
        self.constant = float(program.offset + program.cost @ program.lower) / self.money
        self.admitted: Mask = np.zeros(len(parts.joining), dtype=bool)
        self._with_slack = np.zeros(0, dtype=int)

    def admit(self, entering: Ints) -> None:
        """Add these of the joining rows, each with a new column for its slack."""
        self.admitted[entering] = True
        self._with_slack = np.r_[self._with_slack, entering[self._slack[entering] != 0]]
        rows, count = np.flatnonzero(self.admitted), len(self._with_slack)
        places = np.searchsorted(rows, self._with_slack), np.arange(count)
        slacks = sp.csr_array((self._slack[self._with_slack], places), (len(rows), count))
        self.joins = _compact(sp.hstack([self._joining[rows], slacks], "csr"))
        self.right = np.r_[self._chain_right, self._join_right[rows]]

    def room(self, x: Floats) -> Floats:
        """How far each joining row lies within its bounds, as a share of its range. Equations have none."""
        missed = self._join_right - self._joining @ x[: self.width]
        slack = missed / np.where(self._slack != 0, self._slack, 1)
        upper = np.isfinite(self.program.row_upper[self.parts.joining])
        lower = np.isfinite(self.program.row_lower[self.parts.joining])
        return np.minimum(np.where(lower, slack, np.inf), np.where(upper, 1 - slack, np.inf))

    def cost(self) -> Floats:
        cost = np.zeros(self.joins.shape[1])
        cost[self._place] = (self.program.cost * self._span)[self._free] / self.money
        return cost

    def column_steps(self) -> Ints:
        """The step of each of the chains' columns, or -1 for a slack."""
        steps = np.full(self.width, -1)
        steps[self._place] = self.program.column_step[self._free]
        return steps

    def values(self, x: Floats) -> Floats:
        """The program's values at `x`."""
        values = self._span.copy()
        values[self._free] *= x[self._place]
        values += self.program.lower
        return values

    def duals(self, y: Floats) -> Floats:
        """The program's duals at `y`."""
        program, (rows, unit) = self.program, self._rows()
        duals = np.zeros(len(program.row_lower))
        duals[rows] = y * self.money / unit
        duals[np.where(duals > 0, program.row_lower == -np.inf, program.row_upper == np.inf)] = 0
        return duals

    def scaled(self, values: Floats, duals: Floats) -> tuple[Floats, Floats]:
        """The x and the y of the program's values and duals. Slacks take up what their rows leave."""
        x, (rows, unit) = np.zeros(self.joins.shape[1]), self._rows()
        x[self._place] = (values - self.program.lower)[self._free] / self._span[self._free]
        missed = self._chain_right - self.chains @ x[: self.width]
        x[self._slack_place] = missed[self._ranged] / self._chain_slack
        x[self.width :] = self.slacks(x, self._with_slack)
        return x, duals[rows] * unit / self.money

    def slacks(self, x: Floats, rows: Ints) -> Floats:
        """What these joining rows leave to their slacks."""
        missed: Floats = self._join_right[rows] - self._joining[rows] @ x[: self.width]
        return missed / self._slack[rows]

    def _rows(self) -> tuple[Ints, Floats]:
        rows = np.r_[self.parts.chained, self.parts.joining[self.admitted]]
        return rows, np.r_[self._chain_unit, self._join_unit[self.admitted]]

    def _equations(self, rows: Ints, free: Mask) -> tuple[sp.csr_array, Floats, Floats, Floats]:
        """The scaled rows, their right sides, their slacks' coefficients, and their units."""
        program = self.program
        matrix = _compact(program.matrix[rows])
        at_lower = matrix @ program.lower
        lower, upper = program.row_lower[rows] - at_lower, program.row_upper[rows] - at_lower
        matrix.data *= self._span[matrix.indices]
        if not free.all():
            matrix = _compact(matrix[:, free])
        starts = matrix.indptr[:-1]
        least, most = (np.add.reduceat(side(matrix.data, 0), starts) for side in (np.minimum, np.maximum))
        spare = (most - least) / 10  # a slack gets more room than the columns can use
        lower = np.where(lower > -np.inf, lower, np.minimum(least, upper) - spare)
        upper = np.where(upper < np.inf, upper, np.maximum(most, lower) + spare)
        unit = np.maximum(np.maximum.reduceat(np.abs(matrix.data), starts), upper - lower)
        unit[unit == 0] = 1
        matrix.data /= np.repeat(unit, np.diff(matrix.indptr))
        return matrix, lower / unit, (lower - upper) / unit, unit


def _compact(matrix: sp.csr_array | sp.csc_array) -> sp.csr_array:
    indices, starts = (each.astype(np.int32, copy=False) for each in (matrix.indices, matrix.indptr))
    return type(matrix)((matrix.data, indices, starts), matrix.shape)


def _spans(program: Program) -> Floats:
    """Each column's range. One with no upper bound, such as a peak, gets twice what any row could ask of it.

    Should that bind, the bound of the whole program shows it.
    """
    span = program.upper - program.lower
    if not (endless := np.isinf(span)).any():
        return span
    span[endless], matrix = 0, program.matrix
    ends = np.array([program.row_lower, program.row_upper]) - matrix @ program.lower
    asked = abs(matrix) @ span + np.abs(np.nan_to_num(ends, posinf=0, neginf=0)).max(axis=0)
    entries, most = matrix[:, endless].tocoo(), np.ones(endless.sum())
    np.maximum.at(most, entries.col, 2 * asked[entries.row] / np.maximum(np.abs(entries.data), 1e-9))
    span[endless] = most
    return span
