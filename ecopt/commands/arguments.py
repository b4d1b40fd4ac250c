"""The arguments that several commands take."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from ecopt.errors import InputError

_REPEATED = Parameter(json_list=False, show_default=False)

Texts = Annotated[Sequence[str], _REPEATED]
Paths = Annotated[Sequence[Path], _REPEATED]
Source = Annotated[
    str, Parameter(help="A TOML file, or the name of an embedded scenario such as voltage-support.")
]
Stored = Annotated[Path, Parameter(help="A .nc file from `ecopt run --out`.")]
Overrides = Annotated[
    Texts, Parameter(name="--set", help="Change a key, as dotted.key=value. May be repeated.")
]
Plain = Annotated[bool, Parameter(help="Turn every fast path off.")]
Json = Annotated[bool, Parameter(help="Print one JSON object instead.")]
Details = Annotated[bool, Parameter(help="Print every figure, table and check, and not only the answer.")]
Solver = Annotated[str | None, Parameter(help="Any solver that linopy finds. By default, highs.")]
Seconds = Annotated[float | None, Parameter(help="Seconds for each model.")]


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def checked_paths(out: Sequence[Path], report: Path | None = None) -> list[Path]:
    """The outputs, if each can be written. The stored result is first, as the rest can be made from it."""
    from ecopt.files.export.csv_files import earlier_tables
    from ecopt.files.writing import output_kind, require_writable

    if report is not None and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report}: a report is written as .html")
    paths = sorted([*out, *([report] if report else [])], key=lambda path: output_kind(path) != ".nc")
    for path in paths:
        for each in (path, *(earlier_tables(path) if output_kind(path) == ".csv" else ())):
            require_writable(each)
    return paths
