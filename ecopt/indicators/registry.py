"""Indicators by the name under which a block records its inputs, as its audit is."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from ecopt.audit.check import Check
from ecopt.audit.schedule import Schedule
from ecopt.errors import ModelError
from ecopt.indicators.ledgers import ledger_indicators, undeclared_supply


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
    """Of the ledgers, and then of each block."""
    _load_own()
    yield Summary(kpis=ledger_indicators(schedule), warnings=undeclared_supply(schedule))
    for name, inputs in schedule.inputs.items():
        for function in _FUNCTIONS.get(name, {}).values():
            found = function(schedule, inputs)
            if not isinstance(found, Summary | Mapping):
                raise ModelError(f"'{function.__name__}' must return a dict of indicators, or a Summary")
            yield found if isinstance(found, Summary) else Summary(kpis=found)


@cache
def _load_own() -> None:
    for module in iter_modules([str(Path(__file__).parent)]):
        import_module(f"ecopt.indicators.{module.name}")
