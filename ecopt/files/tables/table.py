"""The table of series inside a grid: its header and its rows, without titles and footers."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ecopt.arrays import Ints, Mask
from ecopt.errors import InputError
from ecopt.files.tables.cells import Texts, fold, tidy, words
from ecopt.files.tables.grid import Grid
from ecopt.files.tables.kinds import Kind, kind_of, kinds_of
from ecopt.files.tables.units import as_unit

TOTALS = words("total totals totaal totale totalt sum suma summe gesamt average mean")


@dataclass(frozen=True, eq=False)
class SeriesTable(Grid):
    names: list[str]  # a column with no header is named by its number, from 1
    kinds: list[Kind]
    remarks: list[str]  # the rows above and below, with tabs between their cells
    labels: dict[int, pd.Categorical] = field(default_factory=dict, init=False)  # of columns, once read

    def of_kind(self, *kinds: Kind) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in kinds]


def find_table(grid: Grid) -> SeriesTable:
    cells, notes = grid.cells, list(grid.notes)
    key, kind, numeric = _key_column(cells)
    keyed = kinds_of(cells[:, key])
    is_row = keyed == kind
    if kind == Kind.STAMP:
        first = _first_dated_row(cells, is_row, numeric)
    else:
        first = _first_undated_row(cells, is_row, key, numeric)
    last = len(cells) - int(is_row[::-1].argmax())
    above = [row for row in range(first) if "".join(cells[row]).strip()]
    if kind == Kind.STAMP and above and _is_spoilt(cells[above[-1]], key, numeric):
        raise InputError(f"line {grid.lines[above[-1]]}: {cells[above[-1], key].strip()!r} is not a date")
    names, header = _header(cells, above, key, numeric)
    below = (last + np.flatnonzero((cells[last:] != "").any(axis=1))).tolist()
    for row in below[:100]:
        if Kind.NUMBER not in kinds_of(cells[row, numeric]) and not cells[row, key].strip()[:1].isdigit():
            continue
        if TOTALS & words(" ".join(cells[row])) or (
            kind == Kind.STAMP and not _is_spoilt(cells[row], key, numeric)
        ):
            notes.append(f"line {grid.lines[row]} has no place in the table and is left out")
        else:
            last = row + 1
    keep = np.zeros(len(cells), bool)
    keep[first:last] = True
    odd = np.flatnonzero(keep & ~is_row)
    # In a single column with no stamps, an empty line is a missing value.
    if kind == Kind.STAMP or (cells[first:last] != "").any(axis=0).sum() > 1:
        keep[odd] = ~_is_filler(cells[odd], odd, cells[header], first if kind == Kind.STAMP else 0)
    rows = slice(first, last) if keep[first:last].all() else keep
    body, lines = cells[rows], grid.lines[rows]
    kinds = _column_kinds(body)
    if header:
        _refuse_extra_fields(body, lines, names, kinds, grid.usual_decimal)
    around = [row for row in [*above[-100:], *below[:100]] if row not in header]
    remarks = ["\t".join(cells[row]).rstrip("\t") for row in around]
    names = [name or str(number) for number, name in enumerate(names, 1)]
    return SeriesTable(body, lines, grid.usual_decimal, notes, names, kinds, remarks)


def _spread(count: int, some: int) -> Ints:
    return np.unique(np.r_[: min(count, some), np.linspace(0, count - 1, some).astype(int)])


def _key_column(cells: Texts) -> tuple[int, Kind, Mask]:
    """The column that marks the table's rows, what it holds, and which columns have numbers."""
    kinds = kinds_of(cells[_spread(len(cells), 60)])
    if Kind.NUMBER not in kinds:
        kinds = kinds_of(cells[_spread(len(cells), 1_000_000 // cells.shape[1])])
    numbers = kinds == Kind.NUMBER
    counted = numbers.any(axis=1)
    if not counted.any():
        raise InputError("holds no rows of numbers; if it should, give separator or encoding")
    stamped = (kinds == Kind.STAMP) & counted[:, None]
    # Of equals take the lowest, since dates in the titles stand above the table.
    key = int((stamped.sum(axis=0) * len(kinds) + (len(kinds) - 1 - stamped[::-1].argmax(axis=0))).argmax())
    if stamped[:, key].any() and 3 * stamped[:, key].sum() >= counted[stamped[:, key].argmax() :].sum():
        return key, Kind.STAMP, numbers[stamped[:, key]].any(axis=0)
    counts = numbers.sum(axis=0)
    return int(counts.argmax()), Kind.NUMBER, 2 * counts > counts.max()


def _first_dated_row(cells: Texts, is_row: Mask, numeric: Mask) -> int:
    """The first row with a stamp and a number. A title may hold a date too, but no number in that place."""
    rows = np.flatnonzero(is_row)
    first = int(next((row for row in rows[:1000] if Kind.NUMBER in kinds_of(cells[row, numeric])), rows[0]))
    # The first rows may lack their values.
    for row in reversed(range(first)):
        if is_row[row]:
            first = row
        elif "".join(cells[row]).strip():
            break
    return first


def _first_undated_row(cells: Texts, is_row: Mask, key: int, numeric: Mask) -> int:
    """The first row with the table's pattern of numbers. A title may hold a number too."""

    def opens_table(row: int) -> bool:
        if _is_all_text(cells[row + 1 : row + 2]):
            return False
        return Kind.TEXT not in kinds_of(cells[row, numeric]) or _is_all_text(cells[max(row - 1, 0) : row])

    rows = np.flatnonzero(is_row)
    first = int(next(filter(opens_table, rows[:1000]), rows[0]))
    # With no stamps to show a lost row, one that lacks its number must still count.
    while first and "".join(cells[first - 1]).strip():
        kinds = kinds_of(cells[first - 1])
        if kinds[key] != Kind.EMPTY or Kind.TEXT in kinds[numeric]:
            break
        first -= 1
    return first


def _is_all_text(rows: Texts) -> bool:
    return rows.size > 1 and bool((kinds_of(rows) == Kind.TEXT).all())


def _is_spoilt(row: Texts, key: int, numeric: Mask) -> bool:
    """Whether a row belongs to the table, but has a mistyped stamp."""
    return (
        bool(re.search(r"\d[-./:]\d\d?[-./: ]\d", row[key]))
        and Kind.TEXT not in kinds_of(row[numeric])
        and (row[key].strip()[:1].isdigit() or Kind.NUMBER in kinds_of(row[numeric]))
    )


def _header(cells: Texts, above: list[int], key: int, numeric: Mask) -> tuple[list[str], list[int]]:
    """The columns' names, and the rows that give them."""
    last_two = above[-2:]
    rows = [[tidy(cell) for cell in cells[row]] for row in last_two]
    valued = np.flatnonzero(numeric)
    if not rows or not any(rows[-1][column] for column in valued):
        return [""] * cells.shape[1], []
    names = rows[-1]
    if len(rows) == 2:
        upper, given = rows[0], [names[column] for column in valued if names[column]]
        named = all(upper[column] for column in valued if names[column]) and bool(upper[key] or names[key])
        if named and _is_unit_row(given) and (cells.shape[1] > 1 or as_unit(given[0])):
            units = [name.strip("[]()-") for name in names]
            return [f"{n} [{u}]" if n and u else n or u for n, u in zip(upper, units, strict=True)], last_two
        if len(set(given)) < len(given) and any(upper[1:]):
            # A group's name stands once, above the first of its columns.
            groups = np.maximum.accumulate([n if name else 0 for n, name in enumerate(upper)])
            grouped = [f"{upper[g]} {n}".strip() if n else "" for g, n in zip(groups, names, strict=True)]
            return grouped, last_two
    return names, above[-1:]


def _is_unit_row(cells: list[str]) -> bool:
    known = [bool(as_unit(cell) or re.fullmatch(r"[\[(].*[\])]|[-%€£$]", cell)) for cell in cells]
    return any(known) and all(unit or len(cell) <= 5 for unit, cell in zip(known, cells, strict=True))


def _is_filler(rows: Texts, places: Ints, header: Texts, most_titles: int) -> Mask:
    """Empty rows, comments, and the header again with its titles where two tables were joined."""
    headers = {fold("".join(row)) for row in header}
    texts = ["".join(row).strip() for row in rows.tolist()]
    filler = np.array([not text or text.startswith("# ") for text in texts], bool)
    for row in (row for row, text in enumerate(texts) if text and fold(text) in headers):
        above = np.arange(max(row - max(most_titles - 1, 0), 0), row + 1)
        filler[above[places[row] - places[above] == row - above]] = True
    return filler


def _column_kinds(body: Texts) -> list[Kind]:
    sample, found = kinds_of(body[_spread(len(body), 40)]), []
    for column, kinds in enumerate(sample.T):
        if not kinds.any() and (filled := body[:, column] != "").any():
            kinds = kinds_of(body[filled, column])
        counts = np.bincount(kinds, minlength=len(Kind))
        found.append(Kind(1 + int(counts[1:].argmax())) if counts[1:].any() else Kind.EMPTY)
    return found


def _refuse_extra_fields(body: Texts, lines: Ints, names: list[str], kinds: list[Kind], decimal: str) -> None:
    width = max(column for column, name in enumerate(names) if name) + 1
    if extra := [column for column in range(width, len(names)) if kinds[column] == Kind.NUMBER]:
        row = next(row for row, cell in enumerate(body[:, extra[0]]) if kind_of(cell) != Kind.EMPTY)
        # An unquoted decimal comma splits each number into two whole ones.
        split = decimal == "." and len(extra) <= width and all(body[row, c].strip().isdigit() for c in extra)
        hint = "and quote numbers that have a decimal comma" if split else "in one row right above the values"
        cause = f"has more fields than the header's {width}; name every column, {hint}"
        raise InputError(f"line {lines[row]}: {cause}")
