"""The keys that settle what a file leaves unclear. See docs/reading-files.md."""

from typing import Annotated, Literal

from pydantic import Field

from ecopt.case.gaps import Fill
from ecopt.case.schema import Count, Flag, Name, Table


class FileKeys(Table):
    """The keys for any table in a file."""

    sheet: Name | None = None
    encoding: str | None = None
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    decimal: Literal[".", ","] | None = None


class SeriesKeys(FileKeys):
    layout: str | None = None
    column: Name | Annotated[list[Name], Field(min_length=1)] | None = None
    where: dict[str, Name] | None = None
    unit: str | None = None
    cumulative: Flag | None = None
    timezone: str | None = None
    time_column: Name | Literal[False] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end", "changes"] | None = None
    skipped_hour: Literal["drop"] | None = None
    duplicates: Literal["first", "last"] | None = None
    fill: Fill | None = None
    from_year: Annotated[Count, Field(ge=1900, le=2200)] | None = None
    keep_weekdays: Flag | None = None
