"""The exact branch flow by sequential linearisation: solve, run the AC flow, move the rows, and repeat."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats
from ecopt.errors import ModelError
from ecopt.grid.losses import LossRows
from ecopt.grid.network import AC, Network
from ecopt.grid.tangents import LimitRows, StatedRows, measure
from ecopt.model.followers import Followers, levels_of
from ecopt.options import WarmStarts, holding, warm_starts
from ecopt.program.program import Program, Structure
from ecopt.solve.elastic import nearest_point, shortfalls
from ecopt.solve.lp.warm import AC_ROUNDS, current_starts
from ecopt.solve.method import Required, Solve
from ecopt.solve.solution import PROVEN_GAP, Job, Solution

_FEW_NODES = 200
_MOST_ROUNDS = 60
_FREE_ROUNDS = 25  # after these a limit's rows only tighten, which ends any cycling
_FREE_ROUNDS_WITH_GAP = 4
# Of a limit's scale. Newton's method soon reaches the first; the audit allows five times the second.
_SETTLED, _ROUNDS_TO_SETTLE, _NEARLY_SETTLED = 1e-8, 5, 2e-7


class AcFlow(Required):
    name = AC

    def declines(self, program: Program, job: Job) -> str | None:
        return None if program.find(Network) else "there is no feeder"

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        networks = program.find(Network)
        others = tuple(each for each in program.structures if not isinstance(each, Network))
        program = replace(program, structures=others)
        if job.settings.voltage_model != AC:
            job.note(self.name, "voltage_model holds the limits in the linear model")
            return inner(program, job)
        with holding(warm_starts, current_starts(program, job.settings) or WarmStarts({}, AC_ROUNDS)):
            feeders = [_Linearisation(each, program) for each in networks]
            return _solve_in_rounds(program, feeders, job, inner).trimmed(program)


def _solve_in_rounds(program: Program, feeders: list["_Linearisation"], job: Job, inner: Solve) -> Solution:
    """The first solution at which no row has to move."""
    last, goals, loosened_at = Solution("time_limit"), np.array(np.inf), np.array(np.inf)
    losses = [each.losses for each in feeders if each.losses]
    if sum(each.size for each in losses) > (program.row_lower == program.row_upper).sum():
        # The chords are then most of the LP: a warm simplex is quick on them, and an interior point not.
        job = job.changed(without=(*job.settings.without, "many stores"))
    for number in range(1, _MOST_ROUNDS + 1):
        current = program
        for feeder in feeders:
            current = feeder.applied(current)
        found = inner(current, job)
        tolerance = _SETTLED if number <= _ROUNDS_TO_SETTLE else _NEARLY_SETTLED
        if found.status == "infeasible":
            if sum(each.release() for each in losses):
                continue
            # The rows may forbid what the AC flow allows, so measure at the nearest point.
            if not any(each.limits for each in feeders) or (nearest := nearest_point(current, job)) is None:
                return found
            # Where the voltage collapses the flow has no tangent, and the same rows would move for ever.
            point = nearest[: len(program.cost)]
            is_new, loosened_at = not np.allclose(point, loosened_at, rtol=0, atol=1e-10), point
            may_loosen = is_new and number < _FREE_ROUNDS
            if may_loosen and sum(each.loosen(nearest, tolerance) for each in feeders) > 0:
                continue
            explanation = tuple(shortfalls(current, nearest, job.time))
            return replace(found, explanation=explanation or found.explanation)
        if found.values is None:
            return replace(last, status=found.status) if found.status == "time_limit" else found
        if found.status == "time_limit":
            return found
        values, earlier, last = found.values, goals, found
        goals = np.array([found.objective, *(each.cost @ values for each in current.tie_breaks)])
        # Among equal optima a solver may jump for ever, and with a gap each round is a new search.
        gains = not np.allclose(goals, earlier, rtol=PROVEN_GAP / 2, atol=1e-10)
        loosen = gains and number < (_FREE_ROUNDS if found.gap <= PROVEN_GAP else _FREE_ROUNDS_WITH_GAP)
        if not (steps := sum(each.correct(values, tolerance, loosen=loosen) for each in feeders)):
            return found
        job.settings.progress(f"correcting {steps:,} steps by the AC flow, round {number}")
    note = f"the AC flow had not settled after {_MOST_ROUNDS} rounds"
    return replace(last, status="failed", notes=(*last.notes, note))


def _adopting(level: Structure, rows: StatedRows) -> Structure:
    """A follower that keeps a limit also keeps the rows that were added for it."""
    if not isinstance(level, Followers):
        return level
    own = np.union1d(level.rows, rows.positions) if np.isin(rows.positions, level.rows).any() else level.rows
    return replace(level, rows=own, below=tuple(_adopting(each, rows) for each in level.below))  # type: ignore[misc]


class _Linearisation:
    """One network's rows, which start from the idle schedule."""

    def __init__(self, network: Network, program: Program) -> None:
        self._loading = loading = network.loading
        self.limits = [LimitRows(each, loading, program) for each in network.limits]
        idle = np.clip(0, program.lower, program.upper)
        self.losses = None if network.losses is None else LossRows(loading, network.losses, program, idle)
        levels = levels_of(program)
        if network.losses is not None and any(network.losses[1, 0] in each.rows for each in levels):
            raise ModelError(
                "a follower cannot pay for a feeder's losses, as its problem would not be linear; "
                "leave out feeder.behind_meter, or give the meter to the leader"
            )
        self._measured = np.full(loading.base.shape, np.nan)
        self._ran = False
        # With one source each limit is a bound, known before any LP. On a large feeder, rounds cost less.
        if len(loading.base) == 1 and loading.flow.spread.shape[0] <= _FEW_NODES and not network.plain:
            spans = loading.spans(program)
            for end in spans:
                self._measure(end)
                for rows in self.limits:
                    rows.cover(end)
            for rows in self.limits:
                rows.touch_limits(*spans)

    def applied(self, program: Program) -> Program:
        for rows in self.limits:
            program, placed = rows.applied(program)
            structures = tuple(_adopting(each, placed) for each in program.structures)
            program = replace(program, structures=structures)
        return program if self.losses is None else self.losses.applied(program)

    def correct(self, values: Floats, tolerance: float, *, loosen: bool) -> int:
        """Move the rows to the AC flow at a solution. Returns the number of steps that had not settled."""
        self._measure(self._loading.sources(values))
        steps = sum(each.correct(values, tolerance, tighten=True, loosen=loosen) for each in self.limits)
        return steps + (0 if self.losses is None else self.losses.correct(values, gains=loosen))

    def loosen(self, values: Floats, tolerance: float) -> int:
        """Move the rows that `values` break, and that the AC flow would not, or not by as much."""
        self._measure(self._loading.sources(values))
        return sum(each.correct(values, tolerance, tighten=False, loosen=True) for each in self.limits)

    def _measure(self, sources: Floats) -> None:
        """Run the flow in the steps whose sources have changed."""
        same = (abs(sources - self._measured) <= 1e-10).all(axis=0) & self._ran
        measure(self.limits, self._loading, sources, np.flatnonzero(~same))
        self._measured, self._ran = np.where(same, self._measured, sources), True
