"""Layouts: what a provider's downloads leave unsaid, declared in layouts.toml or in a user's file."""

import datetime as dt
import re
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ecopt.case.schema import Flag, Table, parse
from ecopt.errors import InputError, at, listed
from ecopt.files.scenario.toml_text import read_toml
from ecopt.files.tables.cells import fold


def _checked(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"{pattern!r} is no regular expression: {error}") from None
    return pattern


Pattern = Annotated[str, AfterValidator(_checked)]


class Layout(Table):
    """What a provider's files leave unsaid. The keys are described in docs/reading-files.md."""

    name: str = ""
    columns: list[Pattern] = Field(default_factory=list)
    title: Pattern = ""
    shape: Literal["sideways", "nem12"] | None = None
    header: list[str] = Field(default_factory=list)
    timezone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    time_column: str | None = None
    stamps: Literal["start", "end", "end unless midnight", "changes"] | None = None
    means_end_since: dt.date | None = None
    whole_hours: Flag = False
    cumulative: Flag | None = None
    column: Pattern | None = None
    column_suffix: Pattern | None = None
    units: dict[Pattern, str] = Field(default_factory=dict)
    series_column: Pattern | None = None
    series_words: dict[str, str] = Field(default_factory=dict)
    series: str | None = None
    zero_status: Pattern | None = None

    def has_title(self, folded: str) -> bool:
        return bool(re.search(self.title, folded, re.IGNORECASE))

    def series_name(self, text: str) -> str:
        """The series that a text names. Texts that differ only in `series_words` name the same one."""
        if not self.series_words:
            return text
        return " ".join(filter(None, (self.series_words.get(word, word) for word in fold(text).split())))


def fitting(pattern: str | None, name: str) -> re.Match[str] | None:
    """The match of a pattern: a name as the file has it, or a regular expression for its folded words."""
    if pattern is None:
        return None
    return re.fullmatch(".*" if pattern == name else pattern, fold(name), re.IGNORECASE)


def read_layouts(path: Path) -> list[Layout]:
    with at(f"layout {path.name}"):
        tables = read_toml(path, [])
        return [parse(Layout, keys, name).model_copy(update={"name": name}) for name, keys in tables.items()]


@cache
def providers() -> list[Layout]:
    return read_layouts(Path(__file__).with_suffix(".toml"))


def recognise(layouts: list[Layout], names: list[str], remarks: list[str]) -> Layout:
    """The first of `layouts` that fits a table. Only the providers' may all fail to."""
    titles = fold(" ".join(remarks))
    for layout in layouts:
        if layout.has_title(titles) and all(any(fitting(c, name) for name in names) for c in layout.columns):
            return layout
    if layouts is not providers():
        raise InputError(f"no table of its layout fits its title and its columns, {listed(names, 25)}")
    return Layout()
