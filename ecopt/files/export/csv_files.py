"""A result as CSV files: one for the series, and one beside it for each other table."""

import csv
import glob
import logging
import re
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from ecopt.files.export.sheets import sheets
from ecopt.files.export.spreadsheets import unique_name, write_table
from ecopt.files.writing import atomic, is_input, remove
from ecopt.outcome.data import ResultData

_LISTED = "table file"  # the name of a summary's row that lists one
_SUMMARY_START = "\ufeffname,value\r\nstatus,"


def export_csv(result: ResultData, path: Path) -> None:
    """Write the series to `path`, or the summary if there are none, and the other tables beside it."""
    tables, earlier = list(sheets(result)), earlier_tables(path)
    targets = _targets([title for title, _ in tables], path, earlier)
    title, summary = tables[0]
    listed = pd.DataFrame({"name": _LISTED, "value": [target.name for target in targets]})
    tables[0] = title, pd.concat([summary, listed], ignore_index=True)
    with ExitStack() as files:  # none takes its place before all are written
        for target, (_, table) in zip(targets, tables, strict=True):
            write_table(table, files.enter_context(atomic(target)))
    for stale in earlier - set(targets):
        remove(stale)


def _targets(titles: list[str], path: Path, earlier: set[Path]) -> list[Path]:
    """The path of each table. It is numbered where a file that no export wrote has its name."""
    main = max((number for number, title in enumerate(titles) if title == "series"), default=0)
    taken, targets = set[str](), []
    for number, title in enumerate(titles):
        name = re.sub(r"\W+", "-", title.lower()).strip("-")
        target = wanted = path if number == main else _beside(path, unique_name(name, taken, 60))
        while number != main and target.is_file() and target not in earlier:
            target = _beside(path, unique_name(name, taken, 60))
        if target != wanted:
            logging.getLogger("ecopt").warning(f"warning: {wanted} is kept, and the table goes to {target}")
        targets.append(target)
    return targets


def earlier_tables(path: Path) -> set[Path]:
    """What an earlier export to `path` wrote beside it, less any file that is now an input."""
    found = set()
    for summary in (path, *path.parent.glob(f"{glob.escape(path.stem)}-summary*{path.suffix}")):
        names = _listed_files(summary) if summary.is_file() else []
        if path.name in names:
            found |= {path.parent / name for name in names if _is_beside(path, name)}
    return {each for each in found - {path} if each.is_file() and not is_input(each)}


def _beside(path: Path, title: str) -> Path:
    return path.with_stem(f"{path.stem}-{title}")


def _is_beside(path: Path, name: str) -> bool:
    return name == Path(name).name and name.startswith(f"{path.stem}-") and name.endswith(path.suffix)


def _listed_files(path: Path) -> list[str]:
    """The names that an export's summary lists. Any other file lists none."""
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        rows = csv.reader(file) if file.read(len(_SUMMARY_START)) == _SUMMARY_START else ()
        return [row[1].removeprefix("'") for row in rows if len(row) == 2 and row[0] == _LISTED]
