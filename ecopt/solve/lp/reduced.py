"""An LP solved in rounds, each holding only the segments and rows that have been seen to act."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.duality.growth import entries
from ecopt.program.program import Program
from ecopt.program.structures import Segments
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.lp.crash_basis import crash_basis
from ecopt.solve.lp.lazy_rows import LAZY_ROWS, LazyRows
from ecopt.solve.lp.segments import stacks_that_fit
from ecopt.solve.lp.warm import recall_basis, remember_basis
from ecopt.solve.solution import AT_UPPER, BASIC, FEASIBLE, Job, Solution

DEEP_SEGMENTS = "deep segments"
_CLOSED_GAP = 1e-9
_PENALTY_STEPS = 4  # raises of the overflow's penalty before the segments are solved as stated
_OVERFLOW_HOURS = 1000  # in which the first guess's overflow runs up one step's full penalty
_AFTER_GUESS = 10  # times the penalty: overflow is then seldom needed, and a peak would pay the usual one
_GUESSED_FROM_STEPS = 168  # a shorter horizon takes few rounds anyway


class ReducedLP:
    """Solves an LP exactly, and again from where it stopped after bounds have been tightened.

    Until a battery has the events that it needs, its energy may overflow the first segment at a penalty, so
    that a round is infeasible only if the whole LP is. The first segment's columns hold that overflow.
    """

    def __init__(self, program: Program, job: Job) -> None:
        self.program, self.job = program, job
        # Pricing needs duals, and rounds pay only with warm starts.
        self.stacks = stacks_that_fit(program) if not job.lacks_highs and job.uses(DEEP_SEGMENTS) else []
        if program.find(Segments) and not self.stacks and job.uses(DEEP_SEGMENTS):
            job.note(DEEP_SEGMENTS, job.lacks_highs or "other rows, costs or bounds touch the segments")
        self._lazy = LazyRows(program, job)
        self._penalty: float = 2 * max((stack.fee.max() for stack in self.stacks), default=0)
        self._raises = 0
        self._forget_basis()

    def change(self, program: Program, job: Job) -> bool:
        """Go on with other costs and bounds on the same matrix. False if its segments no longer fit."""
        stacks = stacks_that_fit(program) if self.stacks else []
        if len(stacks) != len(self.stacks):
            return False
        for new, old in zip(stacks, self.stacks, strict=True):
            new.events = old.events
        self.program, self.job, self.stacks, self._raises = program, job, stacks, 0
        return True

    def remember(self) -> None:
        """Keep where it has ended, as a start for the next LP of a sweep or of the AC flow."""
        basis, events = (self._column_status, self._row_status), [each.events for each in self.stacks]
        remember_basis(self.program, self.job.settings, basis, events)

    def resume(self) -> None:
        """Take over the basis, the events and the binding rows of an earlier LP with the same columns."""
        if (start := recall_basis(self.program, self.job.settings)) is None:
            return
        if [each.shape for each in start.events] != [stack.events.shape for stack in self.stacks]:
            return
        for stack, events in zip(self.stacks, start.events, strict=True):
            stack.events = events.copy()
        self._column_status[:] = start.by_column
        start.fill_rows(self.program, self._row_status)
        self._lazy.waiting &= self._row_status == BASIC
        self._has_basis, self._idle = True, False

    def solve(self, lower: Floats, upper: Floats) -> Solution:
        program = replace(self.program, lower=lower, upper=upper)
        best, bound = Solution("time_limit"), -np.inf
        steps = sum(len(stack.energy) for stack in self.stacks)
        may_guess = self._idle and self._penalty > 0 and steps >= _GUESSED_FROM_STEPS
        if may_guess and program.cost[(self.program.column_step < 0) & (lower < upper)].any():  # a peak
            self._guess_events(program)
            may_guess = False
        while True:
            found, overflow = self._round(program)
            if found.status == "unbounded" and self._lazy.waiting.any():
                self._lazy.waiting[:] = False
                continue
            if found.status != "optimal" or found.values is None:
                if found.status == "time_limit":
                    return replace(best, bound=bound)
                return Solution(found.status, explanation=found.explanation)
            tolerance = _CLOSED_GAP * max(abs(found.objective), 1)
            saving, events = self._price(program, found, tolerance)
            bound, rows = max(bound, found.objective - saving), self._lazy.admit(self.program, found.values)
            if overflow <= FEASIBLE and not rows:
                best = replace(found, status="time_limit", bound=bound)
                if not events or best.gap <= (self.job.settings.gap or 0):
                    return best.graded(self.job.settings, "failed")
            elif not events and not rows and (stop := self._press_overflow(program)):
                return stop
            if may_guess and events > steps:
                self._guess_events(program)
            may_guess = False
            self.job.settings.progress(f"refining: objective {found.objective:.8g}, bound {bound:.8g}")

    def _guess_events(self, program: Program) -> None:
        """Start from the events of a schedule in which overflow is all but free.

        For deep daily cycles, duals ask for far more events than act. Under a peak charge they find the days
        that bind one by one.
        """
        penalty = self._penalty
        self._penalty *= (1 if self.job.time is None else self.job.time.step_hours) / _OVERFLOW_HOURS
        for stack in self.stacks:
            stack.events[:, 1:] = False
        self._forget_basis()
        values, self._penalty = self._round(program)[0].values, _AFTER_GUESS * penalty
        if values is not None:
            for stack in self.stacks:
                stack.follow(values[stack.energy])
        self._forget_basis()  # that overflow takes longer to undo than a new start does

    def _round(self, program: Program) -> tuple[Solution, float]:
        """Solve with the events and rows that have entered. Returns the largest overflow too."""
        cost, lower, upper = program.cost.copy(), program.lower.copy(), program.upper.copy()
        row_lower, rows, columns = program.row_lower.copy(), ~self._lazy.waiting, np.ones(len(cost), bool)
        links: list[tuple[Ints, Ints]] = []  # a column of the program, and a kept column that adds to it
        priced = [stack for stack in self.stacks if stack.fee.any()]
        for stack in self.stacks:
            rows[stack.sum_rows] = rows[stack.fall_rows] = False
            columns[stack.first] = columns[stack.levels] = columns[stack.drains] = False
        for stack in priced:
            events, leaders = stack.events, stack.leaders()
            rows[stack.fall_rows[events]] = True
            columns[stack.first] = columns[stack.levels[events]] = columns[stack.drains[events]] = True
            upper[stack.energy] = stack.floor + stack.first_width
            upper[stack.first], cost[stack.first] = stack.width.sum(), self._penalty
            # A far lower bound lets the dual simplex start from any sign of a new row's dual.
            row_lower[stack.fall_rows] = -3 * stack.width[:, None] - 1
            links += [(stack.energy, stack.first), (stack.levels[~events], leaders[~events])]
            links.append((np.broadcast_to(stack.energy, leaders.shape).ravel(), leaders.ravel()))
        kept = np.flatnonzero(columns)
        to, source = (np.concatenate([kept, *(link[side] for link in links)]) for side in (0, 1))
        expand = entries(1, to, np.cumsum(columns)[source] - 1, (len(cost), len(kept)))
        stated = program.matrix[rows]
        matrix = stated @ expand if self.stacks else stated
        small = Program(
            cost @ expand, lower[kept], upper[kept], program.integer[kept],
            matrix, row_lower[rows], program.row_upper[rows], program.offset,
        )  # fmt: skip
        start = (self._column_status[kept], self._row_status[rows]) if self._has_basis else None
        found, self._idle = run_solver(small, self.job, start), False
        if found.values is None:
            return found, 0.0
        if found.basis is not None:
            self._column_status[kept], self._row_status[rows] = found.basis
            self._has_basis = True
        values, duals = expand @ found.values, None
        overflow = max((values[stack.first].max() for stack in priced), default=0.0)
        for stack in self.stacks:
            if stack not in priced:
                stack.fill(values)
            values[stack.first] = values[stack.energy] - stack.floor - values[stack.levels].sum(axis=0)
        if found.duals is not None:
            duals = np.zeros(len(row_lower))
            duals[rows] = found.duals
        used = {DEEP_SEGMENTS: bool(self.stacks), LAZY_ROWS: self._lazy.rows.any()}
        reductions = frozenset(name for name, active in used.items() if active)
        return replace(found, values=values, duals=duals, basis=None, reductions=reductions), overflow

    def _price(self, program: Program, found: Solution, tolerance: float) -> tuple[float, int]:
        priced = [stack for stack in self.stacks if stack.fee.any()]
        if not priced or found.duals is None or found.values is None:
            return 0.0, 0
        reduced_cost = program.reduced_cost(found.duals)
        gains = [stack.price(reduced_cost, found.values, tolerance / len(priced)) for stack in priced]
        return sum(saving for saving, _ in gains), sum(events for _, events in gains)

    def _press_overflow(self, program: Program) -> Solution | None:
        """Raise the penalty on overflow that outlives all events, or return why there is no solution."""
        if not self._raises:
            costless = ReducedLP(replace(program, cost=np.zeros_like(program.cost)), self.job)
            if (feasibility := costless.solve(program.lower, program.upper)).values is None:
                return Solution(feasibility.status)
        self._raises += 1
        self._penalty = 30 * max(self._penalty, np.abs(program.cost).max() / 10)
        if self._raises > _PENALTY_STEPS:
            self.stacks = []
            self._forget_basis()
        return None

    def _forget_basis(self) -> None:
        """Reset the statuses that columns and rows enter with. A new event keeps its level."""
        self._column_status, self._row_status = crash_basis(self.program)
        self._has_basis = not self.job.settings.plain and bool(self.program.exclusive.size or self.stacks)
        self._idle = self._has_basis
        for stack in self.stacks:
            self._column_status[stack.levels[:, 1:]] = BASIC
            self._row_status[stack.fall_rows[:, 1:]] = AT_UPPER
