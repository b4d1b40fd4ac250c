"""A scenario's [dataset]: the tables of a case, from a loader."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args, get_type_hints

import pandas as pd
from pydantic import ConfigDict, TypeAdapter, ValidationError

from ecopt.case.case import named_tables
from ecopt.case.schema import records
from ecopt.errors import InputError, require_known
from ecopt.files.plugins import find


def load_dataset(table: Any, folder: Path) -> dict[str, Any]:
    """Call the loader `name` with the other keys. Its Path parameters are relative to `folder`."""
    if not isinstance(table, Mapping) or not isinstance(table.get("name"), str):
        raise InputError('dataset.name: is missing; write it like name = "cigre"')
    loader = find("ecopt.datasets", table["name"], "dataset")
    parameters, hints = inspect.signature(loader).parameters, get_type_hints(loader, include_extras=True)
    named = {key: p for key, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    given = {key: value for key, value in table.items() if key != "name"}
    require_known(() if takes_any else given, named, f"dataset '{table['name']}': the key")
    arguments = {key: _argument(given[key], hints.get(key, Any), folder, f"dataset.{key}") for key in given}
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise InputError(f"dataset.{key}: is missing, and '{table['name']}' needs it")
    tables = dict(loader(**arguments))
    for place in named_tables():
        if isinstance(rows := tables.get(place), pd.DataFrame):
            tables[place] = dict(zip(rows.index, records(rows), strict=True))
        if isinstance(devices := tables.get(place), Mapping):
            tables[place] = {str(name): device for name, device in devices.items()}
    return tables


def _argument(value: Any, hint: Any, folder: Path, place: str) -> Any:
    if isinstance(value, str) and Path in (hint, *get_args(hint)):
        return folder / value
    try:
        adapter = TypeAdapter(list[hint], config=ConfigDict(arbitrary_types_allowed=True))
        # Lax for lists only, since TOML has no tuples.
        return adapter.validate_python([value], strict=not isinstance(value, list))[0]
    except ValidationError as failure:
        raise InputError(
            f"{place}: {failure.errors()[0]['msg'].removeprefix('Input ')}, not {value!r}"
        ) from None
