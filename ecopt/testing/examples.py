"""The cases that a formulation is tried on, as plain tables that can be changed and written as TOML."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import hypothesis
import numpy as np
import pandas as pd
import xarray as xr
from hypothesis.internal.conjecture import providers
from hypothesis.strategies import SearchStrategy

from ecopt.case import Case, RawSeries, TimeAxis
from ecopt.case.data import as_table, kind_by_unit
from ecopt.case.schema import records
from ecopt.case.series import Frame, lay_out, stamped
from ecopt.errors import InputError
from ecopt.files.scenario.reader import load_scenario
from ecopt.files.scenario.toml_text import as_toml, dotted
from ecopt.testing import strategies
from ecopt.testing.strategies import Tables

Example = Case | Mapping[str, Any] | str | Path
Cases = SearchStrategy[Any] | Iterable[Example] | Example | None

_DRAWN_FOR_EACH = 6  # Hypothesis makes runs of near copies, so most of its examples are passed over


def examples_of(cases: Cases, count: int, seed: int) -> list[Tables]:
    """`count` examples of a strategy, or else all that are given."""
    given: Any = strategies.tables() if cases is None else cases
    if isinstance(given, SearchStrategy):
        if count < 1:
            raise InputError(f"examples: {count!r} is not a positive number")
        given = drawn(given, count, seed)
    if not (found := [given] if isinstance(given, Case | Mapping | str | Path) else list(given)):
        raise InputError("cases: there are none")
    return [plain_tables(each) for each in found]


def are_drawn(cases: Cases) -> bool:
    return cases is None or isinstance(cases, SearchStrategy)


def drawn(strategy: SearchStrategy[Any], count: int, seed: int) -> list[Any]:
    found: list[Any] = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=count * _DRAWN_FOR_EACH,
        phases=[hypothesis.Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(strategy)
    def collect(example: Any) -> None:
        found.append(example)

    with by_seed_alone():
        collect()
    return found[:: -max(len(found) // count, 1)][:count][::-1]


def plain_tables(example: Example) -> Tables:
    """An example's tables as nothing but dicts, lists, text and numbers."""
    if isinstance(example, str | Path):
        example = load_scenario(example).case
    if not isinstance(example, Case | Mapping):
        raise InputError(f"cases: takes a Case, its tables or a scenario file, not {type(example).__name__}")
    case = example if isinstance(example, Case) else Case(**example)
    tables = case.tables
    if tables["currency"] == "EUR":
        del tables["currency"]
    return _plain(tables, "", Frame(case.time, case.currency))


def _plain(value: Any, key: str, frame: Frame) -> Any:
    if isinstance(value, TimeAxis):
        start = value.index[0] if value.timezone == "UTC" else value.local[0]
        zone = {} if value.timezone == "UTC" else {"timezone": value.timezone}
        minutes = value.step / pd.Timedelta(minutes=1)
        when = start.isoformat(" ", "seconds" if start.second else "minutes")
        periods = {key: list(each) for key in ("weights", "sequence") if (each := getattr(value, key))}
        return {"start": when, "step_minutes": minutes, "steps": len(value), **zone, **periods}
    if isinstance(value, xr.Dataset | xr.DataArray) and stamped(value) is None:
        raise InputError(f"{key}: the laws change a case's tables, so give these as tables and not a dataset")
    value = records(value) if key == "lines" and isinstance(value, pd.DataFrame) else as_table(value)
    if isinstance(value, pd.Series | xr.DataArray | RawSeries):
        kind = kind_by_unit(value) if getattr(value, "exchange_rate", None) is None else "price"
        value = lay_out(value, frame, key, kind, signed=True, endless=True)
    if isinstance(value, Mapping):
        kept = {str(k): _plain(v, str(k), frame) for k, v in value.items() if v is not None}
        return {k: v for k, v in kept.items() if key or v != {}}
    if isinstance(value, list | tuple):
        return [_plain(each, key, frame) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def scenario_text(tables: Tables) -> str:
    """The tables as a scenario file."""
    return "\n".join(_section(tables, ())).strip() + "\n"


def _section(table: Tables, path: tuple[str, ...]) -> Iterator[str]:
    inner = {key: value for key, value in table.items() if isinstance(value, dict) and len(path) < 2}
    if path and (len(inner) < len(table) or not table):
        yield f"\n[{dotted(path)}]"
    for key in (key for key in table if key not in inner):
        yield f"{dotted([key])} = {as_toml(table[key], lambda number: str(number).removesuffix('.0'))}"
    for key, value in inner.items():
        yield from _section(value, (*path, key))


@contextmanager
def by_seed_alone() -> Iterator[None]:
    """Hypothesis also draws constants from whichever source files are imported, and has no setting for it."""
    internals: Any = providers
    if not all(hasattr(internals, each) for each in ("_get_local_constants", "Constants", "CONSTANTS_CACHE")):
        yield
        return
    internals.CONSTANTS_CACHE.cache.clear()
    with mock.patch.object(internals, "_get_local_constants", internals.Constants):
        yield
    internals.CONSTANTS_CACHE.cache.clear()
