"""A long MILP cut in time, with a Lagrangian bound.

The LP is solved whole, and cut where all that links two steps rests firmly at a bound. Only the windows in
which it has fractional integers or overlapping flows are solved again: with their links fixed for a schedule,
and with their links priced by the LP's duals for a bound. Where a link then moves, two windows become one.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.program.program import Program
from ecopt.program.rows import flat_rows
from ecopt.program.structures import Segments
from ecopt.solve.bounds import best_of
from ecopt.solve.lp.merged import fastest_lp
from ecopt.solve.method import Solve
from ecopt.solve.methods.exclusive import branching_plainly
from ecopt.solve.pairs import overlapping, partners, tempted
from ecopt.solve.parts import positions_by_part
from ecopt.solve.solution import FEASIBLE, PROVEN_GAP, Job, Solution
from ecopt.solve.timeline import row_spans, whole_steps

TIME_SPLIT = "time split"
_FIRM = 1e-7  # what moving a link across its range must cost, for a cut to pass through it
_ROUGH_GAP = 1e-5  # reached in all windows first, so that no hard one takes all the time
_MOST_DAYS = 16  # of a window that has grown


@dataclass
class TimeSplit:
    name: str = TIME_SPLIT
    fewest_days: float = 14
    day_steps: int | None = None  # by default those of the time axis

    def declines(self, program: Program, job: Job) -> str | None:
        if whole_steps(program) < max(self.fewest_days * (self.day_steps or _day_steps(job)), 2):
            return "the horizon is short"
        if not (program.integer & (program.lower < program.upper)).any() and not tempted(program):
            return "nothing calls for branching"
        if job.breaks_ties or program.find(Segments):
            return "wear segments and tie-breaks join all steps"
        return job.lacks_highs

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        if (_row_steps(program, self.day_steps or _day_steps(job)) < 0).any():
            job.note(self.name, "a row adds up steps that lie far apart")
            return None
        lp = fastest_lp(program.relaxed(), job)
        if (relaxed := lp.solve(program.lower, program.upper)).status != "optimal":
            return None
        lp.remember()
        return mend_in_windows(program, relaxed, job, inner, self.day_steps)


def mend_in_windows(
    program: Program, relaxed: Solution, job: Job, inner: Solve, day_steps: int | None = None
) -> Solution | None:
    """The optimum from the LP's. What the windows leave unproven goes to the rest of the chain, whole."""
    if relaxed.values is None or not (faulty := _faulty_columns(program, relaxed.values)).any():
        return relaxed
    day = day_steps or _day_steps(job)
    if (row_step := _row_steps(program, day)).min() < 0 or not job.uses(TIME_SPLIT):
        return None
    found = _Windows(program, relaxed, faulty, row_step, day, inner).solve(job)
    if found is None or found.status != "time_limit" or job.seconds_left <= 0:
        return found
    return best_of(found, inner(program, job), job)


def _day_steps(job: Job) -> int:
    return 24 if job.time is None else max(round(24 / job.time.step_hours), 4)


def _faulty_columns(program: Program, values: Floats) -> Mask:
    faulty = program.integer & (np.abs(values - values.round()) > FEASIBLE)
    faulty[program.exclusive[:, overlapping(program, values)]] = True
    return faulty


def _row_steps(program: Program, day: int) -> Ints:
    """Each row's step. One with none takes its last column's, or -1 if its columns lie days apart."""
    steps, lacking = program.row_step.copy(), np.flatnonzero(program.row_step < 0)
    of_free = np.where(program.lower < program.upper, program.column_step, -1)
    first, last = row_spans(program.matrix[lacking], of_free)
    steps[lacking] = np.where(last - first <= 3 * day, last.clip(0), -1)
    return steps


@dataclass(eq=False)
class _Window:
    """A run of pieces. Its schedule lies `excess` above the LP, and its bound `gain`."""

    pieces: list[int]
    excess: float = 0.0
    gain: float = 0.0


