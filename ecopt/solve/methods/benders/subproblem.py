"""The Benders subproblem: at given sizes, a row such as energy ≤ capacity is a bound again."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.program.program import Program
from ecopt.solve.elastic import with_slacks
from ecopt.solve.lp.segments import stacks_that_fit
from ecopt.solve.solution import Solution


class Subproblem:
    """The LP at given sizes. Its columns keep their places, with those of the sizes empty and at zero.

    Every row that is not physical may be missed at a `penalty`, so that too small a size has a cost too.
    """

    def __init__(self, program: Program, sizes: Ints) -> None:
        self._whole, self._sizes = program, sizes
        others = np.ones(len(program.cost))
        others[sizes] = 0
        rest, self._on_sizes = program.matrix @ sp.diags_array(others, format="csr"), program.matrix[:, sizes]
        rest.eliminate_zeros()
        count, sized = np.diff(rest.indptr), np.diff(self._on_sizes.indptr) > 0
        physical = program.physical
        self.among_sizes: Mask = sized & (count == 0)
        bounding = sized & (count == 1) & physical & (program.row_lower != program.row_upper)
        self._bounding, self._kept = np.flatnonzero(bounding), ~(bounding | self.among_sizes)
        self._bounded, self._factor = rest[bounding].indices, rest[bounding].data
        base = replace(program.relaxed().fixed(sizes, 0 * others), cost=program.cost * others, matrix=rest)
        base = base.part(np.ones(len(others), dtype=bool), self._kept, labelled=True)
        self._base = with_slacks(base, ~physical[self._kept], 0)
        self.penalty = 100 * np.abs(base.cost).max(initial=0) or 1.0
        # A battery's segments grow in proportion to its capacity, so the largest gives the slope for all.
        self._largest = stacks_that_fit(self.at(program.upper[sizes]))

    def at(self, sizes: Floats) -> Program:
        base, moved = self._base, (self._on_sizes @ sizes)[self._kept]
        cost, lower, upper = base.cost.copy(), base.lower.copy(), base.upper.copy()
        cost[len(self._whole.cost) :] = self.penalty
        least, most = self._bounds(sizes)
        np.maximum.at(lower, self._bounded, least)
        np.minimum.at(upper, self._bounded, most)
        upper = np.where(lower - upper < 1e-12 * (1 + np.abs(lower)), np.maximum(lower, upper), upper)
        return replace(
            base,
            cost=cost,
            offset=base.offset + float(self._whole.cost[self._sizes] @ sizes),
            lower=lower,
            upper=upper,
            row_lower=base.row_lower - moved,
            row_upper=base.row_upper - moved,
        )

    def cut(self, sizes: Floats, program: Program, found: Solution) -> tuple[float, Floats]:
        """The value at `sizes`, and the slope, of a Benders cut, a plane under the least cost at all sizes.

        It is the Lagrangian of the solution's duals, which is linear in the sizes.
        """
        assert found.duals is not None
        assert found.values is not None
        duals, value = found.duals.copy(), found.objective
        for stack in self._largest:
            duals[stack.sum_rows] = duals[stack.fall_rows] = 0
        reduced = program.reduced_cost(duals)
        weights = np.zeros(len(self._kept))
        weights[self._kept] = duals
        slope = self._whole.cost[self._sizes].copy()
        for stack in self._largest:
            column = stack.capacity
            cheapest, own = stack.least_cost(reduced), np.flatnonzero(self._sizes == column)
            if own.size and (most := self._whole.upper[column]) > 0:
                slope[own] += cheapest / most
                cheapest *= sizes[own[0]] / most
            columns = np.r_[stack.energy, stack.first, stack.levels.ravel(), stack.drains.ravel()]
            value += cheapest - float(reduced[columns] @ found.values[columns])
            reduced[columns] = 0
        least, most = self._bounds(sizes)
        pull = reduced[self._bounded]
        gap = np.where(pull > 0, program.lower[self._bounded] - least, most - program.upper[self._bounded])
        holding = np.flatnonzero(gap <= 1e-11 * (1 + np.abs(sizes).max()))
        holding = holding[np.unique(self._bounded[holding], return_index=True)[1]]  # one row for a column
        weights[self._bounding[holding]] = pull[holding] / self._factor[holding]
        return value, slope - weights @ self._on_sizes

    def _bounds(self, sizes: Floats) -> Floats:
        moved = (self._on_sizes @ sizes)[self._bounding]
        sides = np.array([self._whole.row_lower[self._bounding], self._whole.row_upper[self._bounding]])
        return np.sort((sides - moved) / self._factor, axis=0)
