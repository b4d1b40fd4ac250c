"""The data in a statement as a formula in named parameters, read from the statement's source.

Each part is compared with the value that the model got, so a part that cannot be read is one parameter.
"""

import ast
from collections.abc import Iterable, Iterator
from contextlib import suppress
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.equations.algebra import applied, minus, names_in, plus, signed, times
from ecopt.equations.formula import ELEMENTWISE, RELATIONS, evaluated
from ecopt.equations.source import Source
from ecopt.equations.symbols import USUAL
from ecopt.model.alignment import aligned_to

_MOST_NAMES = 4  # a local with more in its definition keeps its name, and is defined on its own
_SELECTIONS = {"isel", "sel", "fillna", "astype", "transpose", "broadcast_like", "reindex", "item"}


class Parameters:
    """The formulas' parameters. In `data` each has a key of its own, and its name as `symbol_of`."""

    def __init__(self, indexes: dict[Any, pd.Index]) -> None:
        self.data: dict[str, Any] = {}
        self.indexes = indexes

    def add(self, name: str, array: xr.DataArray, **attrs: Any) -> ast.Name:
        key = f"{name}#{len(self.data)}"
        self.data[key] = array.drop_attrs().assign_attrs(symbol_of=name, **attrs)
        return ast.Name(key)

    def is_data(self, tree: ast.expr) -> bool:
        return all(isinstance(self.data.get(name), xr.DataArray) for name in names_in(tree))

    def times(self, first: ast.expr, second: ast.expr) -> ast.expr:
        return times(ast.BinOp(first, ast.Mult(), second), self.is_data)

    def step(self, position: int) -> ast.Name:
        time = self.indexes["time"]
        return self.labels(xr.DataArray(time[position]), time)

    def weight(self, array: xr.DataArray) -> ast.Name:
        return self.add("weight", array, long_name="how often a step's period occurs")

    def labels(self, labels: xr.DataArray, index: pd.Index, name: object = None) -> ast.Name:
        """A map into an index, such as each step's month, or one label of it."""
        about = f"the {index.name} of each {labels.dims[0]}" if labels.ndim else ""
        labels = labels.reset_coords(drop=True)
        name = f"{index.name}_of" if not name or name == index.name else name
        return self.add(str(name), labels, to=index.name, index=index, long_name=about)

    def read(self, value: Any, node: ast.expr | None, source: Source) -> ast.expr:
        """The formula of a value. `node` is where it stands in the source, if that is known."""
        if (array := self.array(value)) is None:
            raise LookupError("the trace has not kept this value")
        if type(value) is int and abs(value) <= 1:  # a sign, as a rule
            return signed(value or 1, ast.Constant(abs(value)))
        if node is None and array.ndim:
            node = next((ast.Name(name) for name, each in source.names.items() if each is value), None)
        if node is not None and (tree := self._spelled(node, source, array)) is not None:
            return tree
        if not (name := name_in(node) or array.name) and not array.ndim:
            return ast.Constant(array.item())
        about = "" if node is None else ast.unparse(node)
        name = f"{name}_term" if isinstance(node, ast.BinOp | ast.Compare) else name
        return self.add(str(name or "data"), array, long_name=about, local=True, unnamed=True)

    def array(self, value: Any) -> xr.DataArray | None:
        """A value as labelled numbers, with 0 for NaN. An array with no labels goes by its shape."""
        if isinstance(value, list | np.ndarray):
            by_length = {len(index): index for index in self.indexes.values()}
            if not by_length.keys() >= set(np.shape(value)):
                return None
            value = xr.DataArray(value, [by_length[length] for length in np.shape(value)])
        if not isinstance(value, Real | np.bool_ | xr.DataArray | pd.Series | pd.DataFrame):
            return None
        array = xr.DataArray(aligned_to(value, self.indexes, exact=False)).reset_coords(drop=True)
        if array.dtype.kind not in "biuf":
            return None
        return array.copy(data=np.where(np.isnan(array.values), 0.0, array.values))

    def _spelled(self, node: ast.expr, source: Source, array: xr.DataArray) -> ast.expr | None:
        """The node's formula, if it has one that gives this array."""
        with suppress(LookupError, TypeError, ValueError), np.errstate(all="ignore"):
            for tree in self._formulas(node, source):
                if covers(evaluated(tree, self.data.__getitem__), array):
                    return tree
        return None

    def _formulas(self, node: ast.expr, source: Source) -> Iterator[ast.expr]:
        """What a node may amount to."""

        def part(each: ast.expr) -> ast.expr:
            if (value := source.value(each)) is not None:
                return self.read(value, each, source)
            return [*self._formulas(each, source)][0]  # noqa: RUF015, as an IndexError is a LookupError

        for returned, helper in source.returns(node) if isinstance(node, ast.Call) else ():
            with suppress(LookupError):
                yield from self._formulas(returned, helper)
        array = self.array(source.value(node))
        match node:
            case ast.Constant(int() | float() as number):
                yield ast.Constant(number)
            case ast.Name(name) if array is not None:
                yield self._local(name, source, array, source.origins(name))
            case ast.Name(name):
                for origin, place in source.origins(name):
                    if place is not source or name not in names_in(origin):
                        yield from self._formulas(origin, place)
            case ast.Attribute(_, "pi" | "inf") if array is not None:
                yield ast.Constant(array.item())
            case ast.Attribute(_, "step_hours") if array is not None:
                yield self.add("dt", array, units="h", long_name="length of a step")
            case ast.Attribute(_, name) if array is not None and any(source.field_origins(node)):
                yield self._local(name, source, array, source.field_origins(node))
            case ast.Attribute(ast.Attribute(_, "time"), "weight") if array is not None:
                yield ast.Constant(1) if (array == 1).all() else self.weight(array)
            case ast.Attribute(owner) | ast.Subscript(owner) | ast.Call(ast.Attribute(owner, "get")) if (
                array is not None and self.array(table := source.value(owner)) is None
            ):
                key = node.attr if isinstance(node, ast.Attribute) else array.name or name_in(node)
                yield self._key(str(key), array, table)
            case ast.UnaryOp(op, operand):
                yield minus(ast.Constant(int(not isinstance(op, ast.USub))), part(operand))
            case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
                yield plus(part(left), signed(1 if isinstance(op, ast.Add) else -1, part(right)))
            case ast.BinOp(left, ast.Mult() | ast.Div() | ast.BitAnd() as op, right):
                op = op if isinstance(op, ast.Div) else ast.Mult()
                yield times(ast.BinOp(part(left), op, part(right)), lambda _: True)
            case ast.BinOp(left, ast.Pow(), right):
                whole = source.value(right)
                power, base = ast.Constant(whole) if type(whole) is int else part(right), part(left)
                yield base if getattr(power, "value", 0) == 1 else ast.BinOp(base, ast.Pow(), power)
            case ast.Compare(left, [op], [right]) if type(op) in RELATIONS:
                yield applied("holds", ast.Compare(part(left), [op], [part(right)]))
            case ast.IfExp(test, first, second):
                yield part(first if source.value(test) else second)
            case ast.Call(ast.Attribute(ast.Name("np" | "numpy" | "math"), function), arguments):
                if (function := function.removesuffix("imum")) in ELEMENTWISE:
                    yield applied(function, *map(part, arguments))
            case ast.Call(ast.Attribute(owner, "clip"), [], [ast.keyword("min" | "max" as side, limit)]):
                yield applied("max" if side == "min" else "min", part(owner), part(limit))
            case ast.Call(ast.Attribute(owner, "clip"), [least, most]):
                yield applied("min", applied("max", part(owner), part(least)), part(most))
            case ast.Call(ast.Attribute(owner, "shift"), [], [ast.keyword(str(dim), ast.Constant(1)), *_]):
                yield applied("before", part(owner), ast.Name(dim))
            case ast.Call(ast.Attribute(owner, "sum"), [ast.Constant(str() as dim)]):
                yield applied("sum", part(owner), ast.Name(dim))
            case ast.Call(ast.Attribute(owner, "isel"), [], [ast.keyword(str() as dim, ast.Constant(0)), *_]):
                tree, labels = part(owner), source.value(owner)[dim]
                yield applied("at", tree, self.labels(labels[0], labels.to_index()))
            case ast.Call(ast.Attribute(owner, "where"), [condition, *_]):
                yield (tree := part(owner))
                is_ever = np.any(source.value(condition))
                yield applied("only", tree, part(condition)) if is_ever else ast.Constant(0)
            case ast.Call(ast.Attribute(owner, method)) if method in _SELECTIONS:
                yield part(owner)
            case ast.Subscript(owner) | ast.Attribute(owner, "values") | ast.Call(ast.Name("float"), [owner]):
                yield part(owner)

    def _key(self, key: str, array: xr.DataArray, table: Any) -> ast.Name:
        """The parameter for a key of a dataset, which its attribute `formula` may define by the others."""
        attrs = dict(array.attrs)
        if "formula" in attrs and isinstance(table, xr.Dataset):
            names = {str(name): table[name] for name in table.variables}
            node = ast.parse(attrs["formula"], mode="eval").body
            attrs["definition"] = self._spelled(node, Source(node, 0, names), array)
        return self.add(key, array, **attrs)

    def _local(
        self, name: str, source: Source, array: xr.DataArray, origins: Iterable[tuple[ast.expr, Source]]
    ) -> ast.expr:
        """The formula of a local. A short definition is written out, unless the name has a symbol."""
        about = ""
        for node, place in origins:
            is_circular = place is source and name in names_in(node)
            tree = None if is_circular else self._spelled(node, place, array)
            keys = [] if tree is None else names_in(tree)
            if tree is not None and keys and not any(self.data[key].attrs.get("unnamed") for key in keys):
                for key in keys:  # it would be defined by itself
                    if self.data[key].attrs["symbol_of"] == name and covers(self.data[key], array):
                        return ast.Name(key)
                has_call = any(isinstance(each, ast.Call) for each in ast.walk(tree))
                if isinstance(tree, ast.Name) or not (has_call or len(keys) > _MOST_NAMES or name in USUAL):
                    return tree
                return self.add(name, array, definition=tree, local=True)
            about = about or ("" if isinstance(node, ast.Constant) else ast.unparse(node))
        case = None if about else getattr(source.names.get("m"), "case", None)  # for a loop's variable
        tables = (*source.names.values(), *getattr(case, "__dict__", {}).values())
        for table in (each for each in tables if isinstance(each, xr.Dataset)):
            if array.name in table and array.equals(cast(Any, self.array(table[array.name]))):
                return self._key(str(array.name), array, table)
        own = array.attrs if "long_name" in array.attrs else {"long_name": about}
        return self.add(name.lstrip("_"), array, **own, local=bool(array.ndim))