class _Windows:
    def __init__(
        self, program: Program, relaxed: Solution, faulty: Mask, row_step: Ints, day: int, inner: Solve
    ) -> None:
        assert relaxed.values is not None
        assert relaxed.duals is not None
        self._program, self._relaxed, self._inner = program, relaxed, inner
        self._base, self._duals, self._values = relaxed.values, relaxed.duals, relaxed.values.copy()
        self._reduced = program.reduced_cost(relaxed.duals)
        first, last = row_spans(program.matrix.T.tocsr(), row_step)
        cuts = self._cuts(first, last, faulty, day)
        piece_of_step = np.searchsorted(cuts, np.arange(len(program.horizon)), side="right")
        self._first, self._last, piece = piece_of_step[first], piece_of_step[last], piece_of_step[row_step]
        self._rows = positions_by_part(piece, len(cuts) + 1)
        self._entries = np.bincount(program.matrix.indices, minlength=len(program.cost))
        self._window = [_Window([number]) for number in range(len(cuts) + 1)]
        self._steps, self._most_steps = np.bincount(piece_of_step), _MOST_DAYS * day
        self._partner = np.full(len(program.cost), -1)
        self._partner[program.exclusive[0]] = program.exclusive[1]
        for number in np.unique(self._last[faulty]):
            self._window[number].excess = np.inf

    def solve(self, job: Job) -> Solution | None:
        """Give every window a schedule, so that there is one when the time is up, and then close the gap."""
        hurried = job
        while (window := next((each for each in self._window if np.isinf(each.excess)), None)) is not None:
            if hurried is job and job.seconds_left <= 0:
                hurried = job.overtime()
            self._schedule(window, None, hurried)
            neighbours = {each % len(self._window) for each in (window.pieces[0] - 1, window.pieces[-1] + 1)}
            if np.isinf(window.excess) and (hurried.seconds_left <= 0 or not self._merge(window, neighbours)):
                return None
        wanted = max(job.settings.gap or 0, PROVEN_GAP)
        for gap in (_ROUGH_GAP, wanted) if wanted < _ROUGH_GAP / 5 else (wanted,):
            self._close_gap(job.changed(gap=gap))
        return self._solution(job)

    def _close_gap(self, job: Job) -> None:
        settled: set[_Window] = set()
        while (found := self._solution(job)).status == "time_limit" and job.seconds_left > 0:
            windows = list(dict.fromkeys(self._window))
            if not (left := [each for each in windows if each not in settled and each.excess > each.gain]):
                break
            job.settings.progress(f"branching in {len(left):,} windows, at a gap of {found.gap:.2g}")
            allowed = job.mip_gap * max(abs(found.objective), 1)
            used = sum(each.excess - each.gain for each in windows if each in settled)
            room = max(0.95 * allowed - used - (self._relaxed.objective - self._relaxed.bound), allowed / 20)
            window = min(left, key=lambda each: each.excess - each.gain)  # the hard ones get what is left
            self._improve(window, room / len(left), job)
            settled.add(window)

    def _solution(self, job: Job) -> Solution:
        relaxed, windows = self._relaxed, dict.fromkeys(self._window)
        objective = relaxed.objective + sum(each.excess for each in windows)
        bound = min(relaxed.bound + sum(each.gain for each in windows), objective)
        used = relaxed.reductions | {TIME_SPLIT}
        return Solution("optimal", self._values, objective, bound, reductions=used).graded(job.settings)

    def _cuts(self, first: Ints, last: Ints, faulty: Mask, day: int) -> Ints:
        """The steps before which to cut: the firmest of each day, away from the faults."""
        program, steps = self._program, len(self._program.horizon)
        links = np.flatnonzero((first < last) & (last - first <= 3 * day) & (program.lower < program.upper))
        cost = np.abs(self._reduced[links]) * np.minimum((program.upper - program.lower)[links], 1e6)
        firmness, length = np.full(steps + -steps % day, np.inf), (last - first)[links]
        for lag in range(1, length.max(initial=0) + 1):
            np.minimum.at(firmness, first[links][length >= lag] + lag, cost[length >= lag])
        near = np.unique(last[faulty])[:, None] + np.arange(-(day // 12), day // 12 + 2)
        firmness[near.clip(0, steps - 1)] /= 1000
        firmness[0] = firmness[steps:] = 0
        best = firmness.reshape(-1, day).argmax(axis=1) + np.arange(0, steps, day)
        return best[firmness[best] > _FIRM]

    def _improve(self, window: _Window, tolerance: float, job: Job) -> None:
        if window.excess - window.gain <= tolerance:
            return
        part, columns, links = self._part(window)
        found = self._solve_within(part, columns, tolerance, job)
        window.gain = max(window.gain, found.bound)
        if found.values is None:
            return
        moved = columns[links & (np.abs(found.values - self._base[columns]) > FEASIBLE / 100)]
        if not moved.size:
            self._keep(window, columns, found)
        elif window.excess - window.gain > tolerance:
            self._schedule(window, tolerance, job)
            if window.excess - window.gain > 2 * tolerance:
                moved = moved[self._program.column_step[moved] >= 0]
                self._merge(window, {*self._first[moved], *self._last[moved]})

    def _schedule(self, window: _Window, tolerance: float | None, job: Job) -> None:
        part, columns, links = self._part(window)
        base = self._base[columns]
        if (part.integer & links & (np.abs(base - base.round()) > FEASIBLE)).any():
            return
        self._keep(window, columns, self._solve_within(part.fixed(links, base), columns, tolerance, job))

    def _keep(self, window: _Window, columns: Ints, found: Solution) -> None:
        if found.values is not None:
            excess = float(self._program.cost[columns] @ (found.values - self._base[columns]))
            if excess < window.excess:
                window.excess, self._values[columns] = excess, found.values

    def _merge(self, window: _Window, pieces: set[int]) -> bool:
        joined = list(dict.fromkeys([window, *(self._window[each] for each in sorted(pieces))]))
        own = {piece for each in joined for piece in each.pieces}
        if len(joined) == 1 or self._steps[list(own)].sum() > self._most_steps:
            return False
        count = len(self._window)
        begin = next((piece for piece in sorted(own) if (piece - 1) % count not in own), 0)
        merged = _Window(
            sorted(own, key=lambda piece: (piece - begin) % count),
            sum(each.excess for each in joined),
            sum(each.gain for each in joined),
        )
        for piece in own:
            self._window[piece] = merged
        return True

    def _part(self, window: _Window) -> tuple[Program, Ints, Mask]:
        """A window's program, its columns, and which of them other windows share.

        A shared column costs what this window's rows pay for it, and their share of its reduced cost.
        """
        whole, rows = self._program, np.sort(np.concatenate([self._rows[each] for each in window.pieces]))
        stated = whole.matrix[rows]
        columns, local, entries = np.unique(stated.indices, return_inverse=True, return_counts=True)
        matrix = sp.csr_array((stated.data, local, stated.indptr), (len(rows), len(columns)))
        links = entries < self._entries[columns]
        priced = self._duals[rows] @ matrix + self._reduced[columns] * entries / self._entries[columns]
        first = np.flatnonzero(np.isin(self._partner[columns], columns))
        part = Program(
            np.where(links, priced, whole.cost[columns]),
            whole.lower[columns],
            whole.upper[columns],
            whole.integer[columns],
            matrix,
            whole.row_lower[rows],
            whole.row_upper[rows],
            exclusive=np.stack([first, np.searchsorted(columns, self._partner[columns[first]])]),
        )
        return _with_pair_cuts(part), columns, links

    def _solve_within(self, part: Program, columns: Ints, tolerance: float | None, job: Job) -> Solution:
        """Solve to an absolute tolerance, or for any schedule. The bound counts from the LP's cost."""
        size = 1e6 if tolerance is None else max(tolerance / (2 * PROVEN_GAP), 1)
        part = replace(part, offset=size - float(part.cost @ self._base[columns]))
        quiet = replace(job.quiet().changed(gap=0.5 if tolerance is None else tolerance / size), declined={})
        found = self._inner(part, quiet if part.integer.any() else branching_plainly(quiet))
        return replace(found, bound=found.bound - size)


def _with_pair_cuts(part: Program) -> Program:
    """The part with rows that exclusive flows imply: a store takes in no more than it had room for.

    Take an equation of a pair and two more columns. With one of the pair alone, the first of those two either
    stays within its own range or balances the second.
    """
    rows = np.flatnonzero((np.diff(part.matrix.indptr) == 4) & (part.row_lower == part.row_upper))
    entries, partner = part.matrix[rows], partners(part)
    columns, weights = entries.indices.reshape(-1, 4), entries.data.reshape(-1, 4)
    paired = (partner[columns][:, :, None] == columns[:, None]).any(axis=2)
    order, kept = np.argsort(~paired, axis=1, kind="stable"), paired.sum(axis=1) == 2
    columns, weights = (np.take_along_axis(each, order, axis=1)[kept] for each in (columns, weights))
    least, most = np.sort([weights * part.lower[columns], weights * part.upper[columns]], axis=0)
    right = part.row_upper[rows[kept]]
    lower, upper = np.minimum(least[:, 2], right - most[:, 3]), np.maximum(most[:, 2], right - least[:, 3])
    count, rising = 2 * len(right), (weights[:, :2] > 0).ravel()
    data, indices = (each[:, [0, 2, 1, 2]].ravel() for each in (weights, columns))
    terms = sp.csr_array((data, indices, np.arange(0, 2 * count + 1, 2)), (count, len(part.cost)))
    bounds = np.where(rising, -np.inf, lower.repeat(2)), np.where(rising, upper.repeat(2), np.inf)
    return part.with_rows("pair cuts", flat_rows(terms, *bounds))
