"""A rolling window of one store in which prices reward waste, where the simplex method would branch."""

from dataclasses import replace
from typing import Any

import numpy as np

from ecopt.program.program import Family, Program
from ecopt.solve.method import Solve
from ecopt.solve.methods.one_store.method import OneStore
from ecopt.solve.pairs import tempted
from ecopt.solve.solution import Job, Solution
from ecopt.solve.timeline import whole_steps


class StoreWindow:
    """Hands the window to `OneStore` as a horizon of its own."""

    name = "one store in a window"

    def declines(self, program: Program, job: Job) -> str | None:
        if job.breaks_ties or not tempted(program):
            return "no price rewards waste"
        if whole_steps(program) or program.column_step.max(initial=-1) < 0:
            return "the program is no window"
        return OneStore().declines(_on_own_steps(program), job) if job.uses(OneStore.name) else "it is off"

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        return OneStore().solve(_on_own_steps(program), job, inner)


def _on_own_steps(window: Program) -> Program:
    steps = window.column_step[window.column_step >= 0]
    ends = window.horizon[steps.min()], window.horizon[steps.max()]
    return replace(
        window,
        columns={name: _between(each, *ends) for name, each in window.columns.items()},
        rows={name: _between(each, *ends) for name, each in window.rows.items()},
    )


def _between(family: Family, first: Any, last: Any) -> Family:
    if "time" not in (dims := [index.name for index in family.coords]):
        return family
    axis, places = dims.index("time"), np.array(np.unravel_index(family.cells, family.shape))
    span = family.coords[axis].slice_indexer(first, last)
    kept = (places[axis] >= span.start) & (places[axis] < span.stop)
    places[axis] -= span.start
    coords = (*family.coords[:axis], family.coords[axis][span], *family.coords[axis + 1 :])
    cells = np.ravel_multi_index(tuple(places[:, kept]), [max(len(index), 1) for index in coords])
    return replace(family, coords=coords, cells=np.asarray(cells), positions=family.positions[kept])
