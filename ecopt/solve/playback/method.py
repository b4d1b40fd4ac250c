"""The closed loop: plan, play, settle, and hand the true state to the next plan."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Mask
from ecopt.case import TimeAxis
from ecopt.case.time_axis import steps_in
from ecopt.program.devices import Devices, Forecast
from ecopt.program.program import Program
from ecopt.program.stacking import Scenarios
from ecopt.solve.method import Required, Solve
from ecopt.solve.playback.planner import Planner, same_matrix
from ecopt.solve.playback.plant import Plant
from ecopt.solve.playback.settlement import settle
from ecopt.solve.playback.targets import Targets
from ecopt.solve.solution import Findings, Job, Solution, worst_status
from ecopt.solve.timeline import Timeline, row_spans, unwrapped
from ecopt.solve.windows import Window, joined, no_schedule


class Playback(Required):
    """The method for back-tests. Its solution is what happened, with the plans' status and duals."""

    name = "playback"

    def declines(self, program: Program, job: Job) -> str | None:
        return None if program.find(Forecast) else "there is no forecast"

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        assert job.time is not None
        (forecast,), notes = program.find(Forecast), []
        structures = tuple(each for each in program.structures if each is not forecast)
        true = unwrapped(replace(program, structures=structures), job.time)
        seen = [unwrapped(each, job.time) for each in forecast.programs]
        pairs = (pair for each in seen[1:] for pair in zip(seen[0].structures, each.structures, strict=False))
        differing = any(first.differs_from(second, job.settings) for first, second in pairs)
        if differing or not all(same_matrix(seen[0], each) for each in seen[1:]):
            notes.append(
                f"the series change this model's matrix, so all of a plan sees those of {len(seen)} "
                "periods before, and not only its far end"
            )
            seen = seen[-1:]
        if job.settings.shadow_prices:
            seen = [each.with_room_for_demand() for each in seen]
        played = true
        for axis in true.find(Scenarios):  # a shared setpoint can have another outcome in each scenario
            played = played.freed(np.isin(np.arange(len(true.row_lower)), axis.links))
        found = _closed_loop(played, replace(forecast, programs=tuple(seen)), job.time, job, inner)
        objectives = dict(found.findings.objectives)
        if found.values is not None and forecast.with_foresight:
            job.settings.progress("solving with foresight")
            whole = job.changed(window_hours=None, look_ahead_hours=0, shadow_prices=False).restarted()
            if (best := inner(replace(true, tie_breaks=()), whole)).values is not None:
                objectives["foresight_cost"] = best.objective
            if best.status != "optimal":
                notes.append(f"the status with foresight is '{best.status}'")
        return replace(found, findings=Findings(objectives), notes=(*found.notes, *notes))


def _closed_loop(program: Program, forecast: Forecast, time: TimeAxis, job: Job, inner: Solve) -> Solution:
    length = steps_in(time, job.settings.window_hours or 0, "window_hours")
    ahead = steps_in(time, job.settings.look_ahead_hours, "look_ahead_hours")
    starts = range(0, len(time), length)
    planning = job.quiet().changed(window_hours=None, look_ahead_hours=0, workers=None, scheduler=None)
    planning = replace(planning, parts=len(starts))
    settling = planning.changed(shadow_prices=False)
    timeline = Timeline(program, time, length)
    planner = Planner(forecast.programs, forecast.period, program, time, length)
    known, rows = np.zeros(len(program.cost), dtype=bool), np.zeros(len(program.row_lower), dtype=bool)
    for devices in program.find(Devices):
        known[devices.columns] = rows[devices.rows] = True
    plant = Plant(program, timeline.step, known.copy(), rows, Targets.of(program, forecast, len(time)))
    values, planned = timeline.values, timeline.resting.copy()
    for stack in timeline.stacks:
        known[stack.first] = known[stack.levels] = known[stack.drains] = True
    accounts_carry_over = _carry_over(timeline, ~known)
    plans: list[Window] = []
    for start in starts:
        job.settings.progress(f"plan {len(plans) + 1} of {len(starts)}")
        stop, label = min(start + length, len(time)), time.label(time.index[start])
        plan = planner.plan(start, stop, min(stop + ahead, len(time)), planning, inner)
        if not isinstance(plan, Window):
            return no_schedule(plan, f"the plan from {label}")
        plans.append(plan)
        planner.hand_over(start, stop, planned)
        if not plant.play(start, stop, planned, values):
            return no_schedule(Solution("failed"), f"following the plan from {label}")
        timeline.restack(start, stop)
        if accounts_carry_over:
            part, columns = timeline.window(start, stop, False)
            if (found := settle(part, known[columns], values[columns], settling, inner)).values is None:
                return no_schedule(found, f"settling the window from {label}")
            values[columns] = found.values
            timeline.commit(start, stop)
        planner.observe(start, stop, values)
    job.settings.progress("settling")
    if (found := settle(program, known, values, settling, inner)).values is None:
        return no_schedule(found, "the settlement")
    whole = joined(program, found.values, plans, timeline.step, time)
    assert whole.windows is not None
    whole.windows.insert(2, "planned", [each.solution.objective for each in plans])
    return replace(
        whole,
        status=worst_status([whole.status, found.status]),
        duals=planner.duals(plans),
        rolled=program,
        played=True,
        notes=_notes(plans, time),
        findings=Findings({"planned_cost": float(whole.windows.planned.sum() + planner.untimed_cost)}),
    )


def _carry_over(timeline: Timeline, accounts: Mask) -> bool:
    """Whether a later plan needs more of the past than the devices' states, such as the peak so far."""
    program = timeline.program
    free = program.lower != program.upper
    first, last = row_spans(program.matrix, np.where(free, timeline.step, -1))
    return bool(timeline.lasting.size or (accounts & free)[program.matrix[first != last].indices].any())


def _notes(plans: list[Window], time: TimeAxis) -> tuple[str, ...]:
    if not (relaxed := [each.start for each in plans if "limits were broken" in each.solution.notes]):
        return ()
    return (
        f"{len(relaxed)} of {len(plans)} plans could not keep every limit and broke them as little as "
        f"possible, the first from {time.label(time.index[relaxed[0]])}; a longer look_ahead_hours may help",
    )
