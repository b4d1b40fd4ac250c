"""Faults that are planted in a built program, each in one family of rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ecopt.model.program import Program


@dataclass(frozen=True)
class Mutant:
    """All but "drop" change the terms of one variable, and of those only the ones `lag` steps back."""

    kind: str
    constraint: str
    variable: str = ""
    lag: int = 0

    def __str__(self) -> str:
        if self.kind == "drop":
            return f"drop {self.constraint}"
        return f"{self.kind} {self.variable}{f'[t{-self.lag:+}]' if self.lag else ''} in {self.constraint}"

    def __call__(self, program: Program) -> Program:
        """The same program if it has no such term."""
        if self.constraint not in program.rows:
            return program
        if self.kind == "drop":
            return without_rows(program, self.constraint)
        if self.variable not in program.columns:
            return program
        terms, family = program.matrix.tocoo(copy=True), program.columns[self.variable]
        chosen = np.isin(terms.row, program.rows[self.constraint].positions) & (terms.data != 0)
        chosen &= np.isin(terms.col, family.positions) & (_lags(program, terms) == self.lag)
        if not chosen.any():
            return program
        if self.kind == "shift":
            grid, earlier = family.grid(), np.full(len(program.cost) + 1, -1)
            earlier[grid] = np.roll(grid, 1, [index.name for index in family.coords].index("time"))
            moved = earlier[terms.col[chosen]]
            terms.data[chosen] *= moved >= 0
            terms.col[chosen] = moved.clip(min=0)
        else:
            terms.data[chosen] = -terms.data[chosen] if self.kind == "flip" else 1 / terms.data[chosen]
        matrix = sp.csr_array((terms.data, (terms.row, terms.col)), shape=terms.shape)
        matrix.eliminate_zeros()
        return replace(_unreduced(program), matrix=matrix)


def mutants_of(program: Program) -> Iterator[Mutant]:
    """Inverting 1 or -1 changes nothing, and is left out."""
    terms, names = program.matrix.tocoo(), list(program.columns)
    lags, owner = _lags(program, terms), np.zeros(len(program.cost), dtype=int)
    for number, family in enumerate(program.columns.values()):
        owner[family.positions] = number
    for constraint, rows in program.rows.items():
        if len(rows.positions):
            yield Mutant("drop", constraint)
        own = np.isin(terms.row, rows.positions) & (terms.data != 0)
        for number, lag in np.unique(np.c_[owner[terms.col[own]], lags[own]], axis=0).tolist():
            chosen = own & (owner[terms.col] == number) & (lags == lag)
            yield Mutant("flip", constraint, names[number], lag)
            if (program.column_step[terms.col[chosen]] >= 0).any():
                yield Mutant("shift", constraint, names[number], lag)
            if not np.allclose(np.abs(terms.data[chosen]), 1):
                yield Mutant("invert", constraint, names[number], lag)


def without_rows(program: Program, constraint: str, entries: Any = slice(None)) -> Program:
    """All of a family, or some. They stay in place, and say nothing."""
    lower, upper = program.row_lower.copy(), program.row_upper.copy()
    rows = program.rows[constraint].positions[entries]
    kept = np.ones(len(lower))
    lower[rows], upper[rows], kept[rows] = -np.inf, 0, 0
    matrix = sp.csr_array(sp.diags_array(kept) @ program.matrix)
    matrix.eliminate_zeros()
    return replace(_unreduced(program), matrix=matrix, row_lower=lower, row_upper=upper)


def _unreduced(program: Program) -> Program:
    """Reductions rely on the rows that their block wrote."""
    return replace(program, structures=())


def _lags(program: Program, terms: sp.coo_array) -> np.ndarray:
    """How many steps before its row each term lies, around the horizon's end where the model is cyclic."""
    row, column = program.row_step[terms.row], program.column_step[terms.col]
    wraps = (row == 0) & (column > 0) & np.isin(terms.col, program.wrapped)
    return np.where((row < 0) | (column < 0), 0, np.where(wraps, 1, row - column))
