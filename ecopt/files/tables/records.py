"""Tables with a row for each line of a feeder, or for each member."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ecopt.arrays import Floats
from ecopt.errors import InputError
from ecopt.files import limits
from ecopt.files.tables.cells import Texts, fold, refuse_rows, tidy, words
from ecopt.files.tables.grid import Grid, read_grid
from ecopt.files.tables.keys import FileKeys
from ecopt.files.tables.kinds import Kind, kinds_of
from ecopt.files.tables.numerals import read_numbers
from ecopt.files.tables.table import TOTALS

_UNITS = words("ohm ω mohm mω pu w kw kwh kva km m a ka") | {"ohm km", "ω km", "p u"}


@dataclass(frozen=True, eq=False)
class Records(Grid):
    names: list[str]
    units: list[str]  # from a row below the header

    def numbers(self, column: int, decimal: str | None) -> tuple[Floats, set[str]]:
        beside = self.cells.T[kinds_of(self.cells[0]) == Kind.NUMBER]
        return read_numbers(self.cells[:, column], self.lines, decimal, self.usual_decimal, beside)

    def labels(self, column: int) -> list[str]:
        """Names of buses or members. A spreadsheet may have turned 12 into 12.0."""
        texts = [tidy(cell) for cell in self.cells[:, column]]
        return [text[:-2] if text[-2:] in (".0", ",0") and text[:-2].isdigit() else text for text in texts]


def read_records(path: Path, keys: FileKeys, is_header: Callable[[list[str]], bool], wanted: str) -> Records:
    """The rows below the first that `is_header`, up to any footer."""
    grid = read_grid(path, keys)
    cells, notes = grid.cells, grid.notes
    limits.within(len(cells), limits.RECORDS, "rows")
    header = next((n for n, row in enumerate(cells[:100]) if is_header([tidy(cell) for cell in row])), None)
    if header is None:
        raise InputError(f"has no header with {wanted}")
    names = [tidy(cell) for cell in cells[header]]
    texts = ("".join(row).strip() for row in cells[header + 1 :])
    rows = [row for row, text in enumerate(texts, header + 1) if text and text[0] != "#"]
    units = [""] * len(names)
    if rows and _is_units(cells[rows[0]]):
        units = [tidy(cell) for cell in cells[rows.pop(0)]]
    named = [column for column, name in enumerate(names) if name]
    while rows and _is_footer(cells[rows[-1]], len(named), rows[-1] - 1 not in (header, *rows[-2:])):
        notes.append(f"line {grid.lines[rows.pop()]} has no place in the table and is left out")
    if not rows:
        raise InputError(f"line {grid.lines[header]}: no rows follow the header")
    width = named[-1] + 1
    extra = (kinds_of(cells[rows, width:]) != Kind.EMPTY).any(axis=1)
    hint = "name every column, and quote numbers that have a decimal comma"
    refuse_rows(extra, grid.lines[rows], f"has more fields than the header's {width}; {hint}")
    return Records(cells[rows], grid.lines[rows], grid.usual_decimal, notes, names, units)


def _is_units(row: Texts) -> bool:
    texts = [text for text in map(str.strip, row) if text.strip("-")]
    return Kind.NUMBER not in kinds_of(row) and all(
        fold(text) in _UNITS or text[0] + text[-1] in ("[]", "()") for text in texts
    )


def _is_footer(row: Texts, columns: int, set_apart: bool) -> bool:
    texts = [cell.strip() for cell in row if cell.strip()]
    if len(texts) == 1 and columns > 1 and (set_apart or not fold(texts[0])):
        return True
    return bool(TOTALS & {fold(text) for text in texts[:1]})
