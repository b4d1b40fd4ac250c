"""A result's tables for a spreadsheet, where no name may turn into a formula."""

import csv
import datetime as dt
import glob
import logging
import math
import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecopt.errors import InputError
from ecopt.files.export.sheets import Sheet, sheets
from ecopt.files.writing import atomic, is_input, remove, require_writable, write_text
from ecopt.outcome.data import ResultData

# Excel's limits
MOST_ROWS, MOST_COLUMNS, _MOST_TITLE, _MOST_TEXT = 1_048_576, 16_384, 31, 32_767
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
LISTED = "table file"  # the name of a summary's row that holds one
_SUMMARY = b"\xef\xbb\xbfname,value\r\nstatus,"
# Exports of release 0.1 list nothing, and these tables of theirs are known by their first bytes.
_UNLISTED = {"checks": b"check,ok,worst,where", "bills": b"member,bill [", "costs": b"term,amount ["}


def export_csv(result: ResultData, path: Path) -> None:
    """`path` takes the series, or the summary if there are none. The other tables go beside it."""
    tables, earlier = list(sheets(result)), earlier_tables(path)
    targets = _targets([title for title, _ in tables], path, earlier)
    title, summary = tables[0]
    listed = pd.DataFrame({"name": LISTED, "value": [target.name for target in targets]})
    tables[0] = title, pd.concat([summary, listed], ignore_index=True)
    with ExitStack() as files:  # none takes its place before all are written
        for target, (_, table) in zip(targets, tables, strict=True):
            write_table(table, files.enter_context(atomic(target)))
    for stale in earlier - set(targets):
        remove(stale)


def _targets(titles: list[str], path: Path, earlier: set[Path]) -> list[Path]:
    """A table gets another name where its own is that of a file which no export wrote."""
    main = max((number for number, title in enumerate(titles) if title == "series"), default=0)
    taken, targets = set[str](), []
    for number, title in enumerate(titles):
        name = re.sub(r"\W+", "-", title.lower()).strip("-")
        target = wanted = path if number == main else beside(path, _unique(name, taken, 60))
        while number != main and target.is_file() and target not in earlier:
            target = beside(path, _unique(name, taken, 60))
        if target != wanted:
            logging.getLogger("ecopt").warning(
                "warning: %s is kept, and the table goes to %s", wanted, target
            )
        targets.append(target)
    return targets


def export_xlsx(result: ResultData, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    with atomic(path) as draft:
        book = Workbook(write_only=True)
        taken = {"history"}  # Excel keeps this title for itself
        for title, table in (part for each in sheets(result) for part in _parts(each)):
            title = re.sub(r"[\[\]:*?/\\'\0-\x1f]", " ", _NOT_IN_XML.sub("?", title)).strip()
            sheet = book.create_sheet(_unique(title, taken, _MOST_TITLE))
            sheet.freeze_panes = "B2"
            for number, (name, values) in enumerate(table.items(), 1):
                texts = [name, *(() if values.dtype.kind == "f" else values.head(200))]
                width = min(max(12, *(len(str(each)) + 2 for each in texts)), 45)
                sheet.column_dimensions[get_column_letter(number)].width = width
            sheet.append([_cell(sheet, name, heading=True) for name in table.columns])
            for row in table.itertuples(index=False, name=None):
                sheet.append([v if type(v) is float and math.isfinite(v) else _cell(sheet, v) for v in row])
        book.save(draft)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """As CSV, with the mark that Excel needs to read UTF-8."""
    columns = (
        each if each.dtype.kind in "biufM" else each.astype(object).map(inert) for _, each in table.items()
    )
    guarded = pd.DataFrame(dict(enumerate(columns))).set_axis(list(map(inert, table.columns)), axis=1)
    guarded.to_csv(path, index=False, encoding="utf-8-sig", errors="replace", lineterminator="\r\n")


def inert(value: Any) -> Any:
    """A leading apostrophe is how a spreadsheet is told that a CSV cell is text."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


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
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if pd.api.types.is_scalar(value) and (pd.isna(value) or value == ""):
        return None
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    if isinstance(value, dt.date) and getattr(value, "tzinfo", None) is None:
        return value
    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("?", str(value))[:_MOST_TEXT])
    cell.data_type = "s"  # openpyxl would take "=1+1" for a formula and "#N/A" for an error
    cell.quotePrefix = bool(_FORMULA.match(cell.value))  # and this keeps it text when it is edited
    if heading:
        cell.font = Font(bold=True)
    return cell


def _unique(name: str, taken: set[str], most: int) -> str:
    candidate, number = name[:most] or "table", 1
    while candidate.casefold() in taken:
        number += 1
        candidate = f"{name[: most - 4]}-{number}"
    taken.add(candidate.casefold())
    return candidate


def checked_target(path: Path, others: Collection[Path] = ()) -> Path:
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: setpoints are written as .csv")
    if path.resolve() in map(Path.resolve, others):
        raise InputError(f"{path}: is named for the setpoints and for another output")
    require_writable(path)
    return path


def export_setpoints(result: ResultData, path: Path) -> None:
    table = result.setpoints
    if table.columns.empty:
        raise InputError(f"{path}: this result steers no device, so it has no setpoints")
    table.index = pd.Index([each.isoformat() for each in table.index], name="time")
    write_text(checked_target(path), table.rename(columns=inert).to_csv(lineterminator="\n"))


def earlier_tables(path: Path) -> set[Path]:
    """What an earlier export to `path` wrote beside it, less any file that is now an input."""
    pattern = f"{glob.escape(path.stem)}-summary*{path.suffix}"
    found = set()
    for summary in (each for each in [path, *path.parent.glob(pattern)] if _starts(each, _SUMMARY)):
        with summary.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            names = [
                row[1].removeprefix("'") for row in csv.reader(file) if len(row) == 2 and row[0] == LISTED
            ]
        if path.name in names:
            found |= {path.parent / name for name in names if _is_beside(path, name)}
        elif not names and summary in (path, beside(path, "summary")):
            found |= {summary} | {
                beside(path, title)
                for title, header in _UNLISTED.items()
                if _starts(beside(path, title), _SUMMARY[:3] + header)
            }
    return {each for each in found - {path} if each.is_file() and not is_input(each)}


def beside(path: Path, title: str) -> Path:
    return path.with_stem(f"{path.stem}-{title}")


def _is_beside(path: Path, name: str) -> bool:
    return name == Path(name).name and name.startswith(f"{path.stem}-") and name.endswith(path.suffix)


def _starts(path: Path, start: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(start)) == start
