"""Kernels on continuous piecewise-linear functions, convex or not.

A function is an array of its breakpoints, point × (x, y), by rising x. A subroutine writes its result into
`out` and returns the number of points. Many are stacked in one array, with the index where each starts.
"""

from typing import cast

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.solve.kernels import kernel, subroutine

_SAME = 1e-11  # between two points, or a point and a line
_REACH = 1e-9  # how far rounding may put a point outside a domain
_MOST_POINTS = 8192
_NONE = cast(int, np.int64(0))  # numba would compile a subroutine once more for a literal 0


@subroutine
def _append(out: Floats, count: int, x: float, y: float) -> int:
    if count and x - out[count - 1, 0] <= _SAME + 1e-15 * abs(x):
        out[count - 1, 1] = min(out[count - 1, 1], y)
        return count
    if count > 1:
        x0, y0 = out[count - 2, 0], out[count - 2, 1]
        chord = y0 + (y - y0) * (out[count - 1, 0] - x0) / (x - x0)
        if abs(chord - out[count - 1, 1]) <= _SAME / 10 + 1e-14 * abs(chord):
            count -= 1
    if count == len(out):
        raise OverflowError("too many breakpoints")
    out[count, 0], out[count, 1] = x, y
    return count + 1


@subroutine
def _before(f: Floats, point: int, x: float) -> float:
    """The value at an x that lies just before this point."""
    share = (x - f[point - 1, 0]) / (f[point, 0] - f[point - 1, 0])
    return f[point - 1, 1] + share * (f[point, 1] - f[point - 1, 1])


@subroutine
def _value(f: Floats, x: float) -> float:
    low, high = 0, len(f) - 1
    if x <= f[low, 0]:
        return f[low, 1] if x >= f[low, 0] - _REACH else np.inf
    if x >= f[high, 0]:
        return f[high, 1] if x <= f[high, 0] + _REACH else np.inf
    while high - low > 1:
        middle = (low + high) // 2
        if f[middle, 0] < x:
            low = middle
        else:
            high = middle
    return _before(f, high, x)


@subroutine
def _copy(f: Floats, out: Floats) -> int:
    for point in range(len(f)):
        out[point, 0], out[point, 1] = f[point, 0], f[point, 1]
    return len(f)


@subroutine
def _minimum(f: Floats, g: Floats, out: Floats) -> int:
    """The minimum of two functions on the union of their domains, which overlap."""
    i = j = count = _NONE
    last_x = last_f = last_lead = 0.0
    while i < len(f) or j < len(g):
        x = min(f[i, 0] if i < len(f) else np.inf, g[j, 0] if j < len(g) else np.inf)
        on_f = on_g = np.inf
        if i < len(f) and f[i, 0] <= x + _SAME:
            on_f, i = f[i, 1], i + 1
        elif 0 < i < len(f):
            on_f = _before(f, i, x)
        if j < len(g) and g[j, 0] <= x + _SAME:
            on_g, j = g[j, 1], j + 1
        elif 0 < j < len(g):
            on_g = _before(g, j, x)
        lead = on_f - on_g if max(on_f, on_g) < np.inf else 0.0
        if lead * last_lead < 0:
            share = last_lead / (last_lead - lead)
            count = _append(out, count, last_x + share * (x - last_x), last_f + share * (on_f - last_f))
        count = _append(out, count, x, min(on_f, on_g))
        last_x, last_f, last_lead = x, on_f, lead
    return count


@subroutine
def _no_steeper(f: Floats, i: int, g: Floats, j: int) -> bool:
    """Whether f after its point i rises no faster than g after its point j."""
    return (f[i + 1, 1] - f[i, 1]) * (g[j + 1, 0] - g[j, 0]) <= (g[j + 1, 1] - g[j, 1]) * (
        f[i + 1, 0] - f[i, 0]
    )


@subroutine
def _convex_until(f: Floats, first: int) -> int:
    last = min(first + 1, len(f) - 1)
    while last < len(f) - 1 and _no_steeper(f, last - 1, f, last):
        last += 1
    return last


@subroutine
def _merge_slopes(f: Floats, g: Floats, out: Floats) -> int:
    """The infimal convolution of two convex functions."""
    i = j = count = _NONE
    while True:
        count = _append(out, count, f[i, 0] + g[j, 0], f[i, 1] + g[j, 1])
        if i < len(f) - 1 and (j == len(g) - 1 or _no_steeper(f, i, g, j)):
            i += 1
        elif j < len(g) - 1:
            j += 1
        else:
            return count


@subroutine
def _convolve(f: Floats, g: Floats, out: Floats, work: Floats) -> int:
    """The least f(a) + g(b) for each a + b, as the minimum over all pairs of their convex parts.

    Taking in one part of g at a time keeps every partial minimum continuous.
    """
    merged, partial, spare = work[0], work[1], work[2]
    count = j = _NONE
    while True:
        g_last, size, i = _convex_until(g, j), _NONE, _NONE
        while True:
            f_last = _convex_until(f, i)
            points = _merge_slopes(f[i : f_last + 1], g[j : g_last + 1], merged if size else partial)
            if size:
                points = _minimum(partial[:size], merged[:points], spare)
                partial, spare = spare, partial
            size, i = points, f_last
            if i == len(f) - 1:
                break
        count = _copy(spare[: _minimum(out[:count], partial[:size], spare)] if count else partial[:size], out)
        j = g_last
        if j == len(g) - 1:
            return count