def covers(found: xr.DataArray, wanted: xr.DataArray) -> bool:
    """Whether an array has the values of another at all of its labels, taking 0 for those that it lacks."""
    if not set(found.dims) <= set(wanted.dims):
        return False
    found = found.reindex_like(wanted, fill_value=0.0, copy=False).variable.set_dims(wanted.sizes)
    return bool(np.allclose(np.where(np.isnan(found), 0, found), wanted.fillna(0), rtol=1e-9, atol=1e-12))


def reduced(array: xr.DataArray) -> xr.DataArray:
    """The array without the dimensions along which it does not vary. NaN stands for any value."""
    for dim in array.dims:
        least, most = (array.reduce(each.reduce, [dim]) for each in (np.fmin, np.fmax))
        if np.allclose(least, most, rtol=1e-12, atol=0, equal_nan=True):
            array = most
    return array


def name_in(node: ast.AST | None) -> str:
    """The name of the first data in a node, such as "sell" in `by_meter(tariffs.sell, table)`."""
    match node:
        case ast.Attribute(ast.Name(owner), "lower" | "upper" as side):
            return f"{owner}_{side}"
        case (
            ast.Name(name)
            | ast.Attribute(_, name)
            | ast.Subscript(_, ast.Constant(str() as name))
            | ast.Call(ast.Attribute(_, "get"), [ast.Constant(str() as name), *_])
        ):
            return "" if name in ("np", "xr", "pd", "m", "self") else name.strip("_")
        case ast.Call(ast.Attribute(owner, "notnull" | "isnull" as test)):
            return f"{'has' if test == 'notnull' else 'no'}_{name_in(owner)}"
        case ast.Call(ast.Attribute(owner), arguments):
            parts: Iterable[ast.AST] = [owner, *arguments]
        case ast.Call(function, arguments):
            parts = [*(each for each in arguments if not isinstance(each, ast.Name)), function]
        case _:
            parts = () if node is None else ast.iter_child_nodes(node)
    return next(filter(None, map(name_in, parts)), "")
