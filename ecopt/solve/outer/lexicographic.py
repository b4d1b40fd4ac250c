"""Lexicographic objectives: each tie-break is minimised while every earlier one keeps its value."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.program.program import Program, TieBreak
from ecopt.program.rows import RowData
from ecopt.solve.method import Required, Solve
from ecopt.solve.solution import PROVEN_GAP, Job, Solution, worst_status

# What an earlier objective may lose, relative to its size. The second is for when rounding defeats it.
_ROOM = (1e-11, PROVEN_GAP / 2)


class Lexicographic(Required):
    name = "tie-breaks"

    def declines(self, program: Program, job: Job) -> str | None:
        return None if program.tie_breaks else "there is one objective"

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        held = replace(program, tie_breaks=())
        first = inner(held, job)
        if first.values is None:
            return first
        values, statuses = first.values, [first.status]
        later = replace(job, declined={}, breaks_ties=True)
        for rank, tie_break in enumerate(program.tie_breaks):
            for room in _ROOM:
                trial = _next(held, values, tie_break, rank, room)
                # A schedule that stopped at the time limit still gets a moment for what takes only an LP.
                found = inner(trial, later.finishing() if tie_break.keep_integers else later)
                if found.status not in ("infeasible", "failed"):
                    break
            if found.status == "unbounded":
                return Solution("unbounded", explanation=("a goal that breaks ties has no bound",))
            statuses.append(found.status.replace("infeasible", "failed"))
            held, values = trial, values if found.values is None else found.values
        objective = float(program.cost @ values + program.offset)
        return replace(first, status=worst_status(statuses), values=values, objective=objective)


def _next(held: Program, values: Floats, tie_break: TieBreak, rank: int, room: float) -> Program:
    reached, scale = float(held.cost @ values), np.abs(held.cost).max(initial=0) or 1.0
    most = reached + room * max(abs(reached + held.offset), 1)
    terms = sp.csr_array(held.cost[None] / scale)
    row = RowData((), np.zeros(1, dtype=int), terms, np.array([-np.inf]), np.array([most / scale]))
    lower, upper = (
        np.where(held.integer & tie_break.keep_integers, np.round(values), each)
        for each in (held.lower, held.upper)
    )
    kept = held.with_rows(f"goal of rank {rank}", row)
    return replace(kept, cost=tie_break.cost, offset=0.0, lower=lower, upper=upper)
