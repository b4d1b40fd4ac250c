"""What one equation is written with: its letters, its numbers, its lines and its domain."""

import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ecopt.equations.parameters import reduced
from ecopt.equations.symbols import Quantity, Symbols, name_in_math
from ecopt.program.program import Family, Traits

_LINE = 62  # letters of LaTeX that show, after which an equation breaks


@dataclass(frozen=True)
class Entry:
    """A numbered equation, with the quantities that it uses."""

    kind: str  # a key of pages.TITLES
    name: str
    traits: Traits
    equation: str  # LaTeX, whose further lines start with &
    quantities: list[Quantity]
    notes: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return f"{self.kind} {self.name}"


@dataclass
class Notation:
    """Collects the quantities that the equation `key` uses."""

    symbols: Symbols
    key: str
    used: list[Quantity] = field(default_factory=list)

    def letters(self, dims: Iterable[str]) -> list[str]:
        letters = {dim: self.symbols.letter(dim) for dim in dims}
        self.used += [Quantity("index", each, dim) for dim, each in letters.items() if "'" not in dim]
        return list(letters.values())

    def label(self, dim: str, label: object) -> str:
        """A step goes by its number."""
        if dim == "time":
            step = int(self.symbols.labels[dim].get_indexer([label])[0]) + 1
            return "T" if step == len(self.symbols.labels[dim]) > 1 else str(step)
        return str(label) if isinstance(label, int | np.integer) else name_in_math(str(label))

    def for_all(self, family: Family) -> str:
        """A family's indexes. If it lacks some of their labels, it gives their range or names their set."""
        whole = {str(index.name): self.symbols.labels.get(index.name, index) for index in family.coords}
        exists = reduced(
            xr.DataArray((family.grid() >= 0) * 1.0, family.coords).reindex(whole, fill_value=0.0)
        )
        domains, places = dict(zip(whole, self.letters(whole), strict=True)), np.flatnonzero(exists)
        dims = [str(dim) for dim in exists.dims]
        if len(dims) == 1 and (np.diff(places) == 1).all() and whole[dims[0]].dtype.kind in "iuM":
            ends = dict.fromkeys(self.label(dims[0], label) for label in whole[dims[0]][places[[0, -1]]])
            domains[dims[0]] += " = " + r" \dots ".join(ends)
        elif dims:
            symbol, own = rf"\mathcal{{S}}^{{({reference(self.key)})}}", ",".join(map(domains.pop, dims))
            self.used.append(Quantity("index", symbol, "", "", f"where {self.key} applies", exists))
            domains[""] = rf"{own if len(dims) == 1 else f'({own})'} \in {symbol}"
        return rf"\qquad \forall\, {','.join(domains.values())}" if domains else ""


def reference(key: str) -> str:
    """Stands for an equation's number, which only the page knows."""
    return f"\0{zlib.crc32(key.encode(errors='replace'))}\0"


def figure(value: float) -> str:
    return f"{value + 0.0:.4g}".replace("inf", "∞")


def figure_in_math(value: float) -> str:
    if value == np.pi:
        return r"\pi"
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", f"{value + 0.0:.7g}")
    return text.replace("inf", r"\infty")


def in_lines(parts: Iterable[str]) -> str:
    """Joined as for an `aligned` environment."""
    lines = [""]
    for part in parts:
        if lines[-1] and len(re.sub(r"\\[a-zA-Z]+|\0\d+\0|[\\{}^_, ]", "", lines[-1] + part)) > _LINE:
            lines.append("")
        lines[-1] = f"{lines[-1]} {part}".strip()
    return " \\\\\n& \\quad ".join(filter(None, lines)).removeprefix("+ ") or "0"
