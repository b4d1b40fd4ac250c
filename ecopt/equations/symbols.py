"""The symbol of each variable, parameter and index of a model. None stands for two things."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ecopt.equations.terms import LAG, Number

LETTERS = {"time": "t", "member": "m", "battery": "b", "segment": "s", "bus": "n", "line": "l", LAG: "k"}
LETTERS |= {"side": "h", "vehicle": "v", "appliance": "a", "neighbour": "u"}
LETTERS |= {"norm_node": "i", "norm_pair": "j", "norm_stage": "q", "norm_turn": "r"}
USUAL = {"dt": r"\Delta t"}  # `equations_of` adds those of each block

_IN_MATH = {"\\": r"\backslash{}", "^": r"\wedge{}", "~": r"\sim{}", " ": r"\ ", "`": "'", "\n": r"\ "}


@dataclass(frozen=True)
class Quantity:
    """A line of the nomenclature."""

    kind: str  # "index", "variable" or "parameter"
    symbol: str  # LaTeX, with its indexes
    name: str
    unit: str = ""
    description: str = ""
    span: tuple[float, float] | None = None


@dataclass
class Symbols:
    """With no `figures`, every number but 0 and 1 is a symbol, as it belongs to the case."""

    chosen: Mapping[str, str] = field(default_factory=dict)
    figures: bool = True
    asked: set[str] = field(default_factory=set)
    # By equation and place in it, so that the KKT conditions repeat the primal's coefficients.
    coefficients: dict[tuple[str, object], tuple[str, Number, list[Quantity]]] = field(default_factory=dict)
    made: dict[str, str] = field(default_factory=dict)  # of multipliers
    _meanings: dict[str, list[object]] = field(default_factory=dict)

    def of(self, name: str, meaning: object = None) -> str:
        """One that is taken for another `meaning` gets a prime."""
        self.asked.add(name)
        symbol = self.chosen.get(name) or self.made.get(name) or USUAL.get(name) or name_in_math(name)
        meanings = self._meanings.setdefault(symbol, [])
        if (name, meaning) not in meanings:
            meanings.append((name, meaning))
        primes = "'" * meanings.index((name, meaning))
        return f"{{{symbol}}}{primes}" if primes else symbol

    def letter(self, dim: str) -> str:
        self.asked.add(plain := dim.rstrip("'"))
        return (self.chosen.get(plain) or LETTERS.get(plain) or name_in_math(plain)) + dim[len(plain) :]


def indexed(symbol: str, indexes: Iterable[str]) -> str:
    if not (text := ",".join(indexes)):
        return symbol
    return f"{{{symbol}}}_{{{text}}}" if re.search(r"(?<!\\)_", symbol) else f"{symbol}_{{{text}}}"


def name_in_math(name: str) -> str:
    escaped = re.sub(r"[\\^~ `\n_%&#${}]", lambda found: _IN_MATH.get(found[0], "\\" + found[0]), name)
    if not name.isascii():  # accents are for text
        escaped = re.sub(r"[^\0-\x7f]+", r"\\text{\g<0>}", escaped)
    return rf"\mathrm{{{escaped}}}"
