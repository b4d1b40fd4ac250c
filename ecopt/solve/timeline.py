"""A program's columns and rows in the order of time, from which windows are cut."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.case import TimeAxis
from ecopt.case.series import Floats
from ecopt.errors import InputError
from ecopt.model.internals import Ints, Mask
from ecopt.model.program import Family, Program, Renumber
from ecopt.solve.solution import FEASIBLE


class Timeline:
    """A row belongs to the step of its latest variable. Variables with no time are in every window."""

    def __init__(self, program: Program, time: TimeAxis, window: int) -> None:
        self._columns = _Families(program.columns, len(program.cost), time)
        self._rows = _Families(program.rows, len(program.row_lower), time)
        self.step = self._columns.step
        self.program = program
        free = (program.lower != program.upper) | (program.integer & (program.lower != program.lower.round()))
        self.lasting = np.flatnonzero(free & (self.step < 0))
        self._on_lasting = program.matrix[:, self.lasting]
        self.resting = np.clip(0, program.lower, program.upper)
        self._lower = program.lower.copy()
        self._before: dict[int, tuple[Floats, Ints]] = {}  # what each commit found

        timed = free & (self.step >= 0)
        first, last = row_spans(program.matrix, np.where(timed, self.step, -1))
        self._refuse_what_cannot_roll(first // window != last // window, last >= 0)
        self._first, self._last = first, last
        self._column_order = _Order(np.flatnonzero(timed), self.step)
        ahead = self._rows.flagged([each.traits.ahead for each in program.rows.values()])
        self._row_order = _Order(np.flatnonzero(last >= 0), last)
        self._early_order = _Order(np.flatnonzero(ahead & (first < last)), first)
        self._reach = int((last - first)[ahead].max(initial=0))
        # Rows with no decision over time: those of lasting variables, and those that cannot hold.
        needed = (np.diff(self._on_lasting.indptr) > 0) | (program.violation(self.resting) > FEASIBLE)
        self._standing = np.flatnonzero((last < 0) & needed)
        pairs = program.exclusive[:, (program.upper[program.exclusive] > 0).all(axis=0)]
        self._pairs, self._pair_order = pairs, _Order(np.arange(pairs.shape[1]), self.step[pairs].max(axis=0))

    def window(self, start: int, end: int, values: Floats, ahead: bool) -> tuple[Program, Ints]:
        """The program of these steps with all other columns at `values`, and the columns that it holds."""
        whole = self.program
        columns = np.sort(np.r_[self.lasting, self._column_order.between(start, end)])
        early = self._early_order.between(end - self._reach * ahead, end)
        rows = np.sort(
            np.r_[self._standing, self._row_order.between(start, end), early[self._last[early] >= end]]
        )
        stated = whole.matrix[rows]
        matrix = stated[:, columns]
        decided = stated @ values - matrix @ values[columns]
        pairs = self._pairs[:, self._pair_order.between(start, end)]
        inside, upper = np.isin(pairs, columns), whole.upper[columns]
        upper[np.searchsorted(columns, pairs[inside & ~inside[::-1] & (values[pairs[::-1]] > FEASIBLE)])] = 0
        part = Program(
            cost=whole.cost[columns],
            lower=self._lower[columns],
            upper=upper,
            integer=whole.integer[columns],
            matrix=matrix,
            row_lower=whole.row_lower[rows] - decided,
            row_upper=whole.row_upper[rows] - decided,
            offset=-float(whole.cost[self.lasting] @ values[self.lasting]),
            columns=self._columns.among(columns),
            rows=self._rows.among(rows),
            exclusive=np.searchsorted(columns, pairs[:, inside.all(axis=0)]),
            tie_breaks=tuple(replace(each, cost=each.cost[columns]) for each in whole.tie_breaks),
        )
        with self._columns.numbering(columns) as column, self._rows.numbering(rows) as row:
            part = replace(part, structures=whole.moved_structures(column, row))
        return part, columns

    def commit(self, start: int, end: int, values: Floats) -> None:
        """Keep what these steps ask of lasting variables, such as a peak that has been reached."""
        self._before[start] = self._lower[self.lasting], self._standing
        if not self.lasting.size:
            return
        rows = self._row_order.between(start, end)
        count = np.diff(self._on_lasting.indptr)[rows]
        self._standing, rows = np.r_[self._standing, rows[count > 1]], rows[count == 1]
        entries = self._on_lasting[rows]
        columns, whole = self.lasting[entries.indices], self.program
        bound = np.where(entries.data > 0, whole.row_lower[rows], whole.row_upper[rows])
        needed = values[columns] + (bound - whole.matrix[rows] @ values) / entries.data
        np.maximum.at(self._lower, columns, np.minimum(needed, whole.upper[columns]))

    def rewind(self, start: int, values: Floats) -> None:
        """Undo the commits from this step on."""
        if start in self._before:
            self._lower[self.lasting], self._standing = self._before[start]
        self._before = {step: each for step, each in self._before.items() if step < start}
        later = self._column_order.between(start, self.step.max(initial=0) + 1)
        values[later] = self.resting[later]

    def _refuse_what_cannot_roll(self, crosses_windows: Mask, over_time: Mask) -> None:
        whole, entries = self.program, self._on_lasting.tocoo()
        if (spanning := np.flatnonzero(crosses_windows & (self._rows.step < 0))).size:
            raise InputError(
                f"window_hours: the constraint {self._rows.named(spanning[0])} adds up steps of several "
                "windows, so the first of them would not know what to leave for the others"
            )
        opposing = np.where(entries.data > 0, whole.row_upper[entries.row], whole.row_lower[entries.row])
        binding = self.lasting[entries.col[np.isfinite(opposing) & over_time[entries.row]]]
        if (deciding := np.r_[binding, self.lasting[whole.foresight[self.lasting]]]).size:
            raise InputError(
                f"window_hours: the variable {self._columns.named(deciding[0])} is one decision for the "
                "whole horizon, which no single window can take"
            )


class _Order:
    """Positions sorted by their step."""

    def __init__(self, positions: Ints, steps: Ints) -> None:
        self._positions = positions[np.argsort(steps[positions], kind="stable")]
        self._steps = steps[self._positions]

    def between(self, start: int, end: int) -> Ints:
        return self._positions[slice(*np.searchsorted(self._steps, [start, end]))]


class _Families:
    """For each column or row: its family, its cell there, and its step on the case's axis or -1."""

    def __init__(self, families: Mapping[str, Family], count: int, time: TimeAxis) -> None:
        self._families = list(families.items())
        self._number, self._cell, self.step, self._place = np.full((4, count), -1)
        for number, family in enumerate(families.values()):
            self._number[family.positions], self._cell[family.positions] = number, family.cells
            for index in (each for each in family.coords if each.name == "time"):
                self.step[family.positions] = time.index.get_indexer(index)[family.along("time")]

    def flagged(self, by_family: list[bool]) -> Mask:
        return np.array([*by_family, False])[self._number]

    def among(self, positions: Ints) -> dict[str, Family]:
        numbers, cells = self._number[positions], self._cell[positions]
        return {
            name: Family(family.coords, cells[own], own, family.traits)
            for number, (name, family) in enumerate(self._families)
            if (own := np.flatnonzero(numbers == number)).size
        }

    @contextmanager
    def numbering(self, positions: Ints) -> Iterator[Renumber]:
        """Places among `positions`. One array serves all windows, as each would take long to fill its own."""
        self._place[positions] = np.arange(len(positions))
        yield self._place.take
        self._place[positions] = -1

    def named(self, position: int) -> str:
        name, family = self._families[self._number[position]]
        return f"'{name}' ({family.traits.description})" if family.traits.description else f"'{name}'"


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
    """What is cyclic starts at its minimum, as the first window cannot know how the last one ends.

    That is the higher of its lower bounds in the first step and in the last.
    """
    matrix = program.matrix
    rows = np.flatnonzero(_Families(program.rows, len(program.row_lower), time).step == 0)
    entries = matrix[rows][:, program.wrapped].tocoo()
    if not entries.nnz or len(time) == 1:
        return program
    columns = program.wrapped[entries.col]
    least = program.lower.copy()
    for family in program.columns.values():
        if "time" in (dims := [str(index.name) for index in family.coords]):
            first, last = np.moveaxis(family.grid(), dims.index("time"), 0)[[0, -1]]
            first, last = (each[(first >= 0) & (last >= 0)] for each in (first, last))
            least[last] = np.maximum(least[first], least[last])
    if not np.isfinite(least[columns]).all():
        raise InputError("window_hours: a cyclic variable needs a lower bound to start from")
    wraps = sp.csr_array((entries.data, (rows[entries.row], columns)), shape=matrix.shape)
    start = wraps @ least
    return replace(
        program,
        matrix=matrix - wraps,
        row_lower=program.row_lower - start,
        row_upper=program.row_upper - start,
    )
