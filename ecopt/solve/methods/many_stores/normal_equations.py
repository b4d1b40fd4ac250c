"""Solves A D Aᵀ y = r for a standard form, in time that is linear in its stores and in its steps."""

from typing import cast

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.solve.methods.many_stores import cholesky
from ecopt.solve.methods.many_stores.standard_form import StandardForm, Unsuited

# For each entry of the matrix: numbers that the factor may hold, and operations that it may take.
_MOST_FILL, _MOST_WORK = 40, 4000
_FEW_FILLED = 0.3  # of the border's rows, up to which a copy of them pays
_ANYWAY = 100_000  # entries that any matrix counts as having


class NormalEquations:
    """A column that belongs to no step would fill the band, so it gets a row of its own in the border."""

    def __init__(self, form: StandardForm) -> None:
        self._form, matrix, size = form, form.matrix, form.banded
        self._entries = matrix.nnz + _ANYWAY
        self._edge = matrix.shape[0] - form.chained - size
        width = self._edge + len(form.dense)
        if (size + width) * width > _MOST_FILL * self._entries:
            raise Unsuited("too many rows and columns span the whole horizon")
        shared = matrix[form.chained :].tocsc()
        self._dense = shared[:, form.dense].tocoo()
        for column in form.dense:
            shared.data[shared.indptr[column] : shared.indptr[column + 1]] = 0
        shared.eliminate_zeros()
        self._shared = compressed(shared)
        self._reach = cholesky.shared_reach(self._shared, size)

        self._coupling = coupling = (abs(matrix[: form.chained]) @ abs(shared).T).tocsr()
        coupling.sort_indices()
        places = np.flatnonzero(coupling.indices >= size)
        places = places[np.argsort(coupling.indices[places], kind="stable")]
        rows = np.searchsorted(coupling.indptr, places, side="right") - 1
        starts = np.searchsorted(coupling.indices[places], size + np.arange(width + 1))
        self._by_border, self._spans = (starts, rows, places), np.zeros((width, 2), dtype=np.int64)
        ends, used = np.r_[0, np.flatnonzero(form.link < 0) + 1], np.flatnonzero(np.diff(starts))
        self._spans[used, 0] = ends[np.searchsorted(ends, rows[starts[used]], side="right") - 1]
        self._spans[used, 1] = ends[np.searchsorted(ends, rows[starts[used + 1] - 1], side="right")]
        self._chains, self._band = np.empty((3, form.chained)), np.empty(0)
        # The end of a cycle fades along the band, so most rows of the border stay zero and take no memory.
        self._border, self._filled = np.zeros((size + width, width)), cast("Ints | slice", slice(0))
        self._stated = np.full(size + width, form.chained > 0)
        self._stated[shared[:, matrix[form.chained + size :].indices].indices] = True
        self._stated[self._dense.row] = True

    def factor(self, weights: Floats, negligible: float, scratch: Floats) -> None:
        """Entries under `negligible` times the diagonal may be left out. `scratch` is overwritten."""
        form, size, border, coupling = self._form, self._form.banded, self._border, compressed(self._coupling)
        needed = 3 * (form.chained + 1)
        work = (scratch[:needed] if needed <= len(scratch) else np.empty(needed)).reshape(3, -1)
        cholesky.factor_chains(
            compressed(form.matrix), form.link, form.onward, self._shared, weights, coupling, self._chains
        )
        diagonal, reach = np.zeros(size + self._edge), self._reach.copy()
        cholesky.add_diagonal(self._shared, weights, diagonal)
        until = cholesky.find_reach(coupling, self._chains, diagonal, negligible, reach, work)
        heights = reach - np.arange(size)
        if heights.sum() > _MOST_FILL * self._entries or heights @ heights > _MOST_WORK * self._entries:
            raise Unsuited("the stores tie too many steps together")
        self._offsets = offsets = np.r_[0, np.cumsum(heights)]
        if len(self._band) < offsets[-1]:
            self._band = np.empty(offsets[-1])
        self._band[: offsets[-1]] = border[self._filled] = border[size:] = 0
        cholesky.add_shared(self._shared, weights, offsets, self._band, border)
        cholesky.eliminate_chains(coupling, self._chains, until, offsets, self._band)
        cholesky.eliminate_from_border(coupling, self._chains, self._by_border, self._spans, border, work[0])
        border[self._dense.row, self._edge + self._dense.col] = self._dense.data
        cholesky.factor_band(offsets, self._band, border, filled := self._stated.copy(), diagonal)
        self._filled = np.flatnonzero(filled[:size]) if filled.mean() < _FEW_FILLED else slice(size)
        self._beside = border[self._filled]
        corner = border[size:] + np.triu(border[size:], 1).T - self._beside.T @ self._beside
        corner[np.diag_indices_from(corner)] += np.r_[
            1e-14 * diagonal[size:] + 1e-60, -1 / weights[form.dense]
        ]
        self._scale = 1 / np.sqrt(np.abs(corner.diagonal()) + 1e-60)
        self._corner = scipy.linalg.lu_factor(corner * self._scale * self._scale[:, None], check_finite=False)

    def solve(self, right: Floats) -> Floats:
        chained, size = self._form.chained, self._form.banded
        found = right.copy()
        in_chains, shared = found[:chained], found[chained:]
        in_band, beside = shared[:size], self._beside
        if chained:
            cholesky.solve_chains(self._chains, in_chains)
            shared -= in_chains @ self._coupling
        cholesky.solve_lower(self._offsets, self._band, in_band)
        if len(self._scale):
            left = np.r_[shared[size:], np.zeros(len(self._form.dense))] - in_band[self._filled] @ beside
            in_border = self._scale * scipy.linalg.lu_solve(
                self._corner, self._scale * left, check_finite=False
            )
            shared[size:] = in_border[: self._edge]
            in_band[self._filled] -= beside @ in_border
        cholesky.solve_upper(self._offsets, self._band, in_band)
        if chained:
            np.subtract(right[:chained], self._coupling @ shared, out=in_chains)
            cholesky.solve_chains(self._chains, in_chains)
        return found


def compressed(matrix: sp.csr_array | sp.csc_array) -> cholesky.Sparse:
    """Unsigned indices spare a kernel the test for negative ones."""
    starts, indices = (each.astype(np.int32, copy=False) for each in (matrix.indptr, matrix.indices))
    return starts.view(np.uint32), indices.view(np.uint32), matrix.data
