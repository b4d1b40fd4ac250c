"""Plans: windows of the forecast's program, each from the true state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.case import TimeAxis
from ecopt.program.program import Family, Program, steps_of
from ecopt.solve.elastic import least_broken
from ecopt.solve.keeping import Keeper
from ecopt.solve.method import Solve
from ecopt.solve.solution import Job, Solution
from ecopt.solve.timeline import Order, Timeline
from ecopt.solve.windows import Window, joined_duals


class Planner:
    """Plans windows on forecasts.

    `forecasts[k]` is what is known k to k + 1 `period`s ahead. They differ only in costs and bounds.
    """

    def __init__(
        self, forecasts: Sequence[Program], period: int, true: Program, time: TimeAxis, window: int
    ) -> None:
        self._period, self._leads = period, len(forecasts)
        self._cost, self._lower, self._upper, self._row_lower, self._row_upper = (
            np.array([getattr(each, key) for each in forecasts])
            for key in ("cost", "lower", "upper", "row_lower", "row_upper")
        )
        self._program = program = replace(
            forecasts[0],
            lower=self._lower.min(axis=0),
            upper=self._upper.max(axis=0),
            row_lower=self._row_lower[-1].copy(),
            row_upper=self._row_upper[-1].copy(),
        )
        self._timeline = Timeline(program, time, window)
        self._values, self._step = self._timeline.values, self._timeline.step
        self._row_step = steps_of(program.rows, len(program.row_lower), time.index)
        self._columns, self._rows = (Order(np.arange(len(s)), s) for s in (self._step, self._row_step))
        self._true, self._in_true = true, _counterparts(program.columns, true.columns, len(program.cost))
        self._keeper = Keeper(program, self._step)

    def plan(self, start: int, stop: int, end: int, job: Job, inner: Solve) -> Window | Solution:
        """Plan up to `end`, and keep the steps before `stop`, or give the solution that says why not.

        The plan's objective is what the kept steps should cost.
        """
        part, columns = self._window(start, end, ahead=True)
        found = inner(part, job.restarted())
        if found.status == "infeasible":  # rows that are kept ahead only guess at the future
            part, columns = self._window(start, end, ahead=False)
            found = inner(part, job.restarted())
        if found.status == "infeasible":
            found = least_broken(part, job.restarted(), inner)
        else:
            found = self._keeper.keep(part, columns, found, stop, job, inner)
        if found.values is None:
            return found
        self._timeline.decide(start, stop, columns, found.values)
        own = self._columns.between(start, stop)
        slope = self._cost[self._lead(self._step[own], start), own]
        if (hessian := self._program.hessian) is not None:
            slope = slope + hessian[own] @ self._values / 2
        cost = float(slope @ self._values[own])
        found = replace(found, objective=cost, bound=cost - found.gap * max(abs(cost), 1))
        return Window.of(start, stop, part, found, job.settings.shadow_prices)

    def duals(self, plans: Sequence[Window]) -> Floats | None:
        """The plans' duals by the true program's rows."""
        if (own := joined_duals(self._program, plans)) is None:
            return None
        place = _counterparts(self._program.rows, self._true.rows, len(own))
        duals = np.zeros(len(self._true.row_lower))
        duals[place[place >= 0]] = own[place >= 0]
        return duals

    def hand_over(self, start: int, stop: int, planned: Floats) -> None:
        """Write these steps' plan into `planned`, by the true program's columns."""
        own = self._matched(start, stop)
        planned[self._in_true[own]] = self._values[own]

    def observe(self, start: int, stop: int, actual: Floats) -> None:
        """Go on from what happened in these steps."""
        own = self._matched(start, stop)
        self._values[own] = actual[self._in_true[own]]
        self._timeline.commit(start, stop)

    @property
    def untimed_cost(self) -> float:
        """The last plan's cost of variables with no time, such as peaks, and the constant."""
        own = self._step < 0
        return float(self._program.cost[own] @ self._values[own] + self._program.offset)

    def _lead(self, steps: Ints, start: int) -> Ints:
        """Which forecast a plan from `start` has for these steps."""
        return ((steps - start) // self._period).clip(0, self._leads - 1)

    def _matched(self, start: int, stop: int) -> Ints:
        own = self._columns.between(start, stop)
        return own[self._in_true[own] >= 0]

    def _window(self, start: int, end: int, ahead: bool) -> tuple[Program, Ints]:
        if self._leads == 1:
            return self._timeline.window(start, end, ahead)
        rows = self._rows.between(start, end)
        lead = self._lead(self._row_step[rows], start)
        self._program.row_lower[rows] = self._row_lower[lead, rows]
        self._program.row_upper[rows] = self._row_upper[lead, rows]
        part, columns = self._timeline.window(start, end, ahead)
        own, timed = (self._lead(self._step[columns], start), columns), self._step[columns] >= 0
        lower = np.where(timed, self._lower[own], part.lower)
        upper = np.minimum(part.upper, np.where(timed, self._upper[own], np.inf))
        return replace(part, cost=self._cost[own], lower=lower, upper=upper), columns


def same_matrix(first: Program, second: Program) -> bool:
    """Whether two programs have the same columns and rows, and the same coefficients in them."""
    families = [[*each.columns.items(), *each.rows.items()] for each in (first, second)]
    return (
        first.matrix.shape == second.matrix.shape
        and [name for name, _ in families[0]] == [name for name, _ in families[1]]
        and all(a.is_like(b) for (_, a), (_, b) in zip(*families, strict=True))
        and not (first.matrix != second.matrix).nnz
        and (first.hessian is None) == (second.hessian is None)
        and (first.hessian is None or not (first.hessian != second.hessian).nnz)
    )


def _counterparts(families: Mapping[str, Family], others: Mapping[str, Family], count: int) -> Ints:
    """Each column's or row's position among the `others`, by name and labels, or -1 if data left it out."""
    place = np.full(count, -1)
    for name, family in families.items():
        if (theirs := others.get(name)) is not None and set(theirs.dims) == set(family.dims):
            place[family.positions] = np.append(theirs.grid(), -1)[family.cells_on(theirs.coords)]
    return place
