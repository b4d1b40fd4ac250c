"""The optimum of a convex program without its integers and exclusive pairs."""

from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from ecopt.program.cones import Cones
from ecopt.program.program import Program
from ecopt.solve.backends.clarabel import run_clarabel
from ecopt.solve.backends.highs import FAR, configure, highs_model, pass_hessian
from ecopt.solve.bounds import bounds_of
from ecopt.solve.solution import FEASIBLE, PROVEN_GAP, Job, Solution

CLARABEL = "clarabel"
SMALL_QP = 250  # columns; HiGHS's active-set method can take seconds for a thousand


def solve_continuous(program: Program, job: Job) -> Solution:
    """Solve by Clarabel, or a small QP by HiGHS, which puts variables exactly on their bounds."""
    program = program.relaxed()
    small = program.hessian is not None and len(program.cost) <= SMALL_QP and not program.find(Cones)
    if small and job.seconds_left > 0 and (found := _active_set(program, job)):
        return found
    found = run_clarabel(program, job)
    if found.status == "unbounded":  # Clarabel has shown a ray, and no point from which it starts
        point = run_clarabel(replace(program, cost=np.zeros_like(program.cost), hessian=None), job)
        found = found if point.values is not None else point
    return replace(found, reductions=frozenset({CLARABEL}))


def _active_set(program: Program, job: Job) -> Solution | None:
    """HiGHS's answer, if its duals prove it. The method can cycle, or stop short."""
    assert program.hessian is not None
    highs: Any = highs_model(program)
    pass_hessian(highs, program.hessian)
    highs.setOptionValue("qp_iteration_limit", 100 + 5 * len(program.cost))
    configure(highs, job.settings)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    values, duals = np.array(highs.getSolution().col_value), np.array(highs.getSolution().row_dual)
    slope = np.r_[program.reduced_cost(duals) + program.hessian @ values, duals]
    level = np.r_[values, program.matrix @ values]
    lower, upper = bounds_of(program)
    above, below = level - lower, upper - level
    size, objective = np.abs(level).clip(min=1), program.objective(values)
    gap = float(np.abs(slope) @ np.where(slope > 0, above, below).clip(0, size))
    feasible = (np.minimum(above, below) >= -FEASIBLE * size).all() and size.max() < FAR
    if not (feasible and gap <= PROVEN_GAP * max(abs(objective), 1)):
        return None
    return Solution("optimal", values, objective, objective - gap, duals)
