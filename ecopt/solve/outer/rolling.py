"""Rolling windows: slices of one program, each solved with the earlier ones fixed."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Ints
from ecopt.case import TimeAxis
from ecopt.case.time_axis import steps_in
from ecopt.errors import InputError
from ecopt.model.followers import Followers
from ecopt.parallel import mapped
from ecopt.program.program import Program
from ecopt.solve.keeping import Keeper
from ecopt.solve.method import Required, Solve
from ecopt.solve.parts import solve_on_worker
from ecopt.solve.solution import Job, Solution
from ecopt.solve.timeline import Timeline, row_spans, unwrapped
from ecopt.solve.windows import Window, joined, joined_duals, no_schedule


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
        if job.settings.shadow_prices:  # a window leaves out fixed columns, such as the imports at no load
            program = program.with_room_for_demand()
        opened = unwrapped(program, time)
        found = _Run(opened, time, job, inner).solution()
        if found.status != "infeasible" or opened is program:
            return replace(found, rolled=opened)
        # Not every cycle can start at its minimum. Only the whole horizon tells the least that works.
        cost = np.zeros_like(program.cost)
        cost[program.wrapped] = 1
        least = inner(program.with_objective(cost), job.quiet().changed(shadow_prices=False).restarted())
        if least.values is None:
            return Solution(least.status, explanation=least.explanation)
        found = _Run(program.fixed(program.wrapped, least.values), time, job, inner).solution()
        note = "no schedule starts at the minimum, so cycles start and end at the least level that works"
        return replace(found, notes=(note, *found.notes))


class _Run:
    """A run of windows. Where one has no schedule, earlier ones are solved again with its limits."""

    def __init__(self, program: Program, time: TimeAxis, job: Job, inner: Solve) -> None:
        self._program, self._time, self._inner = program, time, inner
        self._length = length = steps_in(time, job.settings.window_hours or 0, "window_hours")
        ahead = steps_in(time, job.settings.look_ahead_hours, "look_ahead_hours")
        self._timeline = Timeline(program, time, length)
        self._starts = np.arange(0, len(time), length)
        self._job = replace(job, parts=len(self._starts))
        self._window_job = self._job.quiet().changed(workers=None, scheduler=None)
        self._keeper = Keeper(program, self._timeline.step)
        self._priced = np.minimum(self._starts + length + ahead, len(time))  # up to where each sees costs
        self._sight = np.zeros_like(self._starts)  # and limits, once it has been gone back to
        self._tried: set[tuple[int, int]] = set()
        self._windows: list[Window] = []
        self._lasting_costs = np.zeros(len(self._starts))  # up to the end of each window

    def solution(self) -> Solution:
        program, timeline, windows, count = self._program, self._timeline, self._windows, len(self._starts)
        in_advance = self._in_advance()
        while (number := len(windows)) < count:
            self._job.settings.progress(f"window {number + 1} of {count}")
            if (found := self._decide(number, in_advance.pop(number, None))).status == "infeasible":
                number, found = self._go_back(number)
            if found.status == "infeasible":  # with no reason of its own, the whole program is explained
                return Solution(found.status, explanation=found.explanation)
            if found.values is None:
                return no_schedule(found, f"the window from {self._label(number)}")
        found = joined(program, timeline.values, windows, timeline.step, self._time)
        assert found.windows is not None
        found.windows["objective"] += np.diff(self._lasting_costs, prepend=0)
        if (further := (self._sight - self._priced).clip(min=0)).any():
            found.windows["looked_further_hours"] = further * self._time.step_hours
        return replace(found, duals=joined_duals(program, windows), notes=self._notes(windows))

    def _part(self, number: int) -> tuple[Program, Ints]:
        """A window that sees costs up to where it is priced, and limits up to its sight if that is later."""
        start, priced, sight = self._starts[number], self._priced[number], self._sight[number]
        # Rows that are kept `ahead` only guess at the future, which must not make a window infeasible.
        part, columns = self._timeline.window(start, max(priced, sight), not sight)
        if sight > priced:
            seen = self._timeline.step[columns] < priced
            tie_breaks = tuple(replace(each, cost=each.cost * seen) for each in part.tie_breaks)
            part = replace(part, cost=part.cost * seen, tie_breaks=tie_breaks)
            if part.hessian is not None and not part.find(Followers):
                part = replace(part, hessian=sp.csr_array(part.hessian * seen * seen[:, None]))
        return part, columns

    def _decide(self, number: int, known: Solution | None = None) -> Solution:
        """Solve a window. If it has a schedule, that stands in place of all decided from there on."""
        (part, columns), timeline, job = self._part(number), self._timeline, self._window_job
        start, stop, lasting = self._starts[number], self._starts[number] + self._length, timeline.lasting
        found = known or self._inner(part, job.restarted())
        found = self._keeper.keep(part, columns, found, stop, job, self._inner)
        if found.values is not None:
            timeline.decide(start, stop, columns, found.values)
            timeline.commit(start, stop)
            self._windows[number:] = [Window.of(start, stop, part, found, job.settings.shadow_prices)]
            self._lasting_costs[number] = self._program.cost[lasting] @ timeline.values[lasting]
        return found

    def _go_back(self, failed: int) -> tuple[int, Solution]:
        """Go back by 1, 2, 4... windows, to one that can still leave the failed one a schedule."""
        end = max(self._priced[failed], self._sight[failed])
        for number in dict.fromkeys(max(failed - 2**n, 0) for n in range(failed.bit_length() + 1)):
            if (number, end) in self._tried:  # rounding has undone what that window left
                continue
            self._tried.add((number, end))
            self._job.settings.progress(f"window {failed + 1} has no schedule; going back to {number + 1}")
            self._sight[number : failed + 1] = self._sight[number : failed + 1].clip(min=end)
            self._timeline.rewind(self._starts[number])
            if (found := self._decide(number)).status != "infeasible" or number == 0:
                return number, found
        reason = "earlier windows were solved again for its sake, and rounding still leaves it infeasible"
        return failed, Solution("failed", explanation=(reason,))

    def _in_advance(self) -> dict[int, Solution]:
        settings, count = self._job.settings, len(self._starts)
        if not (settings.on_cluster and count > 1 and _independent(self._timeline, self._length)):
            return {}
        settings.progress(f"{count} independent windows")
        parts = (self._part(number)[0] for number in range(count))
        solve = partial(solve_on_worker, self._inner, self._time, np.inf, np.inf)
        return dict(enumerate(mapped(solve, parts, settings)))

    def _notes(self, windows: list[Window]) -> tuple[str, ...]:
        """The notes of the first window that has any, and a note on those that were solved again."""
        noted = next((number for number, each in enumerate(windows) if each.solution.notes), 0)
        where = f"in the window from {self._label(noted)}"
        notes = tuple(f"{where}, {each}" for each in windows[noted].solution.notes)
        if not (again := np.flatnonzero(self._sight > self._priced)).size:
            return notes
        hours = (self._sight - self._priced).max() * self._time.step_hours
        return (
            f"to leave later windows a schedule, {len(again)} of {len(self._starts)} were solved again "
            f"with the limits of up to {hours:g} more hours in sight, the first from {self._label(again[0])}",
            *notes,
        )

    def _label(self, number: int) -> str:
        return self._time.label(self._time.index[self._starts[number]])


def _independent(timeline: Timeline, length: int) -> bool:
    """Whether no variable, row or exclusive pair reaches from one window into another."""
    program = timeline.program
    window = np.where(program.lower != program.upper, timeline.step // length, -1)
    first, last = row_spans(program.matrix, window)
    pairs = window[program.exclusive]
    across = (pairs[0] != pairs[1]) & (pairs >= 0).all(axis=0)
    return not (timeline.lasting.size or (first != last).any() or across.any())
