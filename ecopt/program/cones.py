"""Second-order and exponential cones, as epigraphs over auxiliary columns.

Linear rows tie those columns to the modeller's expressions, so the matrix shows all that a cone couples.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ecopt.arrays import Floats, Ints, Mask
from ecopt.errors import InputError
from ecopt.options import Settings
from ecopt.program.program import Program, Renumber, Structure, Traits
from ecopt.program.rows import RowData, flat_rows

Kind = Literal["norm", "squares", "log"]

_SHIFTS = (1e-14, 1e-10)  # on a unit diagonal, so that a singular matrix factorises
_NEAR_ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class Cones(Structure):
    """A family of cones, each with a head t and arguments z: t ≥ ‖z‖, t ≥ ‖z‖², or t ≤ log z.

    Both arrays are cone × (t, z...). Where `columns` is -1, the entry is the number in `constants`.
    """

    is_demand = True

    name: str
    kind: Kind
    columns: Ints
    constants: Floats
    over_time: bool = False  # whether one cone holds many steps

    @property
    def sign(self) -> int:
        """1 if the head lies above a convex function, and -1 if it lies under a concave one."""
        return -1 if self.kind == "log" else 1

    @property
    def heads(self) -> Ints:
        return self.columns[self.columns[:, 0] >= 0, 0]

    def entries(self, values: Floats) -> Floats:
        return np.where(self.columns >= 0, values[self.columns], self.constants)

    def function(self, arguments: Floats) -> Floats:
        if self.kind == "log":
            return np.asarray(np.log(arguments[:, 0].clip(min=1e-300)))
        squares = np.square(arguments).sum(axis=1)
        return np.asarray(np.sqrt(squares) if self.kind == "norm" else squares)

    def excess(self, values: Floats) -> Floats:
        """How far each cone is missed, relative to its entries, or absolutely where they are under 1."""
        entries = self.entries(values)
        head, arguments = entries[:, 0], entries[:, 1:]
        if self.kind == "log":
            needed, held = np.exp(head.clip(max=700)), arguments[:, 0]
        else:
            needed, held = self.function(arguments), head
        return np.asarray((needed - held).clip(min=0) / np.maximum(held, 1))

    def tangents(self, values: Floats) -> RowData:
        """For each cone, a supporting half-space that touches it at `values`, or cuts them off."""
        entries = self.entries(values)
        point = entries[:, 1:]
        if self.kind == "log":  # the tangent at zero is vertical
            point = np.maximum(point, np.exp(entries[:, :1].clip(max=20) - 2)).clip(min=_NEAR_ZERO)
        level = self.function(point)
        if self.kind == "norm":
            slope, intercept = point / level.clip(min=_NEAR_ZERO)[:, None], 0 * level
        elif self.kind == "squares":
            slope, intercept = 2 * point, -level
        else:
            slope, intercept = 1 / point, level - 1
        weights = self.sign * np.c_[-np.ones(len(level)), slope]
        return self.rows(weights, -np.inf, -self.sign * intercept, len(values))

    def rows(self, weights: Floats, lower: Floats | float, upper: Floats | float, width: int) -> RowData:
        """A row for each cone, with these weights on its entries."""
        count, held = len(weights), (self.columns >= 0) & (np.abs(weights) > 1e-11)
        terms = sp.csr_array((weights[held], (held.nonzero()[0], self.columns[held])), (count, width))
        constant = (weights * self.constants).sum(axis=1)
        return flat_rows(terms, lower - constant, upper - constant)

    def take(self, kept: Mask) -> Self:
        return replace(self, columns=self.columns[kept], constants=self.constants[kept])

    def renumbered(self, column: Renumber, row: Renumber, values: Floats | None = None) -> Self | None:
        columns = np.where(self.columns >= 0, column(self.columns.clip(min=0)), -1)
        if not (kept := np.asarray((columns >= 0).any(axis=1))).any():
            return None
        held = self.constants[kept] if values is None else self.take(kept).entries(values)
        return replace(self, columns=columns[kept], constants=np.where(columns[kept] >= 0, 0.0, held))

    def require(self, settings: Settings) -> None:
        if self.over_time and settings.window_hours is not None:
            raise InputError(
                f"window_hours: '{self.name}' adds up the squares of the whole horizon, so the first window "
                "would not know what to leave for the others"
            )

    def violations(self, values: Floats) -> dict[str, Floats]:
        return {self.name: self.excess(values)}


def with_cones(program: Program, cones: list[Cones]) -> Program:
    """The program with these cones in place of its own."""
    others = (each for each in program.structures if not isinstance(each, Cones))
    return replace(program, structures=(*others, *(each for each in cones if len(each.columns))))


def tightened(program: Program, values: Floats) -> Floats:
    """The values with each head on its function. If the program is convex, no row or cost suffers."""
    values = values.copy()
    for cones in program.find(Cones):
        heads, exact = cones.heads, cones.function(cones.entries(values)[:, 1:])[cones.columns[:, 0] >= 0]
        nearer = cones.sign * np.minimum(cones.sign * values[heads], cones.sign * exact)
        values[heads] = nearer.clip(program.lower[heads], program.upper[heads])
    return values


def square_root(matrix: sp.csr_array) -> tuple[sp.csr_array, Ints] | None:
    """A sparse F with FᵀF = `matrix`, and each row's pivot column. None unless positive semidefinite."""
    used = np.unique(matrix.nonzero()[0])
    if (diagonal := matrix.diagonal()[used]).min(initial=1) <= 0:
        return None
    scale = sp.csr_array((np.sqrt(diagonal), (np.arange(len(used)), used)), (len(used), matrix.shape[1]))
    if matrix.count_nonzero() == len(used):
        return scale, used
    unit = scale.power(-1) @ matrix @ scale.power(-1).T
    for shift in _SHIFTS:
        shifted = sp.csc_array(unit + shift * sp.eye_array(len(used)))
        with suppress(RuntimeError):  # a pivot is zero
            factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            if (factors.perm_r == factors.perm_c).all() and ((pivots := factors.U.diagonal()) > 0).all():
                root = sp.csr_array(sp.diags_array(pivots**-0.5) @ factors.U[:, factors.perm_c])
                kept = abs(root).max(axis=1).toarray() ** 2 > 100 * shift  # the other rows are the shift's
                return sp.csr_array(root[kept] @ scale), used[np.argsort(factors.perm_c)][kept]
    return None


def with_epigraph(program: Program) -> Program:
    """The same problem with a linear cost: the Hessian becomes cones over further columns, a square in each.

    The Hessian must be convex.
    """
    if program.hessian is None:
        return program
    factors = square_root(program.hessian)
    assert factors is not None
    root, width = factors[0], len(program.cost)
    count = root.shape[0]
    cost, lower = np.repeat([0.5, 0], count), np.repeat([0, -np.inf], count)
    linear = replace(program, hessian=None).with_columns(None, cost, np.inf, lower=lower)
    terms = sp.hstack([root, sp.csr_array((count, count)), -sp.eye_array(count)], format="csr")
    linear = linear.with_rows("the quadratic goal", flat_rows(terms, 0, 0), Traits(physical=True))
    columns = width + np.arange(2 * count).reshape(2, count).T
    squares = Cones("the quadratic goal", "squares", columns, np.zeros(columns.shape))
    return with_cones(linear, [*program.find(Cones), squares])
