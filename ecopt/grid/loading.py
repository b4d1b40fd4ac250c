"""What a feeder carries in each step, as a function of a program's columns."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Phasors
from ecopt.grid.flow import PowerFlow, State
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

    def chunks(self, count: int) -> list[slice]:
        """Spans of so many steps, short enough that arrays over the whole feeder stay small."""
        size = max(_CELLS_AT_ONCE // self.flow.spread.shape[0], 1)
        return [slice(start, start + size) for start in range(0, count, size)]

    def states(self, points: Floats, steps: Ints) -> Iterator[tuple[sp.csr_array, State]]:
        """Each use with its AC flow, at a column of sources for each of these steps."""
        drawn = points if self.caps is None else np.minimum(points, self.caps[:, steps])
        return ((use, self.flow.solve(self.fixed[:, steps] + use @ drawn)) for use in self.uses)

    def tangents(
        self, tangent: Callable[[State, slice], tuple[Floats, Phasors]], points: Floats, steps: Ints
    ) -> tuple[Floats, Floats]:
        """A function of the flow under its worst use, and its slope in the sources, at each point."""
        values, slopes = np.full(len(steps), -np.inf), np.zeros(points.shape)
        shares = self.flow.spread[self.flow.loaded]
        for chunk in self.chunks(len(steps)):
            for use, state in self.states(points[:, chunk], steps[chunk]):
                value, slope = tangent(state, chunk)
                worse = value > values[chunk]
                np.copyto(values[chunk], value, where=worse)
                np.copyto(slopes[:, chunk], ((shares @ use).T @ slope).real, where=worse)
        if self.caps is not None:
            slopes[points > self.caps[:, steps]] = 0
        return values, slopes * (abs(slopes) > _NOISE * np.maximum(abs(slopes).max(axis=0, initial=0), 1))

    def rows(self, slopes: Floats, steps: Ints, width: int) -> sp.csr_array:
        """The terms of weighted sums of the sources: a row for each column of `slopes`, in its step."""
        return widened(weighted_sums(sp.csr_array(slopes.T), steps, self.terms, len(self.cells)), width)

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


def weighted_sums(weights: sp.csr_array, steps: Ints, terms: sp.csr_array, count: int) -> sp.csr_array:
    """For each row of weights on the sources, the sum in its step of their `terms` over `count` steps."""
    columns = weights.indices.astype(int) * count + np.repeat(steps, np.diff(weights.indptr))
    return sp.csr_array((weights.data, columns, weights.indptr), (len(steps), terms.shape[0])) @ terms
