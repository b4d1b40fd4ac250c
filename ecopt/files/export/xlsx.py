"""A result as a workbook, with a sheet for each table."""

import datetime as dt
import io
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from ecopt.files.export.sheets import Sheet, sheets
from ecopt.files.export.spreadsheets import FORMULA, unique_name
from ecopt.files.writing import atomic
from ecopt.outcome.data import ResultData

# Excel's limits
MOST_ROWS, MOST_COLUMNS, _MOST_TITLE, _MOST_TEXT = 1_048_576, 16_384, 31, 32_767
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def export_xlsx(result: ResultData, path: Path) -> None:
    with atomic(path) as draft:
        book = Workbook(write_only=True)
        taken = {"history"}  # Excel keeps this title for itself
        for title, table in (part for each in sheets(result) for part in _parts(each)):
            title = re.sub(r"[\[\]:*?/\\'\0-\x1f]", " ", _NOT_IN_XML.sub("?", title)).strip()
            sheet = book.create_sheet(unique_name(title, taken, _MOST_TITLE))
            try:
                _fill(sheet, table)
                sheet.close()
            except Exception as error:
                if type(error).__name__ == "SerialisationError":  # a full disk, where openpyxl finds lxml
                    raise OSError(str(error)) from None
                raise
            finally:
                with suppress(Exception):  # left open, a sheet prints a traceback when it is collected
                    sheet.close()
        book.save(packed := io.BytesIO())
        draft.write_bytes(packed.getbuffer())


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    sheet.freeze_panes = "B2"
    for number, (name, values) in enumerate(table.items(), 1):
        texts = [name, *(() if values.dtype.kind == "f" else values.head(200))]
        width = min(max(12, *(len(str(each)) + 2 for each in texts)), 45)
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.append([_cell(sheet, name, heading=True) for name in table.columns])
    for row in table.itertuples(index=False, name=None):
        sheet.append([v if type(v) is float and math.isfinite(v) else _cell(sheet, v) for v in row])


def _parts(sheet: Sheet) -> Iterator[Sheet]:
    """A table in as many sheets as Excel needs, each with the first column. Cells hold no time zone."""
    title, table = sheet
    columns = []
    for name, values in table.items():
        if isinstance(values.dtype, pd.DatetimeTZDtype):
            columns.append(values.dt.tz_localize(None).rename(f"{name} [{values.dtype.tz}]"))
            if str(values.dtype.tz) != "UTC":  # the local clock repeats an hour in autumn
                columns.append(values.dt.tz_convert(None).rename(f"{name} [UTC]"))
        else:
            columns.append(values)
    for top in range(0, max(len(table), 1), MOST_ROWS - 1):
        for left in range(1, max(len(columns), 2), MOST_COLUMNS - 1):
            part = pd.concat([columns[0], *columns[left : left + MOST_COLUMNS - 1]], axis=1)
            yield title, part.iloc[top : top + MOST_ROWS - 1]


def _cell(sheet: Any, value: Any, heading: bool = False) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if pd.api.types.is_scalar(value) and (pd.isna(value) or value == ""):
        return None
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    if isinstance(value, dt.date) and getattr(value, "tzinfo", None) is None:
        return value
    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("?", str(value))[:_MOST_TEXT])
    cell.data_type = "s"  # openpyxl would take "=1+1" for a formula and "#N/A" for an error
    cell.quotePrefix = bool(FORMULA.match(cell.value))  # and this keeps it text when it is edited
    if heading:
        cell.font = Font(bold=True)
    return cell
