"""A limit's rows in the AC flow: the linear model's at first, and tangents wherever they bind."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask, Phasors
from ecopt.grid.limits import Limit
from ecopt.grid.loading import Loading
from ecopt.program.program import Family, Program, Traits
from ecopt.program.rows import Coords, RowData, widened

BINDING = 1e-6  # of a limit's scale: an interior-point solver stops a little short of its rows
_CROWDED = 30  # binding rows in a step. More would have dense tangents, so only their bounds move.
_NEWTON_STEPS = 5
_SLOTS = 100  # for the tangents of one node and step, each named by the round that added it


@dataclass(frozen=True, eq=False)
class StatedRows:
    """Where a program holds a limit."""

    limit: Limit
    positions: Ints
    nodes: Ints
    steps: Ints
    directions: Phasors

    @classmethod
    def of(cls, limit: Limit, rows: Family | None, axes: Coords) -> Self:
        """Read a family's labels. A limit that needs no row has none."""
        rows = rows or Family(limit.coords, np.zeros(0, dtype=int), np.zeros(0, dtype=int))
        dim = str(limit.coords[0].name)
        places = limit.coords[0].get_indexer(rows.coords[rows.dims.index(dim)])[rows.along(dim)]
        nodes = places * limit.circuit.feeder.phases + rows.along("phase").clip(min=0)
        steps = np.ravel_multi_index([rows.along(str(each.name)) for each in axes], tuple(map(len, axes)))
        return cls(limit, rows.positions, nodes, steps, limit.directions[rows.along("side").clip(min=0)])

    def where(self, kept: Mask) -> "StatedRows":
        arrays: tuple[Any, ...] = self.positions, self.nodes, self.steps, self.directions
        return StatedRows(self.limit, *(each[kept] for each in arrays))


