"""Kernels for the Cholesky factor of the normal equations A D Aᵀ, whose rows are chains, shared and a border.

A chain's block T is a narrow band. Its factor is stored by column: the inverse pivot, then the multipliers.
Eliminating all chains leaves a full matrix among the shared rows, but a quasi-separable one. With the steps
cut into blocks, the entry of two shared rows in different blocks is

    reads[later row] @ onward[last block between] @ ... @ onward[first block between] @ writes[earlier row]

where the vectors run over the state: what a substitution along each chain carries past the end of a block.
The Cholesky factor has the same form, with other `writes`. Nothing is dropped.
"""

import numpy as np
from numpy.typing import NDArray

from ecopt.arrays import Floats, Ints
from ecopt.solve.kernels import kernel, subroutine
from ecopt.solve.methods.many_stores.simd import LANES, TINY, combine

Indices = NDArray[np.uint32]
Sparse = tuple[Indices, Indices, Floats]  # compressed: starts, indices, values
# For each chain: its first row, its end, its width, and its places in the band and in the state.
Layout = Ints
# What eliminating the chains leaves among the shared rows: each block's first row, `reads`, `writes`,
# `onward`, and the entries within blocks. `onward` is block × state × place in the chain's state, negated.
Shared = tuple[Ints, Floats, Floats, Floats, Floats]
# As long as a column of a chain's band. The length is part of the type, so the loops are unrolled for each.
Shape = tuple[int, ...]

_ROUNDING = 1e-14
_ONE = np.uint64(1)  # unsigned indices spare the test for negative ones


@subroutine
def _pivot(left: float, diagonal: float) -> float:
    """The pivot to use. One that is lost in rounding gets its diagonal's size, and so next to no weight."""
    return left + _ROUNDING * diagonal + TINY if left > 0 else diagonal + TINY


@subroutine
def _forward(band: Floats, at: int, width: int, count: int, sides: Floats, row: int) -> bool:
    """One row of a substitution with the `count` columns of a chain's factor that begin at `at`."""
    top = max(row - width, 0)
    return bool(
        combine(
            sides, row, 1.0, band, (at + top * width + row, width), sides, (top, 1, min(row, count) - top)
        )
    )


@subroutine
def _backward(band: Floats, at: int, width: int, sides: Floats, row: int) -> bool:
    own = at + row * (width + 1)
    return bool(combine(sides, row, band[own], band, (own + width, -1), sides, (row + width, -1, width)))


