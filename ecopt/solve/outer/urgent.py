"""Columns whose sum is made as small as it can be, before any cost counts."""

from dataclasses import replace

import numpy as np

from ecopt.program.program import Program
from ecopt.program.structures import Urgent
from ecopt.solve.bounds import with_ceilings
from ecopt.solve.method import Required, Solve
from ecopt.solve.solution import Job, Solution, worst_status

_ROOM = 1e-9


class UrgentFirst(Required):
    name = "urgent first"

    def declines(self, program: Program, job: Job) -> str | None:
        return None if program.find(Urgent) else "nothing is urgent"

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        cost = np.zeros_like(program.cost)
        for each in program.find(Urgent):
            cost[each.columns] = 1
        first = inner(program.with_objective(cost), job.changed(gap=None))
        if first.values is None:
            return first
        most = first.objective + _ROOM * max(first.objective, 1)
        found = inner(with_ceilings(program, self.name, cost, most), job).trimmed(program)
        return replace(found, status=worst_status([first.status, found.status]))
