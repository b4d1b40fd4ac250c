"""Exact methods for programs of one shape, each in the module under whose name a block leaves a hint.

A module's `solve(program, hint, job)` looks at the matrix, and returns None unless its method fits all of it.
"""

from dataclasses import replace

from ecopt.model.program import Program
from ecopt.solve.methods.dantzig_wolfe import method
from ecopt.solve.solution import Job, Solution


def shortcut(program: Program, job: Job) -> Solution | None:
    for name, hint in () if job.settings.plain else program.shortcuts.items():
        rest = replace(program, shortcuts={k: v for k, v in program.shortcuts.items() if k != name})
        if (solution := method.solve(rest, hint, job)) is not None:
            return solution
    return None
