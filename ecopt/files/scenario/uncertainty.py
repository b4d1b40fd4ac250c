"""A scenario file's [uncertainty] and [forecast]: other outcomes, which each change some keys of the case."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from ecopt.case import Case
from ecopt.case.case import named_tables, table_names
from ecopt.case.persistence import DEFAULT_SERIES
from ecopt.case.schema import Number, Table, parse
from ecopt.errors import InputError, at, suggest
from ecopt.files.scenario.changes import merged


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


class Forecast(Table):
    follow: Literal["setpoints", "meter"] = "setpoints"
    persistence: Literal["day", "week"] | None = None
    series: list[str] | None = None


def read_forecast(given: Any, tables: Mapping[str, Any], case_of: Callable[[Any], Case]) -> dict[str, Any]:
    """The arguments of `backtest`."""
    if not isinstance(given, Mapping):
        raise InputError(f"forecast: must be a table, written [forecast], not {type(given).__name__}")
    for key in (key for key in given if key not in (*Forecast.model_fields, *table_names())):
        hint = suggest(key, [*Forecast.model_fields, *table_names()])
        raise InputError(f"forecast: the key '{key}' is unknown; {hint}")
    changes = {key: value for key, value in given.items() if key not in Forecast.model_fields}
    terms = parse(Forecast, {key: value for key, value in given.items() if key not in changes}, "forecast")
    with at("forecast"):
        check_changes(changes, tables)
        for name in (DEFAULT_SERIES if terms.series is None else terms.series) if terms.persistence else ():
            table, _, key = name.partition(".")
            own = changes.get(table)
            entries = (own, *own.values()) if isinstance(own, Mapping) else ()
            if any(isinstance(each, Mapping) and key in each for each in entries):
                raise InputError(f"{name} is given, and persistence forecasts it too; leave it out of series")
        return {"forecast": case_of(merged(tables, changes)) if changes else None, **terms.model_dump()}
