"""A scenario file's [forecast]: the case as the plans see it, and how they are followed."""

from collections.abc import Mapping
from typing import Any, Literal

from ecopt.case.case import named_tables, table_names
from ecopt.case.persistence import DEFAULT_SERIES, continued
from ecopt.case.schema import Table, parse
from ecopt.errors import InputError, at, require_known
from ecopt.files.scenario.changes import check_outcome
from ecopt.files.scenario.devices import expanded
from ecopt.files.scenario.references import Files


class Forecast(Table):
    follow: Literal["setpoints", "meter"] = "setpoints"
    persistence: Literal["day", "week"] | None = None
    series: list[str] | None = None

    def with_unmeasured(self, tables: dict[str, Any]) -> dict[str, Any]:
        """A case's tables, in which persistence stands in for the days that have no measurements yet."""
        return continued(tables, self.persistence, self.series) if self.persistence else tables


def read_forecast(tables: Mapping[str, Any], files: Files) -> tuple[Forecast, dict[str, Any]]:
    """The keys of a scenario's [forecast], and its changes to the case's tables."""
    changes = dict(tables.get("forecast", {}))
    require_known(changes, (*Forecast.model_fields, *table_names()), "forecast: the key")
    keys = {key: changes.pop(key) for key in Forecast.model_fields if key in changes}
    terms = parse(Forecast, keys, "forecast")
    with at("forecast"):
        changes |= {key: expanded(key, changes[key], files) for key in named_tables() if key in changes}
        check_outcome(changes, tables)
        for name in (DEFAULT_SERIES if terms.series is None else terms.series) if terms.persistence else ():
            table, _, key = name.partition(".")
            own = changes.get(table)
            entries = (own, *own.values()) if isinstance(own, Mapping) else ()
            if any(isinstance(each, Mapping) and key in each for each in entries):
                raise InputError(f"{name} is given, and persistence forecasts it too; leave it out of series")
    return terms, changes
