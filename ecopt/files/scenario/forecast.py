"""A scenario file's [forecast]: the case as the plans see it, and how they are followed."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from ecopt.case import Case
from ecopt.case.case import table_names
from ecopt.case.persistence import DEFAULT_SERIES, continued
from ecopt.case.schema import Table, parse
from ecopt.errors import InputError, at, suggest
from ecopt.files.scenario.changes import check_outcome, merged


class Forecast(Table):
    follow: Literal["setpoints", "meter"] = "setpoints"
    persistence: Literal["day", "week"] | None = None
    series: list[str] | None = None


def with_unmeasured(tables: dict[str, Any], forecast: Any) -> dict[str, Any]:
    """A case's tables, in which persistence stands in for the days that have no measurements yet."""
    given = forecast if isinstance(forecast, Mapping) else {}
    terms = parse(Forecast, {key: given[key] for key in Forecast.model_fields if key in given}, "forecast")
    return continued(tables, terms.persistence, terms.series) if terms.persistence else tables


def read_forecast(given: Any, tables: Mapping[str, Any], case_of: Callable[[Any], Case]) -> dict[str, Any]:
    """The arguments of `backtest`."""
    if not isinstance(given, Mapping):
        raise InputError(f"forecast: must be a table, written [forecast], not {type(given).__name__}")
    for key in given:
        if key not in (known := (*Forecast.model_fields, *table_names())):
            raise InputError(f"forecast: the key '{key}' is unknown; {suggest(key, known)}")
    changes = {key: value for key, value in given.items() if key not in Forecast.model_fields}
    terms = parse(Forecast, {key: value for key, value in given.items() if key not in changes}, "forecast")
    with at("forecast"):
        check_outcome(changes, tables)
        for name in (DEFAULT_SERIES if terms.series is None else terms.series) if terms.persistence else ():
            table, _, key = name.partition(".")
            own = changes.get(table)
            entries = (own, *own.values()) if isinstance(own, Mapping) else ()
            if any(isinstance(each, Mapping) and key in each for each in entries):
                raise InputError(f"{name} is given, and persistence forecasts it too; leave it out of series")
        return {"forecast": case_of(merged(tables, changes)) if changes else None, **terms.model_dump()}
