"""A DataFrame as cells of text, for the page and the terminal."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecopt.errors import is_number
from ecopt.outcome.data import ResultData, StudyData
from ecopt.report import words
from ecopt.report.answer import cases_side_by_side

_MOST_COLUMNS = 40


class Cells(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    texts: int = 1  # the first columns, which hold words
    left_out: str = ""


def cells_of(frame: pd.DataFrame, most_rows: int, result: ResultData, title: str = "") -> Cells:
    """One of a result's tables. A table of indicators has each row's unit, and any other each column's."""
    if title == "cases" and isinstance(result, StudyData):
        return Cells(*cases_side_by_side(result), 2)
    shown = frame.iloc[:most_rows, :_MOST_COLUMNS]
    hidden = {"rows": len(frame) - most_rows, "columns": frame.shape[1] - _MOST_COLUMNS}
    more = " and ".join(f"{count:,} more {what}" for what, count in hidden.items() if count > 0)
    left_out, index = more and f"The exports hold {more}.", shown.index
    if index.name == "indicator" and all(each.kind == "f" for each in shown.dtypes):
        units = {name: words.unit_of(str(name), result) for name in index}
        figures = [column.to_dict() for _, column in shown.items()]
        rows = [
            [words.label(str(name), result), unit, *(words.cell(name, column, unit) for column in figures)]
            for name, unit in units.items()
        ]
        return Cells(["", "", *map(words.spoken, shown.columns)], rows, 2, left_out)
    labels = [map(_label, index.get_level_values(level)) for level in range(index.nlevels)]
    headings, columns = [words.spoken(name or "") for name in index.names], []
    money = words.is_money_table(title, result)
    for column, values in shown.items():
        unit = words.unit_of(_label(column), result)
        headings.append(_heading(_label(column), unit, index.name == "member"))
        columns.append(_column(values, unit, words.is_money(unit) if unit else money))
    return Cells(headings, list(zip(*labels, *columns, strict=True)), index.nlevels, left_out)


def _heading(name: str, unit: str, by_member: bool) -> str:
    if by_member and name in ("import_kwh", "export_kwh"):
        name = f"metered_{name}"
    return f"{words.label(name)}, {unit}" if unit not in ("", "h") else words.spoken(name)


def _column(values: pd.Series, unit: str, money: bool) -> list[str]:
    """A column's cells. Its numbers all have the same decimals."""
    if values.dtype.kind != "f" or not isinstance(values.dtype, np.dtype):
        return list(map(_cell, values))
    if unit.startswith("%"):
        return [words.stated(each, unit) for each in values]
    known = values[np.isfinite(values)]
    whole = ((known - known.round()).abs() < 1e-9).all()
    decimals = 2 if money else 0 if whole else 2 if known.abs().max() >= 2 else 4
    return [words.fixed(each, decimals) for each in values]


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return words.rounded(value) if is_number(value) else _label(value)


def _label(label: Any) -> str:
    if isinstance(label, tuple):
        return ", ".join(map(_label, label))
    return f"{label:%Y-%m-%d %H:%M}" if isinstance(label, pd.Timestamp) else str(label)
