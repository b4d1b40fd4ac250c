"""Kernels for the normal equations A D Aᵀ, whose rows are chains, a band and a border.

A chain is one store's balances, which give a tridiagonal block. Its inverse is known entry by entry and fades
along the chain, so eliminating all chains leaves a band of varying height among the rows that they share. The
band is stored by column from its diagonal down, and the border is dense: shared row × border row.
"""

import numpy as np
from numpy.typing import NDArray

from ecopt.arrays import Floats, Ints, Mask
from ecopt.solve.kernels import kernel, subroutine
from ecopt.solve.methods.many_stores.simd import STRIP, subtract, subtract_earlier

Indices = NDArray[np.uint32]
Sparse = tuple[Indices, Indices, Floats]  # compressed: starts, indices, values

_ROUNDING = 1e-14
_FADED = 1e-25  # an entry of the border that no longer matters
_TINY = 1e-60  # what is flushed to zero, as subnormal numbers are slow


@subroutine
def _along_chains(inverse_pivot: Floats, multiplier: Floats, values: Floats) -> None:
    carried = 0.0
    for row in range(len(values)):
        carried = values[row] + multiplier[row] * carried
        values[row] = carried = carried if abs(carried) > _TINY else 0.0
    carried = 0.0
    for row in range(len(values) - 1, -1, -1):
        carried += values[row] * inverse_pivot[row]
        values[row] = carried
        carried = carried * multiplier[row] if abs(carried) > _TINY else 0.0


@kernel
def factor_chains(
    rows: Sparse,
    link: Ints,
    onward: Floats,
    shared: Sparse,
    weights: Floats,
    coupling: Sparse,
    chains: Floats,
) -> None:
    """Fills `coupling` to the shared rows, and `chains`: inverse pivot, multiplier, the inverse's diagonal.

    `link` is each row's column in the next row, where its coefficient is `onward`. Links act as resistors in
    series, so no pivot is a difference.
    """
    (starts, columns, values), (shared_starts, shared_rows, shared_values) = rows, shared
    coupled_starts, coupled, amounts = coupling
    inverse_pivot, multiplier, variance = chains[0], chains[1], chains[2]
    carried, pull, behind = 0.0, 0.0, -1
    amounts[:] = 0.0
    for row in range(len(link)):
        own, ahead, across = carried + _TINY, 0.0, 0.0
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            weighted = values[entry] * weights[column]
            if column == link[row]:
                ahead, across = weighted * values[entry], weighted * onward[row]
            elif column != behind:
                own += weighted * values[entry]
            place = coupled_starts[row]
            for other in range(shared_starts[column], shared_starts[column + 1]):
                while coupled[place] != shared_rows[other]:
                    place += 1
                amounts[place] += weighted * shared_values[other]
        inverse_pivot[row], multiplier[row], behind = 1 / (own + ahead), pull, link[row]
        pull = -across * inverse_pivot[row]
        carried = onward[row] ** 2 * weights[behind] * own * inverse_pivot[row] if behind >= 0 else 0.0
    carried = 0.0
    for row in range(len(link) - 1, -1, -1):
        variance[row] = inverse_pivot[row] + carried
        carried = variance[row] * multiplier[row] ** 2


@kernel
def find_reach(
    coupling: Sparse, chains: Floats, diagonal: Floats, negligible: float, reach: Ints, work: Floats
) -> Indices:
    """For each chain row, one past the last band row that it still acts on. Extends the band's `reach`."""
    (starts, coupled, amounts), multiplier, variance = coupling, chains[1], chains[2]
    count, size = len(variance), len(reach)
    left = diagonal.copy()
    for row in range(count):
        for entry in range(starts[row], starts[row + 1]):
            left[coupled[entry]] -= amounts[entry] ** 2 * variance[row]
    left = 1 / np.sqrt(np.maximum(left, _ROUNDING * diagonal + _TINY))
    # Relative to the diagonal, an entry is the product of two rows' strengths and the correlations between.
    work[:] = 0.0
    strength, correlation, earlier = work[0], work[1], work[2]
    last, until = np.zeros(count, np.uint32), np.zeros(count, np.uint32)
    deviation, top = 1.0, 0
    for row in range(count):
        before, deviation = deviation, np.sqrt(variance[row])
        correlation[row], top = abs(multiplier[row]) * deviation / before, top if multiplier[row] else 0
        for entry in range(starts[row], starts[row + 1]):
            if coupled[entry] < size:
                strength[row] = max(strength[row], abs(amounts[entry]) * deviation * left[coupled[entry]])
                top = max(top, coupled[entry] + 1)
        earlier[row], last[row] = max(strength[row], earlier[row - 1] * correlation[row]), top
    far, product = count - 1, 1.0
    for row in range(count - 1, -1, -1):
        product *= correlation[row + 1]
        if correlation[row + 1] < _TINY:
            far, product = row, 1.0
        while far > row and product * strength[far] * earlier[row] < negligible:
            product, far = product / correlation[far], far - 1
        until[row] = last[far]
        for entry in range(starts[row], starts[row + 1]):
            if coupled[entry] < size:
                reach[coupled[entry]] = max(reach[coupled[entry]], until[row])
    for column in range(1, size):
        reach[column] = max(reach[column], reach[column - 1])
    return until


@kernel
def shared_reach(shared: Sparse, size: int) -> Ints:
    """For each band row, one past the last with which it shares a column."""
    (starts, rows, _), reach = shared, np.arange(1, size + 1)
    for column in range(len(starts) - 1):
        for entry in range(starts[column], starts[column + 1]):
            if rows[entry] < size:
                first = rows[starts[column]]
                reach[first] = max(reach[first], rows[entry] + 1)
    return reach


