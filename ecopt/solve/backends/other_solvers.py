"""Every solver but HiGHS, through linopy."""

import logging
import math
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from ecopt.errors import InputError, suggest
from ecopt.model.affine import Affine
from ecopt.model.program import Program
from ecopt.solve.solution import Job, Solution

# Each solver's names for a relative gap and a time limit in seconds, and its options for silence.
_OPTIONS: dict[str, tuple[str | None, str | None, dict[str, Any]]] = {
    "scip": ("limits/gap", "limits/time", {"display/verblevel": 0}),
    "gurobi": ("MIPGap", "TimeLimit", {"OutputFlag": 0}),
    "cplex": ("mip.tolerances.mipgap", "timelimit", {}),
    "xpress": ("miprelstop", "timelimit", {"outputlog": 0}),
    "cbc": ("ratioGap", "sec", {}),
    "glpk": ("mipgap", "tmlim", {}),
    "copt": ("RelGap", "TimeLimit", {"Logging": 0}),
    "mosek": ("MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_OPTIMIZER_MAX_TIME", {}),
    "mindopt": ("MIP/GapRel", "MaxTime", {}),
    "knitro": ("mip_opt_gap_rel", "maxtime", {}),
}
_STATUSES = {"infeasible_or_unbounded": "unbounded"} | {
    each: each for each in ("optimal", "infeasible", "unbounded", "time_limit")
}


def require_solver(job: Job) -> None:
    name, settings = job.settings.solver, job.settings
    if name == "highs":
        return
    if name not in linopy.available_solvers:
        raise InputError(f"solver: '{name}' is not installed; {suggest(name, linopy.available_solvers)}")
    if name not in _OPTIONS and (settings.gap is not None or settings.time_limit is not None):
        raise InputError(f"solver: a gap or a time limit cannot be passed to '{name}'")


def run_linopy(program: Program, job: Job) -> Solution:
    if job.seconds_left <= 0:
        return Solution("time_limit")
    gap_key, time_key, options = _OPTIONS.get(job.settings.solver, (None, None, {}))
    mixed_integer, options = bool(program.integer.any()), dict(options)
    if gap_key and mixed_integer:
        options[gap_key] = job.mip_gap
    if time_key and math.isfinite(job.seconds_left):
        options[time_key] = math.ceil(job.seconds_left) if job.settings.solver == "glpk" else job.seconds_left
    logger = logging.getLogger("linopy")
    level = logger.level
    with linopy.options:
        linopy.options["semantics"] = "v1"
        model, order = _flat_model(program)
        logger.setLevel(logging.ERROR)  # the status says what its warnings would
        try:
            _, condition = model.solve(job.settings.solver, progress=False, **options)
        finally:
            logger.setLevel(level)
    report = getattr(model.solver, "report", None)
    status = _STATUSES.get(condition, "time_limit" if job.seconds_left <= 0 else "failed")
    solved = [each.data.get("solution") for each in model.variables.data.values()]
    if status in ("infeasible", "unbounded") or any(each is None or each.isnull().any() for each in solved):
        return Solution("failed" if status == "optimal" else status)
    values = np.empty(len(order))
    values[order] = np.concatenate([np.asarray(each) for each in solved])
    if (program.violation(values) > 1e-5 * np.maximum(1, abs(program.matrix) @ np.abs(values))).any():
        return Solution("failed" if status == "optimal" else status)  # a stopped solver's last point
    objective = float(program.cost @ values + program.offset)
    bound = -math.inf
    if mixed_integer and report is not None and report.dual_bound is not None:
        bound = report.dual_bound + program.offset
    elif status == "optimal":
        bound = objective - mixed_integer * job.mip_gap * abs(objective - program.offset)
    return Solution(status, values, objective, bound).graded(
        job.settings, "within_gap" if status == "optimal" else status
    )


def _flat_model(program: Program) -> tuple[linopy.Model, np.ndarray]:
    """The model, and the program's column for each of its labels."""
    model, order = linopy.Model(sparse=True), np.argsort(program.integer, kind="stable")
    for name, integer in (("continuous", False), ("integer", True)):
        if (chosen := program.integer == integer).any():
            lower, upper = (xr.DataArray(each[chosen], dims=name) for each in (program.lower, program.upper))
            model.add_variables(lower, upper, name=name, integer=integer)
    matrix, fixed = program.matrix[:, order], program.row_lower == program.row_upper
    for name, sign, bound, kind in (
        ("equal", "=", program.row_lower, fixed),
        ("at_least", ">=", program.row_lower, ~fixed),
        ("at_most", "<=", program.row_upper, ~fixed),
    ):
        if (rows := np.flatnonzero(kind & np.isfinite(bound))).size:
            excess = Affine((pd.RangeIndex(rows.size, name=name),), -bound[rows], matrix[rows])
            model.add_constraints(excess.expression(model), sign, 0, name=name)
    costs = xr.DataArray(program.cost[order], dims="column")
    columns = Affine.of_labels((pd.RangeIndex(len(order), name="column"),), np.arange(len(order)))
    model.add_objective((columns.expression(model) * costs).sum())
    return model, order
