"""The commands `ecopt read` and `ecopt init`."""

import json as json_format
import re
from pathlib import Path
from shlex import quote
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from ecopt.commands.arguments import Texts
from ecopt.errors import InputError
from ecopt.report.console import complain, show


def read(
    file: Path,
    /,
    *more: Path,
    column: Texts = (),
    timezone: str | None = None,
    unit: str | None = None,
    where: Texts = (),
    time_column: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    stamps: Literal["start", "end", "changes"] | None = None,
    skipped_hour: Literal["drop"] | None = None,
    cumulative: Annotated[bool | None, Parameter(negative="--no-cumulative")] = None,
    duplicates: Literal["first", "last"] | None = None,
    fill: Literal["zero", "previous", "linear"] | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    json: bool = False,
) -> int:
    """Show how a meter, PV or price file is read.

    Each option is also a key of a series in a scenario file.

    Parameters
    ----------
    file
        A CSV or xlsx file.
    more
        Files that continue it in time.
    column
        The column's name or number. In a long table, the name of the meter. Repeat it to add several.
    timezone
        Of stamps that state none, such as Europe/Berlin, UTC or +01:00.
    unit
        Such as kW, kWh (in each step) or EUR/MWh.
    where
        Keep only the rows with a text in a column, as column=text. May be repeated.
    time_column
        The column of the stamps, or false to take the rows in their order.
    date_order
        The order of day, month and year.
    stamps
        Whether a stamp marks the start or the end of its step, or a change of state.
    skipped_hour
        Leave out values in the hour that spring skips.
    cumulative
        Whether the values are a meter's running total.
    duplicates
        Which of the rows with one stamp to keep. They are otherwise refused.
    fill
        How to fill gaps, which are otherwise refused.
    layout
        A TOML file that declares the provider's layout.
    sheet
        The sheet of a workbook.
    encoding
        Such as cp1250.
    separator
        The character between fields.
    decimal
        The decimal mark.
    json
        Print one JSON object with every stamp and value.
    """
    keys: dict[str, Any] = {
        key: each for key, each in locals().items() if key not in ("file", "more", "json")
    }
    from ecopt.files.series.reader import read_series

    keys |= {"column": list(column) or None, "where": dict(map(_condition, where))}
    keys["time_column"] = False if time_column == "false" else time_column
    try:
        series = read_series([file, *more], **keys)
    except InputError as error:
        # The reader names the keys of a scenario file.
        hint = str(error).rpartition("; ")[2] if "; " in str(error) else ""
        named = [key for key in keys if re.search(rf"(give|with|check|the) {key}\b", hint)]
        options = ", ".join(f"--{key.replace('_', '-')}" for key in named)
        raise InputError(f"{error} (here: {options})" if named else error) from None
    show(json_format.dumps(series.to_dict(), allow_nan=False) if json else series.summary())
    complain(*(f"warning: {note}" for note in series.notes))
    return 0


def init(folder: Path = Path(), /) -> int:
    """Write a commented scenario with sample files, to start from.

    Parameters
    ----------
    folder
        Where to write. It is made if need be, and no file is overwritten.
    """
    from ecopt.files.scenario.starter import write_starter

    for path in write_starter(folder):
        show(f"wrote {path}")
    show(f"The samples are synthetic. Try: ecopt run {quote(str(folder / 'scenario.toml'))}")
    return 0


def _condition(text: str) -> tuple[str, str]:
    column, equals, wanted = text.partition("=")
    if not equals:
        raise InputError(f"--where {text}: write it as column=text")
    return column.strip(), wanted.strip()
