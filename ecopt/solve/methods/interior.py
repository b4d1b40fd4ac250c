"""Interior point, for LPs of many devices and few steps, where the simplex method takes far longer."""

from dataclasses import replace

import numpy as np

from ecopt.model.program import Program
from ecopt.solve.backends.highs import _run, run_highs
from ecopt.solve.backends.solver import FEASIBLE
from ecopt.solve.solution import Job, Solution


def by_interior_point(program: Program, job: Job) -> Solution | None:
    """None unless it finds an optimum whose exclusive flows can be parted at no loss."""
    found, upper = _run(program, job, {"solver": "ipm"}), program.upper.copy()
    bound = found.bound
    while found.status == "optimal" and found.values is not None:
        values = found.values
        pairs = program.exclusive[:, values[program.exclusive].min(axis=0) > FEASIBLE]
        if not pairs.size:
            found = replace(found, bound=bound, reductions=frozenset({"interior point"}))
            found = found.graded(job.settings, "failed")
            return None if found.status == "failed" else found
        upper[np.where(values[pairs[0]] < values[pairs[1]], pairs[0], pairs[1])] = 0
        found = run_highs(replace(program, upper=upper), job, found.basis)
    return None
