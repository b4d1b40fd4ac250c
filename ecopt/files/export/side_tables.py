"""Which files beside a CSV export are its own. Its summary lists them, so that the next export knows."""

import csv
import glob
from pathlib import Path

from ecopt.files.writing import is_input

LISTED = "table file"  # the name of a summary's row that holds one
_SUMMARY = b"\xef\xbb\xbfname,value\r\nstatus,"
# Exports of release 0.1 list nothing, and these tables of theirs are known by their first bytes.
_UNLISTED = {"checks": b"check,ok,worst,where", "bills": b"member,bill [", "costs": b"term,amount ["}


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
