"""Terms and numbers that were read from the matrix, as LaTeX."""

import math
import re
import string
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

from ecopt.equations.symbols import Quantity, Symbols, indexed
from ecopt.equations.terms import Index, Number, Term
from ecopt.program.program import Traits

_LINE = 62  # letters of LaTeX that show, after which an equation breaks


@dataclass(frozen=True)
class Entry:
    kind: str  # a key of pages.TITLES
    name: str
    traits: Traits
    equation: str  # LaTeX, whose further lines start with &
    quantities: list[Quantity]
    notes: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return f"{self.kind} {self.name}"


def reference(key: str) -> str:
    """Stands for an equation's number, which only the page knows."""
    return f"\0{zlib.crc32(key.encode(errors='replace'))}\0"


def figure(value: float) -> str:
    return f"{value + 0.0:.4g}".replace("inf", "∞")


def figure_in_math(value: float) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", figure(value))
    return text.replace("∞", r"\infty")


def in_lines(parts: Iterable[str]) -> str:
    """Joined as for an `aligned` environment."""
    lines = [""]
    for part in parts:
        if lines[-1] and len(re.sub(r"\\[a-zA-Z]+|\0\d+\0|[\\{}^_, ]", "", lines[-1] + part)) > _LINE:
            lines.append("")
        lines[-1] = f"{lines[-1]} {part}".strip()
    return " \\\\\n& \\quad ".join(lines).removeprefix("+ ") or "0"


@dataclass
class Notation:
    """Of one equation. Data with no name gets a letter and the equation's number."""

    symbols: Symbols
    key: str
    used: list[Quantity] = field(default_factory=list)

    def letters(self, dims: Iterable[str]) -> list[str]:
        letters = {dim: self.symbols.letter(dim) for dim in dims}
        self.used += [Quantity("index", each, dim) for dim, each in letters.items() if "'" not in dim]
        return list(letters.values())

    def variable(self, name: str, dims: Iterable[str]) -> str:
        return indexed(self.symbols.of(name), self.letters(dims))

    def number(self, number: Number, place: object, about: str, key: str | None = None) -> str:
        """`place` is where it stands in the equation `key`, which by default is this one."""
        key = key or self.key
        latex, known, used = self.symbols.coefficients.get((key, place), ("", None, []))
        if known is None or not known.equals(number):
            if not number.dims and (self.symbols.figures or abs(number.most) in (0, 1, math.inf)):
                return figure_in_math(number.most)
            key, place = (key, place) if known is None else (self.key, (key, place))
            primes, count = divmod(sum(own == key for own, _ in self.symbols.coefficients), 26)
            letter = rf"\mathsf{{{string.ascii_lowercase[count] * (primes + 1)}}}^{{({reference(key)})}}"
            latex = indexed(letter, self.letters(number.dims))
            used = [Quantity("parameter", latex, "", "", about, (number.least, number.most))]
            self.symbols.coefficients[key, place] = latex, number, used
        self.used += used
        return latex

    def term(self, term: Term, times: str = "", like: tuple[str, str] | None = None) -> str:
        """`like` is the equation and the variable that have the same coefficient."""
        factor, negative = term.factor, term.factor.least < 0 and term.factor.most <= 0
        key, variable = like or (None, term.variable)
        lag = next((each.lag for each in term.indexes if each.lag), 0)
        place = (variable, lag, *([times] if times else []))
        size = Number(factor.dims, -factor.most, -factor.least) if negative else factor
        shown = self.number(size, place, f"coefficient of {variable}", key)
        total = indexed(r"\sum", self.letters(term.summed)) + " " if term.summed else ""
        factors = [each for each in (shown, times) if each not in ("", "1")]
        own = indexed(self.symbols.of(term.variable), map(self._index, term.indexes))
        return f"{'-' if negative else '+'} {total}" + r" \, ".join([*factors, own])

    def _index(self, index: Index) -> str:
        (letter,) = self.letters([index.dim])
        if index.by is not None:
            return f"{letter}({','.join(self.letters(index.by))})" if index.by else f"{letter}^*"
        lag = self.letters([index.lag])[0] if isinstance(index.lag, str) else index.lag
        return letter + (f"{'+' if index.ahead else '-'}{lag}" if lag else "")
