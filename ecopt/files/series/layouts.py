"""What providers' downloads leave unsaid: their zones, units and main columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ecopt.files.tables.cells import fold
from ecopt.files.tables.table import SeriesTable

CENTRAL_EUROPE = "Europe/Brussels"


@dataclass(frozen=True)
class Layout:
    """Patterns are matched on folded text: lower case, with no accents or punctuation."""

    name: str = ""
    columns: tuple[str, ...] = ()  # all of these are among the columns
    remark: str = ""  # and this is in a title or a footer
    timezone: str | None = None
    date_order: Literal["dmy"] | None = None
    decimal: str | None = None  # where the numbers do not show it
    time_column: str | None = None
    stamps: Literal["end"] | None = None
    whole_hours: bool = False  # the minutes are those of a satellite's pass
    column: str | None = None  # read unless another is asked for
    units: Mapping[str, str] = field(default_factory=dict)  # by column; \1 is put in capitals
    register: str | None = None  # the column that tells offtake from injection
    zero_status: str | None = None  # with which an empty value is 0


LAYOUTS = (
    Layout("ENTSO-E", ("mtu .*",), date_order="dmy", column="day ahead price.*"),
    Layout("Nord Pool", ("hours",), "elspot|nord ?pool", CENTRAL_EUROPE, "dmy"),
    Layout("Nord Pool", ("hours", "sys"), "", CENTRAL_EUROPE, "dmy"),
    Layout("SMARD", ("datum( von)?", ".*auflosung.*"), "", "Europe/Berlin", "dmy", ","),
    Layout("SMARD", ("(start )?date", ".* resolutions"), "", "Europe/Berlin", decimal="."),
    Layout(
        "Energi Data Service",
        ("(hour|time) ?utc", "price ?area"),
        column=".*price ?eur",
        units={".*price ?(eur|dkk)": r"\1/MWh"},
    ),
    Layout("Elering", ("nps .*",), units={"nps .*": "EUR/MWh"}),
    Layout("PVGIS", ("time", "p", "h sun"), "", "UTC", whole_hours=True, column="p", units={"p": "W"}),
    Layout("PVGIS", (), "pvgis", "UTC", whole_hours=True, column="p", units={"p": "W"}),
    Layout(
        "renewables.ninja",
        ("time",),
        "renewables ninja",
        "UTC",
        time_column="time",
        column="electricity",
        units={"electricity": "kW"},
    ),
    Layout(
        "Fluvius",
        ("register", "volume", "van datum|from date"),
        timezone="Europe/Brussels",
        date_order="dmy",
        column="volume",
        register="register",
        zero_status="geen verbruik|no consumption",
    ),
    Layout("e-distribuzione", ("giorno", "00 00 00 15"), "", "Europe/Rome", "dmy", ",", units={".*": "kWh"}),
    Layout("Enedis", ("horodate", "valeur"), "", "Europe/Paris", "dmy", stamps="end", column="valeur"),
    Layout("Elhub", ("fra", "til", "volum"), "", "Europe/Oslo", "dmy", column="volum"),
)


def recognise(table: SeriesTable) -> Layout:
    names, remarks = [fold(name) for name in table.names], fold(" ".join(table.remarks))
    for layout in LAYOUTS:
        has_columns = all(any(re.fullmatch(pattern, name) for name in names) for pattern in layout.columns)
        if has_columns and re.search(layout.remark, remarks):
            return layout
    return Layout()
