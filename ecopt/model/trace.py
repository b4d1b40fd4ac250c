"""A record of the calls that made each expression and stated each row, from which equations are printed.

It holds references and computes nothing. `ecopt.equations` reads it when a model is printed.
"""

import math
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, is_dataclass
from functools import wraps
from numbers import Real
from types import CodeType, FrameType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar, cast

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from ecopt.case import Case, Feeder, TimeAxis
from ecopt.model.internals import as_base_class, indexes_of
from ecopt.options import holding

F = TypeVar("F", bound=Callable[..., Any])

# Larger arrays are not kept alive, and what they enter is printed from the matrix.
_most_cells: ContextVar[float] = ContextVar("most_cells", default=300_000)
_CALLERS = 3
_ARRAYS = (xr.DataArray, np.ndarray, pd.Series, pd.DataFrame, sp.sparray)
_DATA = (Real, str, slice, np.bool_, xr.Dataset, pd.Index, ModuleType, Case, Feeder, TimeAxis)
_EXPRESSIONS = (linopy.Variable, linopy.LinearExpression, linopy.QuadraticExpression)
_ARITHMETIC = {"add", "radd", "sub", "rsub", "mul", "rmul", "div", "truediv", "neg", "pow", "sum"}
_NO_EXPRESSION = {"le", "ge", "eq", "groupby"}


class Lost:
    """Stands for a value that is not kept."""


@dataclass(frozen=True, eq=False)
class Place:
    """An instruction of a function, with the data that its names held then."""

    code: CodeType
    instruction: int
    names: dict[str, Any]
    caller: "Place | None"


@dataclass(frozen=True, eq=False)
class Call:
    """A traced call. An argument that another has made is that `Call`. Arithmetic keeps no `result`."""

    function: str
    args: tuple[Any, ...]  # from `self` on
    kwargs: dict[str, Any]
    place: Place
    result: Any = None
    item: int = 0  # which of several results


def keeping_names() -> AbstractContextManager[None]:
    """Models that are built inside it print in named parameters at any size, and take more memory."""
    return holding(_most_cells, math.inf)


def traced(function: F, name: str = "") -> F:
    """Note how a function's expressions, or its comparison, came about."""
    name = (name or function.__name__).strip("_")

    @wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        made = function(*args, **kwargs)
        for item, each in enumerate(made if isinstance(made, tuple) else [made]):
            if isinstance(each, _EXPRESSIONS):
                if (origins := _origins(each)) is not None and not any(each is given for given in args):
                    kept = None if name in _ARITHMETIC else _operand(each)
                    origins[id(each)] = _call(name, args, kwargs, kept, item)
            elif name in _NO_EXPRESSION and hasattr(each, "__dict__"):
                vars(each)["origin"] = _call(name, args, kwargs, None)
        return made

    return cast(F, run)


def statement(method: F) -> F:
    """Append each call of a method to its object's `statements`, with the name of what it has stated."""

    @wraps(method)
    def run(self: Any, *args: Any, **kwargs: Any) -> Any:
        stated = getattr(getattr(self, "model", self), "stated", None)
        made = method(self, *args, **kwargs)
        name = getattr(made, "name", None) or kwargs.get("name", args[0] if args else None)
        name = stated.named(name) if made is None and stated and isinstance(name, str) else name
        call = _call(method.__name__, (None, *args), kwargs, name if isinstance(name, str) else None)
        vars(self).setdefault("statements", []).append(call)
        return made

    return cast(F, run)


def forget(expression: Any) -> None:
    """An expression's `__del__`. linopy's classes take neither attributes nor weak references."""
    with suppress(AttributeError):
        expression.model.origins.pop(id(expression), None)
        expression.model.absences.pop(id(expression), None)


def _origins(expression: Any) -> dict[int, Call] | None:
    return getattr(expression.model, "origins", None) if hasattr(expression, "__del__") else None


def _call(name: str, args: tuple[Any, ...], kwargs: dict[str, Any], result: Any, item: int = 0) -> Call:
    keywords = {key: _traced_value(each) for key, each in kwargs.items()}
    return Call(
        name, tuple(map(_traced_value, args)), keywords, _place(sys._getframe(2), _CALLERS), result, item
    )


def _traced_value(value: Any) -> Any:
    """The call that has made a value, or else what the trace keeps of it."""
    if isinstance(value, _EXPRESSIONS):
        return (_origins(value) or {}).get(id(value)) or _operand(value)
    origin = None if isinstance(value, _ARRAYS) else getattr(value, "__dict__", {}).get("origin")
    return origin if isinstance(origin, Call) else data_in(value)


def _operand(expression: Any) -> Any:
    if math.prod(map(len, indexes_of(expression).values())) > _most_cells.get():
        return Lost
    return as_base_class(expression) if hasattr(expression, "__del__") else expression


def _place(frame: FrameType, callers: int) -> Place:
    code, outer = frame.f_code, frame.f_back
    in_module = frame.f_locals is frame.f_globals
    given = {name: frame.f_globals[name] for name in code.co_names if name in frame.f_globals}
    given |= {} if in_module else frame.f_locals
    names = {name: kept for name, each in given.items() if (kept := data_in(each)) is not Lost}
    caller = None if in_module or outer is None or not callers else _place(outer, callers - 1)
    return Place(code, frame.f_lasti, names, caller)


def data_in(value: Any, depth: int = 2) -> Any:
    """What is data in a value. No model is kept, so that one does not keep another alive."""
    if value is None or isinstance(value, _DATA):
        return value
    if isinstance(value, _ARRAYS):
        return value if value.size <= _most_cells.get() else Lost
    if isinstance(value, FunctionType):  # those of the case only compute, so printing may call them again
        is_pure = str(value.__module__).startswith("ecopt.case.")
        return value if is_pure else SimpleNamespace(__function__=value)
    if isinstance(case := getattr(value, "__dict__", {}).get("case"), Case):
        return SimpleNamespace(case=case, time=case.time)
    if depth and (hasattr(type(value), "_asdict") or is_dataclass(type(value))):
        fields = cast(Any, value)._asdict() if isinstance(value, tuple) else getattr(value, "__dict__", {})
        kept = {key: data_in(each, depth - 1) for key, each in fields.items()}
        return SimpleNamespace(**kept, __methods__=vars(type(value)))
    if depth and isinstance(value, list | tuple | dict) and len(value) <= 1000:
        if isinstance(value, dict):
            return {key: data_in(each, depth - 1) for key, each in value.items()}
        return [data_in(each, depth - 1) for each in value]
    return Lost