class LimitRows:
    """terms @ columns ≤ upper. The stated rows come first, and keep their places and so the LP's basis."""

    def __init__(self, stated: StatedRows, loading: Loading, program: Program) -> None:
        self.stated, self.limit, self._loading = stated, stated.limit, loading
        self.nodes, self.steps = stated.nodes, stated.steps
        self._terms, self._upper = program.matrix[stated.positions], program.row_upper[stated.positions]
        self._is_tangent, self._slots = np.zeros(len(self.nodes), dtype=bool), np.zeros(len(self.nodes), int)
        self._round = 0
        # The AC flow's excess at each row, and each step's worst, at the latest point that was measured.
        self._excess = np.zeros(len(self.nodes))
        self._worst = np.full(len(loading.cells), -np.inf)
        self._worst_node = np.zeros(len(loading.cells), dtype=int)
        self._reached: list[Ints] = []  # the cells at their limit, in each measurement so far

    def measure(self, steps: Ints, excess: Floats, sources: Floats) -> None:
        """Take in `Limit.in_ac` in these steps, which are sorted, and make it the `excess` over the bound."""
        excess -= self.limit.bound[self.limit.nodes, None]
        if self.limit.relief is not None:
            excess -= self.limit.relief[self.limit.nodes] @ sources
        relative = excess / self.limit.scale[self.limit.nodes, None]
        self._worst[steps] = relative.max(axis=0)
        self._worst_node[steps] = self.limit.nodes[relative.argmax(axis=0)]
        node, step = np.nonzero(abs(relative) <= BINDING)
        self._reached.append(self.limit.nodes[node] * len(self._worst) + steps[step])
        rows = np.flatnonzero(np.isin(self.steps, steps, kind="table"))
        cells = np.searchsorted(self.limit.nodes, self.nodes[rows]), np.searchsorted(steps, self.steps[rows])
        self._excess[rows] = excess[cells]

    def correct(self, values: Floats, tolerance: float, *, tighten: bool, loosen: bool) -> int:
        """Move the rows that let the AC flow break the limit, or that bind in vain, and count the steps."""
        self._round += 1
        room = tolerance * self.limit.scale[self.nodes]
        over = self._over(values)
        binding = over >= -BINDING * self.limit.scale[self.nodes] if tighten else over > room
        crowded, too_tight = self._is_crowded(binding), over - self._excess > room
        # A row of the linear model has the wrong slope, even where its bound is right.
        vain = binding & (too_tight | ~(self._is_tangent | crowded)) & loosen
        broken = (self._worst > tolerance) & tighten
        moved = broken.copy()
        moved[self.steps[vain]] = True

        stale = vain | (binding & (self._excess > room) & tighten)
        rows = self._rows_for(self._cells()[stale & (self._is_tangent | ~crowded)], broken, over)
        chosen = np.isin(np.arange(len(self.nodes)), rows)
        grown = len(chosen) - len(over)
        over = np.pad(over, (0, grown))
        too_tight, binding = np.pad(too_tight, (0, grown)), np.pad(binding, (0, grown))
        # The next bus along would bind in the next round, so all of a step's linear rows move together.
        linear = moved[self.steps] & ~self._is_tangent & (loosen | ~too_tight)
        shifted = linear & (binding | (self.limit.quantity == "drop")) & np.isfinite(over)
        self._upper[shifted] += (over - self._excess)[shifted]
        # Beside a tangent, a polygon's nearest sides would only stand in its way.
        near = np.isin(self._cells(), self._cells()[rows]) & (over > -0.05 * self.limit.scale[self.nodes])
        self._upper[near & (linear | (too_tight & loosen))] = np.inf
        # A tangent that was right where it was made stays, or the schedule could swing back there.
        kept = np.flatnonzero(chosen & self._is_tangent & (~too_tight | (not loosen)))
        self._append(self.nodes[kept], self.steps[kept], self._terms[kept], self._upper[kept])
        self._linearise(rows, self._loading.sources(values)[:, self.steps[rows]])
        return int(moved.sum())

    def cover(self, sources: Floats) -> None:
        """Add a tangent for each step's worst breach at these sources, which were measured last."""
        self._round += 1
        count = len(self.nodes)
        self._rows_for(np.zeros(0, dtype=int), self._worst > 0, np.zeros(count))
        self._linearise(np.arange(count, len(self.nodes)), sources[:, self.steps[count:]])

    def touch_limits(self, least: Floats, most: Floats) -> None:
        """With one source, put each row where the AC flow reaches its limit, by Newton's method."""
        loading, low, high = self._loading, least[:, self.steps], most[:, self.steps]
        source = loading.rows(np.ones(low.shape), self.steps, self._terms.shape[1])
        points = np.where(self._terms.multiply(source).sum(axis=1) >= 0, high, low)
        for _ in range(_NEWTON_STEPS):
            excess, slope = self._tangents(self.nodes, self.steps, points)
            points = (points - excess / np.where(slope == 0, np.inf, slope)).clip(low, high)
        self._linearise(np.arange(len(self.nodes)), points)

    def at_point(self, values: Floats) -> None:
        """Keep rows only where the limit is reached or broken at this point, the only one that was measured.

        Those at the limit pass through the point, which then solves the LP.
        """
        over, size = self._over(values), BINDING * self.limit.scale[self.nodes]
        reached = self._excess > -size
        # Tangents in a crowded step would be dense, so its rows keep their slopes.
        kept = reached & self._is_crowded(reached) & (self.limit.quantity == "drop")
        moved = self._upper[kept] + (over - np.where(self._excess > size, self._excess, 0))[kept]
        cells = np.concatenate([self._cells()[reached], *self._reached])
        rows = self._rows_for(np.setdiff1d(cells, self._cells()[kept]), self._worst > BINDING, over)
        self._upper[:] = np.inf
        self._upper[np.flatnonzero(kept)] = moved
        excess = self._linearise(rows, self._loading.sources(values)[:, self.steps[rows]])
        self._upper[rows] += np.where(abs(excess) <= BINDING * self.limit.scale[self.nodes[rows]], excess, 0)

    def applied(self, program: Program) -> tuple[Program, StatedRows]:
        """The program with these rows, and where it holds them."""
        limit, own, axes = self.limit, self.stated.positions, self._loading.axes
        count, upper = len(own), program.row_upper.copy()
        upper[own] = self._upper[:count]
        changed = np.flatnonzero(self._is_tangent[:count])
        matrix = with_terms(program.matrix, own[changed], self._terms[changed])
        program = replace(program, row_upper=upper, matrix=matrix)
        slots = (pd.RangeIndex(_SLOTS, name="tangent"),) if self._round else ()
        slot = self.nodes * (_SLOTS if slots else 1) + self._slots
        cells = slot * self._loading.size + self._loading.cells[self.steps]
        if (added := count + np.argsort(cells[count:])).size:
            sides = np.full(len(added), -np.inf), self._upper[added]
            rows = RowData((*limit.coords, *slots, *axes), cells[added], self._terms[added], *sides)
            traits = Traits(limit.unit, limit.description, lazy=True, explain=partial(_explain, limit))
            program = program.with_rows(f"ac_{limit.name}", rows, traits)
        positions = np.r_[own, len(upper) + np.argsort(added)]
        return program, StatedRows(limit, positions, self.nodes, self.steps, 0j * positions)

    def _over(self, values: Floats) -> Floats:
        return self._terms @ values[: self._terms.shape[1]] - self._upper

    def _is_crowded(self, rows: Mask) -> Mask:
        return (np.bincount(self.steps[rows], minlength=len(self._worst)) > _CROWDED)[self.steps]

    def _cells(self) -> Ints:
        return self.nodes * len(self._worst) + self.steps

    def _rows_for(self, marked: Ints, worst: Mask, over: Floats) -> Ints:
        """The tightest row, made if need be, at each `marked` cell and each `worst` step's node."""
        steps, cells = np.flatnonzero(worst), self._cells()
        wanted = np.union1d(marked, self._worst_node[steps] * len(worst) + steps)
        rows = np.flatnonzero(np.isin(cells, wanted))
        rows = rows[np.lexsort((-over[rows], cells[rows]))]
        present, first = np.unique(cells[rows], return_index=True)
        nodes, steps = np.divmod(np.setdiff1d(wanted, present), len(worst))
        empty = sp.csr_array((len(nodes), self._terms.shape[1]))
        self._append(nodes, steps, empty, np.full(len(nodes), np.inf), is_tangent=False)
        return np.r_[rows[first], len(cells) + np.arange(len(nodes))]

    def _append(self, nodes: Ints, steps: Ints, terms: Any, upper: Floats, is_tangent: bool = True) -> None:
        self.nodes, self.steps = np.r_[self.nodes, nodes], np.r_[self.steps, steps]
        self._terms, self._upper = sp.vstack([self._terms, terms], format="csr"), np.r_[self._upper, upper]
        self._is_tangent = np.r_[self._is_tangent, np.full(len(nodes), is_tangent)]
        self._slots = np.r_[self._slots, np.full(len(nodes), self._round)]
        self._excess = np.r_[self._excess, np.zeros(len(nodes))]

    def _linearise(self, rows: Ints, points: Floats) -> Floats:
        """Make these rows the tangents at these sources. Returns the excess there."""
        loading, steps = self._loading, self.steps[rows]
        excess, slopes = self._tangents(self.nodes[rows], steps, points)
        self._terms = with_terms(self._terms, rows, loading.rows(slopes, steps, self._terms.shape[1]))
        self._upper[rows] = (slopes * (points - loading.base[:, steps])).sum(axis=0) - excess
        self._is_tangent[rows] = True
        return excess

    def _tangents(self, nodes: Ints, steps: Ints, points: Floats) -> tuple[Floats, Floats]:
        """The excess at these nodes and steps, each at its own column of sources, and its slope in them."""
        limit = self.limit
        value, slope = self._loading.tangents(lambda flow, at: limit.tangent(flow, nodes[at]), points, steps)
        if limit.relief is not None:
            relief = limit.relief[nodes].toarray().T
            value, slope = value - (relief * points).sum(axis=0), slope - relief
        return value - limit.bound[nodes], slope


def measure(rows: list[LimitRows], loading: Loading, sources: Floats, steps: Ints) -> None:
    """Run the AC flow in these steps, for all of a network's limits at once, each under its worst use."""
    for chunk in loading.chunks(len(steps) if rows else 0):
        own, worst = sources[:, steps[chunk]], dict.fromkeys(rows, np.array(-np.inf))
        for _, state in loading.states(own, steps[chunk]):
            worst = {each: np.maximum(so_far, each.limit.in_ac(state)) for each, so_far in worst.items()}
        for each, found in worst.items():
            each.measure(steps[chunk], found, own)


def with_terms(matrix: sp.csr_array, rows: Ints, terms: sp.csr_array) -> sp.csr_array:
    """The matrix with other terms in these rows."""
    if not len(rows):
        return matrix
    order = np.arange(matrix.shape[0])
    order[rows] = len(order) + np.arange(len(rows))
    return sp.vstack([matrix, widened(terms, matrix.shape[1])], format="csr")[order]


def _explain(limit: Limit, amount: float, **labels: Any) -> str:
    return f"in the AC flow, {limit.explain(amount, **labels)}"
