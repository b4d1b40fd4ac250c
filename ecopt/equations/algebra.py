"""Sums and products of formulas' trees, in the order in which a paper writes them."""

import ast
import math
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any


def applied(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function), list(arguments), [])


def is_zero(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and node.value == 0


def names_in(tree: ast.expr) -> list[str]:
    """The names of a formula's variables and parameters, without those of functions and dimensions."""
    match tree:
        case ast.Name(name):
            return [name]
        case ast.Call(ast.Name(function), arguments):
            parts = arguments[:1] if function in ("sum", "before", "next", "ahead", "exactly") else arguments
        case _:
            parts = [each for each in ast.iter_child_nodes(tree) if isinstance(each, ast.expr)]
    return [name for each in parts for name in names_in(each)]


def addends(node: ast.expr, sign: int = 1) -> Iterator[tuple[int, ast.expr]]:
    match node:
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
            yield from addends(left, sign)
            yield from addends(right, sign if isinstance(op, ast.Add) else -sign)
        case ast.UnaryOp(_, operand):
            yield from addends(operand, -sign)
        case _:
            yield sign, node


def signed(sign: float, node: ast.expr) -> ast.expr:
    if sign > 0 or is_zero(node):
        return node
    return node.operand if isinstance(node, ast.UnaryOp) else ast.UnaryOp(ast.USub(), node)


def plus(*parts: ast.expr) -> ast.expr:
    kept = [signed(*each) for part in parts for each in addends(part) if not is_zero(each[1])]
    return reduce(lambda left, right: ast.BinOp(left, ast.Add(), right), kept) if kept else ast.Constant(0)


def minus(left: ast.expr, right: ast.expr) -> ast.expr:
    return plus(left, signed(-1, right))


def summed(tree: ast.expr, dims: Iterable[object], function: str = "sum") -> ast.expr:
    """A sum over dimensions, or another linear function, with any minus sign before it."""
    if not (names := [str(dim) for dim in dims]) or is_zero(tree):
        return tree
    match tree:
        case ast.UnaryOp(_, operand):
            return signed(-1, summed(operand, names, function))
        case ast.Call(ast.Name("sum"), [inner, *within]) if function == "sum":
            if len(both := dict.fromkeys([*names, *map(ast.unparse, within)])) == len(names) + len(within):
                tree, names = inner, sorted(both, key=lambda dim: dim == "time")
    return applied(function, tree, *map(ast.Name, names))


def factors(node: ast.expr, power: int = 1) -> Iterator[tuple[int, ast.expr]]:
    """The factors of a product, each with 1, or with -1 if it divides."""
    match node:
        case ast.BinOp(left, ast.Mult() | ast.Div() as op, right):
            yield from factors(left, power)
            yield from factors(right, power if isinstance(op, ast.Mult) else -power)
        case ast.UnaryOp(_, operand):
            yield from ((1, ast.Constant(-1)), *factors(operand, power))
        case _:
            yield power, node


def times(product: ast.expr, is_data: Callable[[ast.expr], bool]) -> ast.expr:
    """A product as its sign, its data as one fraction, and then what holds variables."""
    found = list(factors(product))
    numbers: list[Any] = [(power, each.value) for power, each in found if isinstance(each, ast.Constant)]
    found = [each for each in found if not isinstance(each[1], ast.Constant)]
    above, below = (math.prod(each for power, each in numbers if power == side) for side in (1, -1))
    if not above:
        return ast.Constant(0)

    def joined(number: float, parts: list[ast.expr]) -> ast.expr:
        parts = [ast.Constant(abs(number)), *parts] if abs(number) != 1 or not parts else parts
        return reduce(lambda left, right: ast.BinOp(left, ast.Mult(), right), parts)

    data = joined(above, [each for power, each in found if power > 0 and is_data(each)])
    if (dividing := [each for power, each in found if power < 0]) or abs(below) != 1:
        data = ast.BinOp(data, ast.Div(), joined(below, dividing))
    varying = [each for power, each in found if power > 0 and not is_data(each)]
    return signed(above * below, joined(1, varying if getattr(data, "value", 0) == 1 else [data, *varying]))


def expanded(node: ast.expr, is_data: Callable[[ast.expr], bool]) -> Iterator[tuple[int, ast.expr]]:
    """The terms, with data multiplied into every bracket that holds variables."""
    for sign, term in addends(node):
        match term:
            case ast.BinOp(data, ast.Mult(), ast.BinOp(_, ast.Add() | ast.Sub()) as bracket) if is_data(
                data
            ) and not is_data(bracket):
                for inner, each in expanded(bracket, is_data):
                    yield from addends(times(ast.BinOp(data, ast.Mult(), each), is_data), sign * inner)
            case _:
                yield sign, term
