"""Rolling windows: slices of one program, each solved with the earlier ones fixed."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ecopt.case import TimeAxis
from ecopt.case.periods import steps_in
from ecopt.errors import InputError
from ecopt.model.program import Program
from ecopt.options import current_settings
from ecopt.parallel import mapped
from ecopt.solve.elastic import explain
from ecopt.solve.lp.segments import stacks_that_fit
from ecopt.solve.method import Required, Solve
from ecopt.solve.solution import Job, Solution, worst_status
from ecopt.solve.timeline import Timeline, row_spans


class Rolling(Required):
    name = "rolling windows"

    def declines(self, program: Program, job: Job) -> str | None:
        if job.settings.window_hours is None and job.settings.look_ahead_hours:
            raise InputError("look_ahead_hours: needs window_hours")
        return "window_hours is not set" if job.settings.window_hours is None else None

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        return _rolled(program, job, inner)


def _rolled(program: Program, job: Job, inner: Solve) -> Solution:
    """The gap and the time limit hold for each window, and the solution's are those of the worst."""
    if (time := job.time) is None:
        raise InputError("window_hours: needs a model with a case, for its time axis")
    length = steps_in(time, job.settings.window_hours or 0, "window_hours")
    ahead = steps_in(time, job.settings.look_ahead_hours, "look_ahead_hours")
    timeline = Timeline(program, time, length)
    stacks, values = stacks_that_fit(timeline.program), timeline.resting.copy()
    starts, reports, lasting_costs = range(0, len(time), length), [], [0.0]
    reductions: frozenset[str] = frozenset()
    quiet = replace(job.settings, progress=lambda _: None)
    in_advance: list[Solution] = []
    if job.settings.on_cluster and len(starts) > 1 and _independent(timeline, length):
        job.settings.progress(f"{len(starts)} independent windows")
        parts = (timeline.window(start, start + length + ahead, values)[0] for start in starts)
        in_advance = mapped(partial(_solve_window, inner, time), parts, job.settings)
    for number, start in enumerate(starts, 1):
        job.settings.progress(f"window {number} of {len(starts)}")
        part, columns = timeline.window(start, start + length + ahead, values)
        own_job = Job(quiet, time, declined=job.declined)
        found = in_advance[number - 1] if in_advance else inner(part, own_job)
        if found.values is None:
            return Solution(found.status, explanation=_why_not(found, part, own_job, time, start))
        kept = timeline.step[columns] < start + length
        values[columns[kept]] = found.values[kept]
        for stack in stacks:
            stack.restack(values, slice(start, start + length))
        timeline.commit(start, start + length, values)
        reports.append((found.status, found.gap))
        lasting_costs.append(program.cost[timeline.lasting] @ values[timeline.lasting])
        reductions |= found.reductions
    windows = pd.DataFrame(
        reports, pd.Index(map(time.label, time.index[starts]), name="start"), ["status", "gap"]
    )
    timed = timeline.step >= 0
    own_costs = np.bincount(timeline.step[timed] // length, (program.cost * values)[timed], len(starts))
    windows["objective"] = own_costs + np.diff(lasting_costs)
    objective = float(program.cost @ values + program.offset)
    bound = objective - windows.gap.max() * max(abs(objective), 1)
    status = worst_status(windows.status)
    return Solution(
        status, values, objective, bound, reductions=reductions, windows=windows, rolled=timeline.program
    )


def _independent(timeline: Timeline, length: int) -> bool:
    """Whether no variable, row or exclusive pair reaches from one window into another."""
    program = timeline.program
    window = np.where(program.lower != program.upper, timeline.step // length, -1)
    first, last = row_spans(program.matrix, window)
    pairs = window[program.exclusive]
    across = (pairs[0] != pairs[1]) & (pairs >= 0).all(axis=0)
    return not (timeline.lasting.size or (first != last).any() or across.any())


def _solve_window(inner: Solve, time: TimeAxis, part: Program) -> Solution:
    return inner(part, Job(current_settings(), time))


def _why_not(found: Solution, part: Program, job: Job, time: TimeAxis, start: int) -> tuple[str, ...]:
    window = f"the window from {time.label(time.index[start])}"
    if found.status != "infeasible":
        return (f"{window} has no schedule: its status is '{found.status}'",)
    hint = ["an earlier window may have left too little; look_ahead_hours lets it see further"] * (start > 0)
    return (*(f"in {window}, {sentence}" for sentence in explain(part, job)), *hint)
