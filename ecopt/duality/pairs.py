"""Pairs of slacks of which at least one must be zero, and their form with binaries."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.duality.growth import add_columns, add_rows, entries, numbered
from ecopt.model.affine import Affine
from ecopt.program.program import Program


@dataclass(frozen=True, eq=False)
class Pairs:
    """Complementarity pairs. In a follower's, the first slack is primal and the second is its multiplier.

    Each array is 2 × pair. A slack is `sign` × (the column `place`, or the row `~place`, less `bound`).
    """

    place: Ints
    sign: Floats
    bound: Floats

    @classmethod
    def of_columns(cls, columns: Ints) -> "Pairs":
        """The pairs of two columns that start at zero."""
        return cls(columns.astype(np.int64), np.ones(columns.shape), np.zeros(columns.shape))

    @classmethod
    def none(cls) -> "Pairs":
        return cls.of_columns(np.zeros((2, 0), dtype=np.int64))

    def __len__(self) -> int:
        return int(self.place.shape[1])

    def __add__(self, other: "Pairs") -> "Pairs":
        return Pairs(*map(np.hstack, zip(vars(self).values(), vars(other).values(), strict=True)))

    def take(self, kept: Mask) -> "Pairs":
        return Pairs(*(each[:, kept] for each in vars(self).values()))

    def stacked(self, columns: int) -> Ints:
        """Places in the columns followed by the rows."""
        return np.where(self.place >= 0, self.place, columns + ~self.place)

    def slacks(self, program: Program, values: Floats) -> Floats:
        levels = np.r_[values, program.matrix @ values]
        return self.sign * (levels[self.stacked(len(values))] - self.bound)

    def expression(self, program: Program) -> Affine:
        width = len(program.cost)
        levels = sp.vstack([sp.eye_array(width, format="csr"), program.matrix], format="csr")
        terms = sp.diags_array(self.sign.ravel()) @ levels[self.stacked(width).ravel()]
        return Affine((), -self.sign * self.bound, sp.csr_array(terms))


def with_big_m(program: Program, pairs: Pairs, most: Floats, name: str = "complementarity") -> Program:
    """A binary for each pair, which lets either slack rise up to its own M in `most`."""
    if not (count := len(pairs)):
        return program
    about = "1 where the second slack of a pair may be above zero"
    families = numbered(f"{name}_switch", count, "pair", "1", about)
    program, binary = add_columns(program, np.zeros(count), 1, families, integer=True)
    slack, shape = pairs.expression(program), (2 * count, len(program.cost))
    switch = entries(np.r_[most[0], -most[1]], np.arange(2 * count), np.tile(binary, 2), shape)
    about = "only one slack of a pair is above zero"
    families = numbered(name, 2 * count, "slack", "that of the slack", about)
    upper = np.r_[most[0], np.zeros(count)] - slack.constant.ravel()
    return add_rows(program, slack.matrix(shape[1]) + switch, -np.inf, upper, families)
