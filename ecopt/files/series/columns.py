"""Which of a table's series is meant: a column of a wide table, or some rows of a long one."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from ecopt.arrays import Ints, Mask
from ecopt.errors import InputError, listed, suggest
from ecopt.files.series.layouts import Layout, fitting
from ecopt.files.tables.cells import Texts, fold, tidy, words
from ecopt.files.tables.kinds import Kind
from ecopt.files.tables.table import SeriesTable
from ecopt.files.tables.units import units_in, without_unit

_COUNTERS = {"id", "index", "no", "nr", "ean", "pod", "prm", "mpan", "row", "step", "hour", "time", "t"}
_OWNERS = {"meter", "member", "customer", "household"}


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """The names that fit best: exactly, but for spelling, without their unit, or up to a bracket."""
    if exact := [n for n, name in enumerate(names) if name == wanted]:
        return exact
    key = fold(wanted)
    for shortened in (names, map(without_unit, names), (re.split(r"[\[(]", name)[0] for name in names)):
        if key and (found := [n for n, name in enumerate(shortened) if fold(name) == key]):
            return found
    return []


def column_named(names: Sequence[str], wanted: str, offered: Sequence[str] = ()) -> int:
    """A column by name, or else by number from 1. A refusal suggests the `offered` names, or else any."""
    found = matching(names, wanted)
    if len(found) > 1:
        numbers = listed(n + 1 for n in found)
        raise InputError(f"'{wanted}' fits the columns {numbers}; give column as a number")
    if not found and re.fullmatch("[0-9]{1,5}", wanted) and not any(map(str.isdigit, _headed(names))):
        found = [int(wanted) - 1] if 1 <= int(wanted) <= len(names) else []
    if not found:
        raise InputError(f"has no column '{wanted}'; {suggest(wanted, offered or _headed(names) or names)}")
    return found[0]


def offered_names(names: Sequence[str], columns: Sequence[int]) -> list[str]:
    """What selects each column alone: its name without the unit, its whole name, or its number."""
    counts = Counter(key for name in names for key in {fold(name), fold(without_unit(name))})
    ways = ((c, (without_unit(names[c]), names[c])) for c in columns)
    return [next((way for way in own if counts[fold(way)] == 1), str(c + 1)) for c, own in ways]


def _headed(names: Sequence[str]) -> list[str]:
    return [name for number, name in enumerate(names, 1) if name != str(number)]


def value_columns(table: SeriesTable, taken: set[int]) -> list[int]:
    """The columns of numbers, without times, counters and the numbers of meters."""
    numbers = [column for column in table.of_kind(Kind.NUMBER) if column not in taken]
    return [column for column in numbers if not _is_label(table, column)] or numbers


def _is_label(table: SeriesTable, column: int) -> bool:
    name, cells = table.names[column], [cell.strip() for cell in table.cells[:50, column]]
    if not all(map(str.isdigit, cells)) or units_in(name):
        return False
    counts = name == "1" and cells in ([str(n + start) for n in range(len(cells))] for start in (0, 1))
    return counts or len(cells[0]) > 11 or words(name) <= _COUNTERS | _OWNERS


def with_suffix(table: SeriesTable, layout: Layout, wanted: str) -> str:
    """The column's whole name, if `wanted` lacks the words that the layout lets it leave out."""
    pattern = layout.column_suffix and f"{fold(wanted)} (?:{layout.column_suffix})"
    return next((name for name in table.names if fitting(pattern, name)), wanted)


def default_column(table: SeriesTable, layout: Layout, columns: list[int]) -> int:
    if layout.column in table.names:
        return table.names.index(layout.column)
    # Some of a long table's series may be texts.
    candidates = [*columns, *(table.of_kind(Kind.TEXT) if layout.series_column else ())]
    usual = [column for column in candidates if fitting(layout.column, table.names[column])]
    if len(usual or columns) == 1:
        return (usual or columns)[0]
    if not columns:
        raise InputError("has no column of numbers beside its stamps")
    raise InputError(
        f"has several columns; give column, one of {listed(offered_names(table.names, columns), 25)}, "
        "or a list of those to add"
    )


def labels_of(cells: Texts, named: Callable[[str], str] = str) -> pd.Categorical:
    """A column's texts, each tidied and `named` once."""
    codes, texts = pd.factorize(cells)
    merged, categories = pd.factorize(np.array([named(tidy(text)) for text in texts], dtype=object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(categories, dtype=object))


def rows_where(table: SeriesTable, where: Mapping[str, str]) -> Mask:
    rows = np.ones(len(table.lines), bool)
    for name, wanted in where.items():
        if (column := column_named(table.names, name)) not in table.labels:
            table.labels[column] = labels_of(table.cells[:, column])
        labels = table.labels[column]
        if not (found := matching(list(labels.categories), wanted)):
            raise InputError(f"no row has '{wanted}' under '{name}'; {suggest(wanted, labels.categories)}")
        rows &= np.isin(labels.codes, found)
    if not rows.any():
        raise InputError("no row fits all of where")
    return rows


def series_labels(
    table: SeriesTable, layout: Layout, candidates: list[int], rows: Ints, wall: Ints | None
) -> tuple[str, pd.Categorical] | None:
    """The name and the texts of the column that tells a long table's series apart."""
    for column in candidates:
        if fitting(layout.series_column, table.names[column]):
            return table.names[column], labels_of(table.cells[rows, column], layout.series_name)
    if wall is None or not candidates:
        return None
    moments, distinct = pd.factorize(wall)
    best, most = None, len(distinct)
    if most > 0.9 * len(wall) and most > len(wall) - 200:  # no more repeats than clock changes explain
        candidates = [column for column in candidates if words(table.names[column]) & _OWNERS]
        most = 0
    for column in candidates:
        labels = labels_of(table.cells[rows, column])
        count = len(labels.categories)
        pairs = len(pd.unique(moments * count + labels.codes))
        if 1 < count <= len(rows) / 2 and pairs > most and (most or pairs > len(distinct) + 4):
            best, most = (table.names[column], labels), pairs
    return best
