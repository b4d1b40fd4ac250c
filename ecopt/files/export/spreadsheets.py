"""Names and tables for a spreadsheet, where no text may turn into a formula."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV, with the mark that Excel needs to read UTF-8."""
    columns = (
        each if each.dtype.kind in "biufM" else each.astype(object).map(inert) for _, each in table.items()
    )
    guarded = pd.DataFrame(dict(enumerate(columns))).set_axis(list(map(inert, table.columns)), axis=1)
    guarded.to_csv(path, index=False, encoding="utf-8-sig", errors="replace", lineterminator="\r\n")


def inert(value: Any) -> Any:
    """The value, after an apostrophe if a spreadsheet would otherwise take it for a formula."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def unique_name(name: str, taken: set[str], most: int) -> str:
    """`name` in at most `most` characters, numbered if it is `taken`, to which it is added."""
    candidate, number = name[:most] or "table", 1
    while candidate.casefold() in taken:
        number += 1
        candidate = f"{name[: most - 4]}-{number}"
    taken.add(candidate.casefold())
    return candidate
