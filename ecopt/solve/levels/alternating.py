"""A first answer by the penalty alternating direction method, from the high-point relaxation's optimum.

Prices that leave the quantities the least regret, then quantities that lean towards those prices, in turn
and with a rising penalty. Each round's prices are also tried as they are. It proves nothing.
"""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats
from ecopt.solve.levels.game import Game
from ecopt.solve.levels.price_search import PRICE_SEARCH
from ecopt.solve.levels.responses import FollowerLPs, optimistic
from ecopt.solve.levels.restricted import solve_restricted
from ecopt.solve.levels.search import Search
from ecopt.solve.levels.support import least_regret, supporting_prices
from ecopt.solve.solution import Job

ALTERNATING = "alternating"
_FIRST_PENALTY = 0.05  # the weight of the followers' regret, with both objectives at a typical slope of 1
_MOST_ROUNDS = 30
_NO_REGRET = 1e-8


def alternate(search: Search, job: Job) -> str:
    if not search.game.is_linear:
        return "a follower's objective is quadratic"
    if PRICE_SEARCH in search.used:
        return "the price search has found an answer"
    if search.central is None:
        return "the high-point relaxation gave no start"
    job.settings.progress("alternating between prices and quantities")
    game, last = search.game, np.inf
    values: Floats | None = search.central
    costs = np.abs(game.program.cost[game.program.cost != 0])
    penalty = _FIRST_PENALTY * (np.median(costs) if costs.size else 1) / game.typical_slope
    followers = FollowerLPs(game, job)
    for _ in range(_MOST_ROUNDS):
        if values is None or search.is_settled or not (step := least_regret(game, values, penalty, job)):
            break
        priced, regret = step
        if (response := followers.respond(priced[game.prices])) is not None:
            search.offer(optimistic(game, response, job), ALTERNATING)
        if regret <= _NO_REGRET * game.typical_slope * game.follower.parts:
            search.offer(supporting_prices(game, priced, job), ALTERNATING)
            break
        penalty, last = penalty * (2 if regret > 0.7 * last else 1), regret
        values = _leaning(game, priced, penalty, job)
    return "it found no better answer"


def _leaning(game: Game, priced: Floats, penalty: float, job: Job) -> Floats | None:
    """The high-point relaxation with the followers' costs at these prices as a penalty."""
    cost = game.program.cost.copy()
    cost[game.follower.columns] += penalty * game.follower.slope(priced)
    relaxed = replace(game.program, cost=cost / (1 + penalty), exclusive=game.program.exclusive[:, :0])
    return solve_restricted(relaxed, job).values
