"""The closed loop: plan, play, settle, and hand the true state to the next plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Mask
from ecopt.case.time_axis import steps_in
from ecopt.program.program import Program
from ecopt.solve.chain import solve
from ecopt.solve.lp.segments import stacks_that_fit
from ecopt.solve.playback.planner import Planner
from ecopt.solve.playback.plant import Plant, Targets
from ecopt.solve.playback.settlement import settled
from ecopt.solve.solution import Job, Solution, worst_status
from ecopt.solve.timeline import Order, Timeline, row_spans


@dataclass(frozen=True, eq=False)
class Loop:
    """The true program and its forecasts, with nothing cyclic in them."""

    program: Program
    device_columns: Mask
    device_rows: Mask
    targets: Targets
    forecasts: Sequence[Program]  # see Planner
    period: int
    errors: Floats  # forecast × target: what the true series add to a target, beyond the forecast

    def run(self, job: Job) -> tuple[Solution, float]:
        """What happened, and the cost that the plans expected."""
        program, time = self.program, job.time
        assert time is not None
        length = steps_in(time, job.settings.window_hours or 0, "window_hours")
        ahead = steps_in(time, job.settings.look_ahead_hours, "look_ahead_hours")
        inner = job.quiet().changed(window_hours=None, look_ahead_hours=0, workers=None, scheduler=None)
        timeline, stacks = Timeline(program, time, length), stacks_that_fit(program)
        planner = Planner(self.forecasts, self.period, program, time, length)
        plant = Plant(program, timeline.step, self.device_columns, self.device_rows, self.targets)
        values, planned, known = timeline.resting.copy(), timeline.resting.copy(), self.device_columns.copy()
        for stack in stacks:
            known[stack.first] = known[stack.levels] = known[stack.drains] = True
        accounts_carry_over = _carry_over(timeline, ~known)
        targets, surprise = Order(np.arange(len(self.targets.step)), self.targets.step), self.errors[0].copy()
        starts = range(0, len(time), length)
        plans: list[tuple[object, ...]] = []
        inner = replace(inner, parts=len(starts))
        for start in starts:
            job.settings.progress(f"plan {len(plans) + 1} of {len(starts)}")
            stop, label = min(start + length, len(time)), time.label(time.index[start])
            plan = planner.plan(start, stop, min(stop + ahead, len(time)), inner, solve)
            if plan.values is None:
                return _failed(plan.status, f"the plan from {label}"), np.nan
            plans.append((label, plan.status, plan.gap, plan.objective, bool(plan.notes), plan.reductions))
            planner.hand_over(start, stop, planned)
            own = targets.between(start, stop)
            surprise[own] = self.errors[planner.lead(self.targets.step[own], start), own]
            if not plant.play(start, stop, planned, surprise, values):
                return _failed("failed", f"following the plan from {label}"), np.nan
            for stack in stacks:
                stack.restack(values, slice(start, stop))
            if accounts_carry_over:
                part, columns = timeline.window(start, stop, values, False)
                if (found := settled(part, known[columns], values[columns], inner, solve)).values is None:
                    return _failed(found.status, f"settling the window from {label}"), np.nan
                values[columns] = found.values
                timeline.commit(start, stop, values)
            planner.observe(start, stop, values)
        job.settings.progress("settling")
        if (found := settled(program, known, values, inner, solve)).values is None:
            return _failed(found.status, "the settlement"), np.nan
        table = pd.DataFrame(plans, columns=["start", "status", "gap", "planned", "relaxed", "reductions"])
        timed = timeline.step >= 0
        costs = np.bincount(timeline.step[timed] // length, (program.cost * found.values)[timed], len(starts))
        windows = table.assign(objective=costs).set_index("start")[["status", "gap", "planned", "objective"]]
        objective = float(program.cost @ found.values + program.offset)
        solution = Solution(
            worst_status([*windows.status, found.status]),
            found.values,
            objective,
            objective - windows.gap.max() * max(abs(objective), 1),
            reductions=frozenset().union(*table.reductions),
        )
        solution = replace(solution, windows=windows, rolled=program, notes=_notes(table))
        return solution, float(windows.planned.sum() + planner.untimed_cost)


def _carry_over(timeline: Timeline, accounts: Mask) -> bool:
    """Whether a later plan needs more of the past than the devices' states, such as the peak so far."""
    program = timeline.program
    free = program.lower != program.upper
    first, last = row_spans(program.matrix, np.where(free, timeline.step, -1))
    return bool(timeline.lasting.size or (accounts & free)[program.matrix[first != last].indices].any())


def _failed(status: str, what: str) -> Solution:
    return Solution(status, explanation=(f"{what} has no schedule: its status is '{status}'",))


def _notes(plans: pd.DataFrame) -> tuple[str, ...]:
    if (relaxed := plans.start[plans.relaxed]).empty:
        return ()
    return (
        f"{len(relaxed)} of {len(plans)} plans could not keep every limit and broke them as little as "
        f"possible, the first from {relaxed.iloc[0]}; a longer look_ahead_hours may help",
    )
