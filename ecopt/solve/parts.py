"""Parts of one program: cut out with their labels and structures, and solved here or on workers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from time import time as now

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.case import TimeAxis
from ecopt.options import current_settings
from ecopt.parallel import mapped
from ecopt.program.program import Family, Program, Renumber
from ecopt.program.stacking import Scenarios, scenario_of
from ecopt.solve.method import Solve
from ecopt.solve.solution import FEASIBLE, Job, Solution


class Cutter:
    """Cuts many parts from one program, each in time proportional to its own size."""

    def __init__(self, program: Program) -> None:
        self._whole = program
        self._columns = _Labels(program.columns, len(program.cost))
        self._rows = _Labels(program.rows, len(program.row_lower))
        pairs, shape = program.exclusive, (len(program.cost), program.exclusive.shape[1])
        self._pairs_of = sp.csr_array(
            (np.ones(pairs.size, bool), (pairs.ravel(), np.tile(np.arange(shape[1]), 2))), shape
        )

    def part(self, columns: Ints, rows: Ints, values: Floats) -> Program:
        """These sorted columns and rows, with all other columns at `values`, and no constant cost."""
        whole = self._whole
        stated, pairs = whole.matrix[rows], whole.exclusive[:, np.unique(self._pairs_of[columns].indices)]
        with self._columns.numbering(columns) as column, self._rows.numbering(rows) as row:
            place, own_pairs, wrapped = column(stated.indices), column(pairs), column(whole.wrapped)
            structures = whole.moved_structures(column, row, values)
        inside, upper = place >= 0, whole.upper[columns]
        starts = np.r_[0, np.cumsum(inside)][stated.indptr]
        matrix = sp.csr_array((stated.data[inside], place[inside], starts), (len(rows), len(columns)))
        stated.data[inside] = 0
        decided = stated @ values
        upper[own_pairs[(own_pairs >= 0) & (own_pairs[::-1] < 0) & (values[pairs[::-1]] > FEASIBLE)]] = 0
        cost, hessian = whole.cost[columns], None
        if whole.hessian is not None:
            slopes = whole.hessian[columns]
            hessian = slopes[:, columns]
            cost = cost + slopes @ values - hessian @ values[columns]
            hessian = hessian if hessian.nnz else None
        return Program(
            cost=cost,
            lower=whole.lower[columns],
            upper=upper,
            integer=whole.integer[columns],
            matrix=matrix,
            row_lower=whole.row_lower[rows] - decided,
            row_upper=whole.row_upper[rows] - decided,
            columns=self._columns.among(columns),
            rows=self._rows.among(rows),
            exclusive=own_pairs[:, (own_pairs >= 0).all(axis=0)],
            tie_breaks=tuple(replace(each, cost=each.cost[columns]) for each in whole.tie_breaks),
            wrapped=wrapped[wrapped >= 0],
            structures=structures,
            hessian=hessian,
            sense=whole.sense,
        )


class _Labels:
    """For each column or row: its family, and its cell there."""

    def __init__(self, families: Mapping[str, Family], count: int) -> None:
        # A row's `explain` can hold a whole feeder, which cannot travel to a worker.
        self._families = [
            (name, replace(each, traits=replace(each.traits, explain=None)))
            for name, each in families.items()
        ]
        self._number, self._cell, self._place = np.full((3, count), -1)
        for number, family in enumerate(families.values()):
            self._number[family.positions], self._cell[family.positions] = number, family.cells

    def among(self, positions: Ints) -> dict[str, Family]:
        numbers, cells = self._number[positions], self._cell[positions]
        return {
            name: Family(family.coords, cells[own], own, family.traits)
            for number, (name, family) in enumerate(self._families)
            if (own := np.flatnonzero(numbers == number)).size
        }

    @contextmanager
    def numbering(self, positions: Ints) -> Iterator[Renumber]:
        self._place[positions] = np.arange(len(positions))
        yield self._place.take
        self._place[positions] = -1


def positions_by_part(part: Ints, count: int) -> list[Ints]:
    """The sorted positions of each of `count` parts. Those of the part -1 are left out."""
    order = np.argsort(part, kind="stable")
    return np.split(order, np.searchsorted(part[order], np.arange(count)))[1:]


def scenario_places(program: Program) -> Iterator[tuple[Ints, Ints]]:
    """Each scenario's columns and rows. A row that a structure has added goes by its columns."""
    of_column = scenario_of(program.columns, len(program.cost))
    of_row = scenario_of(program.rows, len(program.row_lower))
    for number in range(len(program.find(Scenarios)[0].probability)):
        added = (of_row < 0) & (abs(program.matrix) @ (of_column == number) > 0)
        yield np.flatnonzero(of_column == number), np.flatnonzero((of_row == number) | added)


def solve_parts(parts: Iterator[Program], count: int, job: Job, inner: Solve) -> Sequence[Solution]:
    """Solve each of `count` parts in its share of the time that is left, so that all get a schedule."""
    if job.settings.on_cluster:
        deadline, turns = now() + job.seconds_left, -(-count // (job.settings.workers or count))
        return mapped(
            partial(solve_on_worker, inner, job.time, deadline, job.seconds_left / turns), parts, job.settings
        )
    found, late, job = [], None, replace(job, parts=count)
    for number, part in enumerate(parts):
        job.settings.progress(f"part {number + 1} of {count}")
        if (seconds := job.seconds_left / (count - number)) <= 0:
            own = late = late or job.overtime().changed(gap=0.99)  # any schedule will do
        else:
            own = job if np.isinf(seconds) else job.changed(time_limit=seconds).restarted()
        found.append(inner(part, own.quiet()))
    return found


def solve_on_worker(
    inner: Solve, time: TimeAxis | None, deadline: float, seconds: float, part: Program
) -> Solution:
    """Solve a part under the settings that `mapped` sends, for at most `seconds` and up to a `deadline`."""
    job, seconds = Job(current_settings(), time), min(seconds, deadline - now())
    return inner(part, job if np.isinf(seconds) else job.changed(time_limit=max(seconds, 1e-9)))
