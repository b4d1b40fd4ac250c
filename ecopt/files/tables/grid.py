"""A CSV or xlsx file as a rectangle of texts."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from ecopt.arrays import Ints, Mask
from ecopt.errors import InputError
from ecopt.files.tables.cells import Texts
from ecopt.files.tables.delimited import in_batches, rectangle, split_rows
from ecopt.files.tables.keys import FileKeys
from ecopt.files.tables.workbook import sheet_rows
from ecopt.files.text import decode, read_bytes

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or a password-protected Excel workbook",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"<": "a web page or XML",
    b"{": "JSON",
    b"[{": "JSON",
}


@dataclass(frozen=True, eq=False)
class Grid:
    cells: Texts  # row × column
    lines: Ints  # where each row starts in the file
    usual_decimal: str  # the mark that goes with the separator
    notes: list[str]

    def only(self, rows: Mask) -> Self:
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])


def read_grid(path: Path, keys: FileKeys) -> Grid:
    data, separator = read_bytes(path), None
    notes: list[str] = []
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start) and (start[0] not in b"<{[" or data[-100:].rstrip()[-1:] in b">}]"):
            raise InputError(f"is {kind}; save its table as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        rows = in_batches(sheet_rows(data, keys.sheet))
    elif keys.sheet is not None:
        raise InputError("is no workbook, so it has no sheet")
    else:
        rows, separator = split_rows(decode(data, keys.encoding, notes), keys.separator, keys.decimal)
    return Grid(*rectangle(rows), "," if separator == ";" else ".", notes)
