"""A program solved as the settings say."""

from ecopt.errors import InputError
from ecopt.model.program import Program
from ecopt.solve.methods.lexicographic import solve_in_order
from ecopt.solve.methods.rolling import solve_rolling
from ecopt.solve.solution import Job, Solution


def solve(program: Program, job: Job) -> Solution:
    if job.settings.window_hours is not None:
        return solve_rolling(program, job)
    if job.settings.look_ahead_hours:
        raise InputError("look_ahead_hours: needs window_hours")
    return solve_in_order(program, job)
