"""The devices as they really behave: they follow a plan step by step, with no sight of later steps."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.audit.check import TOLERANCE
from ecopt.program.program import Program
from ecopt.program.rows import row_products
from ecopt.solve.backends.persistent import StepHighs
from ecopt.solve.playback.targets import Targets
from ecopt.solve.solution import FEASIBLE
from ecopt.solve.timeline import Order, row_spans

# What a unit of deviation weighs. The targets lie between the first two.
_OTHER_VARIABLE, _OWN_LIMIT, _PHYSICS = 1e-3, 1e6, 1e7


class Plant:
    """The devices' `columns` and `rows` of the true program. Limits that they share are not among them."""

    def __init__(self, program: Program, step: Ints, columns: Mask, rows: Mask, targets: Targets) -> None:
        self._program, self._step, self._own, self._targets = program, step, columns, targets
        self._columns = Order(np.flatnonzero(columns), step)
        last = row_spans(program.matrix, np.where(columns, step, -1))[1]
        timed = np.flatnonzero(rows & (last >= 0))
        self._rows = timed[np.argsort(last[timed], kind="stable")]
        self._row_step, self._matrix = last[self._rows], program.matrix[self._rows]
        self._surprise = np.zeros(len(targets.step))

    def play(self, start: int, stop: int, planned: Floats, values: Floats) -> bool:
        """Write what happens in these steps into `values`. Returns whether every step had a solution.

        Up to the first step at which the plan does not fit, there is nothing to solve.
        """
        program, own = self._program, self._columns.between(start, stop)
        values[own] = planned[own].clip(program.lower[own], program.upper[own])
        span = slice(*np.searchsorted(self._row_step, [start, stop]))
        activity, rows = row_products(self._matrix, span, values), self._rows[span]
        missed = np.maximum(program.row_lower[rows] - activity, activity - program.row_upper[rows])
        aims = slice(*np.searchsorted(self._targets.step, [start, stop]))
        self._surprise[aims] = surprise = self._targets.surprise(aims, start, planned)
        broken = self._row_step[span][missed > TOLERANCE / 2]
        first = np.r_[broken, self._targets.step[aims][np.abs(surprise) > FEASIBLE], stop].min()
        return all(self._steps.solve(each, planned, self._surprise, values) for each in range(first, stop))

    @cached_property
    def _steps(self) -> "_Steps":
        program, targets, entries = self._program, self._targets, self._matrix.tocoo()
        states = entries.col[self._step[entries.col] < self._row_step[entries.row]]  # which the rest decides
        others = np.setdiff1d(np.flatnonzero(self._own), np.r_[states, targets.terms.indices])
        scale = sp.diags_array(1 / program.row_scale[self._rows])
        picked = sp.eye_array(len(self._own), format="csr")[others]
        terms = sp.vstack([targets.terms, picked, scale @ self._matrix], "csr")
        row_step = np.r_[targets.step, self._step[others], self._row_step]
        own_weight = np.where(program.physical[self._rows], _PHYSICS, _OWN_LIMIT)
        weight = np.r_[targets.weight, np.full(len(others), _OTHER_VARIABLE), own_weight]
        sides = np.array([program.row_lower, program.row_upper])[:, self._rows] * scale.diagonal()
        return _Steps(program, np.where(self._own, self._step, -1), terms, row_step, weight, sides)


class _Steps:
    """One small LP for each step: the least weighted deviation from the targets and the devices' rows.

    Columns and rows are sorted by step, so that a step's matrix is a slice. Missing a row of `terms` costs
    its `weight`. The devices' rows come last, and have `sides`.
    """

    def __init__(
        self, program: Program, step: Ints, terms: sp.csr_array, row_step: Ints, weight: Floats, sides: Floats
    ) -> None:
        self._highs, count = StepHighs(), len(row_step)
        self._source = order = np.argsort(row_step, kind="stable")
        self._aims = order < count - sides.shape[1]
        self._sides = np.hstack([np.zeros((2, count - sides.shape[1])), sides])[:, order]
        self._terms, row_step = terms[order], row_step[order]
        entries, own = self._terms.tocoo(), np.flatnonzero(step >= 0)
        now = step[entries.col] == row_step[entries.row]
        present = sp.csr_array((entries.data[now], (entries.row[now], entries.col[now])), entries.shape)
        self._earlier = self._terms - present
        slack, zeros = sp.eye_array(count), np.zeros(2 * count)
        column_step = np.r_[step[own], row_step, row_step]
        order = np.argsort(column_step, kind="stable")
        self._matrix = sp.hstack([present[:, own], slack, -slack], "csc")[:, order].tocsr()
        self._column = np.r_[own, zeros.astype(int) - 1][order]
        self._cost = np.r_[np.zeros(len(own)), np.tile(weight[self._source], 2)][order]
        self._lower = np.r_[program.lower[own], zeros][order]
        self._upper = np.r_[program.upper[own], zeros + np.inf][order]
        self._integer = np.r_[program.integer[own], zeros][order].astype(np.int32)
        bounds = np.arange(step.max(initial=0) + 2)
        self._first_row = np.searchsorted(row_step, bounds)
        self._first_column = np.searchsorted(column_step[order], bounds)
        place = np.full(len(step) + 1, -1)  # the slacks use the spare
        place[self._column] = np.arange(len(order))
        pairs = program.exclusive[:, np.equal(*step[program.exclusive])]
        pairs = pairs[:, np.argsort(step[pairs[0]], kind="stable")]
        self._pairs, self._first_pair = place[pairs], np.searchsorted(step[pairs[0]], bounds)

    def solve(self, step: int, planned: Floats, surprise: Floats, values: Floats) -> bool:
        if step + 1 >= len(self._first_row):
            return True
        rows, columns, pairs = (
            slice(*each[step : step + 2]) for each in (self._first_row, self._first_column, self._first_pair)
        )
        if columns.start == columns.stop:
            return True
        source = self._source[rows]
        unplanned = np.where(source < len(surprise), surprise.take(source, mode="clip"), 0)
        aimed = np.where(self._aims[rows], row_products(self._terms, rows, planned) - unplanned, 0)
        sides = self._sides[:, rows] + aimed - row_products(self._earlier, rows, values)
        starts = self._matrix.indptr[rows.start : rows.stop + 1]
        entries, upper = slice(starts[0], starts[-1]), self._upper[columns].copy()
        matrix = starts - starts[0], self._matrix.indices[entries] - columns.start, self._matrix.data[entries]
        first, second = self._pairs[:, pairs] - columns.start
        while True:
            bounds = self._lower[columns], upper
            found = self._highs.solve(self._cost[columns], bounds, sides, matrix, self._integer[columns])
            if found is None:
                return False
            if not (both := np.minimum(found[first], found[second]) > FEASIBLE).any():
                break
            upper[np.where(found[first] < found[second], first, second)[both]] = 0
        own = self._column[columns] >= 0
        values[self._column[columns][own]] = found[own]
        return True
