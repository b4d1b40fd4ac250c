"""A printed equation, and how its numbers and its lines are written."""

import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ecopt.equations.symbols import Quantity
from ecopt.program.program import Traits

_LINE = 62  # letters of LaTeX that show, after which an equation breaks


@dataclass(frozen=True)
class Entry:
    """A numbered equation, with the quantities that it uses."""

    kind: str  # a key of pages.TITLES
    name: str
    traits: Traits
    equation: str  # LaTeX, whose further lines start with &
    quantities: Sequence[Quantity] = ()
    notes: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return f"{self.kind} {self.name}"


def reference(key: str) -> str:
    """A placeholder for an equation's number, which only the page knows."""
    return f"\0{zlib.crc32(key.encode(errors='replace'))}\0"


def figure_in_math(value: float) -> str:
    if value == np.pi:
        return r"\pi"
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", f"{value + 0.0:.7g}")
    return text.replace("inf", r"\infty")


def in_lines(parts: Iterable[str]) -> str:
    """The parts of an equation, broken into the lines of an `aligned` environment."""
    lines = [""]
    for part in parts:
        if lines[-1] and len(re.sub(r"\\[a-zA-Z]+|\0\d+\0|[\\{}^_, ]", "", lines[-1] + part)) > _LINE:
            lines.append("")
        lines[-1] = f"{lines[-1]} {part}".strip()
    return " \\\\\n& \\quad ".join(filter(None, lines)).removeprefix("+ ") or "0"
