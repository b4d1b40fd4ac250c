"""A follower's own problem, cut out of the model's matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.model.quadratic import Quadratic
from ecopt.program.program import Program
from ecopt.program.rows import parts_of, widened


@dataclass(frozen=True, eq=False)
class Follower:
    """A follower's problem: it sets `columns` within their bounds and `rows`, given all other columns.

    Its objective's slope in its columns is `cost + prices @ values`. Parts share no row and no product.
    """

    name: str
    columns: Ints
    rows: Ints
    cost: Floats
    prices: sp.csr_array  # columns × the program's columns
    own: sp.csr_array  # rows × columns
    parameters: sp.csr_array  # rows × the program's columns, and empty in its own
    column_part: Ints
    row_part: Ints
    parts: int

    @classmethod
    def of(cls, name: str, program: Program, columns: Ints, rows: Ints, objective: Quadratic) -> "Follower":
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
        return cls(name, columns, rows, cost, prices, own, parameters, column_part, row_part, parts)

    @property
    def curvature(self) -> sp.csr_array:
        return self.prices[:, self.columns]

    @property
    def seen(self) -> Ints:
        """The parameters that its choice can depend on."""
        return np.setdiff1d(np.r_[self.prices.indices, self.parameters.indices], self.columns)

    @property
    def reacts(self) -> Mask:
        """For each part, whether it depends on a parameter."""
        reacts = np.zeros(self.parts, dtype=bool)
        reacts[self.column_part[self.prices[:, self.seen].nonzero()[0]]] = True
        reacts[self.row_part[self.parameters.nonzero()[0]]] = True
        return reacts

    def slope(self, values: Floats) -> Floats:
        return np.asarray(self.cost + widened(self.prices, len(values)) @ values)

    def alone(self, program: Program) -> Program:
        """Its LP within the bounds that it has in a program, with every parameter at zero."""
        columns = (program.lower[self.columns], program.upper[self.columns], np.zeros(len(self.cost), bool))
        return Program(
            self.cost, *columns, self.own, program.row_lower[self.rows], program.row_upper[self.rows]
        )
