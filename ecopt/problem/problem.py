"""A problem: a program, and the way from its solution to a result. Nothing below it sees a model."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import xarray as xr

from ecopt.arrays import Floats
from ecopt.case import Case
from ecopt.files.export.program import write_program
from ecopt.options import Settings, holding
from ecopt.program.program import Program
from ecopt.results.deferred import Deferred
from ecopt.results.result import Result
from ecopt.results.ties import with_ties
from ecopt.solve.chain import require_solvable, solve
from ecopt.solve.levels.single_level import single_level
from ecopt.solve.method import Method
from ecopt.solve.solution import Job, Solution

Change = Callable[[Case], Case]
Read = Callable[[Solution, Job, float], Result]  # the number is the seconds that building and solving took


@dataclass(frozen=True, eq=False)
class Problem:
    """What a model compiles to, and what a study makes of other problems."""

    program: Program
    read: Read
    settings: Settings
    case: Case | None
    build_seconds: float
    minimises_cost: bool  # and not a goal of the modeller's
    restated: Callable[[Change], "Problem"] | None = None  # with its cases changed, as for a coalition
    # Steps that need the outermost problem, so a study that wraps this one takes them over.
    afterwards: tuple[Callable[["Problem", Result], Result], ...] = ()
    methods: tuple[Method, ...] = ()  # that know this very program, such as a solver that has it loaded
    read_data: Callable[[Floats], xr.Dataset] | None = None  # if given, the rest is read only when it is used

    def job(self) -> Job:
        """Its settings and a new clock. What cannot be solved is refused here, before any solving."""
        job = Job(self.settings, None if self.case is None else self.case.time)
        require_solvable(self.program, job)
        return job

    def solve(self) -> Result:
        """Solve it by the chain, and read the audited result."""
        if self.settings.ties:
            once = replace(self, settings=self.settings.changed(ties=False))
            quiet = once.settings.changed(write=None, shadow_prices=False)
            return with_ties(
                once.solve(), self.program, lambda each: replace(self, program=each, settings=quiet).solve()
            )
        started, job = perf_counter(), self.job()
        if self.settings.write is not None:
            self.write(self.settings.write)
        solution = solve(self.program, job, self.methods)
        seconds = self.build_seconds + perf_counter() - started

        def complete() -> Result:
            with holding(handler, None):
                result = self.read(solution, job, seconds)
                for step in self.afterwards:
                    result = step(self, result)
            return result

        if (values := solution.values) is None or (read_data := self.read_data) is None or self.afterwards:
            return complete()
        objective = self.program.sense * solution.objective + 0.0
        known = {"status": solution.status, "objective": objective, "gap": solution.gap}
        only_labelled = solution.rolled is None and not self.settings.shadow_prices
        return Deferred(complete, known, (lambda: read_data(values)) if only_labelled else None)

    def write(self, path: str | Path) -> None:
        """Write the whole program; one with followers as its single-level form."""
        write_program(*single_level(self.program, self.job()), path)


# Takes the problems that a formulation would solve, so that a study around it can transform them first.
handler: ContextVar[Callable[[Problem], Result] | None] = ContextVar("handler", default=None)


def submit(problem: Problem) -> Result:
    """Solve a problem, or hand it to the study that has called its formulation."""
    return (handler.get() or Problem.solve)(problem)
