"""The largest inputs that are read. Each lies well above real use; docs/reading-files.md lists them."""

from ecopt.case.time_axis import MOST_STEPS
from ecopt.errors import InputError

FILE_BYTES = 1_000_000_000
SCENARIO_BYTES = 20_000_000
ROWS = 20_000_000
STEPS = MOST_STEPS
KEY_DEPTH = 32
COLUMNS = 20_000
CELLS = 100_000_000
RECORDS = 50_000  # files in a folder, rows in a table of members or lines


def within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"has {count:,} {what}, and the limit is {limit:,}")


def table_within(rows: int, columns: int) -> None:
    within(rows, ROWS, "rows")
    within(columns, COLUMNS, "columns")
    within(rows * columns, CELLS, "cells")