@subroutine
def _split(f: Floats, scale: float, g: Floats, total: float) -> tuple[float, float]:
    """The a and b with the least f(a) + g(b) where scale × a + b = total. In a tie, b is nearest to zero."""
    least, best_a, best_b = np.inf, np.nan, np.nan
    for point in range(len(f) + (len(g) + 1 if scale else 0)):
        if point < len(f):
            a, b = f[point, 0], total - scale * f[point, 0]
            value = f[point, 1] + _value(g, b)
        else:
            b = g[point - len(f), 0] if point < len(f) + len(g) else 0.0
            a = (total - b) / scale
            value = _value(f, a) + _value(g, b)
        if value < least - _SAME / 10 or (value <= least + _SAME / 10 and abs(b) < abs(best_b)):
            least, best_a, best_b = value, a, b
    return best_a, best_b


@subroutine
def _tidy(f: Floats, out: Floats) -> int:
    count = _NONE
    for point in range(len(f)):
        count = _append(out, count, f[point, 0], f[point, 1])
    return count


@kernel
def step_costs(merit: Floats, meter: Floats, port: Floats) -> tuple[Floats, Ints]:
    """The least cost of each step, as a function of the energy that enters the store.

    `merit` and `meter` are two functions a step, which together supply what the meter's row demands. `port`
    is step × 3 × (energy, demand, cost), for the most out, rest and the most in.
    """
    room = 4 * merit.shape[1] + 16
    work, starts = np.empty((6, room, 2)), np.zeros(len(port) + 1, np.int64)
    out = np.empty((len(port) * room, 2))
    for step in range(len(port)):
        f, g = work[3, : _tidy(merit[step], work[3])], work[4, : _tidy(meter[step], work[4])]
        supply = work[5, : _convolve(f, g, work[5], work)]
        own, count = out[starts[step] : starts[step] + room], _NONE
        for side in range(2):
            left, right = port[step, side], port[step, side + 1]
            rise = right[1] - left[1]
            for point in range(-1, len(supply) + 1):
                share = 0.0 if point < 0 else 1.0
                if 0 <= point < len(supply):
                    share = (supply[point if rise > 0 else -1 - point, 0] - left[1]) / rise if rise else 0.0
                    if not 0 < share < 1:
                        continue
                cost = _value(supply, left[1] + share * rise) + left[2] + share * (right[2] - left[2])
                if cost < np.inf:
                    count = _append(own, count, left[0] + share * (right[0] - left[0]), cost)
        starts[step + 1] = starts[step] + count
    return out[: starts[-1]].copy(), starts


@kernel
def split_supply(merit: Floats, meter: Floats, demand: Floats) -> Floats:
    """The meter's part of each step's demand."""
    work, part = np.empty((2, merit.shape[1] + 3, 2)), np.empty(len(demand))
    for step in range(len(demand)):
        f, g = work[0, : _tidy(merit[step], work[0])], work[1, : _tidy(meter[step], work[1])]
        part[step] = _split(f, 1.0, g, demand[step])[1]
    return part


@kernel
def convex_hulls(points: Floats, starts: Ints) -> tuple[Floats, Ints]:
    out, hull_starts, count = np.empty_like(points), np.zeros_like(starts), _NONE
    for step in range(len(starts) - 1):
        for point in range(starts[step], starts[step + 1]):
            out[count, 0], out[count, 1] = points[point, 0], points[point, 1]
            while count - hull_starts[step] > 1 and not _no_steeper(out, count - 2, out, count - 1):
                count -= 1
                out[count, 0], out[count, 1] = points[point, 0], points[point, 1]
            count += 1
        hull_starts[step + 1] = count
    return out[:count], hull_starts


@kernel
def advance(first: Floats, costs: Floats, cost_starts: Ints, state: Floats) -> tuple[Floats, Ints, float]:
    """Bellman's recursion: the least cost of reaching each level, before each step and after the last.

    `state` is step × (retention, inflow, lower, upper, cost of the level). Each function is shifted to start
    at zero, and the sum of the shifts is returned too; it is infinite if some step has no level.
    """
    work, out = np.empty((5, _MOST_POINTS, 2)), np.empty((2 * _MOST_POINTS, 2))
    starts, shifted = np.zeros(len(state) + 2, np.int64), 0.0
    starts[1] = _copy(first, out)
    for step in range(len(state)):
        retention, inflow, lower, upper, price = state[step]
        count = _NONE
        for point in range(starts[step], starts[step + 1]):
            count = _append(work[3], count, retention * out[point, 0] + inflow, out[point, 1])
        cost = costs[cost_starts[step] : cost_starts[step + 1]]
        reached = work[4, : _convolve(work[3, :count], cost, work[4], work)]
        if reached[0, 0] > upper + _REACH or reached[-1, 0] < lower - _REACH:
            return out, starts, np.inf
        if starts[step + 1] + _MOST_POINTS > len(out):
            larger = np.empty((2 * len(out), 2))
            _copy(out, larger)
            out = larger
        own, count = out[starts[step + 1] : starts[step + 1] + _MOST_POINTS], _NONE
        for point in range(len(reached)):
            level = min(max(reached[point, 0], lower), upper)
            value = reached[point, 1] if level == reached[point, 0] else _value(reached, level)
            count = _append(own, count, level, value + price * level)
        shift = own[0, 1]
        for point in range(count):
            own[point, 1] -= shift
        starts[step + 2], shifted = starts[step + 1] + count, shifted + shift
    return out[: starts[-1]].copy(), starts, shifted


@kernel
def trace_back(
    level: float, values: Floats, starts: Ints, costs: Floats, cost_starts: Ints, state: Floats
) -> Floats:
    """The cheapest way to end at `level`: step × (level before, energy that enters)."""
    path = np.empty((len(state), 2))
    for step in range(len(state) - 1, -1, -1):
        before = values[starts[step] : starts[step + 1]]
        cost = costs[cost_starts[step] : cost_starts[step + 1]]
        level, path[step, 1] = _split(before, state[step, 0], cost, level - state[step, 1])
        path[step, 0] = level
    return path
