"""Workbooks whose size lies hidden in their packing."""

import io
import zipfile

import openpyxl
import pytest

from ecopt import InputError
from ecopt.files import read_series


def test_a_row_of_endless_empty_cells_is_refused_unparsed(write):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append([1])
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(write("m.xlsx", b""), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</row>", b"<c/>" * 1_000_000 + b"</row>"))
    with pytest.raises(InputError, match=r"has a row of over .* cells, and the limit is 20,000"):
        read_series("m.xlsx")