@kernel
def add_diagonal(shared: Sparse, weights: Floats, diagonal: Floats) -> None:
    starts, rows, values = shared
    for column in range(len(weights)):
        for entry in range(starts[column], starts[column + 1]):
            diagonal[rows[entry]] += values[entry] ** 2 * weights[column]


@kernel
def add_shared(shared: Sparse, weights: Floats, offsets: Ints, band: Floats, border: Floats) -> None:
    starts, rows, values = shared
    size = len(offsets) - 1
    for column in range(len(weights)):
        for first in range(starts[column], starts[column + 1]):
            low, weighted = np.int64(rows[first]), values[first] * weights[column]
            for second in range(first, starts[column + 1]):
                high = np.int64(rows[second])
                if high < size:
                    band[offsets[low] + high - low] += weighted * values[second]
                else:
                    border[low, high - size] += weighted * values[second]


@kernel
def eliminate_chains(coupling: Sparse, chains: Floats, until: Indices, offsets: Ints, band: Floats) -> None:
    (starts, coupled, amounts), multiplier, variance = coupling, chains[1], chains[2]
    size = len(offsets) - 1
    later, low, high, scale = np.zeros(size), size, 0, 1.0  # scale × later: what later rows pass back
    for row in range(len(until) - 1, -1, -1):
        while high > until[row]:
            high -= 1
            later[high] = 0.0
        half = 0.5 * variance[row] / scale
        for entry in range(starts[row], starts[row + 1]):
            if coupled[entry] < size:
                later[coupled[entry]] += half * amounts[entry]
                low, high = min(low, int(coupled[entry])), max(high, int(coupled[entry]) + 1)
        for entry in range(starts[row], starts[row + 1]):
            column = np.int64(coupled[entry])
            if column < size:
                weight = scale * amounts[entry]
                for above in range(low, column + 1):
                    band[offsets[above] + column - above] -= weight * later[above]
                subtract(band, offsets[column], weight, later, column, high - column)
        for entry in range(starts[row], starts[row + 1]):
            if coupled[entry] < size:
                later[coupled[entry]] += half * amounts[entry]
        scale *= multiplier[row]
        if not _TINY < abs(scale) < 1 / _TINY:
            for place in range(low, high):
                later[place] *= scale
            low, high, scale = (low, high, 1.0) if scale else (size, 0, 1.0)


@kernel
def eliminate_from_border(
    coupling: Sparse,
    chains: Floats,
    by_border: tuple[Ints, Ints, Ints],
    spans: Ints,
    border: Floats,
    solved: Floats,
) -> None:
    """`by_border` has each border row's chain rows and places in `coupling`; `spans` has their chains."""
    (starts, coupled, amounts), (border_starts, rows, places) = coupling, by_border
    size = len(border) - len(spans)
    for column in range(len(spans)):
        begin, end = spans[column]
        solved[begin:end] = 0.0
        for entry in range(border_starts[column], border_starts[column + 1]):
            solved[rows[entry]] = amounts[places[entry]]
        _along_chains(chains[0][begin:end], chains[1][begin:end], solved[begin:end])
        for row in range(begin, end):
            if solved[row]:
                for entry in range(starts[row], starts[row + 1]):
                    if coupled[entry] <= size + column:
                        border[coupled[entry], column] -= amounts[entry] * solved[row]


@kernel
def factor_band(offsets: Ints, band: Floats, border: Floats, filled: Mask, diagonal: Floats) -> None:
    """Cholesky in place, with the diagonal inverted. A pivot that is lost in rounding gets no weight.

    Only the border's `filled` rows are read, and those that fill in are marked.
    """
    first = 0
    for column in range(len(offsets) - 1):
        own, beside = band[offsets[column] : offsets[column + 1]], border[column]
        while offsets[first + 1] - offsets[first] + first <= column:
            first += 1
        for top in range(0, len(own), STRIP):
            subtract_earlier(band, offsets, first, column, top)
        floor = _ROUNDING * diagonal[column] + _TINY
        inverse = 1 / np.sqrt(own[0] + floor if own[0] > 0 else diagonal[column] + _TINY)
        for place in range(len(own)):
            own[place] = own[place] * inverse if abs(own[place]) > _TINY else 0.0
        largest = 0.0
        for place in range(len(beside) if filled[column] else 0):
            beside[place] = beside[place] * inverse if abs(beside[place]) > _FADED else 0.0
            largest += abs(beside[place])
        own[0] = inverse
        for below in range(1, len(own) if largest else 0):
            if own[below]:
                filled[column + below] = True
                subtract(border, (column + below) * len(beside), own[below], beside, 0, len(beside))


@kernel
def solve_chains(chains: Floats, values: Floats) -> None:
    _along_chains(chains[0], chains[1], values)


@kernel
def solve_lower(offsets: Ints, band: Floats, values: Floats) -> None:
    for column in range(len(values)):
        begin, end = offsets[column], offsets[column + 1]
        known = values[column] * band[begin]
        subtract(values, column + 1, known, band, begin + 1, end - begin - 1)
        values[column] = known


@kernel
def solve_upper(offsets: Ints, band: Floats, values: Floats) -> None:
    for column in range(len(values) - 1, -1, -1):
        own, known = band[offsets[column] + 1 : offsets[column + 1]], values[column + 1 :]
        total = values[column]
        for below in range(len(own)):
            total -= own[below] * known[below]
        values[column] = total * band[offsets[column]]
