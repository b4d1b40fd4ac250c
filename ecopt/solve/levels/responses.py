"""The followers' best responses to prices, each from its last basis, here or on workers."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ecopt.arrays import Floats
from ecopt.options import current_settings
from ecopt.parallel import mapped
from ecopt.program.program import Program
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.levels.game import Game, Reaction
from ecopt.solve.levels.restricted import solve_restricted
from ecopt.solve.solution import Basis, Job, Solution

_GROUP_COLUMNS = 5_000  # smaller followers share an LP


class FollowerLPs:
    """The followers' LPs, grouped by independent parts.

    Bases travel with the work, so any worker may take any.
    """

    def __init__(self, game: Game, job: Job, spread: bool = False) -> None:
        self._game, self._job, self._spread, follower = game, job, spread, game.follower
        sizes = np.bincount(follower.column_part, minlength=follower.parts)
        group = np.unique((np.cumsum(sizes) - sizes) // _GROUP_COLUMNS, return_inverse=True)[1]
        columns, rows = (group[each] for each in (follower.column_part, follower.row_part))
        alone, groups = follower.alone(), range(group[-1] + 1)
        self._places = [(np.flatnonzero(columns == n), np.flatnonzero(rows == n)) for n in groups]
        self._programs = [alone.part(columns == n, rows == n) for n in groups]
        self._bases: list[Basis | None] = [None] * len(self._places)

    def respond(self, prices: Floats) -> Reaction | None:
        game, job, follower = self._game, self._job, self._game.follower
        values, duals = np.zeros(len(game.program.cost)), np.zeros(len(follower.rows))
        values[game.prices] = prices
        slope = follower.slope(values)
        work = [
            (replace(program, cost=slope[columns]), basis)
            for program, (columns, _), basis in zip(self._programs, self._places, self._bases, strict=True)
        ]
        if (left := job.seconds_left) <= 0:
            return None
        if self._spread:  # workers cannot hear `stop`, so it is asked between two responses
            given = job.settings.changed(time_limit=None, progress=job.quiet().settings.progress)
            answers = mapped(partial(_solve_on_worker, left), work, given)
        else:
            answers = []
            for program, basis in work:
                # A first solve starts from the basis of the follower before, if that has the same shape.
                if basis is None and answers and (last := answers[-1].basis) is not None:
                    basis = last if (len(last[1]), len(last[0])) == program.matrix.shape else None
                answers.append(run_solver(program, job, basis))
        for number, ((columns, rows), found) in enumerate(zip(self._places, answers, strict=True)):
            if found.status != "optimal":
                return None
            values[follower.columns[columns]], duals[rows] = found.values, found.duals
            self._bases[number] = found.basis
        return Reaction(values, duals)


def _solve_on_worker(seconds: float, work: tuple[Program, Basis | None]) -> Solution:
    job = Job(replace(current_settings(), time_limit=seconds if math.isfinite(seconds) else None))
    return run_solver(work[0], job, work[1])


def optimistic(game: Game, response: Reaction, job: Job) -> Reaction | None:
    """The best response to the same prices that the leader prefers."""
    return completed(response, game.optimal_face(response), job)


def completed(response: Reaction, program: Program, job: Job) -> Reaction | None:
    """The response with the leader's best values in a restriction of the game's program."""
    values = solve_restricted(program, job).values
    return None if values is None else Reaction(values, response.duals, program.objective(values))
