"""The schedules that one program allows and another forbids. Where there are none, the solver proves it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ecopt.case.series import Floats
from ecopt.model.program import Program
from ecopt.options import Settings
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.pairs import with_binaries
from ecopt.solve.solution import Job

_SLACK = 1e-5  # of a row's largest coefficient; a MILP's own tolerance is a tenth of it


def escapes(program: Program, other: Program, constraint: str) -> Iterator[Floats | None]:
    """For each row of `other` that `program` can break, the schedule that breaks it most, and one
    that also minds the goal.

    It is None where the solver gives neither such a schedule nor a proof.
    """
    whole = with_binaries(program, np.ones(program.exclusive.shape[1], dtype=bool))
    relaxed, job = replace(program, integer=np.zeros_like(program.integer)), Job(Settings())
    for row in other.rows[constraint].positions:
        terms = other.matrix[[row]].toarray()[0]
        for sign, bound in ((1, other.row_lower[row]), (-1, other.row_upper[row])):
            floor = sign * bound - _SLACK * other.row_scale[row]
            if not np.isfinite(bound) or (not terms.any() and floor <= 0):
                continue
            for each in (relaxed, whole):
                cost = np.pad(sign * terms, (0, len(each.cost) - len(terms)))
                found = run_solver(replace(each, cost=cost, offset=0.0), job)
                if found.status == "infeasible" or (found.status == "optimal" and found.objective >= floor):
                    break
            else:
                yield None if found.values is None else found.values[: len(terms)]
                # An auxiliary row does harm only in a schedule that also pursues the goal.
                goal = whole.cost * (other.row_scale[row] / max(np.abs(whole.cost).max(), 1e-9))
                if (eager := run_solver(replace(whole, cost=cost + goal), job).values) is not None:
                    yield eager[: len(terms)]
