"""One call of the chosen solver."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats
from ecopt.program.program import Program
from ecopt.solve.backends.highs import run_highs
from ecopt.solve.backends.other_solvers import run_other
from ecopt.solve.backends.scaling import cost_factor, magnified, restored
from ecopt.solve.solution import FEASIBLE, Basis, Job, Solution


def run_solver(
    program: Program,
    job: Job,
    start: Basis | None = None,
    *,
    incumbent: Floats | None = None,
    nodes: int | None = None,
) -> Solution:
    """The chosen solver's answer. Only HiGHS takes `start`, `incumbent` and a limit on `nodes`."""
    # Solvers differ on rows without variables, and on models without any.
    empty = np.diff(program.matrix.indptr) == 0
    broken = (program.row_lower[empty] > FEASIBLE) | (program.row_upper[empty] < -FEASIBLE)
    if broken.any() or (program.lower > program.upper).any():
        return Solution("infeasible")
    if not len(program.cost):
        return Solution("optimal", np.zeros(0), program.offset, program.offset, np.zeros(len(empty)))
    scaled = program if (factor := cost_factor(program)) == 1 else magnified(program, factor)
    if job.settings.solver == "highs":
        solution = restored(run_highs(scaled, job, start, incumbent, nodes), factor)
    else:
        solution = restored(run_other(scaled, job), factor)
    if solution.values is not None:
        return solution.graded(job.settings, solution.status)
    if solution.status == "unbounded" and program.cost.any():
        # Some solvers say only "infeasible or unbounded".
        feasibility = run_solver(replace(program, cost=np.zeros_like(program.cost)), job)
        return solution if feasibility.values is not None else replace(feasibility, bound=-np.inf)
    return Solution("infeasible") if solution.status == "unbounded" else solution
