"""The interface of the solve chain's methods, and the loop that tries them. See docs/methods.md."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np

from ecopt.audit.check import TOLERANCE
from ecopt.program.program import Program
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.pairs import with_binaries
from ecopt.solve.solution import Job, Solution

Solve = Callable[[Program, Job], Solution]


@runtime_checkable
class Method(Protocol):
    """An exact way to solve programs of some shape."""

    name: str  # its word in `result.reductions`, `result.declined` and the setting `without`

    def declines(self, program: Program, job: Job) -> str | None:
        """Why the method does not fit, or None. This is asked of every program, so it must be quick."""

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        """A solution with a proven bound, or None to pass it on. `inner` is the rest of the chain."""


class Required:
    """Marks a method that carries out part of what was asked, such as tie-breaks, and so is never off."""


def run_chain(program: Program, job: Job, chain: Sequence[Method] = ()) -> Solution:
    """The answer of the first method that has one, or else the solver's, with a binary for every pair."""
    for place, method in enumerate(chain):
        inner = partial(run_chain, chain=chain[place + 1 :])
        if isinstance(method, Required):
            if not method.declines(program, job) and (found := method.solve(program, job, inner)):
                return found
        elif not job.uses(method.name):
            continue
        elif reason := method.declines(program, job):
            job.note(method.name, reason)
        elif (found := method.solve(program, job, inner)) is None:
            job.declined.setdefault(method.name, "it reached no proof")
        elif fault := fault_of(program, found):
            job.note(method.name, f"its answer was discarded, as {fault}")
        elif found.values is None:
            return found
        else:
            found = replace(found, reductions=found.reductions | {method.name})
            return found.graded(job.settings, "failed" if found.status == "failed" else "time_limit")
    switched = with_binaries(program, program.upper[program.exclusive].min(axis=0) > 0)
    return run_solver(switched, job).trimmed(program)


def fault_of(program: Program, found: Solution) -> str | None:
    """Why the whole program rejects a method's answer, or None if it confirms it."""
    if (values := found.values) is None:
        return "it has no values" if found.status in ("optimal", "within_gap") else None
    if np.shape(values) != program.cost.shape or not np.isfinite(values).all():
        return "it lacks a number for some column"
    size = np.maximum(np.abs(values), 1)
    if (np.maximum(program.lower - values, values - program.upper) > TOLERANCE * size).any():
        return "it breaks a bound"
    missed = np.flatnonzero((violation := program.violation(values)) > TOLERANCE)
    if (violation[missed] > TOLERANCE * (abs(program.matrix[missed]) @ np.abs(values))).any():
        return "it breaks a row"
    if (np.abs(values - values.round()) > TOLERANCE * size)[program.integer].any():
        return "an integer is fractional"
    if (values[program.exclusive].min(axis=0) > TOLERANCE * size[program.exclusive].max(axis=0)).any():
        return "exclusive flows overlap"
    for name, amounts in program.violations(values).items():
        if (amounts > TOLERANCE).any():
            return f"it breaks the constraint '{name}'"
    objective = program.objective(values)
    room = TOLERANCE * max(abs(objective), 1)
    if not abs(objective - found.objective) <= room:
        return "its objective is not the cost of its values"
    if not found.bound <= objective + room:
        return "its bound lies above its own schedule"
    claimed = found.status == "optimal" and found.gap > TOLERANCE
    return "its bound does not prove it optimal" if claimed else None
