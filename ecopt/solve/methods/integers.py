"""A large MILP, started from its rounded relaxation."""

from dataclasses import replace

import numpy as np

from ecopt.program.program import Program
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.method import Solve
from ecopt.solve.solution import Job, Solution

_MANY = 1000  # integers from which a good start saves more than it takes
_ROUNDING_NODES = 200


class RoundedStart:
    """An early schedule for HiGHS, which cuts at the root for long even where a gap would let it stop."""

    name = "rounded start"

    def declines(self, program: Program, job: Job) -> str | None:
        if not job.settings.gap:
            return "no gap is allowed"
        if program.exclusive.size:
            return "there are exclusive pairs without binaries"
        return f"there are under {_MANY} integers" if program.integer.sum() < _MANY else job.lacks_highs

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        relaxed = run_solver(program.relaxed(), job)
        if relaxed.status != "optimal" or relaxed.values is None:
            return None
        whole = np.round(relaxed.values)
        settled = program.integer & (np.abs(relaxed.values - whole) < 1e-9)
        closer = job.changed(gap=(job.settings.gap or 0) / 5)
        rounded = run_solver(program.fixed(settled, whole), closer, nodes=_ROUNDING_NODES)
        if rounded.values is None:
            return None
        rounded = replace(rounded, bound=relaxed.objective).graded(job.settings)
        if rounded.status != "time_limit":
            return rounded
        found = run_solver(program, job, incumbent=rounded.values)
        best = replace(rounded if found.values is None else found, bound=max(found.bound, rounded.bound))
        return best.graded(job.settings, found.status.replace("infeasible", "failed"))
