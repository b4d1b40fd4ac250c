"""Rolling windows: slices of one program, each solved with the earlier ones fixed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Ints
from ecopt.case import TimeAxis
from ecopt.case.time_axis import steps_in
from ecopt.errors import InputError
from ecopt.parallel import mapped
from ecopt.program.program import Program
from ecopt.solve.lp.segments import stacks_that_fit
from ecopt.solve.method import Required, Solve
from ecopt.solve.parts import solve_on_worker
from ecopt.solve.solution import Job, Solution, worst_status
from ecopt.solve.timeline import Timeline, row_spans, unwrapped


@dataclass(frozen=True, eq=False)
class _Plan:
    """What one window found, its look-ahead included. The steps are those of `_cut`."""

    steps: tuple[int, int, int]
    columns: Ints
    values: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class RolledSolution(Solution):
    """With what it takes to state each window again, as shadow prices do."""

    program: Program
    length: int
    plans: tuple[_Plan, ...]

    def replayed(self, program: Program, time: TimeAxis) -> Iterator[tuple[Program, Floats]]:
        """Each window of `program`, which has the same rows and columns, and the values that it planned."""
        assert self.values is not None
        timeline = Timeline(program, time, self.length)
        values, planned = timeline.resting.copy(), timeline.resting.copy()
        for plan in self.plans:
            part, columns = _cut(timeline, *plan.steps, values)
            planned[plan.columns] = plan.values
            yield part, planned[columns]
            start, stop = plan.steps[0], plan.steps[0] + self.length
            kept = columns[timeline.step[columns] < stop]
            values[kept] = self.values[kept]
            timeline.commit(start, stop, values)


class Rolling(Required):
    name = "rolling windows"

    def declines(self, program: Program, job: Job) -> str | None:
        if job.settings.window_hours is None and job.settings.look_ahead_hours:
            raise InputError("look_ahead_hours: needs window_hours")
        return "window_hours is not set" if job.settings.window_hours is None else None

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        """The gap and the time limit hold for each window, and the solution's are those of the worst."""
        if (time := job.time) is None:
            raise InputError("window_hours: needs a model with a case, for its time axis")
        opened = unwrapped(program, time)
        found = _Run(opened, time, job, inner).solution()
        if found.status != "infeasible" or opened is program:
            return replace(found, rolled=opened)
        # Not every cycle can start at its minimum. Only the whole horizon tells the least that works.
        cost = np.zeros_like(program.cost)
        cost[program.wrapped] = 1
        least = inner(replace(program, cost=cost, offset=0.0, tie_breaks=()), job.quiet().restarted())
        if least.values is None:
            return Solution(least.status)
        found = _Run(program.fixed(program.wrapped, least.values), time, job, inner).solution()
        note = "no schedule starts at the minimum, so cycles start and end at the least level that works"
        return replace(found, notes=(note, *found.notes))


