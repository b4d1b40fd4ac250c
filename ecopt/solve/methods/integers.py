"""Mixed-integer programs: sum what acts alike, and start from the rounded relaxation."""

from dataclasses import replace

import numpy as np

from ecopt.model.program import Program
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.methods.sums import parallel_binaries, split, summed
from ecopt.solve.solution import Job, Solution

_MANY = 1000  # integers from which a good start saves more than it takes
_ROUNDING_NODES = 200


def solve_integers(program: Program, job: Job) -> Solution:
    if job.settings.plain:
        return run_solver(program, job)
    sums = parallel_binaries(program)
    while sums:
        found = _from_rounding(summed(program, sums), job)
        if found.values is None:
            if found.status != "unbounded":
                return found
            break
        values, missed = split(found.values, sums)
        if not missed:
            return replace(found, values=values, reductions=found.reductions | {"summed binaries"})
        sums = [each for each in sums if each not in missed]
        sums += [replace(each, integer=True) for each in missed if not each.integer]
    return _from_rounding(program, job)


def _from_rounding(program: Program, job: Job) -> Solution:
    """HiGHS cuts at the root for long before it looks for a schedule, even where a gap would let it stop."""
    if not job.settings.gap or job.settings.solver != "highs" or program.integer.sum() < _MANY:
        return run_solver(program, job)
    relaxed = run_solver(replace(program, integer=np.zeros_like(program.integer)), job)
    if relaxed.status != "optimal" or relaxed.values is None:
        return run_solver(program, job)
    whole = np.round(relaxed.values)
    settled = program.integer & (np.abs(relaxed.values - whole) < 1e-9)
    lower, upper = (np.where(settled, whole, each) for each in (program.lower, program.upper))
    closer = replace(job, settings=replace(job.settings, gap=job.settings.gap / 5))
    rounded = run_solver(replace(program, lower=lower, upper=upper), closer, nodes=_ROUNDING_NODES)
    if rounded.values is None:
        return run_solver(program, job)
    rounded = replace(rounded, bound=relaxed.objective).graded(job.settings)
    if rounded.status != "time_limit":
        return rounded
    found = run_solver(program, job, incumbent=rounded.values)
    best = rounded if found.values is None else found
    return replace(best, bound=max(found.bound, rounded.bound)).graded(
        job.settings, found.status.replace("infeasible", "failed")
    )
