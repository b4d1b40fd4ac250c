"""What a sweep varies, and the order in which it visits the points."""

import math
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ecopt.errors import InputError, is_number, suggest
from ecopt.files.scenario.changes import Override
from ecopt.outcome.paths import without_folders

Keys = tuple[str, ...]
Point = dict[int, int]  # the position on each axis that has one

_MOST_POINTS = 1_000_000
_QUOTED = r""""[^"]*"|'[^']*'"""


@dataclass(frozen=True)
class Axis:
    """Keys that all take each value in turn, or are all multiplied by it."""

    name: str
    keys: tuple[Keys, ...]
    values: tuple[Any, ...]
    scales: bool

    @classmethod
    def of(cls, name: str, given: Any, scales: bool) -> "Axis":
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise InputError(f"{name}: needs a list of values, not {given!r}")
        values = [each.tolist() if isinstance(each, np.generic | np.ndarray) else each for each in given]
        if not values:
            raise InputError(f"{name}: has no values")
        for number, value in enumerate(values):
            if scales and not (is_number(value) and math.isfinite(value)):
                raise InputError(f"{name}: the factor {value!r} is not a number")
            if value in values[:number]:
                raise InputError(f"{name}: the value {value!r} occurs twice")
        return cls(name, tuple(map(keys_of, _split(name) or [name])), tuple(values), scales)

    @cached_property
    def labels(self) -> list[str]:
        return short_labels(list(map(str, self.values)))


@dataclass(frozen=True)
class Link:
    """A key that is `factor` times the value of an axis, wherever that axis has one."""

    keys: Keys
    factor: float
    axis: int


@dataclass(frozen=True)
class Design:
    axes: tuple[Axis, ...]
    links: tuple[Link, ...]
    one_at_a_time: bool

    @classmethod
    def of(
        cls,
        vary: Mapping[str, Any],
        scale: Mapping[str, Any],
        link: Mapping[str, tuple[float, str]],
        one_at_a_time: bool,
    ) -> "Design":
        if both := vary.keys() & scale.keys():
            raise InputError(f"{both.pop()}: is both varied and scaled")
        axes = tuple(Axis.of(name, values, name in scale) for name, values in {**vary, **scale}.items())
        if not axes:
            raise InputError("a sweep needs a key to vary or to scale, as in --vary tariff.vat=0,0.25")
        if not one_at_a_time and (count := math.prod(len(axis.values) for axis in axes)) > _MOST_POINTS:
            raise InputError(f"the grid has {count:,} points; the most is {_MOST_POINTS:,}")
        return cls(axes, tuple(_link(name, rule, axes) for name, rule in link.items()), one_at_a_time)

    def points(self) -> list[Point]:
        """As they are reported: in a grid, the last axis runs fastest."""
        sizes = [len(axis.values) for axis in self.axes]
        if self.one_at_a_time:
            return [{axis: step} for axis, size in enumerate(sizes) for step in range(size)]
        return [dict(enumerate(steps)) for steps in np.ndindex(*sizes)]

    def tour(self) -> list[int]:
        """The points' numbers, back and forth through a grid, so that each is next to the one before."""
        if self.one_at_a_time:
            return list(range(len(self.points())))
        order = np.zeros(1, dtype=int)
        for axis in self.axes:
            rows = order[:, None] * len(axis.values) + np.arange(len(axis.values))
            rows[1::2] = rows[1::2, ::-1]
            order = rows.ravel()
        return list(map(int, order))

    def samples(self) -> Iterator[Point]:
        """Few points that between them hold every value."""
        if self.one_at_a_time:
            yield from self.points()
            return
        for step in range(max(len(axis.values) for axis in self.axes)):
            yield {number: min(step, len(axis.values) - 1) for number, axis in enumerate(self.axes)}

    def label(self, point: Point) -> str:
        own = ((self.axes[number], step) for number, step in point.items())
        return ", ".join(f"{axis.name} {'×' if axis.scales else '='} {axis.labels[n]}" for axis, n in own)


def parse_axes(flag: str, texts: Sequence[str]) -> dict[str, list[Any]]:
    """From `dotted.key=a,b,c`. Each value is TOML, or else a string."""
    axes = {}
    for name, text in _assignments(flag, texts, "dotted.key=a,b,c").items():
        try:
            axes[name] = tomllib.loads(f"values = [{text}]")["values"]
        except (ValueError, RecursionError):
            axes[name] = [Override.parse(f"value={each}").value for each in _split(text)]
    return axes


def parse_links(texts: Sequence[str]) -> dict[str, tuple[float, str]]:
    """From `dotted.key=0.5*varied.key`."""
    links = {}
    for name, text in _assignments("--link", texts, "dotted.key=0.5*varied.key").items():
        factor, _, source = text.partition("*")
        try:
            links[name] = float(factor), source.strip()
        except ValueError:
            links[name] = 1.0, text
    return links


def short_labels(texts: list[str]) -> list[str]:
    """Without the folders of absolute paths. Files of the same name are numbered."""
    short = list(map(without_folders, texts))
    return (
        short if len(set(short)) == len(set(texts)) else [f"{each} ({n})" for n, each in enumerate(short, 1)]
    )


def keys_of(text: str) -> Keys:
    try:
        return Override.parse(f"{text}=0").keys
    except InputError:
        raise InputError(f"'{text}' is no dotted key; put quotes around a part that holds a dot") from None


def _assignments(flag: str, texts: Sequence[str], form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        if not (match := re.fullmatch(f"((?>{_QUOTED}|[^=])+)=(.*)", text, re.DOTALL)):
            raise InputError(f"{flag} {text}: write it as {form}")
        if (name := match[1].strip()) in found:
            raise InputError(f"{flag} {name}: is given twice")
        found[name] = match[2].strip()
    return found


def _split(text: str) -> list[str]:
    return [each.strip() for each in re.findall(f"(?:{_QUOTED}|[^,])+", text)]


def _link(name: str, rule: Any, axes: tuple[Axis, ...]) -> Link:
    if not (isinstance(rule, tuple | list) and len(rule) == 2 and is_number(rule[0])):
        raise InputError(f"{name}: a link is a factor and a varied key, not {rule!r}")
    varied = {axis.name: number for number, axis in enumerate(axes) if not axis.scales}
    if rule[1] not in varied:
        raise InputError(f"{name}: is linked to '{rule[1]}', which is not varied; {suggest(rule[1], varied)}")
    if not all(map(is_number, axes[varied[rule[1]]].values)):
        raise InputError(f"{name}: is linked to '{rule[1]}', whose values are not all numbers")
    return Link(keys_of(name), rule[0], varied[rule[1]])
