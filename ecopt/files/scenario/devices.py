"""Many members, neighbours or devices in one line: from a folder, a table of series or a table of keys."""

import re
import unicodedata
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any

from ecopt.case.case import named_tables
from ecopt.case.schema import SERIES_KINDS, key_kinds, parse, series_keys
from ecopt.errors import InputError, at, suggest
from ecopt.files import limits
from ecopt.files.scenario.changes import merged
from ecopt.files.scenario.device_table import read_device_table
from ecopt.files.scenario.references import Files, Reference
from ecopt.files.text import SUFFIXES, beside

_HIDDEN = re.compile(r"\.|~\$|thumbs\.db|desktop\.ini", re.IGNORECASE)  # what systems and Excel leave behind


def is_shared(place: str, key: str, value: Any) -> bool:
    """Whether an entry of [members] is a key for all of them, and not one member's table."""
    if key == "table":
        return isinstance(value, str) or (isinstance(value, Mapping) and "file" in value)
    kind = key_kinds(named_tables()[place]).get(key)
    return kind is not None and (kind in (*SERIES_KINDS, "table") or not isinstance(value, Mapping))


def expanded(place: str, given: Any, files: Files) -> Any:
    """A table for each device. Its own keys go before the table's, and those before the shared ones."""
    if not isinstance(given, Mapping):
        return given
    schema = named_tables()[place]
    shared = {key: value for key, value in given.items() if is_shared(place, key, value)}
    named = {key: value for key, value in given.items() if key not in shared}
    for key, value in named.items():
        if not isinstance(value, Mapping):
            known = [*schema.model_fields, "table"]
            series = next(iter(series_keys(schema)), "KEY")
            hint = f'write {series} = {{ folder = "..." }}' if key == "folder" else suggest(key, known)
            raise InputError(f"{place}.{key}: is neither a table nor a key for all {place}; {hint}")
    layers: list[dict[str, Any]] = []
    loads = None
    for key in [key for key in shared if key in series_keys(schema) and spreads(shared[key])]:
        each = spread(shared.pop(key), f"{place}.{key}", files)
        layers.append({name: {key: reference} for name, reference in each.items()})
        loads = each if key == "load_kw" else loads
    if "table" in shared:
        layers.append(read_device_table(shared.pop("table"), schema, f"{place}.table", files))
    devices: dict[str, Any] = {}
    for layer in (*layers, named):
        for name, table in layer.items():
            devices[name] = merged(devices.get(name, shared), table)
    if shared and not devices:
        raise InputError(
            f"{place}: {', '.join(shared)} would hold for all, but none is named; write [{place}.NAME]"
        )
    for name, table in devices.items() if loads else ():
        if "load_kw" not in table:  # most likely a name that is spelt in two ways
            hint = f"{suggest(name, loads or ())} (or give it a load_kw)"
            raise InputError(f"{place}.{name}: has no series in {place}.load_kw; {hint}")
    return devices


def spreads(series: Any) -> bool:
    return isinstance(series, Mapping) and ("folder" in series or "columns" in series)


def spread(series: Mapping[str, Any], place: str, files: Files) -> dict[str, dict[str, Any]]:
    """A series table for each file of a folder, or for each column of a file."""
    rest = {key: value for key, value in series.items() if key not in ("folder", "pattern", "columns")}
    reference = parse(Reference, rest, place)
    with at(place):
        if "folder" in series:
            if "file" in series or "columns" in series:
                raise InputError("give either folder, or file with columns")
            found = _folder(files.folder, series["folder"], series.get("pattern", "*"))
            return {name: {**rest, "file": file} for name, file in found.items()}
        patterns = series["columns"] if isinstance(series["columns"], list) else [series["columns"]]
        if not (reference.files and patterns) or "pattern" in series:
            raise InputError('columns needs file, and is a pattern such as "*" or a list of names')
        with at(reference.files[0]):
            names = files.parsed(reference.files[0], reference).names(reference)
            chosen: dict[str, dict[str, Any]] = {}
            for pattern in map(str, patterns):
                if not (fitting := [name for name in names if name == pattern or fnmatchcase(name, pattern)]):
                    raise InputError(f"no column fits '{pattern}'; {suggest(pattern, names)}")
                chosen |= {name: rest | names[name] for name in fitting}
        return chosen


def _folder(base: Path, folder: Any, pattern: Any) -> dict[str, str]:
    """Each file under its name without the suffix."""
    if not (isinstance(folder, str) and isinstance(pattern, str)):
        raise InputError("folder and pattern must be texts")
    try:
        entries = sorted(path.name for path in beside(base, folder).iterdir() if not path.is_dir())
    except (OSError, ValueError) as error:
        raise InputError(
            f"the folder '{folder}' cannot be read: {getattr(error, 'strerror', error)}"
        ) from None
    entries = [
        name for name in entries if fnmatchcase(name.lower(), pattern.lower()) and not _HIDDEN.match(name)
    ]
    limits.within(len(entries), limits.RECORDS, "files")
    found: dict[str, str] = {}
    for entry in map(PurePosixPath, entries):
        name = unicodedata.normalize("NFC", entry.stem)
        if pattern == "*" and entry.suffix.lower() not in SUFFIXES:
            raise InputError(
                f'{folder}/{entry} is no CSV or xlsx file; move it, or give a pattern such as "*.csv"'
            )
        if name in found:
            raise InputError(
                f"{found[name]} and {entry} are both files of '{name}'; remove one, or give pattern"
            )
        found[name] = str(folder / entry)
    if not found:
        raise InputError(f"the folder '{folder}' has no file that fits '{pattern}'")
    return found
