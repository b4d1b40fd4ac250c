"""A scenario file's [uncertainty]: outcomes with probabilities, which each change some keys of the case."""

from collections.abc import Callable, Mapping
from typing import Any

from ecopt.case import Case
from ecopt.case.schema import Number, Table, parse
from ecopt.errors import InputError, at
from ecopt.files.scenario.changes import check_outcome, merged


class Uncertainty(Table):
    scenarios: dict[str, dict[str, Any]]
    shared: list[str] | None = None
    cvar_weight: Number | None = None
    cvar_level: Number | None = None


def read_uncertainty(
    tables: Mapping[str, Any], case_of: Callable[[Any], Case]
) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """The arguments of `under_uncertainty` if the scenario has the table, and the tables of each outcome."""
    if "uncertainty" not in tables:
        return None, {}
    table, scenarios, outcomes = parse(Uncertainty, tables["uncertainty"], "uncertainty"), {}, {}
    for name, own in table.scenarios.items():
        changes = {key: value for key, value in own.items() if key != "probability"}
        with at(f"uncertainty.scenarios.{name}"):
            if "probability" not in own:
                raise InputError("probability is missing")
            check_outcome(changes, tables)
            outcomes[name] = merged(tables, changes)
            scenarios[name] = (own["probability"], case_of(outcomes[name]))
    return table.model_dump(exclude_none=True, exclude={"scenarios"}) | {"scenarios": scenarios}, outcomes
