"""Indicators by the name under which a block records its inputs, as its audit is."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from ecopt.audit.check import Check
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import further_labels, records
from ecopt.errors import ModelError
from ecopt.indicators.ledgers import ledger_indicators, undeclared_supply
from ecopt.user_code import import_all


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What a block adds to a result, under the result's names."""

    kpis: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    bills: Mapping[str, float] = field(default_factory=dict)
    checks: Mapping[str, Check] = field(default_factory=dict)
    warnings: Sequence[str] = ()


Summarise = Callable[[Schedule, xr.Dataset], Summary | Mapping[str, Any]]
F = TypeVar("F", bound=Summarise)

# By the recorded name, and then by the function's, so that one defined again in a notebook replaces itself.
_FUNCTIONS: dict[str, dict[str, Summarise]] = {}


def indicators_of(name: str) -> Callable[[F], F]:
    """Run a function of a schedule and a record on every result whose model has recorded this name.

    It returns numbers by name, which become `result.kpis`, or a `Summary`.
    """
    if not isinstance(name, str):
        raise ModelError(
            'indicators_of: takes the name that the block records, as in @indicators_of("tanks")'
        )

    def register(function: F) -> F:
        _FUNCTIONS.setdefault(name, {})[f"{function.__module__}.{function.__qualname__}"] = function
        return function

    return register


def summaries(schedule: Schedule) -> Iterator[Summary]:
    """The summary of the ledgers, and then that of each block."""
    import_all("ecopt.indicators")
    yield Summary(kpis=ledger_indicators(schedule), warnings=undeclared_supply(schedule))
    if not (further := schedule.further):
        yield from _of_blocks(schedule)
        return
    # Only the block knows whether its indicator adds up over years, so each has its own.
    rows = []
    for _, part in further_labels(schedule):
        own = list(_of_blocks(part))
        rows.append({name: float(value) for each in own for name, value in each.kpis.items()})
        yield Summary(warnings=[warning for each in own for warning in each.warnings])
    table = pd.DataFrame(rows, pd.MultiIndex.from_product(further) if len(further) > 1 else further[0])
    yield Summary(tables={f"indicators by {' and '.join(str(each.name) for each in further)}": table})


def _of_blocks(schedule: Schedule) -> Iterator[Summary]:
    for name, call, view, inputs in records(schedule):
        for function in _FUNCTIONS.get(name, {}).values():
            found = function(view, inputs)
            if not isinstance(found, Summary | Mapping):
                raise ModelError(f"'{function.__name__}' must return a dict of indicators, or a Summary")
            found = found if isinstance(found, Summary) else Summary(kpis=found)
            if call:
                kpis = {f"{call}_{key}": each for key, each in found.kpis.items()}
                tables = {f"{call}_{key}": each for key, each in found.tables.items()}
                found = replace(found, kpis=kpis, tables=tables)
            yield found
