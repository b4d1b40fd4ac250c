"""Each point's scenario. A point is only `--set` texts, so `ecopt run` can repeat it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecopt.case import Case, RawSeries
from ecopt.errors import InputError, at, is_number, suggest
from ecopt.files.scenario.reader import Scenario, is_series, load_scenario
from ecopt.files.scenario.toml_text import as_toml, dotted
from ecopt.studies.sweeps.axes import Design, Keys, Point

_KEPT_BYTES = 2**28  # of scenarios that were read to check them, and wait for their turn


class Scenarios:
    def __init__(self, source: str | Path | Case, overrides: Sequence[str], design: Design) -> None:
        self._source, self._overrides, self._design = source, tuple(overrides), design
        self._base = lru_cache(2)(self._load)
        self._waiting: dict[tuple[str, ...], Scenario] = {}

    def check(self) -> None:
        """Read every value once, so that a slip shows before the first solve."""
        room = _KEPT_BYTES
        for point in self._design.samples():
            with at(f"at {self._design.label(point)}"):
                scenario = self.load(changes := self.changes(point))
            room -= 2 * (scenario.case.members.nbytes + scenario.case.neighbours.nbytes) + 2**16
            if room > 0:
                self._waiting[_texts(changes)] = scenario

    def load(self, changes: Mapping[str, Any]) -> Scenario:
        return self._waiting.pop(_texts(changes), None) or self._load(_texts(changes))

    def changes(self, point: Point) -> dict[str, Any]:
        """Each dotted key with its value. Factors apply to the scenario as the varied keys leave it."""
        values = {axis: axis.values[step] for axis, step in self._design.steps(point).items()}
        given = [(keys, value) for axis, value in values.items() if not axis.scales for keys in axis.keys]
        given += [(keys, _times(values[axis], by)) for keys, by, axis in self._design.links if axis in values]
        varied = _by_key((keys, value) for pattern, value in given for keys in self._matching(pattern))
        factors = [(keys, factor) for axis, factor in values.items() if axis.scales for keys in axis.keys]
        tables = _tables(self._base(_texts(varied))) if factors else {}
        return varied | _by_key(each for keys, factor in factors for each in _scaled(tables, keys, factor))

    def _load(self, texts: tuple[str, ...]) -> Scenario:
        return load_scenario(self._source, (*self._overrides, *texts))

    def _matching(self, pattern: Keys) -> list[Keys]:
        """The keys that a pattern stands for. What follows the last `*` need not be in the scenario yet."""
        depth = max((number + 1 for number, part in enumerate(pattern) if "*" in part), default=0)
        if not depth:
            return [pattern]
        return [(*keys, *pattern[depth:]) for keys, _ in _find(_tables(self._base(())), pattern[:depth])]


def _tables(scenario: Scenario) -> dict[str, Any]:
    return {**scenario.case.tables, "options": scenario.options}


def _find(tables: Mapping[str, Any], pattern: Keys) -> list[tuple[Keys, Any]]:
    found: list[tuple[Keys, Any]] = [((), tables)]
    for part in pattern:
        inner = [
            ((*keys, str(key)), value)
            for keys, table in found
            for key, value in (table.items() if isinstance(table, Mapping) else ())
            if value is not None
        ]
        found = [(keys, value) for keys, value in inner if keys[-1] == part or fnmatchcase(keys[-1], part)]
        if not inner:
            raise InputError(f"{'.'.join(pattern)}: cannot be scaled or matched by a star; vary it by name")
        if not found:
            hint = suggest(part, dict.fromkeys(keys[-1] for keys, _ in inner))
            raise InputError(f"{'.'.join(pattern)}: the scenario states no '{part}' there; {hint}")
    return found


def _scaled(tables: Mapping[str, Any], pattern: Keys, factor: float) -> Iterator[tuple[Keys, Any]]:
    for keys, value in _find(tables, pattern):
        if is_number(value):
            yield keys, _times(value, factor)
        elif is_series(keys) and isinstance(value, RawSeries | list | np.ndarray | pd.Series):
            yield (*keys, "scale"), _times(value.scale if isinstance(value, RawSeries) else 1, factor)
            if isinstance(value, RawSeries) and value.offset:
                yield (*keys, "offset"), _times(value.offset, factor)
        else:
            raise InputError(f"{dotted(keys)}: is neither a number nor a series, and cannot be scaled")


def _times(value: Any, factor: float) -> float:
    """The product without its rounding error, and whole if a count is meant."""
    product = float(f"{value * factor:.15g}")
    return int(product) if isinstance(value, int | np.integer) and product.is_integer() else product


def _by_key(changes: Iterable[tuple[Keys, Any]]) -> dict[str, Any]:
    values = {}
    for keys, value in changes:
        if dotted(keys) in values:
            raise InputError(f"{dotted(keys)}: is given two values at once")
        values[dotted(keys)] = value
    return values


def _texts(changes: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(f"{key}={as_toml(value)}" for key, value in changes.items())
