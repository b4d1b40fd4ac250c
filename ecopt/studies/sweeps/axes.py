"""What a sweep varies, and the order in which it visits the points."""

import math
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ecopt.errors import InputError, is_number, suggest
from ecopt.files.scenario.changes import Override
from ecopt.outcome.paths import without_folders

Keys = tuple[str, ...]
Point = tuple[int, ...]  # its index in the dataset: a step on each axis, or else one axis and its step

_MOST_POINTS = 1_000_000
_QUOTED = r""""[^"]*"|'[^']*'"""


@dataclass(frozen=True, eq=False)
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
class Design:
    axes: tuple[Axis, ...]
    links: tuple[tuple[Keys, float, Axis], ...]  # keys that are a factor times the value of an axis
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
        """The points as they are reported: in a grid, the last axis runs fastest."""
        sizes = [len(axis.values) for axis in self.axes]
        if self.one_at_a_time:
            return [(axis, step) for axis, size in enumerate(sizes) for step in range(size)]
        return list(np.ndindex(*sizes))

    def tour(self) -> list[Point]:
        """The points as they are solved: back and forth through a grid, so that each is next to the last."""
        if self.one_at_a_time:
            return self.points()
        tour: list[Point] = [()]
        for axis in self.axes:
            forth = range(len(axis.values))
            tour = [(*row, step) for n, row in enumerate(tour) for step in (forth[::-1] if n % 2 else forth)]
        return tour

    def samples(self) -> list[Point]:
        """Few points that between them hold every value."""
        if self.one_at_a_time:
            return self.points()
        sizes = [len(axis.values) for axis in self.axes]
        return [tuple(min(step, size - 1) for size in sizes) for step in range(max(sizes))]

    def steps(self, point: Point) -> dict[Axis, int]:
        """The step on each axis that has a value at this point."""
        if self.one_at_a_time:
            return {self.axes[point[0]]: point[1]}
        return dict(zip(self.axes, point, strict=True))

    def label(self, point: Point) -> str:
        steps = self.steps(point).items()
        return ", ".join(f"{axis.name} {'×' if axis.scales else '='} {axis.labels[n]}" for axis, n in steps)


def parse_axes(flag: str, texts: Sequence[str]) -> dict[str, list[Any]]:
    """The values by key, from `dotted.key=a,b,c`. Each value is TOML, or else a string."""
    axes = {}
    for name, text in _assignments(flag, texts, "dotted.key=a,b,c").items():
        try:
            axes[name] = tomllib.loads(f"values = [{text}]")["values"]
        except (ValueError, RecursionError):
            axes[name] = [Override.parse(f"value={each}").value for each in _split(text)]
    return axes


def parse_links(texts: Sequence[str]) -> dict[str, tuple[float, str]]:
    """The factor and the varied key of each link, from `dotted.key=0.5*varied.key`."""
    links = {}
    for name, text in _assignments("--link", texts, "dotted.key=0.5*varied.key").items():
        factor, _, source = text.partition("*")
        try:
            links[name] = float(factor), source.strip()
        except ValueError:
            links[name] = 1.0, text
    return links


def short_labels(texts: list[str]) -> list[str]:
    """The texts without the folders of absolute paths. Files of the same name are numbered."""
    short = list(map(without_folders, texts))
    told_apart = len(set(short)) == len(set(texts))
    return short if told_apart else [f"{each} ({n})" for n, each in enumerate(short, 1)]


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


def _link(name: str, rule: Any, axes: tuple[Axis, ...]) -> tuple[Keys, float, Axis]:
    if not (isinstance(rule, tuple | list) and len(rule) == 2 and is_number(rule[0])):
        raise InputError(f"{name}: a link is a factor and a varied key, not {rule!r}")
    varied = {axis.name: axis for axis in axes if not axis.scales}
    if rule[1] not in varied:
        raise InputError(f"{name}: is linked to '{rule[1]}', which is not varied; {suggest(rule[1], varied)}")
    if not all(map(is_number, varied[rule[1]].values)):
        raise InputError(f"{name}: is linked to '{rule[1]}', whose values are not all numbers")
    return keys_of(name), rule[0], varied[rule[1]]
