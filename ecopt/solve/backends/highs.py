"""HiGHS, called directly, as warm starts between programs of different size need its basis."""

from typing import Any

import highspy
import numpy as np

from ecopt.case.series import Floats
from ecopt.model.program import Program
from ecopt.solve.interrupts import run_until_stopped
from ecopt.solve.solution import AT_LOWER, AT_UPPER, BASIC, PROVEN_GAP, Basis, Job, Solution

_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kTimeLimit: "time_limit",
    _Status.kInterrupt: "time_limit",
    _Status.kSolutionLimit: "time_limit",  # the limit on nodes
}
_BASIS_CODES = np.array(
    [getattr(highspy.HighsBasisStatus, key) for key in ("kLower", "kBasic", "kUpper")], object
)
# From a good basis, exact edge weights (Devex is 1) and perturbed costs take longer than they save.
_WARM = {
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
# A small MILP is over before these have paid for themselves.
_FEW_INTEGERS = 500
_SMALL = {"mip_heuristic_run_feasibility_jump": False, "mip_allow_restart": False}


def loaded(program: Program) -> highspy.Highs:
    highs: Any = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    matrix = program.matrix.tocsc()
    highs.passModel(
        *matrix.shape[::-1],
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data.astype(float),
        program.integer.astype(np.int32),
    )
    return highs


def run_highs(
    program: Program,
    job: Job,
    start: Basis | None = None,
    incumbent: Floats | None = None,
    nodes: int | None = None,
) -> Solution:
    options: dict[str, Any] = {} if start is None else _WARM
    if not job.settings.plain and 0 < program.integer.sum() <= _FEW_INTEGERS:
        options = _SMALL
    if nodes is not None:
        return run_with(program, job, {**options, "mip_max_nodes": nodes})
    solution = run_with(program, job, options, start, incumbent)
    # Presolve has called feasible models infeasible, and cannot tell infeasible from unbounded.
    doubtful = solution.status == "infeasible" and "presolve" not in options
    if doubtful or solution.status == "failed":
        solution = run_with(program, job, {"presolve": "off"})
    return solution


def run_with(
    program: Program,
    job: Job,
    options: dict[str, Any],
    start: Basis | None = None,
    incumbent: Floats | None = None,
) -> Solution:
    if job.seconds_left <= 0:
        return Solution("time_limit")
    highs: Any = loaded(program)
    limits = {
        "time_limit": max(job.seconds_left, 0),
        "mip_rel_gap": job.mip_gap,
        "mip_abs_gap": PROVEN_GAP / 2,
    }
    for key, value in {**limits, **options}.items():
        highs.setOptionValue(key, value)
    if start is not None:
        basis: Any = highspy.HighsBasis()
        basis.col_status, basis.row_status = (_BASIS_CODES[codes].tolist() for codes in start)
        basis.valid, basis.alien = True, sum(int((codes == BASIC).sum()) for codes in start) != len(start[1])
        highs.setBasis(basis)
    if incumbent is not None:
        highs.setSolution(len(incumbent), np.arange(len(incumbent), dtype=np.int32), incumbent)
    run_until_stopped(highs, job.settings)
    info, status = highs.getInfo(), _STATUSES.get(highs.getModelStatus(), "failed")
    if highs.getModelStatus() == _Status.kUnboundedOrInfeasible and options.get("presolve") == "off":
        status = "unbounded"  # the caller confirms that by finding a feasible point
    feasible = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
    mixed_integer = bool(program.integer.any())
    if status != "optimal" and not (status == "time_limit" and feasible):
        return Solution(
            status, bound=info.mip_dual_bound if mixed_integer and status == "time_limit" else -np.inf
        )
    found, objective = highs.getSolution(), info.objective_function_value
    values = np.array(found.col_value)
    if mixed_integer or status != "optimal":
        bound = info.mip_dual_bound if mixed_integer else -np.inf
        return Solution(status, values, objective, bound).graded(job.settings)
    duals = np.array(found.row_dual)
    return Solution(status, values, objective, objective, duals, _basis(highs, program, values))


def _basis(highs: Any, program: Program, values: Floats) -> Basis | None:
    """From the basic set and the values, since reading HiGHS's own statuses makes a Python object of each."""
    if not program.matrix.nnz:
        return None
    outcome, basic = highs.getBasicVariables()
    if outcome != highspy.HighsStatus.kOk:
        return None
    columns, rows = (
        np.where(np.abs(upper - level) < np.abs(level - lower), AT_UPPER, AT_LOWER).astype(np.int8)
        for lower, level, upper in (
            (program.lower, values, program.upper),
            (program.row_lower, program.matrix @ values, program.row_upper),
        )
    )
    columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = BASIC
    return columns, rows
