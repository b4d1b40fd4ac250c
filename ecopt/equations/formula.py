"""A formula: Python's arithmetic on names, as a syntax tree that is both evaluated and printed."""

import ast
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.equations.algebra import names_in
from ecopt.equations.symbols import USUAL
from ecopt.errors import ModelError, suggest
from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore
from ecopt.program.program import Traits

F = TypeVar("F", bound=Callable[[Any, xr.Dataset], Iterable["Formula"]])

DECLARED: dict[str, Callable[[Any, xr.Dataset], Iterable["Formula"]]] = {}
ELEMENTWISE: dict[str, Any] = {name: getattr(np, name) for name in ("cos", "sin", "exp", "sqrt", "abs")}
ELEMENTWISE |= {"min": np.minimum, "max": np.maximum}
ELEMENTWISE["log"] = lambda x: np.log(abs(x))  # formulas are compared at points of either sign
FUNCTIONS = ("sum", "previous", "at", "sum_by", *ELEMENTWISE)
RELATIONS = {ast.Eq: "=", ast.LtE: r"\le", ast.GtE: r"\ge", ast.Lt: "<", ast.Gt: ">", ast.Is: r"\perp"}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_OPERATORS |= {ast.Pow: operator.pow, ast.Eq: operator.eq, ast.LtE: operator.le, ast.GtE: operator.ge}
_STRICT = {ast.Lt: operator.lt, ast.Gt: operator.gt}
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
            if unknown or not (number or isinstance(node, (*_NODES, *_OPERATORS))):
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
    attrs: dict[str, str]  # as a parameter has them
    affine: Affine | None = None
    tree: ast.expr | None = None  # its definition, if that equals `affine`


def attrs_of(traits: Traits) -> dict[str, str]:
    return {"units": traits.unit, "long_name": traits.description}


def data_of(formula: Formula, m: ModelCore, record: xr.Dataset) -> dict[str, Any]:
    """What a declared formula's names stand for, other than variables. Its own keywords go before those."""
    known: dict[Any, Any] = {"pi": np.pi}
    if m.case is not None:
        known["dt"] = xr.DataArray(m.time.step_hours, attrs={"units": "h", "long_name": "length of a step"})
        if m.time.weights:
            known["weight"] = m.time.weight.assign_attrs(long_name="how often a step's period occurs")
    known |= record.data_vars
    known |= {key: Derived(at, attrs_of(traits)) for key, (at, traits) in m.stated.outputs.items()}
    known = {key: each for key, each in known.items() if key not in m.variables} | formula.data
    for name in names_in(formula.tree):
        if name not in known and name not in m.variables:
            raise ModelError(f"'{name}' is unknown; {suggest(name, [*known, *m.variables])}")
        if (dim := getattr(known.get(name), "attrs", {}).get("to")) in record.indexes:
            known[name] = known[name].assign_attrs(index=record.indexes[dim])
    return known


def evaluated(node: ast.expr, value_of: Callable[[str], xr.DataArray]) -> Any:
    """A formula's value. In a sum, a term is 0 at the labels that it lacks.

    Traced formulas have more functions than a `Formula`: `only(x, flag)` is x where the flag is set,
    `before(x, dim)` and `next(x, dim)` are x at the neighbouring labels, `holds(a < b)` is 1 or 0, and
    `exactly(shown, x)` is x.
    """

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
                operands = xr.align(value(left), value(right), join=join, fill_value=0, copy=False)
                return _OPERATORS[type(op)](*operands)
            case ast.Call(ast.Name("sum"), [inner, *dims]):
                return value(inner).sum([ast.unparse(dim) for dim in dims])
            case ast.Call(ast.Name(name), arguments) if name in ELEMENTWISE:
                return ELEMENTWISE[name](*xr.align(*map(value, arguments), join="inner", copy=False))
            case ast.Call(ast.Name("exactly"), [_, exact]):
                return value(exact)
            case ast.Call(ast.Name("holds"), [ast.Compare(left, [relation], [right])]):
                return (_OPERATORS | _STRICT)[type(relation)](value(left), value(right)) * 1.0
            case ast.Call(ast.Name("before" | "next" as way), [inner, ast.Name(dim)]):
                return value(inner).shift({dim: 1 if way == "before" else -1}, fill_value=0)
            case ast.Call(ast.Name("only"), [inner, flag]):
                kept, flags = xr.align(value(inner), value(flag), join="inner", copy=False)
                return kept.where(flags != 0, 0)
            case ast.Call(ast.Name("previous"), [inner, *initial]) if len(initial) < 2:
                earlier = value(inner).roll(time=1)
                if not initial:
                    return earlier
                start = value(initial[0]).reindex_like(earlier)
                return earlier.where((earlier.time != earlier.time[0]) | start.isnull(), start)
            case ast.Call(ast.Name("at"), [inner, ast.Name(name)]):
                dim, labels = value_of(name).attrs["to"], value_of(name)
                places, used = pd.factorize(labels.values.ravel())
                whole = value(inner).reindex({dim: used}, fill_value=0).drop_vars(dim)
                return whole.isel({dim: labels.copy(data=places.reshape(labels.shape))})
            case ast.Call(ast.Name("sum_by"), [inner, ast.Name(name)]):
                labels = value_of(name)
                (dim,) = map(str, labels.dims)
                groups = labels.attrs["index"]
                own = value(inner).reindex({dim: labels[dim]}, fill_value=0).transpose(dim, ...)
                sums = np.zeros((len(groups) + 1, *own.shape[1:]))
                np.add.at(sums, groups.get_indexer(labels.values), own.values)
                return xr.DataArray(sums[:-1], [groups, *(own.indexes[d] for d in own.dims[1:])])
        raise LookupError(f"{ast.unparse(node)} has the wrong arguments")

    return value(node)
