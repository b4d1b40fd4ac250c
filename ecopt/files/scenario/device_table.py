"""A file with a row for each member or device, and a column for each key."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from ecopt.case.schema import SERIES_KINDS, Table, key_kinds, parse
from ecopt.errors import InputError, at
from ecopt.files.scenario.changes import merged
from ecopt.files.scenario.references import Files, Reference
from ecopt.files.tables.cells import fold, refuse_rows
from ecopt.files.tables.keys import FileKeys
from ecopt.files.tables.kinds import Kind, kinds_of
from ecopt.files.tables.numerals import read_numbers
from ecopt.files.tables.records import Records, read_records
from ecopt.files.tables.units import as_unit
from ecopt.files.text import SUFFIXES, beside

_SHARES = ("soc", "efficiency", "power_factor", "ratio", "scale")
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class TableFile(FileKeys):
    file: str


def read_device_table(given: Any, schema: type[Table], place: str, files: Files) -> dict[str, dict[str, Any]]:
    """Each row's keys, but for empty cells. A series is a number or a file, with keys like `pv_kw.scale`."""
    keys = parse(TableFile, given if isinstance(given, Mapping) else {"file": given}, place)
    with at(place), at(keys.file):
        file = beside(files.folder, keys.file)
        titles = ("name", "member", "neighbour", "battery", fold(getattr(schema, "dim", "name")))
        records = read_records(file, keys, lambda row: any(fold(n) in titles for n in row), "a column 'name'")
        named = next(column for column, name in enumerate(records.names) if fold(name) in titles)
        devices: dict[str, dict[str, Any]] = {}
        for name, line in zip(records.labels(named), records.lines, strict=True):
            if not name or name in devices:
                raise InputError(f"line {line}: the name '{name}' is empty or used twice")
            devices[name] = {}
        for path, column in _key_columns(records, named, schema).items():
            kind = key_kinds(Reference if path[1:] else schema).get(path[-1], "other")
            kind = "text" if path[1:] and kind == "other" and path[1] != "values" else kind
            values = _values(records, column, path[-1], kind, keys)
            for device, value in zip(devices.values(), values, strict=True):
                if value is not None:
                    device.update(merged(device, {path[0]: {path[1]: value} if path[1:] else value}))
    files.notes += [f"{keys.file}: {note}" for note in records.notes]
    return devices


def _key_columns(records: Records, named: int, schema: type[Table]) -> dict[tuple[str, ...], int]:
    """The column of each key, with a series before its own keys."""
    found: dict[tuple[str, ...], int] = {}
    spelt = {key.lower(): key for key in schema.model_fields}
    for column, name in enumerate(records.names):
        path = tuple(fold(part).replace(" ", "_") for part in name.split(".", 1))
        if column == named or not path[0]:
            continue
        path = (spelt.get(path[0], path[0]), *path[1:])
        if path in found:
            raise InputError(f"has the column '{name}' twice")
        if path[0] in schema.model_fields:
            found[path] = column
        elif near := get_close_matches(path[0], schema.model_fields, n=1, cutoff=0.7):
            raise InputError(f"the column '{name}' is unknown; did you mean '{near[0]}'?")
        else:
            records.notes.append(f"the column '{name}' is no key, and is not used")
    return dict(sorted(found.items(), key=lambda item: len(item[0])))


def _values(records: Records, column: int, key: str, kind: str, keys: TableFile) -> list[Any]:
    texts = records.labels(column)
    if kind == "text":
        return [text or None for text in texts]
    if kind == "flag":
        return [_FLAGS.get(text.lower(), text or None) for text in texts]
    is_file = np.array([kind in SERIES_KINDS and text.lower().endswith(SUFFIXES) for text in texts])
    per_cent = np.array([text.endswith("%") and key.endswith(_SHARES) for text in texts])
    cells = np.where(is_file, "", records.cells[:, column])
    cells[per_cent] = [cell.replace("%", "") for cell in cells[per_cent]]
    beside_it = (other for other in records.cells.T if Kind.TEXT not in kinds_of(other))
    numbers, units = read_numbers(cells, records.lines, keys.decimal, records.usual_decimal, beside_it)
    for unit in filter(None, (*units, as_unit(records.units[column]))):
        if not key.endswith(f"_{unit.lower()}") and not ("/kWh" in unit and key.endswith(("price", "cost"))):
            raise InputError(f"'{records.names[column]}' has values in {unit}; convert them")
    # Such as the #N/A of a failed look-up.
    wrong = np.isnan(numbers) & ~is_file & [bool(text.strip("-")) for text in texts]
    refuse_rows(wrong, records.lines, "is not a number; correct or empty it", records.cells[:, column])
    folder = PurePosixPath(keys.file.replace("\\", "/")).parent
    return [
        {"file": str(folder / text)} if file else None if np.isnan(number) else float(number)
        for text, file, number in zip(texts, is_file, numbers / np.where(per_cent, 100, 1), strict=True)
    ]
