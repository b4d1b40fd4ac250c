"""The source code at a place that the trace has noted, and the values of its parts."""

import ast
import linecache
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ecopt.model.trace import Place, data_in

# The only methods and functions of a module that are called again, as they change nothing.
_PURE = {
    *("isel", "sel", "where", "fillna", "clip", "astype", "transpose", "broadcast_like", "rename", "copy"),
    *("shift", "roll", "reindex", "get", "item", "sum", "min", "max", "mean", "any", "all", "cumsum"),
    *("isnull", "notnull", "minimum", "maximum", "fmin", "fmax", "exp", "log", "log1p", "sqrt", "cos", "sin"),
    *("tan", "arccos", "isfinite", "isinf", "to_numpy", "DataArray"),
}
_BUILTINS = {each.__name__: each for each in (abs, float, int, len, max, min, slice)}


@dataclass(frozen=True, eq=False)
class Source:
    """A function at one of its lines. `node` is the operation that runs, or None where there is no source."""

    scope: ast.AST
    line: int
    names: dict[str, Any]
    node: ast.AST | None = None
    caller: Callable[[], "Source"] | None = None  # a function, as few callers are ever read

    @classmethod
    def at(cls, place: Place) -> "Source":
        names, outer = place.names, place.caller
        if outer is not None and place.code.co_name.startswith("<"):  # a comprehension
            names = outer.names | names
        line, last, column, end = next(islice(place.code.co_positions(), place.instruction // 2, None))
        ending = [
            node
            for node in _nodes(place.code)
            if isinstance(node, ast.BinOp | ast.Compare | ast.AugAssign | ast.Call | ast.Subscript)
            and (node.end_lineno, node.end_col_offset) == (last, end)
        ]
        # Python starts a method's call at the method's name if that is on a later line.
        ending.sort(key=lambda node: ((node.lineno, node.col_offset) != (line, column), -node.lineno))
        node, caller = next(iter(ending), None), None if outer is None else partial(cls.at, outer)
        return cls(_function_at(place.code, line or 0), line or 0, names, node, caller)

    def value(self, node: ast.expr) -> Any:
        """A part's value, or None if it needs what is not data, or a function that might change something."""
        for each in ast.walk(node):
            if isinstance(each, ast.Call) and getattr(each.func, "attr", "sum") not in _PURE:
                return None
        try:
            with np.errstate(all="ignore"):
                code = compile(ast.Expression(node), "<equation>", "eval")
                return eval(code, {"__builtins__": _BUILTINS, **self.names})
        except Exception:  # whatever the cause, the part is then printed as one parameter
            return None

    def argument(self, function: str, position: int, keyword: str = "") -> ast.expr | None:
        """An argument of the running call, if that is of this function. A method's object is the first."""
        match self.node:
            case ast.Call(ast.Attribute(owner, name), args, keywords) if name == function:
                given = args if isinstance(self.value(owner), ModuleType) else [owner, *args]
            case ast.Call(ast.Name(name), given, keywords) if name == function:
                pass
            case _:
                return None
        if 0 <= position < len(given):
            is_known = not any(isinstance(each, ast.Starred) for each in given[: position + 1])
            return given[position] if is_known else None
        return next((each.value for each in keywords if each.arg == keyword), None)

    def origins(self, name: str) -> Iterator[tuple[ast.expr, "Source"]]:
        """What a name may have been given, the latest first, and at last the caller's argument."""
        for line, target, value in reversed(_assignments(self.scope)):
            if target == name and line < self.line:
                yield value, self
        if name in (parameters := _parameters(self.scope)) and self.caller is not None:
            outer = self.caller()
            if given := outer.argument(getattr(self.scope, "name", ""), parameters.index(name), name):
                yield given, outer

    def field_origins(self, node: ast.Attribute) -> Iterator[tuple[ast.expr, "Source"]]:
        """What a dataclass's field may have been given, by the helper function that has made the object."""
        fields = list(vars(owner)) if isinstance(owner := self.value(node.value), SimpleNamespace) else []
        for made, source in self.origins(getattr(node.value, "id", "")) if node.attr in fields else ():
            for call, helper in source.returns(made) if isinstance(made, ast.Call) else ():
                kind = getattr(getattr(call, "func", None), "id", "")
                if given := replace(helper, node=call).argument(kind, fields.index(node.attr), node.attr):
                    yield given, helper

    def returns(self, call: ast.Call) -> Iterator[tuple[ast.expr, "Source"]]:
        """What a helper function or a dataclass's method may return. It is read, and not run."""
        function = getattr(self.value(call.func), "__function__", None)
        if isinstance(call.func, ast.Attribute):
            function = getattr(self.value(call.func.value), "__methods__", {}).get(call.func.attr, function)
        if not isinstance(function, FunctionType):
            return
        code, known, outer = function.__code__, function.__globals__, replace(self, node=call)
        scope = _function_at(code, max(line or 0 for *_, line in code.co_lines()))
        names = {name: data_in(known[name]) for name in code.co_names if name in known}
        inner = Source(scope, sys.maxsize, names, caller=lambda: outer)
        for position, name in enumerate(_parameters(scope)):
            if (given := outer.argument(code.co_name, position, name)) is not None:
                inner.names[name] = self.value(given)
        for _, name, value in _assignments(scope):
            if (found := inner.value(value)) is not None:
                inner.names[name] = found
        for each in ast.walk(scope):
            if isinstance(each, ast.Return) and each.value:
                yield each.value, inner


def _assignments(scope: ast.AST) -> list[tuple[int, str, ast.expr]]:
    """The line, the name and the value of each assignment, in their order."""
    found = []
    for node in ast.walk(scope):
        if isinstance(node, ast.Assign | ast.AnnAssign | ast.NamedExpr) and node.value is not None:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            pairs = zip(*(getattr(each, "elts", [each]) for each in (target, node.value)), strict=False)
            if isinstance(target, ast.Tuple) == isinstance(node.value, ast.Tuple):
                found += [(node.lineno, getattr(each, "id", ""), value) for each, value in pairs]
    return sorted(found, key=lambda each: each[0])


def _parameters(scope: ast.AST) -> list[str]:
    if not isinstance(scope, ast.FunctionDef):
        return []
    return [each.arg for each in (*scope.args.posonlyargs, *scope.args.args, *scope.args.kwonlyargs)]


def _function_at(code: CodeType, line: int) -> ast.AST:
    """The innermost function around a line, or else the module."""
    nodes = _nodes(code)
    functions = (each for each in reversed(nodes) if isinstance(each, ast.FunctionDef))
    return next((each for each in functions if each.lineno <= line <= (each.end_lineno or 0)), nodes[0])


def _nodes(code: CodeType) -> list[ast.AST]:
    return _parsed("".join(linecache.getlines(code.co_filename)))


@lru_cache(maxsize=64)
def _parsed(text: str) -> list[ast.AST]:
    """Every node, the outer ones first."""
    try:
        return list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):
        return [ast.Module([], [])]
