"""A vehicle's stays from a table of charging sessions."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ecopt.case.schema import Name, parse
from ecopt.case.units import standard
from ecopt.errors import InputError, at, listed
from ecopt.files.series import columns
from ecopt.files.series.time_columns import TimeColumn, stamps_of, time_columns
from ecopt.files.series.zones import NO_ZONE, zone_in, zone_named
from ecopt.files.tables.cells import refuse_rows, words
from ecopt.files.tables.grid import read_grid
from ecopt.files.tables.keys import FileKeys
from ecopt.files.tables.kinds import Kind, kinds_of
from ecopt.files.tables.numerals import read_numbers
from ecopt.files.tables.table import SeriesTable, find_table
from ecopt.files.tables.units import as_unit, units_in

_WORDS = {
    "arrival": {"arrival", "plugin", "connection", "connect"},
    "departure": {"departure", "plugout", "unplug", "disconnection", "disconnect", "stop"},
}
_VEHICLES = {"vehicle", "car", "user", "driver"}


class SessionKeys(FileKeys):
    where: dict[str, Name] | None = None
    arrival: Name | None = None
    departure: Name | None = None
    column: Name | None = None
    unit: str | None = None
    timezone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None


def read_stays(path: str | PathLike[str], **keys: Any) -> list[dict[str, Any]]:
    """The `stays` of a vehicle, from a CSV or xlsx file with a row for each charging session."""
    notes: list[str] = []
    with at(path):
        stays = stays_of(Path(path), parse(SessionKeys, keys, "read_stays"), None, notes)
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return stays


def stays_of(path: Path, keys: SessionKeys, zone: str | None, notes: list[str]) -> list[dict[str, Any]]:
    """The stays in a file. `zone` is that of stamps for which neither the file nor the keys state one."""
    table = find_table(read_grid(path, keys))
    ends = [_time_column(table, key, getattr(keys, key)) for key in _WORDS]
    column, to_kwh = _energy_column(table, keys)
    rows = columns.rows_where(table, keys.where or {})
    for other in () if keys.where else table.of_kind(Kind.TEXT, Kind.NUMBER):
        name = table.names[other]
        if words(name) & _VEHICLES and len(labels := columns.labels_of(table.cells[:, other]).categories) > 1:
            raise InputError(f'has sessions of {listed(labels)}; pick with where = {{ "{name}" = ... }}')
    whole = (kinds_of(table.cells[:, [*ends[0].columns, *ends[1].columns, column]]) != Kind.EMPTY).all(axis=1)
    notes += table.notes
    if len(lacking := table.lines[rows & ~whole]):
        notes.append(f"sessions with no time or no energy are left out, in line {listed(lacking)}")
    if not (rows := rows & whole).any():
        return []
    table = table.only(rows)
    kwh = to_kwh * read_numbers(table.cells[:, column], table.lines, keys.decimal, table.usual_decimal)[0]
    arrivals, departures = (_moments(table, end, keys, zone) for end in ends)
    # Chargers log a plug that is pulled at once.
    real = (arrivals != departures) | (kwh != 0)
    wrong = real & ((departures <= arrivals) | (kwh < 0))
    refuse_rows(wrong, table.lines, "ends before it begins, or has a negative energy")
    stays = pd.DataFrame({"arrival": arrivals, "departure": departures, "energy_kwh": kwh})
    return list(stays[real].to_dict("records"))


def _time_column(table: SeriesTable, key: str, name: str | None) -> TimeColumn:
    found = time_columns(table)
    names = [each.name for each in found]
    if name is not None:
        return found[columns.column_named(names, name)]
    by_end = [each for each in found if (each.is_start if key == "arrival" else each.is_end)]
    if len(fits := [each for each in found if words(each.name) & _WORDS[key]] or by_end) != 1:
        raise InputError(f"does not show its {key}s; give {key}, one of {listed(names)}")
    return fits[0]


def _energy_column(table: SeriesTable, keys: SessionKeys) -> tuple[int, float]:
    """The column, and the kWh in one of its unit."""
    numbers = table.of_kind(Kind.NUMBER)
    offered = columns.offered_names(table.names, numbers)
    stated = {c: unit for c in numbers for unit in units_in(table.names[c]) if standard(unit)[2]}
    if keys.column is None and len(stated) != 1:
        raise InputError(f"does not show its energies; give column, one of {listed(offered)}")
    column = (
        next(iter(stated)) if keys.column is None else columns.column_named(table.names, keys.column, offered)
    )
    unit = as_unit(keys.unit) if keys.unit else stated.get(column)
    if unit is None or not standard(unit)[2]:
        raise InputError(f"""'{table.names[column]}' is no energy; give unit = "kWh" or another""")
    return column, standard(unit)[0]


def _moments(
    table: SeriesTable, time: TimeColumn, keys: SessionKeys, default: str | None
) -> pd.DatetimeIndex:
    """The times of a column. One in autumn's repeated hour is the first, as for stays that recur."""
    stamps = stamps_of(table, time, keys.date_order)[0]
    bare_zone = keys.timezone or zone_in(time.name) or default
    bare = np.isnan(stamps.offset)
    refuse_rows(bare & (bare_zone is None), table.lines, NO_ZONE)
    zone, wall = zone_named(bare_zone or "UTC"), pd.to_datetime(stamps.wall, unit="s")
    local = wall.tz_localize(zone, np.ones(len(wall), bool), "shift_forward")
    stated = pd.to_datetime(stamps.wall - np.nan_to_num(stamps.offset), unit="s", utc=True).tz_convert(zone)
    return local.where(bare, stated)
