"""A result as one netCDF file. docs/results.md states the format, which every later release must read."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import fields, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from ecopt.audit.check import Check
from ecopt.audit.schedule import Schedule
from ecopt.case import Case, Feeder, TimeAxis
from ecopt.case.state import StoredCase, case_state
from ecopt.errors import InputError
from ecopt.files.stored.arrays import fingerprint
from ecopt.files.stored.groups import GROUP, GroupReader, GroupWriter, damaged_heap, native_attrs
from ecopt.files.stored.migration import migrated
from ecopt.files.stored.tables import table_of, table_parts
from ecopt.files.stored.values import packed, tagged, unpacked
from ecopt.files.writing import atomic
from ecopt.outcome.data import ResultData, StudyData
from ecopt.outcome.paths import without_folders
from ecopt.outcome.verdict import Verdict

R = TypeVar("R", bound=ResultData)

FORMAT = 1
# Each field is stored under its name. So a new field needs a default, and a renamed one its stored name here.
_STORED_AS = {"own_tables": "tables", "own_verdict": "verdict", "own_units": "units"}
_RECORDS: dict[str, Any] = {
    "study": StudyData,
    "result": ResultData,
    "schedule": Schedule,
    "check": Check,
    "verdict": Verdict,
    "feeder": Feeder,
    "time_axis": TimeAxis,
}


class AlteredError(InputError):
    """A stored result has been changed so much that it no longer loads."""


def save_result(result: ResultData, path: Path) -> None:
    with atomic(path) as draft:
        try:
            with netCDF4.Dataset(draft, "w", format="NETCDF4") as file:
                _write(result, file)
        except RuntimeError as error:  # how netCDF reports a full disk
            raise OSError(str(error)) from None


def load_result(path: Path, result_class: type[R], study_class: type[R]) -> R:
    """The result in a file. If that was changed since it was written, the check `unchanged` has failed."""
    if not path.is_file():
        raise InputError(f"{path}: {'is not a file' if path.exists() else 'does not exist'}")
    try:
        if not (data := path.read_bytes()).startswith((b"\x89HDF", b"CDF")):
            raise InputError("is not a stored result, which `ecopt run --out result.nc` writes")
        if (place := damaged_heap(data)) is not None:
            raise AlteredError(f"is damaged at byte {place:,}")
        # From memory, as netCDF can crash on a file that xarray holds open too.
        with netCDF4.Dataset("result.nc", memory=data) as file:
            result, changed = _read(file, _RECORDS | {"result": result_class, "study": study_class})
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read as a stored result: {error.strerror or error}") from None
    except (AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise AlteredError(f"{path}: is damaged ({type(error).__name__}: {error})") from None
    if not changed:
        return result
    altered = Check(False, float(len(changed)), f"{', '.join(changed[:5])}, changed since it was stored")
    return replace(result, checks={**result.checks, "unchanged": altered})


def _write(result: ResultData, file: Any) -> None:
    groups = GroupWriter(file)
    if result.schedule is not None:
        groups.write(result.data, ())
    stored = _packed(replace(result, scenario=_portable(result.scenario)), (), groups)
    manifest = json.dumps({"result": stored, "groups": groups.layouts}, allow_nan=False)
    file.setncatts({"ecopt_format": FORMAT, "ecopt_version": version("ecopt"), **_summary(result)})
    text = np.frombuffer(manifest.encode("ascii"), "u1")
    group = file.createGroup(f"{GROUP}/manifest")
    group.createDimension("manifest_byte", len(text))
    group.createVariable("json", "u1", ["manifest_byte"], compression="zlib")[:] = text
    group.sha256 = fingerprint(text)


def _portable(origin: Any) -> Any:
    """A result's `scenario` with no absolute path, which would tell of the user's machine."""
    if isinstance(origin, dict):
        return {key: _portable(each) for key, each in origin.items()}
    if isinstance(origin, list):
        return list(map(_portable, origin))
    return without_folders(str(origin)) if isinstance(origin, str | Path) else origin


def _read(file: Any, records: Mapping[str, Any]) -> tuple[Any, list[str]]:
    if "ecopt_format" not in file.ncattrs():
        raise InputError("is a netCDF file, but not a result of ecopt")
    if file.ecopt_format > FORMAT:
        raise InputError(_too_new(file, f"format {file.ecopt_format}"))
    if GROUP not in file.groups:
        raise AlteredError(f"has lost its group '{GROUP}', as when another program saves only the solution")
    group = file[f"{GROUP}/manifest"]
    group.set_auto_maskandscale(False)
    text = group["json"][:]
    manifest = json.loads(text.tobytes())
    groups = GroupReader(file, manifest["groups"])
    if fingerprint(text) != group.sha256:
        groups.changed.append("the manifest")
    kinds: dict[str, Any] = {
        "case": StoredCase.loaded,
        "dataset": groups.read,
        "index": lambda path: next(iter(groups.read(path).indexes.values())),
        "table": lambda parts: table_of(groups.read(parts[0]), parts[1]),
        **{kind: partial(_record, cls, file) for kind, cls in records.items()},
    }
    result = unpacked(manifest["result"], kinds)
    groups.compare(file, _summary(result), "the file")
    return result, groups.changed


def _summary(result: ResultData) -> dict[str, Any]:
    """The status and the objective as attributes of the root, for readers without ecopt."""
    own = {} if result.schedule is None else result.data.attrs
    summary = native_attrs({"status": result.status, "objective": float(result.objective)})
    return {key: value for key, value in summary.items() if key not in own}


def _packed(value: Any, place: tuple[Hashable, ...], groups: GroupWriter) -> Any:
    """A part of a result as the manifest holds it. Its arrays are written to the groups under `place`."""
    for kind, cls in _RECORDS.items():
        if isinstance(value, cls):
            parts = {_STORED_AS.get(each.name, each.name): getattr(value, each.name) for each in fields(cls)}
            return tagged(kind, _packed(parts, place, groups))
    match value:
        case Case():
            return tagged("case", _packed(case_state(value), place, groups))
        case xr.Dataset():
            return tagged("dataset", groups.write(value, place))
        case pd.Index():
            return tagged("index", groups.write(xr.Dataset(coords={value.name: value}), place))
        case pd.DataFrame():
            data, labels = table_parts(value)
            return tagged("table", [groups.write(data, place), packed(labels)])
        case Mapping():
            pairs = [[packed(key), _packed(each, (*place, key), groups)] for key, each in value.items()]
            plain = all(isinstance(key, str) and key != "$" for key in value)
            return dict(pairs) if plain else tagged("dict", pairs)
    return packed(value)


def _record(cls: Any, file: Any, stored: dict[str, Any]) -> Any:
    names = {_STORED_AS.get(field.name, field.name): field.name for field in fields(cls)}
    if unknown := stored.keys() - names.keys():
        raise InputError(_too_new(file, f"the field '{min(unknown)}'"))
    record = cls(**{names[name]: value for name, value in stored.items()})
    return migrated(record) if file.ecopt_version.startswith("0.1.") else record


def _too_new(file: Any, what: str) -> str:
    return f"was written by ecopt {file.ecopt_version} with {what}, which needs a later release than this"
