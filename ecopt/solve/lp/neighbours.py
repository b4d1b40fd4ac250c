"""What enters a reduced LP brings its neighbours in time, which saves rounds."""

import numpy as np

from ecopt.arrays import Ints

_MOST_REACH = 24
_STEPS_PER_NEIGHBOUR = 16


def with_neighbours(entering: Ints, steps: int, least: int = 0) -> Ints:
    """entering × neighbour. A few can bring many, as an LP of that many `steps` hardly grows by them."""
    spare = steps // (_STEPS_PER_NEIGHBOUR * max(len(entering), 1))
    reach = min(max(spare, least), _MOST_REACH)
    return entering[:, None] + np.arange(-reach, reach + 1)
