"""A follower's own problem, cut out of the model's matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.model.quadratic import Quadratic
from ecopt.program.program import Program
from ecopt.program.rows import parts_of, widened


@dataclass(frozen=True, eq=False)
class Follower:
    """A follower's problem: it sets `columns` within `bounds` and `rows` within `sides`, given the others.

    Its objective's slope in its columns is `cost + prices @ values`. Parts share no row and no product.
    """

    columns: Ints
    rows: Ints
    bounds: Floats  # lower and upper × columns
    sides: Floats  # lower and upper × rows
    cost: Floats
    prices: sp.csr_array  # columns × the program's columns
    own: sp.csr_array  # rows × columns
    parameters: sp.csr_array  # rows × the program's columns, and empty in its own
    column_part: Ints
    row_part: Ints
    parts: int

    @classmethod
    def of(cls, program: Program, columns: Ints, rows: Ints, objective: Quadratic) -> "Follower":
        """Cut a follower out of a program.

        `objective` is minimised. Rows that hold none of its columns need no dual, and are left out.
        """
        width, columns = len(program.cost), np.sort(columns)
        rows = np.sort(rows[np.isfinite(program.row_lower[rows]) | np.isfinite(program.row_upper[rows])])
        matrix = program.matrix[rows]
        matrix.eliminate_zeros()
        own = matrix[:, columns]
        held = np.diff(own.indptr) > 0
        rows, own, parameters = rows[held], own[held], matrix[held]
        parameters.data[np.isin(parameters.indices, columns, kind="table")] = 0
        parameters.eliminate_zeros()
        prices = objective.products.hessian(width)[columns]
        parts, column_part, row_part = parts_of(own, prices[:, columns])
        cost = objective.linear.total(width)[0][columns]
        bounds = np.array([program.lower[columns], program.upper[columns]])
        sides = np.array([program.row_lower[rows], program.row_upper[rows]])
        return cls(columns, rows, bounds, sides, cost, prices, own, parameters, column_part, row_part, parts)

    @property
    def curvature(self) -> sp.csr_array:
        return self.prices[:, self.columns]

    @property
    def seen(self) -> Ints:
        """The parameters that its choice can depend on."""
        return np.setdiff1d(np.r_[self.prices.indices, self.parameters.indices], self.columns)

    def slope(self, values: Floats) -> Floats:
        return self.cost + widened(self.prices, len(values)) @ values

    def slacks(self, chosen: Floats) -> Floats:
        """The distance from each bound, parameters aside: lower and upper × its columns, then its rows."""
        level, (lower, upper) = np.r_[chosen, self.own @ chosen], np.hstack([self.bounds, self.sides])
        return np.where(lower == upper, 0, [level - lower, upper - level])

    def alone(self) -> Program:
        """Its LP, with every parameter at zero."""
        (lower, upper), (floor, ceiling) = self.bounds, self.sides
        return Program(self.cost, lower, upper, np.zeros(len(lower), dtype=bool), self.own, floor, ceiling)
