"""Of a window's optimal schedules, one that leaves later windows the most stored energy."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints, Mask
from ecopt.model.followers import Followers
from ecopt.program.devices import Devices
from ecopt.program.program import Program
from ecopt.solve.bounds import with_ceilings
from ecopt.solve.method import Solve
from ecopt.solve.solution import Job, Solution

_NOTICEABLE = 1e-6
_ROOM = 1e-11  # that an objective may lose, relative to its size


class Keeper:
    """Breaks a window's tie between storing energy that it does not need, and wasting it."""

    def __init__(self, program: Program, step: Ints) -> None:
        self._step, self._kwh, self._spills = step, np.zeros(len(step)), np.zeros(len(step), dtype=bool)
        # What followers do with their stores is their own choice.
        for devices in () if program.find(Followers) else program.find(Devices):
            self._kwh[devices.states], self._spills[devices.spills] = devices.kwh_per_unit, True

    def keep(
        self, window: Program, columns: Ints, found: Solution, stop: int, job: Job, inner: Solve
    ) -> Solution:
        """The solution with the stores as full before the step `stop` as they can be at no cost."""
        step, kwh, spills = self._step[columns], self._kwh[columns], self._spills[columns]
        if found.values is None or not _may_waste(window, found.values, step, kwh, spills, stop):
            return found
        stored = np.where(step == min(stop - 1, step.max()), kwh, 0)
        # Without its own row, the kept steps' cost could rise, and each window put off using the energy.
        goals = [window.cost, window.cost * (step < stop), *(each.cost for each in window.tie_breaks)]
        held = _held_at(window, np.array(goals), found.values).with_objective(-stored)
        job = replace(job.changed(shadow_prices=False).restarted(), declined={}, breaks_ties=True)
        fuller = inner(held, job)
        if fuller.values is None or stored @ (fuller.values - found.values) < _NOTICEABLE:
            return found
        return replace(found, values=fuller.values)


def _may_waste(window: Program, values: Floats, step: Ints, kwh: Floats, spills: Mask, stop: int) -> bool:
    """Whether energy leaves for nothing at a step from which some store has room until `stop`."""
    wasted = step[spills & (window.cost == 0) & (values > _NOTICEABLE) & (step < stop)]
    room = np.where(kwh > 0, window.upper - values, values - window.lower)
    with_room = step[(kwh != 0) & (room > _NOTICEABLE)]
    return bool(wasted.size and np.isin(np.arange(wasted.max(), min(stop, step.max() + 1)), with_room).all())


def _held_at(program: Program, goals: Floats, values: Floats) -> Program:
    """The program with no goal above its value at `values`, and the variables of quadratic terms fixed."""
    if program.hessian is not None:
        program = program.fixed(program.hessian.indices, values)
    goals = goals[goals.any(axis=1)]
    reached = goals @ values
    return with_ceilings(program, "goals", goals, reached + _ROOM * np.maximum(np.abs(reached), 1))
