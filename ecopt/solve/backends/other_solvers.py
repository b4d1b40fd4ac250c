"""Every solver but HiGHS: four by adapters of their own, and the rest through linopy."""

import logging
import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats
from ecopt.errors import EcoptError, InputError, suggest
from ecopt.model.affine import Affine
from ecopt.program.program import Program
from ecopt.solve.backends.adapters import ADAPTERS, Answer, Call
from ecopt.solve.backends.highs import highs_model, write_model
from ecopt.solve.bounds import relative_violation
from ecopt.solve.interrupts import watched
from ecopt.solve.solution import Job, Solution

# Each solver's names for a relative gap and a time limit in seconds, and its other options.
_OPTIONS: dict[str, tuple[str | None, str | None, dict[str, Any]]] = {
    "highs": ("mip_rel_gap", "time_limit", {}),
    "scip": ("limits/gap", "limits/time", {"numerics/feastol": 1e-7}),
    "gurobi": ("MIPGap", "TimeLimit", {}),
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
    for key, setting in zip(_OPTIONS.get(name, ()), ("gap", "time_limit"), strict=False):
        if str(key).lower() in map(str.lower, settings.solver_options or {}):
            raise InputError(f"solver_options: give {setting} in place of {key}, as every round shares it")
    if name == "highs":
        return
    if name == "clarabel":
        raise InputError("solver: leave it unset, as ecopt itself chooses Clarabel where a model needs it")
    if name not in linopy.available_solvers:
        raise InputError(f"solver: '{name}' is not installed; {suggest(name, linopy.available_solvers)}")
    if name not in _OPTIONS and (settings.gap is not None or settings.time_limit is not None):
        raise InputError(f"solver: a gap or a time limit cannot be passed to '{name}'")


def run_other(program: Program, job: Job) -> Solution:
    if job.seconds_left <= 0:
        return Solution("time_limit")
    name, mixed_integer = job.settings.solver, bool(program.integer.any())
    gap_key, time_key, options = _OPTIONS.get(name, (None, None, {}))
    options = {**options, **(job.settings.solver_options or {})}
    if gap_key and mixed_integer:
        options[gap_key] = job.mip_gap
    if time_key and math.isfinite(job.seconds_left):
        options[time_key] = max(job.seconds_left, 1e-3)
    whole = with_constant_as_column(program)  # so that it counts in a relative gap
    with TemporaryDirectory() as folder:
        log = Path(folder, "solver.log")
        log.touch()
        with log.open("rb") as lines:
            forward = partial(_forward, lines, job)
            if name in ADAPTERS:
                if not write_model(highs_model(whole), path := Path(folder, "program.mps")):
                    raise EcoptError(f"{path}: the solver's input cannot be written whole; is the disk full?")
                watch = partial(watched, stop=job.settings.stop, meanwhile=forward)
                status, values, bound = ADAPTERS[name](Call(path, log, options, mixed_integer, watch))
            else:
                status, values, bound = _through_linopy(whole, name, options, log)
            forward()
        last_line = log.read_text(errors="replace").strip().rpartition("\n")[2].strip()
    reason = f"{name} stopped with the status '{status}'" + (last_line and f"; its log ends: {last_line}")
    status = _STATUSES.get(status, job.unproven)
    values = None if values is None or status in ("infeasible", "unbounded") else values[:-1]
    if values is None or _is_infeasible(program, values):  # as a stopped solver's last point may be
        if status == "optimal":
            return Solution("failed", explanation=(f"{name}'s optimum breaks a constraint or a bound",))
        return Solution(status, explanation=(reason,) if status == "failed" else ())
    objective = float(program.cost @ values + program.offset)
    if status == "optimal" and (bound is None or not mixed_integer):
        bound = objective - mixed_integer * job.mip_gap * abs(objective)
    found = Solution(status, values, objective, -math.inf if bound is None or bound < -1e19 else bound)
    found = found.graded(job.settings, "within_gap" if status == "optimal" else status)
    return replace(found, explanation=(reason,)) if found.status == "failed" else found


def with_constant_as_column(program: Program) -> Program:
    """The objective's constant as a last column fixed at 1. Solvers disagree on how a file states one."""
    return replace(program, offset=0.0).with_columns(None, np.array([program.offset]), 1, lower=1)


def _is_infeasible(program: Program, values: Floats) -> bool:
    missed = np.r_[relative_violation(program, values), program.lower - values, values - program.upper]
    return bool((missed > 1e-5).any())


def _forward(log: BinaryIO, job: Job) -> None:
    """Pass on the lines that the solver has finished since the last call."""
    while (tell := job.settings.solver_log) is not None and (line := log.readline()):
        if not line.endswith(b"\n"):
            log.seek(-len(line), os.SEEK_CUR)
            return
        tell(line.decode(errors="replace").rstrip())


def _through_linopy(program: Program, name: str, options: dict[str, Any], log: Path) -> Answer:
    logger = logging.getLogger("linopy")
    level = logger.level
    with linopy.options:
        linopy.options["semantics"] = "v1"
        model, order = _flat_model(program)
        logger.setLevel(logging.ERROR)  # the status says what its warnings would
        try:
            _, condition = model.solve(name, progress=False, log_fn=log, **options)
        finally:
            logger.setLevel(level)
    report = getattr(model.solver, "report", None)
    solved = [each.data.get("solution") for each in model.variables.data.values()]
    if any(each is None or each.isnull().any() for each in solved):
        return condition, None, None
    values = np.empty(len(order))
    values[order] = np.concatenate([np.asarray(each) for each in solved])
    return condition, values, report and report.dual_bound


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
    # From linopy's own variables: its writer leaves out an objective of any subclass, such as an `Affine`'s.
    costs = {"continuous": program.cost[~program.integer], "integer": program.cost[program.integer]}
    terms = [(each * xr.DataArray(costs[name], dims=name)).sum() for name, each in model.variables.items()]
    model.add_objective(sum(terms[1:], terms[0]))
    return model, order
