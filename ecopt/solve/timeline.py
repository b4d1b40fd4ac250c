"""A program's columns and rows in the order of time, from which windows are cut."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.case import TimeAxis
from ecopt.errors import InputError
from ecopt.model.followers import levels_of
from ecopt.program.program import Family, Program, name_of, steps_of
from ecopt.solve.lp.segments import stacks_that_fit
from ecopt.solve.parts import Cutter
from ecopt.solve.solution import FEASIBLE

_SPANNING = (
    "window_hours: the constraint {} adds up steps of several windows, so the first of them would not know "
    "what to leave for the others"
)
_ONE_DECISION = (
    "window_hours: the variable {} is one decision for the whole horizon, which no single window can take"
)


class Order:
    """Positions sorted by their step."""

    def __init__(self, positions: Ints, steps: Ints) -> None:
        self._positions = positions[np.argsort(steps[positions], kind="stable")]
        self._steps = steps[self._positions]

    def between(self, start: int, end: int) -> Ints:
        return self._positions[slice(*np.searchsorted(self._steps, [start, end]))]


class Timeline:
    """A program's columns and rows by step, and the `values` that its windows have decided so far.

    A row belongs to the step of its latest variable. Variables with no time are in every window.
    """

    def __init__(self, program: Program, time: TimeAxis, window: int) -> None:
        self._cutter = Cutter(program)
        self._row_step = steps_of(program.rows, len(program.row_lower), time.index)
        self.step = steps_of(program.columns, len(program.cost), time.index)
        self.program = program
        free = (program.lower != program.upper) | (program.integer & (program.lower != program.lower.round()))
        self.lasting = np.flatnonzero(free & (self.step < 0))
        self._on_lasting = program.matrix[:, self.lasting]
        self.resting = np.clip(0, program.lower, program.upper)
        self.values, self.stacks = self.resting.copy(), stacks_that_fit(program)
        self._lower = program.lower.copy()
        self._before: dict[int, tuple[Floats, Ints]] = {}  # what each commit found

        timed = free & (self.step >= 0)
        first, last = row_spans(program.matrix, np.where(timed, self.step, -1))
        self._refuse_what_cannot_roll(first // window != last // window, last >= 0)
        if window < len(time):
            self._refuse_products_across(np.where(free, np.maximum(self.step // window, -1), -2))
        self._last = last
        self._column_order = Order(np.flatnonzero(timed), self.step)
        self._row_order = Order(np.flatnonzero(last >= 0), last)
        self._early_order = Order(np.flatnonzero(program.ahead & (first < last)), first)
        self._reach = int((last - first)[program.ahead].max(initial=0))
        # Rows with no decision over time: those of lasting variables, and those that cannot hold.
        needed = (np.diff(self._on_lasting.indptr) > 0) | (program.violation(self.resting) > FEASIBLE)
        self._standing = np.flatnonzero((last < 0) & needed)

    def window(self, start: int, end: int, ahead: bool) -> tuple[Program, Ints]:
        """The program of these steps with all other columns at `values`, and the columns that it holds."""
        whole, values = self.program, self.values
        columns = np.sort(np.r_[self.lasting, self._column_order.between(start, end)])
        early = self._early_order.between(end - self._reach * ahead, end)
        early = early[self._last[early] >= end]
        rows = np.sort(np.r_[self._standing, self._row_order.between(start, end), early])
        offset = -float(whole.cost[self.lasting] @ values[self.lasting])
        part = self._cutter.part(columns, rows, values)
        return replace(part, lower=self._lower[columns], offset=offset), columns

    def decide(self, start: int, end: int, columns: Ints, values: Floats) -> None:
        """Take a window's values of these steps, with stored energy in the cheapest segments."""
        kept = self.step[columns] < end
        self.values[columns[kept]] = values[kept]
        self.restack(start, end)

    def restack(self, start: int, end: int) -> None:
        for stack in self.stacks:
            stack.restack(self.values, slice(start, end))

    def commit(self, start: int, end: int) -> None:
        """Keep what these steps ask of lasting variables, such as a peak that has been reached."""
        self._before[start] = self._lower[self.lasting], self._standing
        if not self.lasting.size:
            return
        rows = self._row_order.between(start, end)
        count = np.diff(self._on_lasting.indptr)[rows]
        self._standing, rows = np.r_[self._standing, rows[count > 1]], rows[count == 1]
        entries = self._on_lasting[rows]
        columns, whole, values = self.lasting[entries.indices], self.program, self.values
        bound = np.where(entries.data > 0, whole.row_lower[rows], whole.row_upper[rows])
        needed = values[columns] + (bound - whole.matrix[rows] @ values) / entries.data
        np.maximum.at(self._lower, columns, np.minimum(needed, whole.upper[columns]))

    def rewind(self, start: int) -> None:
        """Undo the commits from this step on."""
        if start in self._before:
            self._lower[self.lasting], self._standing = self._before[start]
        self._before = {step: each for step, each in self._before.items() if step < start}
        later = self._column_order.between(start, self.step.max(initial=0) + 1)
        self.values[later] = self.resting[later]

    def _refuse_what_cannot_roll(self, crosses_windows: Mask, over_time: Mask) -> None:
        whole, entries = self.program, self._on_lasting.tocoo()
        if (spanning := np.flatnonzero(crosses_windows & (self._row_step < 0))).size:
            raise InputError(_SPANNING.format(_named(whole.rows, spanning[0])))
        opposing = np.where(entries.data > 0, whole.row_upper[entries.row], whole.row_lower[entries.row])
        binding = self.lasting[entries.col[np.isfinite(opposing) & over_time[entries.row]]]
        if (deciding := np.r_[binding, self.lasting[whole.foresight[self.lasting]]]).size:
            raise InputError(_ONE_DECISION.format(_named(whole.columns, deciding[0])))

    def _refuse_products_across(self, window: Ints) -> None:
        """Refuse quadratic terms and followers that join windows.

        `window` is that of each column: -1 for a lasting one, and -2 for one that is fixed.
        """
        whole, levels = self.program, levels_of(self.program)
        pairs = [np.array([each.objective.products.first, each.objective.products.second]) for each in levels]
        if whole.hessian is not None:
            pairs.append(np.array(whole.hessian.nonzero()))
        first, second = np.hstack([np.zeros((2, 0), dtype=int), *pairs])
        across = (window[first] != window[second]) & (np.minimum(window[first], window[second]) > -2)
        lasting = np.r_[first[across], second[across]]
        # What followers react to cannot be decided again by a later window.
        seen = (np.setdiff1d(whole.matrix[each.rows].indices, each.span) for each in levels)
        lasting = np.concatenate([lasting, *seen])
        if (lasting := lasting[window[lasting] == -1]).size:
            raise InputError(_ONE_DECISION.format(_named(whole.columns, lasting[0])))
        if across.any():
            raise InputError(
                f"window_hours: a product with {_named(whole.columns, first[across][0])} joins steps of two "
                "windows. State the difference between steps as a variable, with m.previous, and square that"
            )
        totals = [column for each in levels for total in each.totals for column in total.columns]
        if (limiting := whole.matrix[:, totals].nonzero()[0]).size:
            raise InputError(_SPANNING.format(_named(whole.rows, limiting[0])))


