"""Clarabel, an interior-point solver for programs with cones or a convex Hessian, and no integers."""

from threading import Event
from typing import Any

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.program.cones import Cones, tightened
from ecopt.program.program import Program
from ecopt.solve.bounds import relative_violation
from ecopt.solve.interrupts import watched
from ecopt.solve.solution import FEASIBLE, PROVEN_GAP, Job, Solution

_TOLERANCE = 1e-9  # a hundredth of what the whole program then asks of the answer
_STATUSES = {
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
    "MaxTime": "time_limit",
    "CallbackTerminated": "time_limit",
}
# Each attempt after the first is centred on the last point, and its cones are balanced there.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.95},
    {"max_step_fraction": 0.8, "static_regularization_constant": 1e-10, "equilibrate_enable": False},
)


def run_clarabel(program: Program, job: Job) -> Solution:
    """The optimum without integers and exclusive pairs, with the dual objective as its bound."""
    if (program.lower > program.upper).any():
        return Solution("infeasible")
    form, values = _Reduced(program), None
    for options in _ATTEMPTS:
        if job.seconds_left <= 0:
            return Solution("time_limit")
        found = _attempt(form, job, values, options)
        if found.status != "failed":
            return found
        values = found.values
    cause = "the model's units may be far from 1"
    if any(each.kind == "log" for each in program.find(Cones)):
        cause += ", or a logarithm's argument is held at zero or has no upper limit"
    return Solution("failed", explanation=(f"Clarabel reached no accurate answer; {cause}",))


class _Reduced:
    """The program's columns as `start + basis @ x`, where x has only those that are `free`.

    The others are fixed, or are each `defined` by one `defining` row, in which they have `weights`.
    """

    def __init__(self, program: Program) -> None:
        width, by_column = len(program.cost), program.matrix.tocsc()
        side, plain = np.zeros(width), np.zeros(width, dtype=bool)
        for cones in program.find(Cones):
            plain[cones.columns[cones.columns >= 0]] = True
            side[cones.heads] = cones.sign
        plain &= (np.diff(by_column.indptr) == 1) & (program.cost == 0) & np.isposinf(program.upper)
        plain &= program.lower <= np.where(side > 0, 0, -np.inf)
        if program.hessian is not None:
            plain &= program.hessian.diagonal() == 0
        columns = np.flatnonzero(plain)
        rows, weight = by_column.indices[by_column.indptr[columns]], by_column.data[by_column.indptr[columns]]
        lower, upper, room = program.row_lower[rows], program.row_upper[rows], side[columns] * weight
        # A head that stands in one inequality alone may as well take up all of its slack.
        bound = np.where(room < 0, lower, upper)
        fits = (lower == upper) | ((room != 0) & np.isinf(np.where(room < 0, upper, lower)))
        fits = np.flatnonzero(fits & np.isfinite(bound) & (weight != 0))
        chosen = fits[np.unique(rows[fits], return_index=True)[1]]
        columns, rows, weight, bound = columns[chosen], rows[chosen], weight[chosen], bound[chosen]
        free = program.lower != program.upper
        start, free[columns] = np.where(free, 0, program.lower), False
        stated, identity = program.matrix[rows], sp.eye_array(width, format="csc")
        start[columns] = (bound - stated @ start) / weight
        solved = identity[:, columns] @ sp.diags_array(-1 / weight) @ stated[:, free]
        self.program, self.start, self.basis = program, start, sp.csr_array(identity[:, free] + solved)
        self.free, self.defined, self.defining, self.weights = free, columns, rows, weight


