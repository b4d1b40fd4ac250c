"""Flows that must not run both ways at once: solve the LP, and add binaries only where it cheats."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.case.series import Floats
from ecopt.model.internals import Mask, RowData
from ecopt.model.program import Program
from ecopt.solve.backends.solver import FEASIBLE
from ecopt.solve.lp.merged import fastest_lp
from ecopt.solve.lp.reduced import ReducedLP
from ecopt.solve.lp.warm import recall, remember
from ecopt.solve.methods.integers import solve_integers
from ecopt.solve.solution import Job, Solution


def solve_program(program: Program, job: Job) -> Solution:
    """Every round solves a relaxation for a bound, and repairs its solution for a schedule."""
    settled = (program.lower == program.upper) & (program.lower == np.round(program.lower))
    if (program.integer & settled).any():
        program = replace(program, integer=program.integer & ~settled)
    lp = fastest_lp(replace(program, integer=np.zeros_like(program.integer)), job)
    if start := recall(lp.program, job.settings):
        lp.start_from(start)
    switched = np.zeros(program.exclusive.shape[1], dtype=bool)
    best, bound = Solution("time_limit"), -np.inf
    while True:
        mixed_integer = bool(switched.any() or program.integer.any())
        if mixed_integer:
            so_far = "" if best.values is None else f", with a schedule in hand at a gap of {best.gap:.2g}"
            job.settings.progress(f"branching on {switched.sum() + program.integer.sum():,} integers{so_far}")
            relaxed = solve_integers(with_binaries(program, switched), job)
        else:
            relaxed = lp.solve(program.lower, program.upper)
            if relaxed.status == "optimal":
                remember(lp.program, job.settings, lp.start)
        bound = max(bound, relaxed.bound)
        if relaxed.values is None:
            if best.values is None:
                return relaxed
            return replace(best, bound=bound).graded(
                job.settings, relaxed.status.replace("infeasible", "failed")
            )
        repaired, cheating = _repair(program, lp, relaxed, mixed_integer)
        if repaired.values is None and best.values is None and job.seconds_left <= 0:
            lp.job = job.overtime()
            repaired, cheating = _repair(program, lp, relaxed, mixed_integer)
        if repaired.values is not None and not repaired.objective >= best.objective:
            best = replace(repaired, reductions=repaired.reductions | relaxed.reductions)
        stuck = not (cheating & ~switched).any()
        best = replace(best, bound=bound).graded(
            job.settings, "time_limit" if job.seconds_left <= 0 else "failed"
        )
        if best.status != "failed" or stuck:
            return best
        switched |= cheating


def with_binaries(program: Program, switched: Mask) -> Program:
    """A binary for each of these pairs, which opens either its first or its second column."""
    if not switched.any():
        return program
    pairs, width = program.exclusive[:, switched], len(program.cost)
    count, most = pairs.shape[1], program.upper[pairs]
    program = program.with_columns(
        sp.csr_array((len(program.row_lower), count)), np.zeros(count), 1, integer=True
    )
    rows, binaries = np.arange(2 * count), np.tile(width + np.arange(count), 2)
    places = (np.r_[rows, rows], np.r_[pairs.ravel(), binaries])
    terms = sp.csr_array(
        (np.r_[np.ones(2 * count), -most[0], most[1]], places), shape=(2 * count, width + count)
    )
    coords = (pd.RangeIndex(2 * count, name="switch"),)
    upper = np.r_[np.zeros(count), most[1]]
    return program.with_rows("exclusive", RowData(coords, rows, terms, np.full(2 * count, -np.inf), upper))


def _overlapping(program: Program, values: Floats) -> Mask:
    return np.asarray(values[program.exclusive].min(axis=0) > FEASIBLE)


def _repair(program: Program, lp: ReducedLP, relaxed: Solution, mixed_integer: bool) -> tuple[Solution, Mask]:
    """Close the smaller flow of each overlapping pair until none is left, with the integers as they are.

    Returns the last solution, which may have failed, and every pair that overlapped on the way.
    """
    assert relaxed.values is not None
    values = relaxed.values[: len(program.cost)]
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.integer] = upper[program.integer] = np.round(values[program.integer])
    cheating = overlapping = _overlapping(program, values)
    solution = replace(relaxed, values=values)
    if mixed_integer:
        # Without their binaries, settled pairs would start to cheat again.
        running = values[program.exclusive].max(axis=0) > FEASIBLE
        overlapping = running if len(relaxed.values) > len(values) else overlapping
        if not cheating.any() and not program.integer.any():
            return solution, cheating
    unpolished = solution if mixed_integer and not cheating.any() else None
    while mixed_integer or overlapping.any():
        pairs = program.exclusive[:, overlapping]
        upper[np.where(values[pairs[0]] < values[pairs[1]], pairs[0], pairs[1])] = 0
        solution, mixed_integer = lp.solve(lower, upper), False
        if solution.values is None:
            return unpolished or solution, cheating
        values = solution.values
        overlapping = _overlapping(program, values)
        cheating = cheating | overlapping
    return solution, cheating