def _named(families: Mapping[str, Family], position: int) -> str:
    about = families[name := name_of(families, position)].traits.description
    return f"'{name}' ({about})" if about else f"'{name}'"


def whole_steps(program: Program) -> int:
    """The steps of the horizon, or 0 for a window, which has only some of them."""
    steps = program.column_step
    whole = steps.max(initial=-1) == len(program.horizon) - 1 and (steps == 0).any()
    return len(program.horizon) if whole else 0


def row_spans(matrix: sp.csr_array, step: Ints) -> tuple[Ints, Ints]:
    """Each row's earliest and latest step, or -1."""
    first, last = np.full((2, matrix.shape[0]), -1)
    filled, steps = np.diff(matrix.indptr) > 0, step.astype(np.int32)[matrix.indices]
    if filled.any():
        starts = matrix.indptr[:-1][filled]
        last[filled] = np.maximum.reduceat(steps, starts)
        first[filled] = np.minimum.reduceat(steps.view(np.uint32), starts).view(np.int32)  # -1 is largest
    return first, last


def unwrapped(program: Program, time: TimeAxis) -> Program:
    """The program with each cyclic variable started at its minimum, as no window knows how the last ends.

    That is the higher of its lower bounds in the first step and in the last.
    """
    matrix = program.matrix
    rows = np.flatnonzero(steps_of(program.rows, len(program.row_lower), time.index) == 0)
    entries = matrix[rows][:, program.wrapped].tocoo()
    if not entries.nnz or len(time) == 1:
        return program
    columns = program.wrapped[entries.col]
    least = program.lower.copy()
    for family in program.columns.values():
        if "time" in family.dims:
            first, last = np.moveaxis(family.grid(), family.dims.index("time"), 0)[[0, -1]]
            first, last = (each[(first >= 0) & (last >= 0)] for each in (first, last))
            least[last] = np.maximum(least[first], least[last])
    if not np.isfinite(least[columns]).all():
        raise InputError("window_hours: a cyclic variable needs a lower bound to start from")
    wraps = sp.csr_array((entries.data, (rows[entries.row], columns)), shape=matrix.shape)
    start = wraps @ least
    row_lower, row_upper = program.row_lower - start, program.row_upper - start
    return replace(program, matrix=matrix - wraps, row_lower=row_lower, row_upper=row_upper)
