"""Faults that are planted in a model, each in one family of rows, one bound or one entry of a ledger."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp

from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore
from ecopt.model.money import MoneyLedger
from ecopt.model.power import PowerLedger
from ecopt.program.program import Program
from ecopt.program.rows import RowData

_FACTORS = {"double": 2.0, "halve": 0.5}
_LEDGER_FACTORS = _FACTORS | {"flip": -1.0}


@dataclass(frozen=True)
class Mutant:
    """A fault in a family of rows. With a `variable`, it is in those of its terms `lag` steps back."""

    kind: str
    constraint: str
    variable: str = ""
    lag: int = 0

    def __str__(self) -> str:
        if self.kind == "drop":
            return f"drop {self.constraint}"
        if self.kind in _FACTORS:
            return f"{self.kind} right-hand side of {self.constraint}"
        return f"{self.kind} {self.variable}{f'[t{-self.lag:+}]' if self.lag else ''} in {self.constraint}"

    def __call__(self, program: Program) -> Program:
        """The program with this fault, or the program itself if it has no such term."""
        if self.constraint not in program.rows:
            return program
        if self.kind == "drop":
            return without_rows(program, self.constraint)
        if self.kind in _FACTORS:
            factor = np.ones(len(program.row_lower))
            factor[program.rows[self.constraint].positions] = _FACTORS[self.kind]
            lower, upper = program.row_lower * factor, program.row_upper * factor
            return replace(_unreduced(program), row_lower=lower, row_upper=upper)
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

    def limits(self, program: Program) -> RowData:
        """The rows that it changes."""
        rows = program.rows[self.constraint].positions
        return RowData((), rows, program.matrix[rows], program.row_lower[rows], program.row_upper[rows])


@dataclass(frozen=True)
class BoundMutant:
    """A fault in a variable's "lower" or "upper" bound. "loosen" moves it by 1, as no factor changes a 0."""

    kind: str
    variable: str
    side: str

    def __str__(self) -> str:
        return f"{self.kind} {self.side} bound of {self.variable}"

    def __call__(self, program: Program) -> Program:
        if self.variable not in program.columns:
            return program
        if self.kind == "loosen":
            return widened_bound(program, self.variable, self.side, 0, 1)
        bounds = getattr(program, self.side).copy()
        bounds[program.columns[self.variable].positions] *= _FACTORS[self.kind]
        return replace(_unreduced(program), **{self.side: bounds})

    def limits(self, program: Program) -> RowData:
        own = program.columns[self.variable].positions
        terms = sp.eye_array(len(program.cost), format="csr")[own]
        return RowData((), own, terms, program.lower[own], program.upper[own])


@dataclass(frozen=True)
class LedgerMutant:
    """A fault in the "cost", "power" or "reactive power" of an entry. "shift" makes it a step late.

    The model is built again with it, as the rows that read a ledger change too.
    """

    kind: str
    part: str
    entry: str

    def __str__(self) -> str:
        return f"{self.kind} {self.part} {self.entry}"

    def planted(self) -> AbstractContextManager[Any]:
        ledger: Any = MoneyLedger if self.part == "cost" else PowerLedger
        add = ledger.add

        def faulty(own: Any, *args: Any, **kwargs: Any) -> None:
            entries = own.terms if self.part == "cost" else own.entries
            is_new = self.entry not in entries
            add(own, *args, **kwargs)
            if is_new and self.entry in entries:
                entries[self.entry] = self._changed(entries[self.entry])

        return patch.object(ledger, "add", faulty)

    def _changed(self, entry: Any) -> Any:
        if self.kind == "shift":
            return replace(entry, active=_a_step_late(entry.active))
        factor = _LEDGER_FACTORS[self.kind]
        if self.part == "cost":
            return replace(entry, amount=entry.amount * factor)
        if self.part == "power":
            return replace(entry, active=entry.active * factor)
        reactive = None if entry.reactive is None else entry.reactive * factor
        return replace(entry, reactive=reactive, reactive_ratio=entry.reactive_ratio * factor)


Fault = Mutant | BoundMutant | LedgerMutant


class Candidate(NamedTuple):
    """A mutant with its `kind` among `KINDS`, and the `name` and the `block` of what it changes."""

    mutant: Fault
    kind: str
    name: str
    block: str


def candidates(m: ModelCore, program: Program) -> Iterator[Candidate]:
    for kind, mutants in (("rows", mutants_of), ("right-hand sides", right_hand_side_mutants)):
        for each in mutants(program):
            yield Candidate(each, kind, each.constraint, program.rows[each.constraint].traits.block)
    for name, family in program.columns.items():
        for bound in () if name in m.stated.parameters.handles else bound_mutants(program, name):
            yield Candidate(bound, "bounds", name, family.traits.block)
    for entry in ledger_mutants(m):
        block = m.stated.declared.get(entry.entry, ("", ""))[1]
        yield Candidate(entry, "costs" if entry.part == "cost" else "power", entry.entry, block)


