"""Exclusive pairs of columns, of which at most one may be above zero."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints, Mask
from ecopt.duality.growth import add_columns, entries
from ecopt.duality.ranges import most_needed
from ecopt.program.program import Program
from ecopt.program.rows import flat_rows
from ecopt.solve.solution import FEASIBLE, Solution


def overlapping(program: Program, values: Floats) -> Mask:
    """The pairs that violate complementarity."""
    return values[program.exclusive].min(axis=0) > FEASIBLE


def tempted(program: Program) -> int:
    """How many pairs have costs at which it could pay to trade with oneself, or to waste energy."""
    first, second = program.cost[program.exclusive[:, (program.upper[program.exclusive] > 0).all(axis=0)]]
    return int(((first + second < 0) | (first < 0) | ((first > 0) & (second > 0))).sum())


def without_overlap(
    program: Program,
    found: Solution,
    upper: Floats,
    solve_within: Callable[[Floats], Solution],
    guide: Floats | None = None,
) -> tuple[Solution, Mask]:
    """Close the smaller flow of each overlapping pair and solve again, until none is left.

    `solve_within` takes upper bounds, and `guide` holds other values that say which flow is the smaller.
    Returns the last solution, which may have failed, and every pair that overlapped on the way.
    """
    seen, upper = np.zeros(program.exclusive.shape[1], dtype=bool), upper.copy()
    while found.values is not None and (pairs := overlapping(program, found.values) & ~seen).any():
        seen |= pairs
        close_smaller(program, pairs, found.values if guide is None else guide, upper)
        found = solve_within(upper)
    return found, seen


def close_smaller(program: Program, pairs: Mask, values: Floats, upper: Floats) -> None:
    first, second = program.exclusive[:, pairs]
    upper[np.where(values[first] < values[second], first, second)] = 0


def with_binaries(program: Program, switched: Mask) -> Program:
    """A binary for each of these pairs, which opens one of its two columns. Other pairs are relaxed."""
    pairs = program.exclusive[:, switched]
    count, most = pairs.shape[1], program.upper[pairs]
    program = replace(program, exclusive=pairs[:, :0]) if len(switched) else program
    if not count:
        return program
    program, binaries = add_columns(program, np.zeros(count), 1, integer=True)
    rows, columns = np.tile(np.arange(2 * count), 2), np.r_[pairs.ravel(), binaries, binaries]
    weights = np.r_[np.ones(2 * count), -most[0], most[1]]
    terms = entries(weights, rows, columns, (2 * count, len(program.cost)))
    return program.with_rows("exclusive", flat_rows(terms, -np.inf, np.r_[np.zeros(count), most[1]]))


def partners(program: Program) -> Ints:
    """The column that each column excludes, or -1."""
    partner = np.full(len(program.cost), -1)
    partner[program.exclusive] = program.exclusive[::-1]
    return partner


def meter_rows(program: Program, free: Mask) -> tuple[Ints, Ints, Floats]:
    """The equations with nothing `free` but the difference of a pair; those pairs, and their weights."""
    columns = np.flatnonzero(free)
    matrix = program.matrix[:, columns]
    matrix.eliminate_zeros()
    rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & (program.row_lower == program.row_upper))
    places = matrix.indptr[rows] + np.arange(2)[:, None]
    pairs, weights = columns[matrix.indices[places]], matrix.data[places]
    fits = (partners(program)[pairs[0]] == pairs[1]) & (weights[0] * weights[1] < 0)
    return rows[fits], pairs[:, fits], weights[:, fits]


def netted(program: Program, values: Floats) -> Floats:
    """`values` without the overlap of opposite flows, where that changes no row and costs nothing."""
    first, second = program.exclusive[:, overlapping(program, values)]
    if len(first):
        opposite = abs(program.matrix[:, first] + program.matrix[:, second]).sum(axis=0) == 0
        own = opposite & (program.cost[first] + program.cost[second] >= 0)
        pairs = np.stack([first[own], second[own]])
        values[pairs] -= (values[pairs] - program.lower[pairs]).min(axis=0)
    return values


class Readings:
    """Rows that only read a sum off, as the balance at a meter does where nobody pays for it.

    Each has an exclusive pair that costs nothing and is in no other row. Leaving them out relaxes the
    program by the pairs' bounds, which the chain then checks.
    """

    def __init__(self, program: Program) -> None:
        self._program, pairs = program, program.exclusive
        uses = np.bincount(np.r_[program.matrix.indices, pairs.ravel()], minlength=len(program.cost))
        idle = (uses == 2) & (program.cost == 0) & (program.lower == 0) & ~program.integer
        free = np.zeros_like(idle)
        # A pair with no room is left out, such as that of a vehicle that is away.
        free[pairs] = idle[pairs].all(axis=0) & program.upper[pairs].any(axis=0)
        self.rows, self.pairs, self._weights = meter_rows(program, free)

    def keep_unlimited(self) -> None:
        """Keep the rows whose pair has room for all that the other columns can do."""
        program, rows, pairs, weights = self._program, self.rows, self.pairs, self._weights
        needed = most_needed(program, rows, pairs, weights, np.array([program.lower, program.upper]))
        own = (needed <= program.upper[pairs] + FEASIBLE / np.abs(weights)).all(axis=0)
        self.rows, self.pairs, self._weights = rows[own], pairs[:, own], weights[:, own]

    def fill(self, values: Floats) -> None:
        values[self.pairs] = 0
        missing = self._program.row_lower[self.rows] - self._program.matrix[self.rows] @ values
        values[self.pairs] = np.maximum(missing / self._weights, 0)
