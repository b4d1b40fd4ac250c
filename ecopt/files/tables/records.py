"""Tables with a row for each line of a feeder, or for each member."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.errors import InputError
from ecopt.files import limits
from ecopt.files.tables.cells import Texts, fold, tidy, words
from ecopt.files.tables.grid import Grid, refuse_rows
from ecopt.files.tables.kinds import Kind, kinds_of
from ecopt.files.tables.numerals import read_numbers
from ecopt.files.tables.table import TOTALS

_UNITS = words("ohm ω mohm mω pu w kw kwh kva km m a ka") | {"ohm km", "ω km", "p u"}


@dataclass(frozen=True)
class Records:
    names: list[str]
    units: list[str]  # from a row below the header
    cells: Texts
    lines: Ints
    usual_decimal: str
    notes: list[str]

    def numbers(self, column: int, decimal: str | None) -> tuple[Floats, set[str]]:
        numeric = (kinds_of(self.cells[:1]) == Kind.NUMBER)[0]
        return read_numbers(
            self.cells[:, column], self.lines, decimal, self.usual_decimal, self.cells.T[numeric]
        )

    def labels(self, column: int) -> list[str]:
        """Names of buses or members. A spreadsheet may have turned 12 into 12.0."""
        texts = [tidy(cell) for cell in self.cells[:, column]]
        return [text[:-2] if text[-2:] in (".0", ",0") and text[:-2].isdigit() else text for text in texts]


def find_records(grid: Grid, is_header: Callable[[list[str]], bool], wanted: str) -> Records:
    """The rows below the first that `is_header`, up to any footer."""
    cells, notes = grid.cells, list(grid.notes)
    limits.within(len(cells), limits.RECORDS, "rows")
    header = next((n for n, row in enumerate(cells[:100]) if is_header([tidy(cell) for cell in row])), None)
    if header is None:
        raise InputError(f"has no header with {wanted}")
    names = [tidy(cell) for cell in cells[header]]
    rows = [
        row
        for row in range(header + 1, len(cells))
        if (text := "".join(cells[row]).strip()) and text[0] != "#"
    ]
    units = [""] * len(names)
    if rows and _is_units(cells[rows[0]]):
        units = [tidy(cell) for cell in cells[rows.pop(0)]]
    while rows and _is_footer(
        cells[rows[-1]], sum(map(bool, names)), rows[-1] - 1 not in (header, *rows[-2:])
    ):
        notes.append(f"line {grid.lines[rows.pop()]} has no place in the table and is left out")
    if not rows:
        raise InputError(f"line {grid.lines[header]}: no rows follow the header")
    width = max(column for column, name in enumerate(names) if name) + 1
    extra = (kinds_of(cells[rows, width:]) != Kind.EMPTY).any(axis=1)
    hint = "name every column, and quote numbers that have a decimal comma"
    refuse_rows(extra, grid.lines[rows], f"has more fields than the header's {width}; {hint}")
    return Records(names, units, cells[rows], grid.lines[rows], grid.usual_decimal, notes)


def _is_units(row: Texts) -> bool:
    texts = [text for text in map(str.strip, row) if text.strip("-")]
    return not np.isin(kinds_of(row), Kind.NUMBER).any() and all(
        fold(text) in _UNITS or text[0] + text[-1] in ("[]", "()") for text in texts
    )


def _is_footer(row: Texts, columns: int, set_apart: bool) -> bool:
    texts = [cell.strip() for cell in row if cell.strip()]
    if len(texts) == 1 and columns > 1 and (set_apart or not fold(texts[0])):
        return True
    return bool(TOTALS & {fold(text) for text in texts[:1]})
