"""Interior point, for LPs of many homes and few steps, where the simplex method takes far longer."""

from dataclasses import replace

from ecopt.arrays import Floats
from ecopt.program.program import Program
from ecopt.program.structures import Service
from ecopt.solve.backends.highs import run_highs, run_with
from ecopt.solve.method import Solve
from ecopt.solve.pairs import without_overlap
from ecopt.solve.solution import Job, Solution

_MANY_HOMES, _MOST_STEPS = 40, 100


class InteriorPoint:
    name = "interior point"

    def declines(self, program: Program, job: Job) -> str | None:
        shapes = [each.rows.shape for each in program.find(Service)]
        if not any(homes >= _MANY_HOMES and steps <= _MOST_STEPS for homes, steps in shapes):
            return f"there is no offer of at least {_MANY_HOMES} homes over at most {_MOST_STEPS} steps"
        return "there are integers" if program.integer.any() else job.lacks_highs

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution | None:
        """The LP's optimum, or None unless its exclusive flows can be parted at no loss."""
        last = relaxed = run_with(program, job, {"solver": "ipm"})

        def solve_within(upper: Floats) -> Solution:
            nonlocal last
            last = run_highs(replace(program, upper=upper), job, last.basis)
            return last

        found = without_overlap(program, relaxed, program.upper, solve_within)[0]
        found = replace(found, bound=relaxed.bound).graded(job.settings, "failed")
        return None if found.status == "failed" else found