def _attempt(form: _Reduced, job: Job, near: Floats | None, options: dict[str, Any]) -> Solution:
    """One run, centred `near` a point. If it fails, its values may serve as the next one's centre."""
    import clarabel

    program, basis = form.program, form.basis
    centre = form.start if near is None else form.start + basis @ near[form.free]
    # Clarabel wants b - A x in a product of cones, and that is sides @ (centre + basis @ x) + constants.
    stated = sp.vstack([program.matrix, sp.eye_array(len(centre))], format="csr")
    lower, upper = np.r_[program.row_lower, program.lower], np.r_[program.row_upper, program.upper]
    rows, kept = len(program.row_lower), np.r_[np.diff((program.matrix @ basis).indptr) > 0, form.free]
    kept[form.defining] = False
    if (relative_violation(program, centre)[~kept[:rows]] > FEASIBLE).any():
        return Solution("infeasible")
    for cones in program.find(Cones):
        if cones.sign > 0:  # the cone itself keeps its head from being negative
            lower[rows + cones.heads[program.lower[cones.heads] == 0]] = -np.inf
    equal = np.flatnonzero(kept & (lower == upper))
    above, below = (np.flatnonzero(kept & (lower != upper) & np.isfinite(each)) for each in (lower, upper))
    linear, sign = np.r_[equal, above, below], np.repeat([1.0, -1.0], [len(equal) + len(above), len(below)])
    sides = [sp.diags_array(sign) @ stated[linear]]
    constants = [np.r_[-lower[equal], -lower[above], upper[below]]]
    kinds = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))]
    for cones in program.find(Cones):
        terms, constant, sizes = _standard_form(cones, centre)
        sides.append(terms)
        constants.append(constant)
        if cones.kind == "log":
            kinds += [clarabel.ExponentialConeT()] * len(sizes)
        else:
            kinds += map(clarabel.SecondOrderConeT, sizes.tolist())
    terms = sp.vstack(sides, format="csr")
    hessian = sp.csr_array((len(centre),) * 2) if program.hessian is None else program.hessian
    settings, offset = clarabel.DefaultSettings(), program.objective(centre)
    tolerances = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), _TOLERANCE)
    if near is not None:
        tolerances["tol_gap_abs"] *= max(abs(offset), 1)
    for key, value in {"verbose": job.settings.solver_log is not None, **tolerances, **options}.items():
        setattr(settings, key, value)
    solver = clarabel.DefaultSolver(
        sp.triu(basis.T @ hessian @ basis, format="csc"),
        (program.cost + hessian @ centre) @ basis,
        sp.csc_array(-(terms @ basis)).sorted_indices(),
        terms @ centre + np.concatenate(constants),
        kinds,
        settings,
    )
    answer = _run(solver, job)
    if status := _STATUSES.get(str(answer.status)):
        return Solution(status)
    if not np.isfinite(step := np.array(answer.x)).all():
        return Solution("failed")
    values = tightened(program, (centre + basis @ step).clip(program.lower, program.upper))
    multipliers, duals = np.array(answer.z), np.zeros(len(lower))
    np.add.at(duals, linear, sign * multipliers[: len(linear)])
    duals[form.defining] = -(multipliers @ terms)[form.defined] / form.weights
    objective, bound = program.objective(values), answer.obj_val_dual + offset
    missed = [relative_violation(program, values), *(each.excess(values) for each in program.find(Cones))]
    accurate = max(answer.r_dual, *(each.max(initial=0) for each in missed)) <= FEASIBLE
    if not (accurate and abs(objective - bound) <= PROVEN_GAP * max(abs(objective), 1)):
        return Solution("failed", values)
    return Solution("optimal", values, objective, min(bound, objective), duals[:rows])


def _standard_form(cones: Cones, centre: Floats) -> tuple[sp.csr_array, Floats, Ints]:
    """The terms and constants of each cone's entries as Clarabel orders them, and each cone's size."""
    columns, constants, weights = cones.columns, cones.constants, np.ones(cones.columns.shape)
    shifts: Floats | float = 0.0
    if cones.kind == "log":  # (t, 1, z)
        columns, weights = np.insert(columns, 1, -1, axis=1), np.insert(weights, 1, 0, axis=1)
        constants = np.insert(constants, 1, 0, axis=1)
        shifts = 1 - weights
    elif cones.kind == "squares":  # ‖(t / s - s, 2 z)‖ ≤ t / s + s, which is best conditioned at s² = t
        head = cones.entries(centre)[:, :1]
        scale = np.sqrt(np.where(head > 1e-6, head, 1))
        columns, constants = np.c_[columns[:, 0], columns], np.c_[constants[:, 0], constants]
        weights = np.c_[1 / scale, 1 / scale, 2 * weights[:, 1:]]
        shifts = np.c_[scale, -scale, 0 * weights[:, 2:]]
    constants = weights * constants + shifts
    used = (columns >= 0) | (constants != 0) | (np.arange(columns.shape[1]) < (3 if cones.sign < 0 else 2))
    held = columns[used] >= 0
    entries = (weights[used][held], columns[used][held], np.r_[0, np.cumsum(held)])
    return sp.csr_array(entries, (len(held), len(centre))), constants[used], used.sum(axis=1)


def _run(solver: Any, job: Job) -> Any:
    """Solve in a thread, so that Ctrl-C and the time limit end it after the iteration that it is in."""
    stopped = Event()
    solver.print_to_buffer()
    solver.set_termination_callback(lambda _: stopped.is_set())
    watched(solver.solve, stopped.set, lambda: job.seconds_left <= 0)
    if (tell := job.settings.solver_log) is not None:
        for line in solver.get_print_buffer().splitlines():
            tell(line)
    return solver.get_solution()
