"""Lexicographic objectives: each tie-break is minimised while every earlier one keeps its value."""

from dataclasses import replace

from ecopt.arrays import Floats
from ecopt.program.program import Program, TieBreak
from ecopt.solve.bounds import optimal_face, with_ceilings
from ecopt.solve.method import Required, Solve
from ecopt.solve.solution import PROVEN_GAP, Job, Solution, worst_status

# What an earlier objective may lose, relative to its size. The second is for when rounding defeats it.
_ROOM = (1e-11, PROVEN_GAP / 2)
_MANY_COLUMNS = 20_000
_PROBE_GAP = 0.5


class Probe(TieBreak):
    """A tie-break that only looks for another optimum, and so need not be solved to its own."""


class Lexicographic(Required):
    name = "tie-breaks"

    def declines(self, program: Program, job: Job) -> str | None:
        return None if program.tie_breaks else "there is one objective"

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        held = replace(program, tie_breaks=())
        first = inner(held, job)
        if first.values is None:
            return first
        found, values, statuses, explanation = first, first.values, [first.status], first.explanation
        for rank, tie_break in enumerate(program.tie_breaks):
            later = replace(job, declined={}, breaks_ties=len(held.row_lower) > len(program.row_lower))
            if probing := isinstance(tie_break, Probe):
                later = later.changed(gap=_PROBE_GAP)
            held, found = _break_tie(held, replace(found, values=values), tie_break, rank, later, inner)
            if found.status == "unbounded":
                return Solution("unbounded", explanation=("a goal that breaks ties has no bound",))
            probed = probing and found.values is not None
            statuses.append("optimal" if probed else found.status.replace("infeasible", "failed"))
            explanation += found.explanation if found.status == "failed" else ()
            values = values if found.values is None else found.values
        status, objective = worst_status(statuses), program.objective(values)
        return replace(first, status=status, values=values, objective=objective, explanation=explanation)


def _break_tie(
    held: Program, best: Solution, tie_break: TieBreak, rank: int, job: Job, inner: Solve
) -> tuple[Program, Solution]:
    """The program of the next goal among the optima of `held`, and its solution.

    A row can hold the earlier objective, but it joins all columns and leaves no interior. So a large LP is
    held by its duals instead.
    """
    assert best.values is not None
    if len(held.cost) >= _MANY_COLUMNS and not job.settings.plain and (face := optimal_face(held, best)):
        found = inner(trial := face.with_objective(tie_break.cost), job)
        most = best.objective + _ROOM[-1] * max(abs(best.objective), 1)
        if found.values is not None and held.objective(found.values) <= most:
            return trial, found
    job = replace(job, breaks_ties=True)
    for room in _ROOM:
        trial = _next(held, best.values, tie_break, rank, room)
        # A schedule that stopped at the time limit still gets a moment for what takes only an LP.
        found = inner(trial, job.finishing() if tie_break.keep_integers else job)
        if found.status not in ("infeasible", "failed"):
            break
    return trial, found


def _next(held: Program, values: Floats, tie_break: TieBreak, rank: int, room: float) -> Program:
    reached = float(held.cost @ values)
    most = reached + room * max(abs(reached + held.offset), 1)
    held = with_ceilings(held, f"goal of rank {rank}", held.cost, most)
    return held.fixed(held.integer & tie_break.keep_integers, values.round()).with_objective(tie_break.cost)
