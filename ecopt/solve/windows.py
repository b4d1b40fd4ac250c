"""The solutions of a run's windows, put together as the solution of the whole horizon."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats, Ints
from ecopt.case import TimeAxis
from ecopt.program.program import Family, Program
from ecopt.solve.levels.certificate import summed_findings
from ecopt.solve.solution import Response, Solution, worst_status


@dataclass(frozen=True, eq=False)
class Window:
    """What is kept of a window that has been solved. It decides the steps from `start` to before `stop`."""

    start: int
    stop: int
    rows: dict[str, Family]
    solution: Solution

    @classmethod
    def of(cls, start: int, stop: int, program: Program, solution: Solution, with_duals: bool) -> "Window":
        """A solved window. To save memory, it keeps no values, and duals only if they are wanted."""
        duals = solution.duals if with_duals or solution.responses else None
        kept = replace(solution, values=np.zeros(0), duals=duals, basis=None)
        return cls(start, stop, {} if duals is None else dict(program.rows), kept)


def joined(
    program: Program, values: Floats, windows: Sequence[Window], step: Ints, time: TimeAxis
) -> Solution:
    """The whole horizon's solution, with the worst window's status and gap. `step` is that of each column."""
    found, starts = [each.solution for each in windows], [each.start for each in windows]
    slope = program.cost if program.hessian is None else program.cost + program.hessian @ values / 2
    window = np.searchsorted(starts, step[step >= 0], "right") - 1
    costs = np.bincount(window, (slope * values)[step >= 0], len(starts))
    table = pd.DataFrame(
        {"status": [each.status for each in found], "gap": [each.gap for each in found], "objective": costs},
        pd.Index([time.label(time.index[start]) for start in starts], name="start"),
    )
    objective = program.objective(values)
    failed = (
        f"in the window from {label}, {text}"
        for label, each in zip(table.index, found, strict=True)
        for text in each.explanation
        if each.status == "failed"
    )
    return Solution(
        worst_status(table.status),
        values,
        objective,
        objective - table.gap.max() * max(abs(objective), 1),
        reductions=frozenset[str]().union(*(each.reductions for each in found)),
        windows=table,
        explanation=tuple(failed)[:1],
        prices=_prices(windows, time),
        responses=_responses(found),
        # The windows overlap, so their pessimistic objectives add up to nothing.
        findings=replace(summed_findings(found, 0.0), objectives={}),
    )


def no_schedule(found: Solution, what: str) -> Solution:
    """The solution of a run that has ended at `what`."""
    reason = f"{what} has no schedule: its status is '{found.status}'"
    return Solution(found.status, explanation=(reason, *found.explanation))


def joined_duals(program: Program, windows: Sequence[Window]) -> Floats | None:
    """The program's duals, each from the last window that holds its row, which decides that step."""
    if any(each.solution.duals is None for each in windows):
        return None
    duals = np.zeros(len(program.row_lower))
    grids = {name: each.grid() for name, each in program.rows.items()}
    for window in windows:
        assert window.solution.duals is not None
        for name, family in window.rows.items():
            duals[grids[name].flat[family.cells]] = window.solution.duals[family.positions]
    return duals


def _prices(windows: Sequence[Window], time: TimeAxis) -> tuple[xr.Dataset, ...]:
    if not all(any(each.solution.prices) for each in windows):
        return ()
    kept = (
        [own.sel(time=time.index[each.start : each.stop]) for own in each.solution.prices] for each in windows
    )
    return tuple(xr.concat(parts, "time", join="outer", fill_value=0.0) for parts in zip(*kept, strict=True))


def _responses(found: Sequence[Solution]) -> dict[Hashable, Response]:
    """The followers' responses summed over the windows, in each of which they see only that one."""
    summed: dict[Hashable, Response] = {}
    for key, own in (item for each in found for item in each.responses.items()):
        known = summed.get(key, Response(0 * own.regret, 0 * own.least, 0.0))
        summed[key] = Response(known.regret + own.regret, known.least + own.least, known.size + own.size)
    return summed
