"""Solves A D Aᵀ y = r for a standard form, in time that is linear in its steps."""

from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.solve.methods.many_stores import cholesky
from ecopt.solve.methods.many_stores.simd import LANES
from ecopt.solve.methods.many_stores.standard_form import StandardForm, Unsuited
from ecopt.solve.methods.many_stores.threads import Threads

# For each entry of the matrix: numbers that the factor may hold, and operations that it may take.
_MOST_FILL, _MOST_WORK = 40, 20_000
_ANYWAY = 100_000  # entries that any matrix counts as having
_BLOCK_ROWS, _BLOCK_STEPS = 32, 96  # a block's shared rows, with the width of a chain; and its most steps


class NormalEquations:
    """The factor of A D Aᵀ. A dense column would fill the band, so it gets a row in the border."""

    def __init__(self, form: StandardForm, threads: Threads) -> None:
        self._form, self._threads, parts = form, threads, form.parts
        self._steps = len(form.program.horizon)
        self._moments = parts.chain * self._steps + parts.step[parts.chained]  # they rise along the rows
        ends = np.searchsorted(parts.chain, np.arange(parts.chain[-1] + 2))
        widths = _widths(form, self._moments, self._steps)
        sizes = (np.diff(ends) + widths + 1) * (widths + 1)  # a chain's factor runs on past its last row
        self._layout = np.c_[
            ends[:-1], ends[1:], widths, np.cumsum(sizes) - sizes, np.cumsum(widths) - widths
        ]
        self._entries = form.program.matrix.nnz + _ANYWAY
        if sizes.sum() > _MOST_FILL * self._entries / 4:
            raise Unsuited("too many rows of one step carry something to the next")
        self._band = np.empty(sizes.sum())
        largest_first = np.argsort(-sizes, kind="stable")
        self._shares = [
            largest_first[each :: threads.count] for each in range(min(threads.count, len(sizes)))
        ]
        starts = form.chains.indptr
        self._first_columns = np.searchsorted(form.chains.indices[starts[:-1][np.diff(starts) > 0]], ends)
        self.arrange()

    def arrange(self) -> None:
        """Lay out the joining rows that the form has admitted."""
        form, widths = self._form, self._layout[:, 2]
        step = form.parts.step[form.parts.joining[form.admitted]]
        self._shared = shared = int((step < self._steps).sum())
        self._edge = len(step) - shared
        rank, breadth = _padded(widths.sum()), _padded(self._edge + len(form.dense))
        size = max(_BLOCK_ROWS, _padded(rank // 12), _padded(2 * widths.max())) - widths.max()
        cuts = _cut_steps(step[:shared], self._steps, size)
        firsts = np.searchsorted(step[:shared], cuts)
        self._cuts = np.searchsorted(self._moments, np.arange(len(widths))[:, None] * self._steps + cuts)
        size = max(np.diff(firsts).max(), 1)
        fill = shared * (2 * rank + breadth + size) + breadth**2
        work = shared * (rank + breadth + size) ** 2 + breadth**3
        if fill > _MOST_FILL * self._entries or work > _MOST_WORK * self._entries:
            raise Unsuited("too many rows join the stores, or span the whole horizon")
        reads, writes = np.zeros((2, shared, rank))
        self._generators = firsts, reads, writes, np.zeros((len(cuts) - 1, rank, max(widths.max(), 1)))
        self._shapes = (shared, size), (shared + breadth, breadth)  # of the blocks and of the border
        self._block_first = np.repeat(firsts[:-1], np.diff(firsts))

        # All that is not within a chain is left @ D @ right, over the columns of the joining rows.
        touched = np.zeros(form.joins.shape[1], dtype=bool)
        touched[form.joins.indices], touched[form.dense] = True, False
        self._touched = np.flatnonzero(touched)
        columns = np.r_[self._touched, form.dense]
        padding = np.full(len(touched) - form.width, form.chains.nnz, dtype=np.int32)
        chains = (form.chains.data, form.chains.indices, np.r_[form.chains.indptr, padding])
        self._in_chains = sp.csc_array(chains, (form.chains.shape[0], len(touched)))[:, columns].tocsr()
        self._in_joins = form.joins[:, columns]
        right = [self._in_joins[:, : len(self._touched)].T, sp.eye_array(len(form.dense))]
        self._right = sp.block_diag(right, "csr")

    def factor(self, weights: Floats) -> None:
        form, shared = self._form, self._shared
        on_dense, weights[form.dense] = weights[form.dense], 0
        right, scale = self._right.copy(), np.r_[weights[self._touched], np.ones(len(form.dense))]
        right.data *= np.repeat(scale, np.diff(right.indptr))
        self._coupling, direct = self._in_chains @ right, (self._in_joins @ right).tocoo()
        (blocks, border), *others = self._threads.each(partial(self._eliminate, weights), self._shares)
        for within, beside in others:
            blocks += within
            border += beside
        weights[form.dense] = self._on_dense = on_dense
        self._blocks, self._border, diagonal = blocks, border, direct.diagonal()
        (row, column), amount = direct.coords, direct.data
        outer, inner = column >= shared, np.maximum(row, column) < shared
        border[row[outer], column[outer] - shared] += amount[outer]
        blocks[row[inner], column[inner] - self._block_first[row[inner]]] += amount[inner]
        cholesky.factor_shared(self._layout, (*self._generators, blocks), diagonal, border)
        count = self._edge + len(form.dense)
        corner = np.triu((border[shared:] - border[:shared].T @ border[:shared])[:count, :count])
        corner += np.triu(corner, 1).T
        corner[np.diag_indices(count)] += np.r_[1e-14 * diagonal[shared:] + 1e-60, -1 / on_dense]
        self._scale = 1 / np.sqrt(np.abs(corner.diagonal()) + 1e-60)
        self._corner = scipy.linalg.lu_factor(corner * self._scale * self._scale[:, None], check_finite=False)

    def solve(self, right: Floats) -> tuple[Floats, Floats]:
        """y, and y times each dense column. A sum would lose the digits that its weight magnifies."""
        chained, shared, count = len(self._moments), self._shared, len(self._scale)
        found = right.copy()
        self._solve_chains(found)
        joining = np.r_[right[chained:], np.zeros(len(self._form.dense))] - found[:chained] @ self._coupling
        in_shared, beside, factor = joining[:shared], self._border[:shared], (*self._generators, self._blocks)
        cholesky.solve_lower(self._layout, factor, in_shared)
        left = self._scale * (joining[shared:] - (in_shared @ beside)[:count])
        joining[shared:] = self._scale * scipy.linalg.lu_solve(self._corner, left, check_finite=False)
        in_shared -= beside @ np.r_[joining[shared:], np.zeros(beside.shape[1] - count)]
        cholesky.solve_upper(self._layout, factor, in_shared)
        np.subtract(right[:chained], self._coupling @ joining, out=found[:chained])
        self._solve_chains(found)
        found[chained:] = joining[: len(right) - chained]
        return found, joining[len(right) - chained :] / self._on_dense

    def _eliminate(self, weights: Floats, chains: Ints) -> tuple[Floats, Floats]:
        """Factor these chains. Returns what they take from the shared rows' blocks and from the border."""
        (starts, rows, values), layout = compressed(self._form.chains), self._layout[chains]
        for chain, (begin, end, width, at, _) in zip(chains, layout, strict=True):
            first, last = self._first_columns[chain : chain + 2]
            columns, diagonal = (starts[first:], rows, values), np.empty(end - begin)
            band, shape = self._band[at:], (0,) * (width + 1)
            cholesky.factor_chain(columns, weights[first:last], begin, band, diagonal, shape)
        (blocks, border), coupling = map(np.zeros, self._shapes), compressed(self._coupling)
        cholesky.condense_border(layout, self._band, coupling, self._shared, border)
        cholesky.condense(layout, self._band, coupling, self._cuts[chains], (*self._generators, blocks))
        return blocks, border

    def _solve_chains(self, values: Floats) -> None:
        def solve(chains: Ints) -> None:
            for begin, end, width, at, _ in self._layout[chains]:
                cholesky.solve_chain(self._band[at:], values[begin:end], (0,) * (width + 1))

        self._threads.each(solve, self._shares)


def compressed(matrix: sp.csr_array | sp.csc_array) -> cholesky.Sparse:
    """The matrix as a kernel takes it. Unsigned indices spare the test for negative ones."""
    starts, indices = (each.astype(np.int32, copy=False) for each in (matrix.indptr, matrix.indices))
    return starts.view(np.uint32), indices.view(np.uint32), matrix.data


def _widths(form: StandardForm, moments: Ints, steps: int) -> Ints:
    """Each chain's bandwidth: how far any column reaches below its first row, or its own step's end."""
    starts, rows, chain = form.chains.indptr, form.chains.indices, form.parts.chain
    filled = np.diff(starts) > 0
    filled[form.dense] = False
    first, last, step = rows[starts[:-1][filled]], rows[starts[1:][filled] - 1], form.column_steps()[filled]
    late = np.flatnonzero((step >= 0) & (step < moments[first] % steps))
    first[late] = np.searchsorted(moments, chain[first[late]] * steps + step[late], side="right") - 1
    widths = np.zeros(chain[-1] + 1, dtype=np.int64)
    np.maximum.at(widths, chain[last], (last - first).astype(np.int64))
    return widths


def _cut_steps(row_steps: Ints, steps: int, size: int) -> Ints:
    """The steps at which blocks begin, and the end. A block has `size` shared rows at most, or one step."""
    cuts = [0]
    while cuts[-1] < steps:
        beyond = int(np.searchsorted(row_steps, cuts[-1])) + size
        full = row_steps[beyond] if beyond < len(row_steps) else steps
        cuts.append(min(max(full, cuts[-1] + 1), cuts[-1] + _BLOCK_STEPS))
    return np.array(cuts)


def _padded(count: int) -> int:
    return int(-(-max(count, 1) // LANES) * LANES)
