"""A cost game. A coalition is an integer whose bits are its members."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from ecopt.arrays import Floats, Ints, Mask

MOST_TABULATED = 24  # members, whose 16 million coalitions take 130 MB a table
MOST_WITHOUT_FLOORS = 12

# A coalition's cost, and if asked for and known, amounts by member whose sum is a lower bound on any one's.
Costing = Callable[[Sequence[int], bool], Iterable[tuple[float, Floats | None]]]


class Game:
    def __init__(self, members: int, total: float, costing: Costing, has_floors: bool = False) -> None:
        self.members, self.everyone, self._costing = members, (1 << members) - 1, costing
        self.total = total
        self.known = {0: 0.0, self.everyone: total}
        self.searchable = members <= (MOST_TABULATED if has_floors else MOST_WITHOUT_FLOORS)

    @cached_property
    def alone(self) -> Floats:
        return self.costs([1 << member for member in range(self.members)])

    @cached_property
    def common(self) -> float:
        """What common property, which no coalition has, adds to the cost of all members together."""
        ((without, _),) = self._costing([self.everyone], False)
        return self.total - without

    @cached_property
    def tolerance(self) -> float:
        return 1e-7 * max(float(np.abs(self.alone).sum()), 1e-3)

    def costs(self, coalitions: Sequence[int], *, floors: bool = False) -> Floats:
        new = [coalition for coalition in dict.fromkeys(coalitions) if floors or coalition not in self.known]
        for coalition, (cost, floor) in zip(new, self._costing(new, floors), strict=True):
            self.known[coalition] = cost
            if floor is not None:
                np.maximum(self._floor, coalition_sums(floor), out=self._floor)
        return np.array([self.known[coalition] for coalition in coalitions])

    def least_content(self, shares: Floats, below: float, among: Mask | None = None, most: int = 1) -> Ints:
        """Groups that save less than `below` by staying, and none only if there is none.

        A coalition is costed only if the floors under its cost do not already rule it out.
        """
        paid = coalition_sums(shares)
        suspects: Ints = np.flatnonzero(
            (self._floor - paid < below - self.tolerance) & (True if among is None else among)
        )
        suspects = suspects[(suspects > 0) & (suspects < self.everyone)]
        while True:
            known = np.fromiter(self.known, int)
            self._floor[known] = np.fromiter(self.known.values(), float)
            saving = self._floor[suspects] - paid[suspects]
            still = saving < below - self.tolerance
            suspects, saving = suspects[still], saving[still]
            if (sure := np.isin(suspects, known)).any() or not suspects.size:
                return suspects[sure][np.argsort(saving[sure])[:most]]
            self.costs([int(suspects[saving.argmin()])], floors=True)

    @cached_property
    def _floor(self) -> Floats:
        return np.full(self.everyone + 1, -np.inf)


def coalition_sums(amounts: Floats) -> Floats:
    """The sum over its members, for every coalition."""
    sums = np.zeros(1 << len(amounts))
    for member, amount in enumerate(amounts):
        np.add(sums[: 1 << member], amount, out=sums[1 << member : 2 << member])
    return sums


def membership(coalitions: Iterable[int], members: int) -> Mask:
    """Who is in each coalition: coalition × member."""
    bits = [[coalition >> member & 1 for member in range(members)] for coalition in coalitions]
    return np.array(bits, bool).reshape(-1, members)
