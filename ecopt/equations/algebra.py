"""Sums and products of formulas' trees, in the order in which a paper writes them."""

import ast
import math
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any


def applied(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function), list(arguments), [])


def names_in(tree: ast.expr) -> list[str]:
    """Of variables and parameters, and so not of functions or of the dimensions of a sum."""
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
    if sign > 0 or getattr(node, "value", 1) == 0:
        return node
    return node.operand if isinstance(node, ast.UnaryOp) else ast.UnaryOp(ast.USub(), node)


def plus(*parts: ast.expr) -> ast.expr:
    kept = [signed(*each) for part in parts for each in addends(part) if getattr(each[1], "value", 1) != 0]
    return reduce(lambda left, right: ast.BinOp(left, ast.Add(), right), kept) if kept else ast.Constant(0)


def summed(tree: ast.expr, dims: Iterable[object], function: str = "sum") -> ast.expr:
    """A sum over dimensions, or another linear function, with any minus sign before it."""
    if not (names := [ast.Name(str(dim)) for dim in dims]) or getattr(tree, "value", 1) == 0:
        return tree
    match tree:
        case ast.UnaryOp(_, operand):
            return signed(-1, summed(operand, [each.id for each in names], function))
        case ast.Call(ast.Name("sum"), [inner, *within]) if function == "sum":
            if not {each.id for each in names} & set(map(ast.unparse, within)):
                return applied(
                    "sum", inner, *sorted([*names, *within], key=lambda dim: ast.unparse(dim) == "time")
                )
    return applied(function, tree, *names)


def factors(node: ast.expr, power: int = 1) -> Iterator[tuple[int, ast.expr]]:
    """Each with 1, or with -1 if it divides."""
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
    numbers: list[tuple[int, Any]] = [
        (power, each.value) for power, each in found if isinstance(each, ast.Constant)
    ]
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
