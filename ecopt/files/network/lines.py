"""A feeder's lines from a table in ohm, in ohm per km or in per unit."""

import re
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ecopt.case.schema import Positive, parse
from ecopt.errors import InputError, at, listed
from ecopt.files.tables.cells import fold
from ecopt.files.tables.grid import read_grid
from ecopt.files.tables.keys import FileKeys
from ecopt.files.tables.records import Records, find_records
from ecopt.files.text import without_folders

# Patterns on folded names. What follows a quantity is its unit.
_ENDS = {
    "from": r"(bus |node )?(from|f|start)( ?(bus|node))?",
    "to": r"(bus |node )?(to|t|end)( ?(bus|node))?",
}
_QUANTITIES = {
    "r": r"(?:r|resistance)(?: (ohm|mohm|pu|ohm km))?",
    "x": r"(?:x|reactance)(?: (ohm|mohm|pu|ohm km))?",
    "r0": r"r0(?: (ohm|mohm|pu|ohm km))?",
    "x0": r"x0(?: (ohm|mohm|pu|ohm km))?",
    "length": r"length(?: (km|m))?",
    "limit": r"(?:limit|s max|smax|rating|max i|i max)(?: (kva|mva|pu|a|ka))?",
    "ratio": r"ratio()",
    "vector_group": r"vector group()",
}
_NAMES = {"r": "r_ohm", "x": "x_ohm", "r0": "r0_ohm", "x0": "x0_ohm", "limit": "limit_kva", "ratio": "ratio"}
_NEEDED = ("r", "x", "length")
_IDENTIFIERS = {"", "index", "id", "no", "name", "line"}


class LineKeys(FileKeys):
    unit: Literal["ohm", "pu"] | None = None
    base_kva: Positive | None = None
    voltage_v: Positive | None = None


def read_lines(path: str | PathLike[str], **keys: Any) -> pd.DataFrame:
    """The `lines` of a case's feeder, in ohm and kVA.

    Per unit needs `base_kva` and `voltage_v`. `unit` is that of columns called only r and x.
    """
    return lines_of(Path(path), parse(LineKeys, keys, "read_lines"), str(path))


def lines_of(path: Path, keys: LineKeys, source: str) -> pd.DataFrame:
    with at(source):
        records = find_records(read_grid(path, keys), _is_header, "the columns from, to, r_ohm and x_ohm")
        found = _columns(records)
        table = {end: records.labels(found[end][0]) for end in _ENDS}
        lines = pd.DataFrame(table, dtype=object)
        if (unnamed := (lines == "").any(axis=1)).any():
            raise InputError(f"line {records.lines[unnamed.argmax()]}: a bus has no name")
        for quantity, name in _NAMES.items():
            if quantity in found:
                lines[name] = _converted(records, found, quantity, keys)
            elif quantity in _NEEDED:
                raise InputError(
                    f"has no column {name}; its columns are {listed(filter(None, records.names))}"
                )
        if "vector_group" in found:
            lines["vector_group"] = records.labels(found["vector_group"][0])
    source = without_folders(source)
    used = {column for column, _ in found.values()}
    unused = [
        name for n, name in enumerate(records.names) if n not in used and fold(name) not in _IDENTIFIERS
    ]
    notes = records.notes + [f"the columns {listed(unused)} are not used"] * bool(unused)
    lines.attrs = {
        "places": [f" ({source}, line {line})" for line in records.lines],
        "notes": [f"{source}: {note}" for note in notes],
    }
    return lines


def _is_header(names: list[str]) -> bool:
    return all(any(re.fullmatch(pattern, fold(name)) for name in names) for pattern in _ENDS.values())


def _columns(records: Records) -> dict[str, tuple[int, str | None]]:
    """Each quantity's column and unit."""
    found: dict[str, tuple[int, str | None]] = {}
    for column, (name, unit) in enumerate(zip(records.names, records.units, strict=True)):
        for quantity, pattern in (_ENDS | _QUANTITIES).items():
            match = re.fullmatch(pattern, _spelt(f"{name} {unit}")) or re.fullmatch(pattern, _spelt(name))
            if match and quantity in _QUANTITIES and _spelt(unit) not in ("", match[1]):
                raise InputError(f"'{name}' cannot be read in '{unit}', the unit below it")
            if match and quantity in found:
                raise InputError(f"has both '{records.names[found[quantity][0]]}' and '{name}'; remove one")
            if match:
                found[quantity] = column, match[1]
    return found


def _spelt(name: str) -> str:
    text = fold(re.sub(r"(?<=[a-ln-z])(?=Ohm)", " ", name))
    return re.sub(r"ω|ohms", "ohm", text).replace("p u", "pu").replace(" per ", " ").replace(" in ", " ")


def _converted(
    records: Records, found: dict[str, tuple[int, str | None]], quantity: str, keys: LineKeys
) -> Any:
    column, unit = found[quantity]
    name, (values, typed) = records.names[column], records.numbers(column, keys.decimal)
    if typed:
        raise InputError(f"'{name}' has values in {listed(typed)}; write the numbers alone")
    if quantity in _NEEDED and np.isnan(values).any():
        raise InputError(f"line {records.lines[np.isnan(values).argmax()]}: '{name}' has no value")
    if unit is None and quantity != "length" and (quantity != "limit" or keys.unit == "pu"):
        unit = keys.unit
    if unit is None:
        fix = {"limit": "call it limit_kva", "length": "call it length_km or length_m"}
        raise InputError(
            f"""'{name}' has no unit; {fix.get(quantity, 'give unit = "ohm", or "pu" with base_kva')}"""
        )
    if quantity == "limit" and (values == 0).any():
        raise InputError(
            f"line {records.lines[(values == 0).argmax()]}: '{name}' is 0; leave it empty for no limit"
        )
    if unit == "ohm km":
        if "length" not in found:
            raise InputError(f"'{name}' is per km, and needs a column length_km or length_m")
        return values * _converted(records, found, "length", keys)
    if unit == "pu":
        if keys.base_kva is None or keys.voltage_v is None:
            raise InputError(f"'{name}' is in per unit; give {'voltage_v' if keys.base_kva else 'base_kva'}")
        return values * (keys.base_kva if quantity == "limit" else keys.voltage_v**2 / (1e3 * keys.base_kva))
    if unit in ("a", "ka"):
        if keys.voltage_v is None:
            raise InputError(f"'{name}' is a current; give voltage_v")
        return values * np.sqrt(3) * keys.voltage_v / (1e3 if unit == "a" else 1)
    return values * {"mva": 1e3, "m": 1e-3, "mohm": 1e-3}.get(unit, 1)
