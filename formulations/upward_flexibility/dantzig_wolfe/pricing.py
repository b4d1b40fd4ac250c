"""The most that each home can earn when every step's service has a price, for all homes at once."""

from typing import Any

import numpy as np

from ecopt.arrays import Floats
from ecopt.rules import Cells


class BestResponse:
    """The homes' best service, which is `headroom` less the battery's charging power, and never negative.

    A step can raise the level from full discharge in two ways: by holding back, and at a higher cost by
    charging. If a stored kWh has a known worth, the battery does whichever is cheaper than that, within its
    limits. Running that rule up to each step, at the step's own two costs, gives the two levels at which
    it pays to use them. A pass from the end then reads off the optimum.
    """

    def __init__(self, headroom: Floats, cells: Cells) -> None:
        self._headroom, self._cells = np.asfortranarray(headroom), cells
        most = cells.gain(np.minimum(self._headroom, cells.most_in))
        least = np.broadcast_to(-cells.most_out * cells.drawn, most.shape)
        self._gains = (least.T, np.minimum(most, 0).T, most.T)  # discharging, holding back, charging
        round_trip = (cells.stored / cells.drawn)[:, 0]
        self._round_trip = round_trip if np.ptp(round_trip) else round_trip[0]

    def service(self, prices: Floats) -> Floats:
        """The service (home × step) that earns most at these prices, none of which is negative."""
        (least, held, most), ratio = self._gains, self._round_trip
        gain, level = np.empty_like(most), self._level(prices, 0, 0)
        for step in reversed(range(len(prices))):
            price, earlier = prices[step], prices[:step]
            low, high = self._level(earlier, price, price * ratio), self._level(earlier, price / ratio, price)
            gain[step] = np.minimum(np.maximum(level - low, least[step]), held[step])
            gain[step] += np.minimum(np.maximum(level - high, held[step]), most[step]) - held[step]
            level -= gain[step]
        return self._headroom - self._cells.power(gain.T)

    def _level(self, prices: Floats, hold_below: Any, charge_below: Any) -> Floats:
        """The level after these steps, if the battery holds back and charges at the prices below these."""
        cells = self._cells
        level, floor, ceiling = cells.start[:, 0].copy(), cells.floor[:, 0], cells.ceiling[:, 0]
        for price, least, held, most in zip(prices, *self._gains, strict=False):
            level += _either(price < charge_below, most, _either(price < hold_below, held, least))
            np.minimum(np.maximum(level, floor, out=level), ceiling, out=level)
        return level


def _either(condition: Any, first: Floats, second: Floats) -> Floats:
    """`np.where`, at no cost if all homes decide alike."""
    if not isinstance(condition, np.ndarray):
        return first if condition else second
    return first if condition.all() else np.where(condition, first, second) if condition.any() else second
