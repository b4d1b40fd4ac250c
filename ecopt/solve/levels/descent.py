"""A good first schedule: prices that suit the quantities, then quantities that suit the prices, in turn.

This is the penalty alternating direction method on the sum of slack × multiplier. It proves nothing.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.solve.levels.complementarity import Complementarity
from ecopt.solve.levels.relaxation import Relaxation
from ecopt.solve.solution import Job

_FIRST_PENALTIES = (0.01, 1.0)
_MOST_ROUNDS = 24


def descents(problem: Complementarity, job: Job) -> Iterator[tuple[Ints, Floats]]:
    """For each start that converges, the slack to close in each pair, and the values."""
    program = replace(problem.program.relaxed(), hessian=None)
    pairs, followers = problem.pairs, problem.of_followers
    lp, terms = Relaxation(program, job), pairs.expression(program).matrix(len(program.cost))
    of_slacks, of_multipliers = terms[: len(pairs)], terms[len(pairs) :]
    cost = program.cost / (np.abs(program.cost).max() or 1)
    if (relaxed := lp.least(cost).values) is None:
        return
    for penalty in _FIRST_PENALTIES:
        slacks = pairs.slacks(program, relaxed).clip(0)
        for _ in range(_MOST_ROUNDS):
            if (values := lp.least(cost + penalty * (slacks[0] * followers) @ of_multipliers).values) is None:
                break
            multipliers = pairs.slacks(program, values)[1].clip(0) * followers
            if (values := lp.least(cost + penalty * multipliers @ of_slacks).values) is None:
                break
            slacks, penalty = pairs.slacks(program, values).clip(0), 2 * penalty
            if slacks[0] @ multipliers < 1e-9:
                yield np.where(followers, multipliers <= slacks[0], slacks.argmin(axis=0)), values
                break