def mutants_of(program: Program) -> Iterator[Mutant]:
    """The mutants of the rows' terms. Inverting 1 or -1 changes nothing, and is left out."""
    terms, names = program.matrix.tocoo(), list(program.columns)
    lags, owner = _lags(program, terms), np.zeros(len(program.cost), dtype=int)
    for number, family in enumerate(program.columns.values()):
        owner[family.positions] = number
    for constraint, rows in program.rows.items():
        if rows.traits.auxiliary:
            continue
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


def right_hand_side_mutants(program: Program) -> Iterator[Mutant]:
    for constraint, rows in program.rows.items():
        bounds = np.r_[program.row_lower[rows.positions], program.row_upper[rows.positions]]
        if _scalable(bounds) and not rows.traits.auxiliary:
            yield from (Mutant(kind, constraint) for kind in _FACTORS)


def bound_mutants(program: Program, variable: str) -> Iterator[BoundMutant]:
    """The mutants of a variable's bounds. A binary has none."""
    own = program.columns[variable].positions
    if program.integer[own].all() and (program.upper[own] <= 1).all():
        return
    for side in ("lower", "upper"):
        if _scalable(bounds := getattr(program, side)[own]):
            yield from (BoundMutant(kind, variable, side) for kind in _FACTORS)
        elif np.isfinite(bounds).any():
            yield BoundMutant("loosen", variable, side)


def ledger_mutants(m: ModelCore) -> Iterator[LedgerMutant]:
    """The mutants of both ledgers, but for those that would leave their entry as it is."""
    for name, term in m.stated.money.terms.items():
        if _is_nonzero(term.amount.linear):
            yield from (LedgerMutant(kind, "cost", name) for kind in _LEDGER_FACTORS)
    for name, entry in m.power.entries.items():
        if _is_nonzero(entry.active):
            yield from (LedgerMutant(kind, "power", name) for kind in _LEDGER_FACTORS)
        if _is_nonzero(entry.active + _a_step_late(entry.active) * -1):
            yield LedgerMutant("shift", "power", name)
        if _is_nonzero(entry.reactive) or (entry.reactive_ratio.any() and _is_nonzero(entry.active)):
            yield LedgerMutant("double", "reactive power", name)


def _a_step_late(power: Affine) -> Affine:
    steps = sp.eye_array(len(time := power.coords[-1]), format="csr")
    return power.combined(steps[np.roll(np.arange(len(time)), 1)], time, len(power.coords) - 1)


def _is_nonzero(amount: Affine | None) -> bool:
    if amount is None:
        return False
    return bool(amount.constant.any() or (amount.terms is not None and amount.terms.data.any()))


def widened_bound(program: Program, variable: str, side: str, share: float, amount: float = 0) -> Program:
    """The program with a variable's bound moved outwards by a share of its own size, and an amount."""
    bounds, own = getattr(program, side).copy(), program.columns[variable].positions
    own = own[np.isfinite(bounds[own])]
    bounds[own] += (share * np.abs(bounds[own]) + amount) * (1 if side == "upper" else -1)
    return replace(_unreduced(program), **{side: bounds})


def without_rows(program: Program, constraint: str, entries: Any = slice(None)) -> Program:
    """The program with all rows of a family, or some, left empty and always true."""
    lower, upper = program.row_lower.copy(), program.row_upper.copy()
    rows = program.rows[constraint].positions[entries]
    kept = np.ones(len(lower))
    lower[rows], upper[rows], kept[rows] = -np.inf, 0, 0
    matrix = sp.csr_array(sp.diags_array(kept) @ program.matrix)
    matrix.eliminate_zeros()
    return replace(_unreduced(program), matrix=matrix, row_lower=lower, row_upper=upper)


def _scalable(numbers: np.ndarray) -> bool:
    return bool((np.abs(numbers[np.isfinite(numbers)]) > 1e-9).any())


def _unreduced(program: Program) -> Program:
    """The program without its hints for fast paths, which rely on the rows that their block wrote."""
    return replace(program, structures=tuple(each for each in program.structures if each.is_demand))


def _lags(program: Program, terms: sp.coo_array) -> np.ndarray:
    """How many steps before its row each term lies, around the horizon's end where the model is cyclic."""
    row, column = program.row_step[terms.row], program.column_step[terms.col]
    wraps = (row == 0) & (column > 0) & np.isin(terms.col, program.wrapped)
    return np.where((row < 0) | (column < 0), 0, np.where(wraps, 1, row - column))
