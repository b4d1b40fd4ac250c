"""HiGHS, called directly, as warm starts between programs of different size need its basis."""

import os
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.errors import InputError, ModelError
from ecopt.options import Settings
from ecopt.program.program import Program
from ecopt.solve.backends.scaling import magnified, restored
from ecopt.solve.interrupts import interrupt_deferred, watched
from ecopt.solve.solution import AT_LOWER, AT_UPPER, BASIC, FEASIBLE, PROVEN_GAP, Basis, Job, Solution

_Status, _Callback = highspy.HighsModelStatus, highspy.cb.HighsCallbackType
_STATUSES = {
    _Status.kOptimal: "optimal",
    _Status.kObjectiveTarget: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kUnboundedOrInfeasible: "unbounded",  # the caller confirms that by finding a feasible point
    _Status.kTimeLimit: "time_limit",
    _Status.kInterrupt: "time_limit",
    _Status.kSolutionLimit: "time_limit",  # the limit on nodes
}
_BASIS_CODES = np.array([highspy.HighsBasisStatus(code) for code in (AT_LOWER, BASIC, AT_UPPER)], object)
# From a good basis, exact edge weights (Devex is 1) and perturbed costs take longer than they save.
_WARM = {
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
# A small MILP is over before these have paid for themselves.
_FEW_INTEGERS = 500
_SMALL = {"mip_heuristic_run_feasibility_jump": False, "mip_allow_restart": False}
# HiGHS drops a node that could gain no more than its mip_feasibility_tolerance, whatever gap was asked for.
_PRUNED, _MAGNIFIED = 1e-6, 1024
_SMALLEST, _LARGEST = 1e-12, 1e15  # the coefficients that HiGHS can be made to take
_DEAF_FROM_ENTRIES = 50_000  # from here, presolve and a MILP's LPs run for seconds without calling back
_PATIENCE_SECONDS = 1
FAR = 1e6  # a QP's optimum beyond this may be only that of its regularisation


def _end_worker_threads() -> None:
    """End HiGHS's one pool of threads, whose size is fixed. It starts another when it needs one."""
    highspy.Highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):  # a child would wait for threads that it does not have
    os.register_at_fork(before=_end_worker_threads)


def highs_model(program: Program) -> highspy.Highs:
    """A silent instance of HiGHS that holds the program's costs, bounds, rows and integers."""
    highs: Any = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    matrix = program.matrix.tocsc()
    if _needs_small_entries(program):
        highs.setOptionValue("small_matrix_value", _SMALLEST)
    status = highs.passModel(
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
    if status == highspy.HighsStatus.kError:
        raise ModelError(
            f"the solver refuses a model whose largest coefficient is {abs(matrix.data).max(initial=0):g}: "
            f"numbers must stay under {_LARGEST:g}. Use other units; diagnose() gives the ranges"
        )
    return highs


def write_model(highs: Any, path: Path) -> bool:
    """Whether the file was written up to its format's last line. HiGHS does not report a full disk."""
    if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
        return False
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 16, 0))
        return file.read().replace(b"\r", b"").endswith((b"\nend\n", b"\nENDATA\n"))


def set_options(highs: Any, **options: Any) -> None:
    for key, value in options.items():
        highs.setOptionValue(key, value)


def pass_hessian(highs: Any, hessian: sp.csr_array) -> None:
    set_options(highs, qp_regularization_value=1e-12)
    half = sp.tril(hessian, format="csc")
    highs.passHessian(half.shape[0], half.nnz, 1, half.indptr, half.indices, half.data)


def _needs_small_entries(program: Program) -> bool:
    """Whether any entry up to 1e-9, which HiGHS would drop, is more than rounding noise."""
    matrix = program.matrix
    small = np.flatnonzero(np.abs(matrix.data) <= 1e-9)
    if not (small := small[matrix.data[small] != 0]).size:
        return False
    size, columns = np.abs(matrix.data[small]), matrix.indices[small]
    scale = program.row_scale[np.searchsorted(matrix.indptr, small, side="right") - 1]
    reach = np.maximum(np.abs(program.lower[columns]), np.abs(program.upper[columns]))
    matters = (size * reach > FEASIBLE) & (size > 1e-14 * scale)
    if (lost := size[matters & (size <= _SMALLEST)]).size:
        raise ModelError(
            f"the solver would drop a coefficient of {lost.max():g}, as it takes none up to {_SMALLEST:g}. "
            "Use other units; diagnose() gives the ranges"
        )
    return bool(matters.any())


def configure(highs: Any, settings: Settings) -> None:
    """Apply the user's `solver_options` and `solver_log`, if HiGHS is the chosen solver."""
    if settings.solver != "highs":
        return
    for key, value in (settings.solver_options or {}).items():
        if highs.setOptionValue(key, value) == highspy.HighsStatus.kError:
            raise InputError(f"solver_options: HiGHS has no option {key} that takes {value!r}")
    if "threads" in (settings.solver_options or {}):
        _end_worker_threads()
    if settings.solver_log is not None:
        set_options(highs, log_to_console=False, output_flag=True)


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
    # Presolve and warm starts have each called feasible programs infeasible, so a second way must agree.
    if solution.status == "infeasible" and start is not None:
        solution = run_with(program, job, {})
    if solution.status == "failed" or (solution.status == "infeasible" and start is None):
        solution = run_with(program, job, {"presolve": "off"})
    if solution.status == "time_limit" and solution.objective - solution.bound <= 2 * _PRUNED:
        return _unpruned(program, job, options, solution)
    return solution


