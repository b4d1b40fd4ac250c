"""Flat offers of many homes, by column generation over the rows that sum their service.

It solves a relaxation: each home's battery, the rows on the summed service, and the rows that touch no home.
The answer counts only if the whole program, with the homes held to it, reaches the relaxation's bound.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints, Mask
from ecopt.rules import Cells
from ecopt.solve import Declared, Job, Program, Service, Solution

from .home_rows import HomeRows, home_rows
from .master import mixed_schedules

_MOST_STEPS = 100  # pricing grows with their square, and the rounds with their number
_TRIMS = 40
_SPILT_KW = 1e-9  # up to this, more service than was asked is rounding

Solve = Callable[[Program, Job], Solution]


class DantzigWolfe:
    name = "homes priced apart"

    def declines(self, program: Program, job: Job) -> str | None:
        if len(offers := program.find(Service)) != 1 or not offers[0].summed:
            return "there is not one offer of the homes' summed service"
        if offers[0].rows.shape[1] > _MOST_STEPS:
            return f"the offer has over {_MOST_STEPS} steps"
        return "there are integers" if program.integer.any() else job.lacks_highs

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        if (homes := home_rows(program, program.find(Service)[0].rows)) is not None:
            return _decomposed(program, homes, job, inner)
        job.note(self.name, "not every battery has a home to itself and an offer in every step")
        return None


class HomeService(Service):
    """The homes' service rows, which bring this method into the solve chain."""

    methods = (DantzigWolfe(),)


def service_hint(rows: str, *, summed: bool) -> Declared:
    """A value for `Model.hints`, from the name of the service rows: member × time."""

    def structures(program: Program) -> Iterator[HomeService]:
        if rows in program.rows:
            stated = HomeService(program.rows[rows].grid("member", "time"), summed)
            yield from filter(None, [stated.renumbered(np.asarray, np.asarray)])

    return Declared(structures)


def _decomposed(program: Program, homes: HomeRows, job: Job, inner: Solve) -> Solution | None:
    if program.cost[homes.columns].any():
        return None
    touching = (abs(program.matrix) @ homes.columns > 0) & ~homes.rows
    summing, steps = _summing_rows(program, homes, touching)
    kept, rest = ~touching & ~homes.rows, ~homes.columns
    kept[summing] = True
    if kept.sum() > homes.columns.sum():  # every round would solve more than the homes' whole LP
        return None
    # A priced column in a row that is left out, such as the meter's under a tariff, makes the bound useless.
    if (program.matrix[touching & ~kept][:, program.cost != 0]).nnz:
        return None
    lower = program.row_lower.copy()
    lower[summing] += homes.constant[steps]
    master = replace(program.part(rest, kept), row_lower=lower[kept])
    places = np.cumsum(kept)[summing] - 1
    if (mix := mixed_schedules(master, places, steps, homes.headroom, homes.cells, job)) is None:
        return None
    (service, values, bound), needed = mix, np.zeros(homes.headroom.shape[1])
    np.maximum.at(needed, steps, (master.row_lower - master.matrix @ values)[places])
    return _completed(program, _schedule(homes, service, needed), rest, bound, job, inner)


def _schedule(homes: HomeRows, service: Floats, needed: Floats) -> Floats:
    """The homes' columns, with no more service than is needed. Curtailing is given up first."""
    values = homes.idle.copy()
    spare = np.minimum(service, homes.idle[homes.curtailed] * (homes.curtailed >= 0))
    excess = np.maximum(service.sum(axis=0) - needed, 0)
    spare *= np.minimum(excess / np.maximum(spare.sum(axis=0), 1e-12), 1)
    values[homes.curtailed[spare > 0]] -= spare[spare > 0]
    wanted = _trimmed(homes.headroom - spare, homes.cells, service - spare, needed)
    power, energy = homes.batteries.follow(homes.sign * wanted)
    values[homes.flows] = np.maximum(power, 0), np.maximum(-power, 0), energy
    if homes.counted is not None:
        values[homes.counted] = homes.batteries.start + np.cumsum(power * homes.batteries.stored, axis=1)
    return values


def _summing_rows(program: Program, homes: HomeRows, touching: Mask) -> tuple[Ints, Ints]:
    """The rows that want enough of a step's summed service and nothing else of the homes, and their steps."""
    rows = np.flatnonzero(touching & np.isposinf(program.row_upper) & (program.row_step >= 0))
    rows = rows[np.diff(program.matrix.indptr)[rows] >= 2 * len(homes.headroom)]
    steps = (program.row_step[rows] - program.row_step[homes.rows].min()).clip(0, homes.headroom.shape[1] - 1)
    same = abs(program.matrix[rows] - homes.total[steps]) @ homes.columns == 0
    return rows[same], steps[same]


def _trimmed(headroom: Floats, cells: Cells, service: Floats, needed: Floats) -> Floats:
    """The charging power when the homes give no more than is needed, as far as they have room."""
    forced = np.zeros_like(service)
    for _ in range(_TRIMS):
        free = np.maximum(service - forced, 0)
        excess = np.maximum(service.sum(axis=0) - needed, 0)
        asked = service - free * np.minimum(excess / np.maximum(free.sum(axis=0), 1e-12), 1)
        power = cells.follow(headroom - asked)[0]
        service = headroom - power
        if not (spilling := service - asked > _SPILT_KW).any():
            break
        forced = np.where(spilling, service, forced)
    return power


def _completed(
    program: Program, values: Floats, rest: Mask, bound: float, job: Job, inner: Solve
) -> Solution | None:
    """The whole program's solution with the homes held to these values, if that loses nothing."""
    open_rows = abs(program.matrix) @ rest > 0
    small, given = program.part(rest, open_rows), (program.matrix @ values)[open_rows]
    small = replace(small, row_lower=small.row_lower - given, row_upper=small.row_upper - given)
    found = inner(small, replace(job.finishing(), declined={}))
    if found.values is None:
        return None
    values[rest] = found.values
    solution = Solution("optimal", values, found.objective, bound).graded(job.settings, job.unproven)
    return None if solution.status == "failed" else solution
