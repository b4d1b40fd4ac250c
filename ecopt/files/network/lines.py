"""A feeder's lines from a table in ohm, in ohm per km or in per unit."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ecopt.case.schema import Positive, parse
from ecopt.errors import InputError, at, listed
from ecopt.files.tables.cells import fold, refuse_rows
from ecopt.files.tables.keys import FileKeys
from ecopt.files.tables.records import Records, read_records
from ecopt.outcome.paths import without_folders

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
    "parallel": r"(?:parallel|num parallel|circuits)()",
    "df": r"(?:df|derating(?: factor)?)()",
    "max_loading": r"max loading percent()",
    "status": r"(?:status|in service|br status|active|closed)()",
    "ratio": r"ratio()",
    "vector_group": r"vector group()",
}
_NAMES = {"r": "r_ohm", "x": "x_ohm", "r0": "r0_ohm", "x0": "x0_ohm", "limit": "limit_kva", "ratio": "ratio"}
_FACTORS = {"parallel": 1, "df": 1, "max_loading": 100}
_NEEDED = ("r", "x", "length")
_STATUS = {
    **dict.fromkeys(("1", "true", "wahr", "yes", "on", "closed", "in service"), True),
    **dict.fromkeys(("0", "false", "falsch", "no", "off", "open", "out of service"), False),
}
# PyPSA's columns as they are called here. Its r and x are those of all circuits together.
_PYPSA = {"bus0": "from", "bus1": "to", "r": "r_ohm", "x": "x_ohm", "s nom": "limit_mva", "s max pu": "df"}
_CONVERTERS = {
    **dict.fromkeys((".m", ".mat"), ("a MATPOWER case", "matpower.from_mpc")),
    ".dss": ("an OpenDSS script", "opendss.from_opendss"),
}
Found = dict[str, tuple[int, str | None]]  # each quantity's column and unit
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
        refuse_other_formats(path)
        records = read_records(path, keys, _is_header, "the columns from, to, r_ohm and x_ohm")
        found = _columns(_from_pypsa(records))
        if "status" in found:
            records = _in_service(records, found["status"][0])
        table = {end: records.labels(found[end][0]) for end in _ENDS}
        lines = pd.DataFrame(table, dtype=object)
        refuse_rows((lines == "").any(axis=1), records.lines, "a bus has no name")
        for quantity, name in _NAMES.items():
            if quantity in found:
                lines[name] = _converted(records, found, quantity, keys)
            elif quantity in _NEEDED:
                raise InputError(
                    f"has no column {name}; its columns are {listed(filter(None, records.names))}"
                )
        circuits, derating, percent = (
            _factor(records, found, key, keys, default) for key, default in _FACTORS.items()
        )
        for name in lines.columns.intersection(["r_ohm", "x_ohm", "r0_ohm", "x0_ohm"]):
            lines[name] /= circuits
        if "limit_kva" in lines:
            lines["limit_kva"] *= circuits * derating * percent / 100
        if "vector_group" in found:
            lines["vector_group"] = records.labels(found["vector_group"][0])
    source = without_folders(source)
    used = {column for column, _ in found.values()}
    unused = [
        name for n, name in enumerate(records.names) if n not in used and fold(name) not in _IDENTIFIERS
    ]
    notes = [*records.notes, f"the columns {listed(unused)} are not used"] if unused else records.notes
    lines.attrs = {
        "places": [f" ({source}, line {line})" for line in records.lines],
        "notes": [f"{source}: {note}" for note in notes],
    }
    return lines


def refuse_other_formats(path: Path) -> None:
    if path.suffix.lower() in _CONVERTERS:
        kind, function = _CONVERTERS[path.suffix.lower()]
        raise InputError(
            f"is {kind}; convert it with pandapower.converter.{function} and pandapower.to_json, "
            'and give that file as pandapower = "net.json" under [feeder]'
        )


def _from_pypsa(records: Records) -> Records:
    """The records with the names that are used here, if it is PyPSA's table. Derived columns get none."""
    if not {"bus0", "bus1"} <= set(names := [fold(name) for name in records.names]):
        return records
    if "type" in names:
        typed = records.cells[:, names.index("type")] != ""
        refuse_rows(typed, records.lines, "has a PyPSA type; give its r and x instead")
    return replace(records, names=[(_PYPSA | {"active": "active"}).get(name, "") for name in names])


def _in_service(records: Records, column: int) -> Records:
    states = [_STATUS.get(fold(text) or "1") for text in records.labels(column)]
    if None in states:
        row = states.index(None)
        cause = f"'{records.names[column]}' is {records.cells[row, column]!r}; write true or false"
        raise InputError(f"line {records.lines[row]}: {cause}")
    kept = np.array(states, bool)
    if not kept.all():
        records.notes.append(f"what is out of service is left out, in line {listed(records.lines[~kept])}")
    return records.only(kept)


def _factor(records: Records, found: Found, quantity: str, keys: LineKeys, default: float) -> Any:
    if quantity not in found:
        return default
    column = found[quantity][0]
    values = np.nan_to_num(records.numbers(column, keys.decimal)[0], nan=default)
    refuse_rows(values <= 0, records.lines, f"'{records.names[column]}' must be above 0")
    return values


def _is_header(names: list[str]) -> bool:
    if {"bus0", "bus1"} <= set(map(fold, names)):
        return True
    return all(any(re.fullmatch(pattern, fold(name)) for name in names) for pattern in _ENDS.values())


def _columns(records: Records) -> Found:
    found: Found = {}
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


def _converted(records: Records, found: Found, quantity: str, keys: LineKeys) -> Any:
    column, unit = found[quantity]
    name, (values, typed) = records.names[column], records.numbers(column, keys.decimal)
    if typed:
        raise InputError(f"'{name}' has values in {listed(typed)}; write the numbers alone")
    if quantity in _NEEDED:
        refuse_rows(np.isnan(values), records.lines, f"'{name}' has no value")
    if unit is None and quantity != "length" and (quantity != "limit" or keys.unit == "pu"):
        unit = keys.unit
    if unit is None:
        fix = {"limit": "call it limit_kva", "length": "call it length_km or length_m"}
        raise InputError(
            f"""'{name}' has no unit; {fix.get(quantity, 'give unit = "ohm", or "pu" with base_kva')}"""
        )
    if quantity == "limit":
        refuse_rows(values == 0, records.lines, f"'{name}' is 0; leave it empty for no limit")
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
