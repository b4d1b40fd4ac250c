"""What a feeder carries in each step, as a function of a program's columns."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Phasors
from ecopt.grid.flow import PowerFlow, State
from ecopt.grid.limits import Limit
from ecopt.program.program import Program, Renumber
from ecopt.program.rows import Coords, widened

_CELLS_AT_ONCE = 250_000
_NOISE = 1e-9  # of a tangent's largest slope: solvers drop such coefficients


@dataclass(frozen=True, eq=False)
class Loading:
    """The kW + j kvar by connection are `fixed` + use × sources, and a limit holds under each of the `uses`.

    A source is the kW or the kvar that a model decides at one connection, an envelope or a rating.
    """

    flow: PowerFlow
    axes: Coords  # any further dimensions, and time
    cells: Ints  # the steps, as flat cells of `axes`
    fixed: Phasors  # connection × step
    base: Floats  # source × step: the sources when all columns are zero
    terms: sp.csr_array  # (source, step) × column
    uses: tuple[sp.csr_array, ...]  # connection × source
    caps: Floats | None = None  # source × step: beyond these, a source draws no more

    @property
    def size(self) -> int:
        """The number of cells of the `axes`."""
        return math.prod(map(len, self.axes))

    def sources(self, values: Floats) -> Floats:
        return self.base + (self.terms @ values[: self.terms.shape[1]]).reshape(self.base.shape)

    def spans(self, program: Program) -> tuple[Floats, Floats]:
        """The least and the most that the columns' bounds allow the sources to be."""
        width = self.terms.shape[1]
        lower, upper = program.lower[:width].clip(min=-1e9), program.upper[:width].clip(max=1e9)
        middle, reach = self.sources((lower + upper) / 2), abs(self.terms) @ ((upper - lower) / 2)
        return middle - reach.reshape(middle.shape), middle + reach.reshape(middle.shape)

    def excess(
        self, limits: Sequence[Limit], sources: Floats, steps: Ints
    ) -> Iterator[tuple[Ints, list[Floats]]]:
        """For a few steps at a time, how far the AC flow lies beyond each limit at its `nodes`."""
        for chunk in _chunks(len(steps), self.flow.spread.shape[0]):
            own, worst = sources[:, steps[chunk]], [np.array(-np.inf)] * len(limits)
            for _, state in self._states(own, steps[chunk]):
                worst = [
                    np.maximum(so_far, each.in_ac(state)) for so_far, each in zip(worst, limits, strict=True)
                ]
            for found, limit in zip(worst, limits, strict=True):
                found -= limit.bound[limit.nodes, None]
                if limit.relief is not None:
                    found -= limit.relief[limit.nodes] @ own
            yield steps[chunk], worst

    def limit_tangents(self, limit: Limit, nodes: Ints, points: Floats, steps: Ints) -> tuple[Floats, Floats]:
        """The excess at these nodes and steps, each at its own column of sources, and its slope in them."""
        value, slope = self.tangents(lambda state, chunk: limit.tangent(state, nodes[chunk]), points, steps)
        if limit.relief is not None:
            relief = limit.relief[nodes].toarray().T
            value, slope = value - (relief * points).sum(axis=0), slope - relief
        return value - limit.bound[nodes], slope

    def tangents(
        self, tangent: Callable[[State, slice], tuple[Floats, Phasors]], points: Floats, steps: Ints
    ) -> tuple[Floats, Floats]:
        """A function of the flow under its worst use, and its slope in the sources, at each point."""
        values, slopes = np.full(len(steps), -np.inf), np.zeros(points.shape)
        for chunk in _chunks(len(steps), self.flow.spread.shape[0]):
            for use, state in self._states(points[:, chunk], steps[chunk]):
                value, slope = tangent(state, chunk)
                worse = value > values[chunk]
                np.copyto(values[chunk], value, where=worse)
                np.copyto(
                    slopes[:, chunk], ((self.flow.spread[self.flow.loaded] @ use).T @ slope).real, where=worse
                )
        if self.caps is not None:
            slopes[points > self.caps[:, steps]] = 0
        return values, slopes * (abs(slopes) > _NOISE * np.maximum(abs(slopes).max(axis=0, initial=0), 1))

    def rows(self, slopes: Floats, steps: Ints, width: int) -> sp.csr_array:
        """The terms of weighted sums of the sources: a row for each column of `slopes`, in its step."""
        row, source = np.nonzero(slopes.T)
        places = row, source * len(self.cells) + steps[row]
        return widened(
            sp.csr_array((slopes[source, row], places), (len(steps), self.base.size)) @ self.terms, width
        )

    def cut(self, steps: Ints, column: Renumber, values: Floats | None) -> Self:
        """These steps alone, with the columns renumbered. Those left out stand at `values`, or at 0."""
        terms = self.terms[(np.arange(len(self.base))[:, None] * len(self.cells) + steps).ravel()].tocoo()
        place, base = column(terms.col.astype(int)), self.base[:, steps].copy()
        kept = place >= 0
        if values is not None:
            np.add.at(base.reshape(-1), terms.row[~kept], terms.data[~kept] * values[terms.col[~kept]])
        entries = terms.data[kept], (terms.row[kept], place[kept])
        return replace(
            self,
            cells=self.cells[steps],
            fixed=self.fixed[:, steps],
            base=base,
            terms=sp.csr_array(entries, (base.size, place.max(initial=-1) + 1)),
            caps=None if self.caps is None else self.caps[:, steps],
        )

    def _states(self, points: Floats, steps: Ints) -> Iterator[tuple[sp.csr_array, State]]:
        drawn = points if self.caps is None else np.minimum(points, self.caps[:, steps])
        return ((use, self.flow.solve(self.fixed[:, steps] + use @ drawn)) for use in self.uses)


def _chunks(steps: int, nodes: int) -> list[slice]:
    size = max(_CELLS_AT_ONCE // nodes, 1)
    return [slice(start, start + size) for start in range(0, steps, size)]
