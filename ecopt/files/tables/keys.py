"""The keys that settle what a file leaves unclear. See docs/reading-files.md."""

from typing import Annotated, Literal

from pydantic import Field

from ecopt.case.gaps import Fill
from ecopt.case.schema import Count, Flag, Name, Table


class FileKeys(Table):
    """For any table in a file."""

    sheet: Name | None = None
    encoding: str | None = None
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    decimal: Literal[".", ","] | None = None


class SeriesKeys(FileKeys):
    column: Name | None = None
    where: dict[str, Name] | None = None
    unit: str | None = None
    cumulative: Flag | None = None
    timezone: str | None = None
    time_column: Name | Literal[False] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end"] | None = None
    duplicates: Literal["first", "last"] | None = None
    fill: Fill | None = None
    from_year: Annotated[Count, Field(ge=1900, le=2200)] | None = None
