"""A formula as LaTeX."""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import xarray as xr

from ecopt.equations.algebra import addends
from ecopt.equations.formula import ELEMENTWISE, RELATIONS
from ecopt.equations.notation import Notation, figure_in_math
from ecopt.equations.symbols import indexed


@dataclass(frozen=True)
class Typesetter:
    notation: Notation
    named: Callable[[str], tuple[str, xr.DataArray]]  # a name's symbol and its value
    instead: Mapping[str, str] = field(default_factory=dict)  # what stands for an index, such as t-1

    def parts(self, node: ast.expr) -> list[str]:
        """The pieces between which a line may break."""
        if isinstance(node, ast.Compare):
            parts = self.parts(node.left)
            for op, side in zip(node.ops, node.comparators, strict=True):
                first, *rest = self.parts(side)
                parts += [f"{RELATIONS[type(op)]} {first}", *rest]
            return parts
        first, *rest = (f"{'+' if sign > 0 else '-'} {self.product(each)}" for sign, each in addends(node))
        return [first.removeprefix("+ "), *rest]

    def whole(self, node: ast.expr) -> str:
        return " ".join(self.parts(node))

    def start(self, inner: ast.expr, start: ast.expr | None) -> str:
        """The equation of a quantity before the first step. With no `start`, it is cyclic."""
        right = self._with("time", "T").whole(inner) if start is None else self.whole(start)
        return f"{self._with('time', '0').whole(inner)} = {right}"

    def product(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(int() | float() as number):
                return figure_in_math(number)
            case ast.Name(name):
                symbol, value = self.named(name)
                return indexed(symbol, (self._index(str(dim)) for dim in value.dims))
            case ast.BinOp(left, ast.Mult(), right) | ast.Call(ast.Name("only"), [right, left]):
                first, second = self.product(left), self.product(right)
                first = rf"\left({first}\right)" if first.startswith(r"\sum") else first
                return first + (r" \cdot " if second[0].isdigit() else r" \, ") + second
            case ast.BinOp(left, ast.Div(), right):
                return rf"\frac{{{self.whole(left)}}}{{{self.whole(right)}}}"
            case ast.BinOp(left, ast.Pow(), right):
                base = self.product(left)
                plain = base.startswith(r"\left(") or ("^" not in base and isinstance(left, ast.Name))
                plain = plain and not (isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult))
                return (base if plain else rf"\left({base}\right)") + f"^{{{self.whole(right)}}}"
            case ast.Call(ast.Name("sqrt"), [inner]):
                return rf"\sqrt{{{self.whole(inner)}}}"
            case ast.Call(ast.Name("abs"), [inner]):
                return rf"\left\lvert {self.whole(inner)} \right\rvert"
            case ast.Call(ast.Name(function), arguments) if function in ELEMENTWISE:
                return rf"\{function}\left({', '.join(map(self.whole, arguments))}\right)"
            case ast.Call(ast.Name(function), [inner, *rest]):
                return self._call(function, inner, rest)
        return rf"\left({self.whole(node)}\right)"

    def _call(self, function: str, inner: ast.expr, rest: list[ast.expr]) -> str:
        letters, names = self.notation.letters, [getattr(each, "id", "") for each in rest]
        match function:
            case "exactly":
                return self.product(inner)
            case "sum":
                inner_letters = {dim: self._unused_letter(dim) for dim in names}
                within = replace(self, instead={**self.instead, **inner_letters})
                return indexed(r"\sum", inner_letters.values()) + f" {within.product(inner)}"
            case "holds":
                return rf"\left[{self.whole(inner)}\right]"
            case "is":
                label = self.named(ast.unparse(inner))[1]
                return rf"\left[{self._index(label.attrs['to'])} = {self._label(label)}\right]"
            case "previous" | "before" | "next":
                dim = "time" if function == "previous" else names[0]
                return self._with(dim, self._index(dim) + ("+1" if function == "next" else "-1")).product(
                    inner
                )
            case "ahead":
                (lag,) = letters(["lag"])
                return rf"\sum_{{{lag}}} " + self._with("time", f"{self._index('time')}+{lag}").product(inner)
            case "lagged":
                (lag,) = letters(["lag"])
                earlier = self._with("time", f"{self._index('time')}-{lag}").product(inner)
                return rf"\sum_{{{lag}}} {self.product(rest[0])} \, {earlier}"
        symbol, labels = self.named(names[0])
        to = labels.attrs["to"]
        if not labels.ndim:
            return self._with(to, self._label(labels)).product(inner)
        dim = str(labels.dims[0])
        if not symbol:  # each label stands for itself
            return self._with(
                *((to, self._index(dim)) if function == "at" else (dim, self._index(to)))
            ).product(inner)
        if function == "at":
            return self._with(to, f"{symbol}({self._index(dim)})").product(inner)
        own = self._unused_letter(dim) + ("'" if dim == to else "")
        return rf"\sum_{{{own}:\, {symbol}({own}) = {self._index(to)}}} {self._with(dim, own).product(inner)}"

    def _unused_letter(self, dim: str) -> str:
        """To sum over, with a prime if another index is given by it."""
        (letter,) = self.notation.letters([dim])
        taken = (re.findall(r"[^()+-]+", text) for other, text in self.instead.items() if other != dim)
        return f"{letter}'" if any(letter in each for each in taken) else letter

    def _index(self, dim: str) -> str:
        return self.instead.get(dim, self.notation.letters([dim])[0])

    def _with(self, dim: str, text: str) -> "Typesetter":
        return replace(self, instead={**self.instead, dim: text})

    def _label(self, label: xr.DataArray) -> str:
        return self.notation.label(label.attrs["to"], label.values[()])
