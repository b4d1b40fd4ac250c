"""The shares that make the least content coalition as content as can be, then the next, and so on."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from ecopt.arrays import Floats
from ecopt.errors import ModelError
from ecopt.studies.shares.game import Game, coalition_sums, membership

_ROWS_A_ROUND = 20
_ZERO = 1e-9


def nucleolus(game: Game) -> Floats:
    """The nucleolus, in which no member pays more than alone unless the total leaves no other way."""
    count, rng = game.members, np.random.default_rng(0)
    pool = [1 << member for member in range(count)]
    settled, paid = np.ones((1, count)), np.array([game.total])
    loss = game.total - game.alone.sum()
    most = game.alone + (max(loss, 0) / count if loss <= game.tolerance else np.inf)
    while (free := null_space(settled)).size:
        # A coalition's payment is still open unless it is a combination of the settled ones.
        open_coalitions = np.abs(coalition_sums(free @ rng.normal(size=free.shape[1]))) > _ZERO
        open_coalitions |= np.abs(coalition_sums(free @ rng.normal(size=free.shape[1]))) > _ZERO
        pool = [coalition for coalition in pool if open_coalitions[coalition]]
        while True:
            rows = membership(pool, count)
            found = linprog(
                np.r_[np.zeros(count), -1],
                np.c_[rows, np.ones(len(pool))],
                game.costs(pool),
                np.c_[settled, np.zeros(len(settled))],
                paid,
                np.c_[np.full(count + 1, -np.inf), np.r_[most, np.inf]],
            )
            if not found.success:
                raise ModelError(f"the nucleolus could not be found: {found.message}")
            shares = found.x[:-1]
            worse = game.least_content(shares, found.x[-1], open_coalitions, _ROWS_A_ROUND)
            if not (new := [coalition for coalition in worse.tolist() if coalition not in pool]):
                break
            pool += new
        # A row with a multiplier binds at every optimum.
        settled = np.vstack([settled, rows[found.ineqlin.marginals < -_ZERO]])
        paid = settled @ shares
    return np.linalg.lstsq(settled, paid)[0]
