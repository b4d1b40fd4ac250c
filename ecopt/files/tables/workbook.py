"""The rows of an xlsx sheet, as the texts that a CSV file would hold."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ecopt.errors import InputError, listed, suggest
from ecopt.files import limits
from ecopt.files.tables.cells import fold
from ecopt.files.tables.kinds import Kind, kind_of

_CELL = re.compile(rb"<(?:\w{1,20}:)?c[\s/>]")


def sheet_rows(data: bytes, sheet: str | None) -> Iterator[tuple[int, list[str]]]:
    import openpyxl  # takes a fifth of a second, which CSV files need not wait for

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            if not any(name.startswith("xl/") for name in archive.namelist()):
                raise InputError("is a zip archive or an ods file; unpack it, or save it as xlsx or CSV")
            limits.within(
                sum(part.file_size for part in archive.infolist()), limits.FILE_BYTES, "bytes unpacked"
            )
            _refuse_endless_rows(archive)
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            yield from enumerate(_texts(_chosen(book.worksheets, sheet)), 1)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zipfile, zlib and the XML parser raise
        raise InputError(f"is not a readable xlsx workbook ({error}); save it as xlsx or CSV") from None


def _refuse_endless_rows(archive: zipfile.ZipFile) -> None:
    """Refuse a row of too many cells, which openpyxl would build whole, at some hundred bytes for each."""
    for name in archive.namelist():
        with archive.open(name) as part:
            cells = 0
            while name.endswith(".xml") and (chunk := part.read(1 << 20)):
                cells = 0 if b"row>" in chunk else cells + len(_CELL.findall(chunk))
                if cells > limits.COLUMNS:
                    raise InputError(
                        f"has a row of over {cells:,} cells, and the limit is {limits.COLUMNS:,}; "
                        "copy the table to a new workbook, or save it as CSV"
                    )


def _chosen(sheets: list[Any], name: str | None) -> Any:
    if name is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(name):
                return sheet
        raise InputError(f"has no sheet '{name}'; {suggest(name, [sheet.title for sheet in sheets])}")
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_numbers(sheet)]
    if len(tables) > 1:
        raise InputError(f"has several sheets; give sheet, one of {listed(each.title for each in tables)}")
    return (tables or sheets)[0]


def _has_numbers(sheet: Any) -> bool:
    return any(kind_of(cell) == Kind.NUMBER for row in islice(_texts(sheet), 200) for cell in row)


def _texts(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return ([_text(value) for value in row] for row in sheet.iter_rows(values_only=True))


def _text(value: Any) -> str:
    if isinstance(value, dt.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, dt.timedelta):  # 24:00 is stored as a duration
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).replace("\n", " ")