def _unpruned(program: Program, job: Job, options: dict[str, Any], found: Solution) -> Solution:
    """A second solve in a smaller unit of cost, where HiGHS has pruned more than a small objective allows."""
    options = {**options, "mip_abs_gap": _MAGNIFIED * PROVEN_GAP / 2}
    again = restored(run_with(magnified(program, _MAGNIFIED), job, options, None, found.values), _MAGNIFIED)
    if again.values is None:
        return found
    return replace(again, bound=min(max(again.bound, found.bound), again.objective)).graded(job.settings)


def run_with(
    program: Program,
    job: Job,
    options: dict[str, Any],
    start: Basis | None = None,
    incumbent: Floats | None = None,
) -> Solution:
    if job.seconds_left <= 0:
        return Solution("time_limit")
    highs: Any = highs_model(program)
    set_options(highs, time_limit=max(job.seconds_left, 0))
    set_options(highs, **{"mip_rel_gap": job.mip_gap, "mip_abs_gap": PROVEN_GAP / 2, **options})
    configure(highs, job.settings)
    if start is not None:
        basis: Any = highspy.HighsBasis()
        basis.col_status, basis.row_status = (_BASIS_CODES[codes].tolist() for codes in start)
        basis.valid, basis.alien = True, sum(int((codes == BASIC).sum()) for codes in start) != len(start[1])
        highs.setBasis(basis)
    if incumbent is not None:
        highs.setSolution(len(incumbent), np.arange(len(incumbent), dtype=np.int32), incumbent)
    if abandoned := run(highs, job, aside=start is None and program.matrix.nnz >= _DEAF_FROM_ENTRIES):
        return abandoned.graded(job.settings)
    found = answer_of(highs, mixed_integer := bool(program.integer.any()))
    if highs.getModelStatus() == _Status.kUnboundedOrInfeasible and options.get("presolve") != "off":
        return Solution("failed")  # without presolve, HiGHS can often tell which
    if found.values is None:
        return found
    if mixed_integer or found.status != "optimal":
        return found.graded(job.settings)
    duals = np.array(highs.getSolution().row_dual)
    return replace(found, duals=duals, basis=_basis(highs, program, found.values))


def run(highs: Any, job: Job, *, aside: bool) -> Solution | None:
    """Run until HiGHS ends or is stopped. `aside` gives it a thread, for work in which it does not call back.

    If it then overstays the time limit, it is left to end alone, and its best solution so far is returned.
    """
    best, bound, stopped, settings = Solution("time_limit"), -np.inf, Event(), job.settings

    def hear(kind: Any, message: str, state: Any, answer: Any, _: None) -> None:
        nonlocal best, bound
        if settings.solver_log is not None and kind == _Callback.kCallbackLogging:
            settings.solver_log(message.rstrip("\n"))
        elif not aside:
            answer.user_interrupt = bool(stopped.is_set() or settings.stop())
        elif kind == _Callback.kCallbackMipImprovingSolution:
            best = Solution("time_limit", np.array(state.mip_solution), state.objective_function_value)
        else:
            bound = state.mip_dual_bound if kind == _Callback.kCallbackMipInterrupt else bound
            answer.user_interrupt = stopped.is_set()

    def interrupt() -> None:
        stopped.set()
        set_options(highs, time_limit=0.0)  # which presolve reads

    highs.setCallback(hear, None)
    for kind in ("SimplexInterrupt", "IpmInterrupt", "MipInterrupt"):
        highs.startCallback(getattr(_Callback, f"kCallback{kind}"))
    if settings.solver_log is not None:
        highs.startCallback(_Callback.kCallbackLogging)
    if not aside:
        with interrupt_deferred(stopped.set):
            highs.run()
        return None
    highs.startCallback(_Callback.kCallbackMipImprovingSolution)
    ended = watched(highs.run, interrupt, lambda: job.seconds_left <= 0, patience=_PATIENCE_SECONDS)
    return None if ended else replace(best, bound=bound)


def answer_of(highs: Any, mixed_integer: bool) -> Solution:
    """The status, values and bound of a run that has ended."""
    info, status = highs.getInfo(), _STATUSES.get(highs.getModelStatus(), "failed")
    if status not in ("optimal", "time_limit"):
        reason = f"HiGHS stopped with the status '{highs.modelStatusToString(highs.getModelStatus())}'"
        return Solution(status, explanation=(reason,) if status == "failed" else ())
    objective = info.objective_function_value
    bound = info.mip_dual_bound if mixed_integer else objective if status == "optimal" else -np.inf
    if status == "time_limit" and info.primal_solution_status != int(highspy.kSolutionStatusFeasible):
        return Solution(status, bound=bound)
    return Solution(status, np.array(highs.getSolution().col_value), objective, bound)


def _basis(highs: Any, program: Program, values: Floats) -> Basis | None:
    """The optimal basis, with each nonbasic column and row at its nearer bound."""
    if not program.matrix.nnz or (basic := _basic_variables(highs)) is None:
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


def _basic_variables(highs: Any) -> Ints | None:
    """The basic columns, counted from 0, and rows, counted down from -1."""
    if highs.getOptionValue("solver")[1] in ("choose", "simplex"):  # after any other, this call can crash
        outcome, basic = highs.getBasicVariables()
        return basic if outcome == highspy.HighsStatus.kOk else None
    if not (basis := highs.getBasis()).valid:  # slower, as it makes a Python object of each status
        return None
    columns, rows = (np.array(each, int) == BASIC for each in (basis.col_status, basis.row_status))
    return np.r_[np.flatnonzero(columns), -1 - np.flatnonzero(rows)]
