"""Of a window's optimal schedules, one that leaves later windows the most stored energy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.model.followers import Followers
from ecopt.program.devices import Devices
from ecopt.program.program import Program
from ecopt.program.rows import RowData
from ecopt.solve.method import Solve
from ecopt.solve.solution import Job, Solution

_NOTICEABLE = 1e-6
_ROOM = 1e-11  # that an objective may lose, relative to its size


class Keeper:
    """Energy is worth nothing to a window that does not need it, so storing it ties with wasting it."""

    def __init__(self, program: Program, step: Ints) -> None:
        self._step, self._kwh, self._spills = step, np.zeros(len(step)), np.zeros(len(step), dtype=bool)
        # What followers do with their stores is their own choice.
        for devices in () if program.find(Followers) else program.find(Devices):
            self._kwh[devices.states], self._spills[devices.spills] = devices.kwh_per_unit, True

    def keep(
        self, window: Program, columns: Ints, found: Solution, stop: int, job: Job, inner: Solve
    ) -> Solution:
        """With the stores as full before the step `stop` as they can be at no cost."""
        step, kwh = self._step[columns], self._kwh[columns]
        if found.values is None or not _may_waste(
            window, found.values, step, kwh, self._spills[columns], stop
        ):
            return found
        stored = np.where(step == min(stop - 1, step.max()), kwh, 0)
        # Without its own row, the kept steps' cost could rise, and each window put off using the energy.
        goals = np.array(
            [window.cost, window.cost * (step < stop), *(each.cost for each in window.tie_breaks)]
        )
        held = _held_at(window, goals[goals.any(axis=1)], found.values).with_objective(-stored)
        fuller = inner(
            held, replace(job.changed(shadow_prices=False).restarted(), declined={}, breaks_ties=True)
        )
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
    """With no goal above what it is at `values`, and the variables of quadratic terms fixed."""
    if program.hessian is not None:
        program = program.fixed(program.hessian.indices, values)
    scale, count = np.abs(goals).max(axis=1, initial=0), len(goals)
    most = goals @ values + _ROOM * np.maximum(np.abs(goals @ values), 1)
    terms, coords = sp.csr_array(goals / scale[:, None]), (pd.RangeIndex(count, name="goal"),)
    return program.with_rows(
        "goals", RowData(coords, np.arange(count), terms, np.full(count, -np.inf), most / scale)
    )
