"""A scenario file's [uncertainty]: outcomes that each change some keys of the case."""

from collections.abc import Callable, Mapping
from typing import Any

from ecopt.case import Case
from ecopt.case.case import named_tables, table_names
from ecopt.case.schema import Number, Table, parse
from ecopt.errors import InputError, suggest
from ecopt.files.scenario.changes import merged
from ecopt.files.text import at


class Uncertainty(Table):
    scenarios: dict[str, dict[str, Any]]
    shared: list[str] | None = None
    cvar_weight: Number | None = None
    cvar_level: Number | None = None


def read_uncertainty(given: Any, tables: Mapping[str, Any], case_of: Callable[[Any], Case]) -> dict[str, Any]:
    table, scenarios = parse(Uncertainty, given, "uncertainty"), {}
    for name, own in table.scenarios.items():
        changes = {key: value for key, value in own.items() if key != "probability"}
        with at(f"uncertainty.scenarios.{name}"):
            if "probability" not in own:
                raise InputError("probability is missing")
            check_changes(changes, tables)
            scenarios[name] = (own["probability"], case_of(merged(tables, changes)))
    return table.model_dump(exclude_none=True, exclude={"scenarios"}) | {"scenarios": scenarios}


def check_changes(changes: Mapping[str, Any], tables: Mapping[str, Any]) -> None:
    """Another outcome of a case has its steps, its currency, its members and its devices."""
    for key, value in changes.items():
        if key not in (allowed := set(table_names()) - {"time", "currency"}):
            raise InputError(f"cannot change '{key}'; {suggest(key, allowed)}")
        known = tables.get(key, {})
        for device in value.keys() - known if key in named_tables() and isinstance(value, Mapping) else ():
            raise InputError(f"'{device}' is not among the {key}; {suggest(device, known)}")
