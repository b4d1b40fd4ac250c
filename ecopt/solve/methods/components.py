"""Connected components: what no row joins, such as homes on meters of their own, is solved apart."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Ints
from ecopt.duality.growth import entries
from ecopt.program.program import Program
from ecopt.program.rows import parts_of
from ecopt.solve.backends.scaling import restored
from ecopt.solve.method import Solve
from ecopt.solve.pairs import Readings
from ecopt.solve.parts import Cutter, positions_by_part, solve_parts
from ecopt.solve.solution import FEASIBLE, Job, Solution, worst_status

_FEWEST_COLUMNS = 1000  # of a part; each costs as much to set up as a small LP takes to solve
_MOST_SHARE = 0.9  # of the columns in one part, from which the others save nothing
_MOST_PASSES = 4


class Components:
    name = "connected components"

    def declines(self, program: Program, job: Job) -> str | None:
        if len(program.cost) < 2 * _FEWEST_COLUMNS:
            return "the program is small"
        return "an earlier objective joins all columns" if job.breaks_ties else None

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        readings = Readings(program)
        of_column, of_row = _parts(program, readings)
        sizes = np.bincount(of_column[of_column >= 0], minlength=1)
        if sizes.max() >= _MOST_SHARE * sizes.sum():
            job.note(self.name, "rows join nearly all columns")
            return None
        columns, rows = positions_by_part(of_column, len(sizes)), positions_by_part(of_row, len(sizes))
        cutter, values = Cutter(program), np.where(program.lower == program.upper, program.lower, 0)
        constant = float(program.offset + program.cost[of_column < 0] @ values[of_column < 0])

        def cut(numbers: Iterable[int]) -> Iterator[Program]:
            return (cutter.part(columns[n], rows[n], values) for n in numbers)

        found = list(solve_parts(cut(range(len(sizes))), len(sizes), job, inner))
        total = _sum(found, constant, job)
        # Gaps that are small beside each part's objective need not be so beside their sum. So the open
        # parts are solved again, each with a cost that is scaled and shifted to stand for the sum.
        for _ in range(_MOST_PASSES):
            if total.status not in ("time_limit", "failed") or job.seconds_left <= 0:
                break
            again = [n for n, each in enumerate(found) if not each.objective <= each.bound]
            weight, own = len(again), np.nan_to_num([found[n].objective for n in again])
            shifts = np.nan_to_num(total.objective) - weight * own
            parts = zip(cut(again), shifts, strict=True)
            scaled = (replace(part, cost=weight * part.cost, offset=shift) for part, shift in parts)
            for n, shift, new in zip(again, shifts, solve_parts(scaled, weight, job, inner), strict=True):
                found[n] = _better(found[n], new, shift, weight)
            total = _sum(found, constant, job)
        if total.values is None:
            return None if total.status in ("unbounded", "failed") else total
        duals = np.zeros(len(program.row_lower))
        for own, held, each in zip(columns, rows, found, strict=True):
            values[own], duals[held] = each.values, np.nan if each.duals is None else each.duals
        readings.fill(values)
        total = replace(total, values=values, duals=None if np.isnan(duals).any() else duals)
        return None if total.status == "failed" else total


def _parts(program: Program, readings: Readings) -> tuple[Ints, Ints]:
    """The part of each column and row, or -1. Small components share one, in the order of their columns."""
    matrix, width, height = program.matrix, len(program.cost), len(program.row_lower)
    free = (program.lower != program.upper) | program.integer
    free[program.exclusive] |= program.lower[program.exclusive] > FEASIBLE
    kept = np.ones(height, dtype=bool)
    free[readings.pairs] = kept[readings.rows] = False
    joins = free[matrix.indices] & (matrix.data != 0) & np.repeat(kept, np.diff(matrix.indptr))
    pairs = program.exclusive[:, free[program.exclusive].all(axis=0)]
    starts = np.r_[0, np.cumsum(joins)][matrix.indptr]
    joining = sp.csr_array((np.ones(starts[-1]), matrix.indices[joins], starts), matrix.shape)
    count, of_column, of_row = parts_of(joining, entries(1, pairs[0], pairs[1], (width, width)))
    size = np.bincount(of_column[free], minlength=count)
    branches = np.bincount(of_column[free & program.integer], minlength=count) > 0
    # The small LPs stay together, as the simplex method gains little by parting them.
    small = size < _FEWEST_COLUMNS
    bundle = np.where(branches, 1 + np.cumsum(size * (small & branches)) // _FEWEST_COLUMNS, 0)
    label = np.where(small, -bundle - 1, np.arange(count))
    part = np.searchsorted(np.unique(label[size > 0]), label) * (size > 0)  # empty rows go to the first
    return np.where(free, part[of_column], -1), np.where(kept, part[of_row], -1)


def _sum(found: list[Solution], constant: float, job: Job) -> Solution:
    """The status, objective and bound of the whole. Its values are left to be filled in."""
    if lost := [each.status for each in found if each.values is None]:
        return Solution(worst_status(lost))
    objective = constant + sum(each.objective for each in found)
    bound = constant + sum(each.bound for each in found)
    reductions = frozenset[str]().union(*(each.reductions for each in found))
    otherwise = "time_limit" if any(each.status == "time_limit" for each in found) else job.unproven
    return Solution("", np.zeros(0), objective, bound, reductions=reductions).graded(job.settings, otherwise)


def _better(old: Solution, new: Solution, shift: float, weight: int) -> Solution:
    """A part's cheaper solution, with the higher bound. `new` is for its cost × `weight` + `shift`."""
    new = restored(replace(new, objective=new.objective - shift, bound=new.bound - shift, duals=None), weight)
    best = old if old.values is not None and not new.objective <= old.objective else new
    return replace(best, status=new.status, bound=max(old.bound, new.bound))