class _Run:
    """Where a window has no schedule, earlier ones are solved again with its limits, but not its costs."""

    def __init__(self, program: Program, time: TimeAxis, job: Job, inner: Solve) -> None:
        self._program, self._time, self._inner = program, time, inner
        self._length = length = steps_in(time, job.settings.window_hours or 0, "window_hours")
        ahead = steps_in(time, job.settings.look_ahead_hours, "look_ahead_hours")
        self._timeline = Timeline(program, time, length)
        self._values = self._timeline.resting.copy()
        self._starts = np.arange(0, len(time), length)
        self._job = replace(job, parts=len(self._starts))
        self._priced = np.minimum(self._starts + length + ahead, len(time))  # up to where each sees costs
        self._sight = np.zeros_like(self._starts)  # and limits, once it has been gone back to
        self._tried: set[tuple[int, int]] = set()

    def solution(self) -> Solution:
        program, timeline, values, count = self._program, self._timeline, self._values, len(self._starts)
        stacks, in_advance = stacks_that_fit(program), self._in_advance()
        reports: list[tuple[str, float, float]] = []
        plans: list[_Plan] = []
        reductions: frozenset[str] = frozenset()
        while (number := len(reports)) < count:
            self._job.settings.progress(f"window {number + 1} of {count}")
            found, columns = self._window(number, in_advance.pop(number, None))
            if found.status == "infeasible":
                number, found, columns = self._go_back(number)
            if found.values is None:
                reason = (
                    f"the window from {self._label(number)} has no schedule: its status is '{found.status}'"
                )
                return Solution(found.status, explanation=(reason,) * (found.status != "infeasible"))
            steps = slice(self._starts[number], self._starts[number] + self._length)
            kept = timeline.step[columns] < steps.stop
            values[columns[kept]] = found.values[kept]
            for stack in stacks:
                stack.restack(values, steps)
            timeline.commit(steps.start, steps.stop, values)
            lasting_cost = program.cost[timeline.lasting] @ values[timeline.lasting]
            reports[number:] = [(found.status, found.gap, lasting_cost)]
            if self._job.settings.shadow_prices:
                plans[number:] = [_Plan(self._steps(number), columns, found.values)]
            reductions |= found.reductions
        windows = self._table(reports)
        objective = float(program.cost @ values + program.offset)
        bound = objective - windows.gap.max() * max(abs(objective), 1)
        found = Solution(worst_status(windows.status), values, objective, bound, reductions=reductions)
        found = replace(found, windows=windows, notes=self._notes())
        if not plans:
            return found
        return RolledSolution(**vars(found), program=program, length=self._length, plans=tuple(plans))

    def _steps(self, number: int) -> tuple[int, int, int]:
        return self._starts[number], self._priced[number], self._sight[number]

    def _part(self, number: int) -> tuple[Program, Ints]:
        return _cut(self._timeline, *self._steps(number), self._values)

    def _window(self, number: int, known: Solution | None = None) -> tuple[Solution, Ints]:
        part, columns = self._part(number)
        return known or self._inner(
            part, self._job.quiet().changed(workers=None, scheduler=None).restarted()
        ), columns

    def _go_back(self, failed: int) -> tuple[int, Solution, Ints]:
        """By 1, 2, 4... windows, to one that can still leave the failed one a schedule."""
        end = max(self._priced[failed], self._sight[failed])
        found, columns = Solution("failed"), np.zeros(0, dtype=int)
        for number in dict.fromkeys(max(failed - 2**n, 0) for n in range(failed.bit_length() + 1)):
            if (number, end) in self._tried:  # rounding has undone what that window left
                continue
            self._tried.add((number, end))
            self._job.settings.progress(f"window {failed + 1} has no schedule; going back to {number + 1}")
            self._sight[number : failed + 1] = self._sight[number : failed + 1].clip(min=end)
            self._timeline.rewind(self._starts[number], self._values)
            found, columns = self._window(number)
            if found.status != "infeasible" or number == 0:
                return number, found, columns
        return failed, Solution("failed"), columns

    def _in_advance(self) -> dict[int, Solution]:
        settings, count = self._job.settings, len(self._starts)
        if not (settings.on_cluster and count > 1 and _independent(self._timeline, self._length)):
            return {}
        settings.progress(f"{count} independent windows")
        parts = (self._part(number)[0] for number in range(count))
        return dict(
            enumerate(
                mapped(partial(solve_on_worker, self._inner, self._time, np.inf, np.inf), parts, settings)
            )
        )

    def _table(self, reports: list[tuple[str, float, float]]) -> pd.DataFrame:
        count, step = len(reports), self._timeline.step
        starts = pd.Index(map(self._label, range(count)), name="start")
        windows = pd.DataFrame(reports, starts, ["status", "gap", "objective"])
        costs = (self._program.cost * self._values)[step >= 0]
        own = np.bincount(step[step >= 0] // self._length, costs, count)
        windows["objective"] = own + np.diff(windows.objective, prepend=0)
        if (further := (self._sight - self._priced).clip(min=0)).any():
            windows["looked_further_hours"] = further * self._time.step_hours
        return windows

    def _notes(self) -> tuple[str, ...]:
        if not (again := np.flatnonzero(self._sight > self._priced)).size:
            return ()
        hours = (self._sight - self._priced).max() * self._time.step_hours
        return (
            f"to leave later windows a schedule, {len(again)} of {len(self._starts)} were solved again "
            f"with the limits of up to {hours:g} more hours in sight, the first from {self._label(again[0])}",
        )

    def _label(self, number: int) -> str:
        return self._time.label(self._time.index[self._starts[number]])


def _cut(timeline: Timeline, start: int, priced: int, sight: int, values: Floats) -> tuple[Program, Ints]:
    """A window that sees costs up to the step `priced`, and limits up to `sight` if that is later."""
    # Rows that are kept `ahead` only guess at the future, which must not make a window infeasible.
    part, columns = timeline.window(start, max(priced, sight), values, not sight)
    if sight > priced:
        seen = timeline.step[columns] < priced
        tie_breaks = tuple(replace(each, cost=each.cost * seen) for each in part.tie_breaks)
        part = replace(part, cost=part.cost * seen, tie_breaks=tie_breaks)
    return part, columns


def _independent(timeline: Timeline, length: int) -> bool:
    """Whether no variable, row or exclusive pair reaches from one window into another."""
    program = timeline.program
    window = np.where(program.lower != program.upper, timeline.step // length, -1)
    first, last = row_spans(program.matrix, window)
    pairs = window[program.exclusive]
    across = (pairs[0] != pairs[1]) & (pairs >= 0).all(axis=0)
    return not (timeline.lasting.size or (first != last).any() or across.any())
