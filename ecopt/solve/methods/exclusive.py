"""Flows that must not run both ways at once: solve the LP, and add binaries only where they overlap."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Mask
from ecopt.program.program import Program
from ecopt.solve.lp.merged import fastest_lp
from ecopt.solve.lp.reduced import ReducedLP
from ecopt.solve.method import Method, Required, Solve
from ecopt.solve.methods.integers import RoundedStart
from ecopt.solve.methods.sums import SummedBinaries
from ecopt.solve.pairs import close_smaller, overlapping, with_binaries, without_overlap
from ecopt.solve.solution import FEASIBLE, Job, Solution

_FEW_PAIRS = 48
# On some dozen binaries of pairs, sub-MIPs, strong branching and cuts cost too much.
_PLAIN_BRANCHING = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
}


class LazyBinaries(Required):
    """Every round solves a relaxation for a bound, and repairs its solution for a schedule."""

    name = "lazy binaries"

    def declines(self, program: Program, job: Job) -> str | None:
        return None

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        settled = (program.lower == program.upper) & (program.lower == np.round(program.lower))
        if (program.integer & settled).any():
            program = replace(program, integer=program.integer & ~settled)
        lp = fastest_lp(program.relaxed(), job)
        switched = np.zeros(program.exclusive.shape[1], dtype=bool)
        best, bound = Solution("time_limit"), -np.inf
        while True:
            if count := switched.sum() + program.integer.sum():
                so_far = (
                    "" if best.values is None else f", with a schedule in hand at a gap of {best.gap:.2g}"
                )
                job.settings.progress(f"branching on {count:,} integers{so_far}")
                few = count <= _FEW_PAIRS and not program.integer.any()
                relaxed = inner(with_binaries(program, switched), branching_plainly(job) if few else job)
            else:
                relaxed = lp.solve(program.lower, program.upper)
                if relaxed.status == "optimal":
                    lp.remember()
            bound = max(bound, relaxed.bound)
            if relaxed.values is None:
                if best.values is None:
                    return relaxed
                otherwise = relaxed.status.replace("infeasible", "failed")
                return replace(best, bound=bound).graded(job.settings, otherwise)
            repaired, violated = _repair(program, lp, relaxed, bool(count))
            if repaired.values is None and best.values is None and job.seconds_left <= 0:
                lp.job = job.overtime()
                repaired, violated = _repair(program, lp, relaxed, bool(count))
            if repaired.values is not None and not repaired.objective >= best.objective:
                best = replace(repaired, reductions=repaired.reductions | relaxed.reductions)
            best = replace(best, bound=bound).graded(job.settings, job.unproven)
            if best.status != "failed" or not (violated & ~switched).any():
                return best
            switched |= violated


# The end of the chain, which takes any program.
GENERAL: tuple[Method, ...] = (LazyBinaries(), SummedBinaries(), RoundedStart())


def branching_plainly(job: Job) -> Job:
    """The job with HiGHS's options for a MILP of few binaries. A user's own options stand."""
    if job.lacks_highs or job.settings.plain:
        return job
    return job.changed(solver_options={**_PLAIN_BRANCHING, **(job.settings.solver_options or {})})


def _repair(program: Program, lp: ReducedLP, relaxed: Solution, mixed_integer: bool) -> tuple[Solution, Mask]:
    """A schedule with the integers as they are, if any, and every pair that overlapped on the way."""
    assert relaxed.values is not None
    values = relaxed.values[: len(program.cost)]
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.integer] = upper[program.integer] = np.round(values[program.integer])
    stated = found = replace(relaxed, values=values)
    violated = overlapping(program, values)
    if mixed_integer and (violated.any() or program.integer.any()):
        # Without their binaries, settled pairs would overlap again.
        running = values[program.exclusive].max(axis=0) > FEASIBLE
        close_smaller(program, running if len(relaxed.values) > len(values) else violated, values, upper)
        found = lp.solve(lower, upper)
    found, later = without_overlap(program, found, upper, lambda upper: lp.solve(lower, upper))
    return stated if found.values is None and not violated.any() else found, violated | later
