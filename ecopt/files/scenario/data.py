"""The files that a scenario's [data] names."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecopt.case.data import SHAPE_KEYS, dimension_names
from ecopt.case.schema import Name, parse
from ecopt.errors import InputError, at, suggest
from ecopt.files.scenario.device_table import TableFile
from ecopt.files.scenario.devices import spread, spreads
from ecopt.files.scenario.references import Files, Slot
from ecopt.files.tables.cells import fold
from ecopt.files.tables.records import read_records
from ecopt.files.text import beside


class DataFile(TableFile):
    column: Name | None = None


def data_slots(table: dict[str, Any], place: str, files: Files) -> list[Slot]:
    """Read the tables of values into `table`, and return the keys that hold a series."""
    slots = []
    for key, entry in table.items():
        slot = Slot(f"{place}.{key}", table, key, "plain")
        if isinstance(entry, str):  # for the hint if it names a file
            slots.append(slot)
        if not isinstance(entry, Mapping):
            continue
        shape = {name: entry[name] for name in SHAPE_KEYS if name in entry}
        rest = {name: each for name, each in entry.items() if name not in shape}
        if spreads(rest) or not rest.keys() & {"file", "values"}:
            table[key] = shape | (spread(rest, slot.place, files) if spreads(rest) else rest)
            slots += data_slots(table[key], slot.place, files)
        elif "file" in rest and "dims" in shape:
            table[key] = shape | _read_values(rest, shape["dims"], slot.place, files)
        else:
            slots.append(slot)
    return slots


def _read_values(given: Mapping[str, Any], dims: Any, place: str, files: Files) -> dict[str, Any]:
    """Values by label, from a column for each dimension and one of values, or from a matrix."""
    keys = parse(DataFile, given, place)
    with at(place):
        dims = dimension_names(dims)
    with at(place), at(keys.file):
        path = beside(files.folder, keys.file)
        records = read_records(path, keys, lambda names: any(names[1:]), "labels and values")
        files.notes += [f"{keys.file}: {note}" for note in records.notes]
        names = [name for column, name in enumerate(records.names) if name or not column]
        matrix = len(dims) == 2 and keys.column is None and fold(names[1]) != fold(dims[1])
        first = 1 if matrix else len(dims)
        chosen = [column for column in range(first, len(names)) if keys.column in (None, names[column])]
        if not chosen or (len(chosen) > 1 and not matrix):
            raise InputError(f"give column, that of the values; {suggest(keys.column, names[first:])}")
        values: dict[str, Any] = {}
        for column in chosen:
            rows = zip(*map(records.labels, range(first)), strict=True)
            numbers = records.numbers(column, keys.decimal)[0]
            for row, number, line in zip(rows, numbers, records.lines, strict=True):
                *outer, last = (*row, names[column]) if matrix else row
                inner = values
                for label in outer:
                    inner = inner.setdefault(label, {})
                if last in inner:
                    raise InputError(f"line {line}: '{' '.join((*outer, last))}' occurs twice")
                if not np.isnan(number):
                    inner[last] = float(number)
    return values