@subroutine
def _misalignment(space: Floats) -> int:
    """The entries to skip, so that no vector lies across two lines of the cache."""
    return int(LANES - space.ctypes.data // 8 % LANES)


@kernel
def factor_chain(
    columns: Sparse, weights: Floats, begin: int, band: Floats, diagonal: Floats, shape: Shape
) -> None:
    """Form and factor a chain's band. Columns come by first row, so each row is factored once it is whole."""
    (starts, rows, values), column, size = columns, np.uint64(0), np.uint64(len(shape))
    band[: len(shape) ** 2] = diagonal[:] = 0.0
    for row in range(len(diagonal)):
        while column < len(weights) and rows[starts[column]] <= begin + row:
            first, last = np.uint64(starts[column]), np.uint64(starts[column + _ONE])
            while first < last and weights[column]:
                low, weighted, second = np.uint64(rows[first] - begin), values[first] * weights[column], first
                diagonal[low] += weighted * values[first]
                while second < last:
                    band[low * size + np.uint64(rows[second] - rows[first])] += weighted * values[second]
                    second += _ONE
                first += _ONE
            column += _ONE
        own = np.uint64(row) * size
        band[own] = inverse = 1 / _pivot(band[own], diagonal[row])
        for below in range(_ONE, size):
            entry = band[own + below]
            multiplier = entry * inverse if abs(entry) > TINY else 0.0
            for other in range(below, size):
                band[own + below * size + other - below] -= multiplier * band[own + other]
            band[own + below] = multiplier
        for place in range(size):
            band[own + size * size + place] = 0.0


@kernel
def solve_chain(band: Floats, values: Floats, shape: Shape) -> None:
    size, count = np.uint64(len(shape)), np.uint64(len(values))
    width = size - _ONE
    for row in range(count):
        total = values[row]
        for lag in range(width):
            if row + lag >= width:
                other = row + lag - width
                total -= band[other * size + width - lag] * values[other]
        values[row] = total
    for done in range(count):
        own = count - _ONE - done
        total = values[own] * band[own * size]
        for lag in range(width):
            if done + lag >= width:
                total -= band[own * size + width - lag] * values[own + width - lag]
        values[own] = total


@kernel
def condense(layout: Layout, band: Floats, coupling: Sparse, cuts: Ints, shared: Shared) -> None:
    """Eliminate the chains from the shared rows, block by block from the last.

    `cuts` has each chain's first row in each block.
    """
    firsts, reads, writes, onward, blocks = shared
    (starts, coupled, amounts), widest = coupling, onward.shape[2]
    room = (np.max(cuts[:, 1:] - cuts[:, :-1]) + 2 * widest) * (blocks.shape[1] + widest + LANES)
    space, inverse = np.empty(room + LANES), np.zeros((len(layout), widest, widest))
    space, one = space[_misalignment(space) :], np.ones(1)
    within = np.empty(blocks.shape[1] * (blocks.shape[1] + widest + LANES))
    for block in range(len(firsts) - 2, -1, -1):
        first, size = firsts[block], firsts[block + 1] - firsts[block]
        columns = (size + widest + LANES - 1) // LANES * LANES
        taken = within[: size * columns].reshape((size, columns))
        taken[:] = 0.0
        for chain in range(len(layout)):
            begin, end, width, at, state = layout[chain]
            top, count = cuts[chain, block], cuts[chain, block + 1] - cuts[chain, block]
            at, last = at + (top - begin) * (width + 1), min(top + count + width, end)
            sides = space[: (count + 2 * width) * columns].reshape((count + 2 * width, columns))
            for place in range(sides.size):
                space[place] = 0.0
            for row in range(top, last):
                for entry in range(starts[row], starts[row + 1]):
                    if first <= coupled[entry] < first + size:
                        sides[row - top, coupled[entry] - first] = amounts[entry]
            for place in range(width):
                sides[place, size + place] = 1.0
            for row in range(1, count + width):
                _forward(band, at, width, count, sides, row)
            for place in range(width):
                for row in range(size):
                    writes[first + row, state + place] = -sides[count + place, row]
                for other in range(width):
                    onward[block, state + place, other] = -sides[count + place, size + other]
                corner = (chain * widest + place) * widest
                combine(sides, count + width + place, 0.0, inverse, (corner, 1), sides, (count, 1, width))
            for place in range(width):  # the solution beyond the block, from that corner of the inverse of T
                combine(sides, count + place, 0.0, one, (0, 0), sides, (count + width + place, 0, 1))
            for row in range(count - 1, -1, -1):
                _backward(band, at, width, sides, row)
            for place in range(width):
                for row in range(size):
                    reads[first + row, state + place] = sides[place, row]
                for other in range(width):
                    inverse[chain, place, other] = sides[place, size + other]
            for row in range(top, last):
                for entry in range(starts[row], starts[row + 1]):
                    if first <= coupled[entry] < first + size:
                        combine(
                            taken, coupled[entry] - first, 1.0, amounts, (entry, 0), sides, (row - top, 0, 1)
                        )
        for row in range(size):
            for other in range(size):
                blocks[first + row, other] += taken[row, other]


@kernel
def condense_border(layout: Layout, band: Floats, coupling: Sparse, shared: int, border: Floats) -> None:
    """Eliminate the chains from `border`, which has a row for each of the `shared` rows and of its own."""
    (starts, coupled, amounts), slot = coupling, np.empty(border.shape[1], np.int64)
    members, space = np.empty(border.shape[1], np.int64), np.zeros(0)
    for chain in range(len(layout)):
        (begin, end, width, at, _), count = layout[chain], 0
        slot[:] = -1
        for entry in range(starts[begin], starts[end]):
            if coupled[entry] >= shared and slot[coupled[entry] - shared] < 0:
                slot[coupled[entry] - shared], members[count] = count, coupled[entry] - shared
                count += 1
        if not count:
            continue
        columns = (count + LANES - 1) // LANES * LANES
        size = (end - begin + width) * columns
        if len(space) < size + LANES:
            space = np.zeros(size + LANES)
        sides = space[_misalignment(space) :][:size].reshape((end - begin + width, columns))
        live = np.zeros(end - begin, np.bool_)
        # What a chain remembers of the border fades, and rows that it has left are skipped.
        until = -1
        for row in range(end - begin):
            for entry in range(starts[begin + row], starts[begin + row + 1]):
                if coupled[entry] >= shared:
                    sides[row, slot[coupled[entry] - shared]], until = amounts[entry], row
            if row <= until and _forward(band, at, width, end - begin, sides, row):
                live[row], until = True, row + width
        until = end
        for row in range(end - begin - 1, -1, -1):
            if (live[row] or row >= until) and _backward(band, at, width, sides, row):
                live[row], until = True, row - width
                for entry in range(starts[begin + row], starts[begin + row + 1]):
                    for place in range(count):
                        border[coupled[entry], members[place]] -= amounts[entry] * sides[row, place]
        for used in np.flatnonzero(live):
            for column in range(columns):
                sides[used, column] = 0.0


@subroutine
def _carry(layout: Layout, onward: Floats, block: int, source: Floats, keep: float, target: Floats) -> None:
    """target = keep * target + onward @ source, for matrices with a row for each place of the state."""
    for chain in range(len(layout)):
        width, state = layout[chain, 2], layout[chain, 4]
        for place in range(state, state + width):
            at = (block * onward.shape[1] + place) * onward.shape[2]
            combine(target, place, keep, onward, (at, 1), source, (state, 1, width))


@subroutine
def _subtract_carried(layout: Layout, onward: Floats, block: int, source: Floats, target: Floats) -> None:
    """target -= onward @ source, for vectors over the state."""
    for chain in range(len(layout)):
        width, state = np.uint64(layout[chain, 2]), np.uint64(layout[chain, 4])
        for place in range(state, state + width):
            total, other = target[place], np.uint64(0)
            while other < width:
                total += onward[np.uint64(block), place, other] * source[state + other]
                other += _ONE
            target[place] = total if abs(total) > TINY else 0.0


@kernel
def factor_shared(layout: Layout, shared: Shared, diagonal: Floats, border: Floats) -> None:
    """Factor in place. `memory` is what earlier rows take from later ones, and `echo` from the border."""
    firsts, reads, writes, onward, blocks = shared
    rank, one = reads.shape[1], np.ones(1)
    memory, echo = np.zeros((rank, rank)), np.zeros((rank, border.shape[1]))
    half, turned, spare = np.zeros((rank, rank)), np.zeros((rank, rank)), np.zeros((rank, border.shape[1]))
    for block in range(len(firsts) - 1):
        first, size = firsts[block], firsts[block + 1] - firsts[block]
        rows = slice(first, first + size)
        read, write, edge = reads[rows], writes[rows], border[rows]
        seen = np.dot(read, memory)
        taken, heard = np.dot(seen, read.T), np.dot(read, echo)
        for row in range(size):
            own = first + row
            for other in range(row + 1):
                left = blocks[own, other] - taken[row, other]
                for earlier in range(other):
                    left -= blocks[own, earlier] * blocks[first + other, earlier]
                if other < row:
                    blocks[own, other] = left * blocks[first + other, other] if abs(left) > TINY else 0.0
                else:
                    blocks[own, row] = 1 / np.sqrt(_pivot(left, diagonal[own]))
            _subtract_carried(layout, onward, block, seen[row], write[row])
            combine(edge, row, 1.0, one, (0, 0), heard, (row, 0, 1))
            for side in (write, edge):
                combine(side, row, 1.0, blocks, (own * blocks.shape[1], 1), side, (0, 1, row))
                combine(side, row, blocks[own, row], one, (0, 0), side, (0, 0, 0))
        _carry(layout, onward, block, memory, 0.0, half)
        for top in range(0, rank, LANES):
            for row in range(rank):
                for other in range(top, top + LANES):
                    turned[row, other] = half[other, row]
        np.dot(write.T, write, memory)
        np.dot(write.T, edge, spare)
        _carry(layout, onward, block, turned, 1.0, memory)
        _carry(layout, onward, block, echo, 1.0, spare)
        echo, spare = spare, echo


@kernel
def solve_lower(layout: Layout, shared: Shared, values: Floats) -> None:
    firsts, reads, writes, onward, blocks = shared
    state, ahead = np.zeros(reads.shape[1]), np.zeros(reads.shape[1])
    for block in range(len(firsts) - 1):
        ahead[:] = 0.0
        for own in range(firsts[block], firsts[block + 1]):
            left, row = values[own], own - firsts[block]
            for place in range(len(state)):
                left += reads[own, place] * state[place]
            for earlier in range(row):
                left -= blocks[own, earlier] * values[firsts[block] + earlier]
            values[own] = left = left * blocks[own, row]
            for place in range(len(state)):
                ahead[place] -= writes[own, place] * left
        for place in range(len(state)):  # the state is kept with its sign turned
            state[place] = -state[place]
        _subtract_carried(layout, onward, block, state, ahead)
        state, ahead = ahead, state


@kernel
def solve_upper(layout: Layout, shared: Shared, values: Floats) -> None:
    firsts, reads, writes, onward, blocks = shared
    state, behind = np.zeros(reads.shape[1]), np.zeros(reads.shape[1])
    for block in range(len(firsts) - 2, -1, -1):
        behind[:] = 0.0
        for own in range(firsts[block + 1] - 1, firsts[block] - 1, -1):
            left, row = values[own], own - firsts[block]
            for place in range(len(state)):
                left -= writes[own, place] * state[place]
            values[own] = left = left * blocks[own, row]
            for earlier in range(row):
                values[firsts[block] + earlier] -= blocks[own, earlier] * left
            for place in range(len(state)):
                behind[place] += reads[own, place] * left
        for chain in range(len(layout)):
            width, top = layout[chain, 2], layout[chain, 4]
            for place in range(top, top + width):
                if abs(state[place]) > TINY:
                    for other in range(width):
                        behind[top + other] -= onward[block, place, other] * state[place]
        state, behind = behind, state
