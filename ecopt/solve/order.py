"""Columns or rows in the order of time."""

import numpy as np

from ecopt.model.internals import Ints


class Order:
    """Positions sorted by their step."""

    def __init__(self, positions: Ints, steps: Ints) -> None:
        self._positions = positions[np.argsort(steps[positions], kind="stable")]
        self._steps = steps[self._positions]

    def between(self, start: int, end: int) -> Ints:
        return self._positions[slice(*np.searchsorted(self._steps, [start, end]))]
