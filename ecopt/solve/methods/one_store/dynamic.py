"""The exact optimum of one store by dynamic programming. Nothing is put on a grid."""

from dataclasses import dataclass

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.solve.methods.one_store.piecewise import advance, trace_back
from ecopt.solve.solution import Job

_CHUNK = 2048  # steps between two looks at the clock
_MOST_POINTS = 20_000_000  # of all value functions together
_LAPS = 4


@dataclass(frozen=True, eq=False)
class Path:
    """A store's schedule: by step, its level at the end and the energy that enters; and a cost bound."""

    levels: Floats
    entering: Floats
    bound: float
    segments: Floats | None = None  # the levels of a store with wear: segment × step


def cheapest_path(state: Floats, costs: Floats, starts: Ints, job: Job) -> Path | None:
    """The optimum, or None if there is none, if a cycle does not close, or if time or memory runs out.

    For any function g, the least of cost + g(first level) - g(last level) over open paths bounds the cost of
    a cycle. With g the cost of arriving at each level, that bound is met once the store forgets its start.
    """
    cyclic, lead_in = state[0, 0] > 0, max(len(state) - _CHUNK, 0)
    ends = np.unique(state[lead_in - 1, 2:4])
    arrival = np.c_[ends, np.zeros(len(ends))]
    try:
        for lap in range(-1 if cyclic else 0, _LAPS):
            begin = lead_in if lap < 0 else 0
            values = _ValueFunctions(state[begin:], costs, starts[begin:])
            if not values.advance(arrival, job):
                return None
            if not cyclic:
                end = values.last[:, 1].argmin()
                return values.path(values.last[end, 0], values.shift + values.last[end, 1])[1]
            if lap >= 0 and (path := _closed(values, arrival)):
                return path
            arrival = values.last
    except OverflowError:
        return None
    return None


class _ValueFunctions:
    def __init__(self, state: Floats, costs: Floats, starts: Ints) -> None:
        self._steps = [
            (costs, starts[begin : begin + _CHUNK + 1], state[begin : begin + _CHUNK])
            for begin in range(0, len(state), _CHUNK)
        ]
        self.shift = 0.0
        self._chunks: list[tuple[Floats, Ints]] = []

    def advance(self, first: Floats, job: Job) -> bool:
        self.last = first
        for steps in self._steps:
            if job.seconds_left <= 0 or sum(len(points) for points, _ in self._chunks) > _MOST_POINTS:
                return False
            points, starts, shift = advance(self.last, *steps)
            if np.isinf(shift):
                return False
            self._chunks.append((points, starts))
            self.last, self.shift = points[starts[-2] :], self.shift + shift
        return True

    def path(self, end: float, bound: float) -> tuple[float, Path]:
        """The level before the first step, and the path from there."""
        parts, level = [], end
        for (values, starts), steps in zip(self._chunks[::-1], self._steps[::-1], strict=True):
            parts.append(trace_back(level, values, starts, *steps))
            level = parts[-1][0, 0]
        before, entering = np.vstack(parts[::-1]).T
        return level, Path(np.r_[before[1:], end], entering, bound)


def _closed(values: _ValueFunctions, arrival: Floats) -> Path | None:
    last = values.last
    levels = np.r_[last[:, 0], arrival[:, 0].clip(last[0, 0], last[-1, 0])]
    excess = np.interp(levels, *last.T) - np.interp(levels, *arrival.T)
    end, bound = levels[excess.argmin()], values.shift + excess.min()
    for _ in range(3):
        first, path = values.path(end, bound)
        if abs(first - end) <= 1e-10:
            above = np.interp(end, *last.T) - np.interp(end, *arrival.T) - excess.min()
            return path if above <= 1e-9 * max(abs(bound), 1) else None
        if not last[0, 0] <= (end := first) <= last[-1, 0]:
            break
    return None
