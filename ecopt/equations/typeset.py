"""A formula as LaTeX."""

import ast
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import xarray as xr

from ecopt.equations.formula import RELATIONS
from ecopt.equations.notation import Notation, figure_in_math
from ecopt.equations.symbols import indexed


def addends(node: ast.expr, sign: int = 1) -> Iterator[tuple[int, ast.expr]]:
    match node:
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
            yield from addends(left, sign)
            yield from addends(right, sign if isinstance(op, ast.Add) else -sign)
        case ast.UnaryOp(_, operand):
            yield from addends(operand, -sign)
        case _:
            yield sign, node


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

    def product(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(int() | float() as number):
                return figure_in_math(number)
            case ast.Name(name):
                symbol, value = self.named(name)
                dims = [str(dim) for dim in value.dims]
                letters = zip(dims, self.notation.letters(dims), strict=True)
                return indexed(symbol, (self.instead.get(dim, letter) for dim, letter in letters))
            case ast.BinOp(left, ast.Mult(), right):
                return rf"{self.product(left)} \, {self.product(right)}"
            case ast.BinOp(left, ast.Div(), right):
                return rf"\frac{{{self.whole(left)}}}{{{self.whole(right)}}}"
            case ast.BinOp(left, ast.Pow(), right):
                base = self.product(left)
                plain = "^" not in base and not isinstance(left, ast.BinOp)
                return (base if plain else rf"\left({base}\right)") + f"^{{{self.whole(right)}}}"
            case ast.Call(ast.Name(function), [inner, *rest]):
                return self._call(function, inner, [ast.unparse(each) for each in rest])
        return rf"\left({self.whole(node)}\right)"

    def whole(self, node: ast.expr) -> str:
        return " ".join(self.parts(node))

    def _call(self, function: str, inner: ast.expr, rest: list[str]) -> str:
        letters = self.notation.letters
        if function == "sum":
            return indexed(r"\sum", letters(rest)) + f" {self.product(inner)}"
        if function == "previous":
            return self._with("time", f"{letters(['time'])[0]}-1").product(inner)
        if function in ("cos", "sin"):
            return rf"\{function} {self.product(inner)}"
        symbol, labels = self.named(rest[0])
        dim, to = str(labels.dims[0]), labels.attrs["to"]
        if function == "at":
            return self._with(to, f"{symbol}({letters([dim])[0]})").product(inner)
        own = letters([dim])[0] + "'" * (dim == to)
        return (
            rf"\sum_{{{own}:\, {symbol}({own}) = {letters([to])[0]}}} {self._with(dim, own).product(inner)}"
        )

    def _with(self, dim: str, text: str) -> "Typesetter":
        return replace(self, instead={**self.instead, dim: text})
