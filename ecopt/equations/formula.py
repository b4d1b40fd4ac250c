"""An equation as its block states it: Python's arithmetic on names, which is evaluated and printed."""

import ast
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.equations.symbols import USUAL
from ecopt.errors import ModelError

F = TypeVar("F", bound=Callable[[Any, xr.Dataset], Iterable["Formula"]])

DECLARED: dict[str, Callable[[Any, xr.Dataset], Iterable["Formula"]]] = {}
FUNCTIONS = ("sum", "previous", "at", "sum_by", "cos", "sin")
RELATIONS = {ast.Eq: "=", ast.LtE: r"\le", ast.GtE: r"\ge"}
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_OPERATORS |= {ast.Div: operator.truediv, ast.Pow: operator.pow}
_NODES = (ast.Name, ast.Load, ast.Call, ast.BinOp, ast.UnaryOp, ast.USub, ast.Compare)


class Formula:
    """The variable's bounds, the constraint or the cost of this `name`, in named parameters.

    One that is `implied` need have no rows, if it holds without them. Further keywords are its data.
    """

    def __init__(self, name: str, text: str, /, *, implied: str = "", **data: Any) -> None:
        self.name, self.text, self.implied, self.data = name, text, implied, data
        try:
            self.tree = ast.parse(text.strip(), mode="eval").body
        except SyntaxError as error:
            raise ModelError(f"formula '{name}': {text!r} is no expression: {error.msg}") from None
        for node in ast.walk(self.tree):
            number = isinstance(node, ast.Constant) and isinstance(node.value, int | float)
            unknown = isinstance(node, ast.Call) and getattr(node.func, "id", "") not in FUNCTIONS
            if unknown or not (number or isinstance(node, (*_NODES, *_OPERATORS, *RELATIONS))):
                allowed = f"names, numbers, + - * / **, == <= >= and {', '.join(FUNCTIONS)}"
                raise ModelError(f"formula '{name}': {text!r} may hold only {allowed}")


def equations_of(block: str, /, **symbols: str) -> Callable[[F], F]:
    """Declare a block's formulas, by a function of the model and of what the block recorded.

    Keywords give the usual LaTeX symbol of a variable or parameter.
    """
    USUAL.update(symbols)

    def declare(function: F) -> F:
        DECLARED[block] = function
        return function

    return declare


@dataclass(frozen=True)
class Derived:
    """A quantity that follows from the variables, such as a net demand."""

    at: Callable[[np.ndarray], xr.DataArray]
    unit: str = ""
    description: str = ""


def described(values: Any, unit: str, description: str, **more: str) -> xr.DataArray:
    return xr.DataArray(values).assign_attrs(units=unit, long_name=description, **more)


def evaluated(
    node: ast.expr, value_of: Callable[[str], xr.DataArray], indexes: Mapping[str, pd.Index]
) -> Any:
    """What has no label that another term has is 0 there."""

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(number):
                return xr.DataArray(number)
            case ast.Name(name):
                return value_of(name)
            case ast.UnaryOp(_, operand):
                return -value(operand)
            case ast.BinOp(left, op, right):
                join: Any = "outer" if isinstance(op, ast.Add | ast.Sub) else "inner"
                return _OPERATORS[type(op)](*xr.align(value(left), value(right), join=join, fill_value=0))
            case ast.Call(ast.Name("sum"), [inner, *dims]):
                return value(inner).sum([ast.unparse(dim) for dim in dims])
            case ast.Call(ast.Name("cos" | "sin" as name), [inner]):
                return getattr(np, name)(value(inner))
            case ast.Call(ast.Name("previous"), [inner, *initial]) if len(initial) < 2:
                earlier = value(inner).roll(time=1)
                if not initial:
                    return earlier
                start = value(initial[0]).reindex_like(earlier)
                return earlier.where((earlier.time != earlier.time[0]) | start.isnull(), start)
            case ast.Call(ast.Name("at"), [inner, ast.Name(name)]):
                dim, labels = value_of(name).attrs["to"], value_of(name)
                places = value(inner).indexes[dim].get_indexer(labels.values)
                return value(inner).drop_vars(dim).isel({dim: labels.copy(data=places)})
            case ast.Call(ast.Name("sum_by"), [inner, ast.Name(name)]):
                labels = value_of(name)
                (dim,), to = labels.dims, labels.attrs["to"]
                own = value(inner).reindex({dim: labels[dim]}, fill_value=0).transpose(dim, ...)
                sums = np.zeros((len(indexes[to]) + 1, *own.shape[1:]))
                np.add.at(sums, indexes[to].get_indexer(labels.values), own.values)
                return xr.DataArray(sums[:-1], [indexes[to], *(own.indexes[d] for d in own.dims[1:])])
        raise LookupError(f"{ast.unparse(node)} has the wrong arguments")

    return value(node)
