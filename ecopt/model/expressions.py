"""linopy's variables and expressions as subclasses that match operands by label, in a block or outside.

linopy's own classes and options stay as other packages know them.
"""

import inspect
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.config import LinopySemanticsWarning
from linopy.constants import PerformanceWarning
from linopy.expressions import LinearExpressionGroupby, LinearExpressionRolling
from linopy.semantics import is_v1

from ecopt.model.absence import SHIFTS, TOTALS, Absence, absence_of, note_absence, refuse_dropped_terms
from ecopt.model.alignment import aligned_to, in_utc
from ecopt.model.internals import Linear, QuickVariable, as_base_class, indexes_of, product
from ecopt.model.trace import Call, forget, traced

T = TypeVar("T")

_ARITHMETIC = ("add", "sub", "mul", "div", "le", "ge", "eq")
_WITH_OPERANDS = {
    *_ARITHMETIC,
    *(f"__{name}__" for name in (*_ARITHMETIC, "radd", "rsub", "rmul", "truediv", "matmul", "pow")),
    *("dot", "where", "fillna", "groupby", "update", "to_linexpr", "to_constraint"),
}
_WITH_DATA = {"add", "radd", "sub", "rsub", "mul", "rmul", "div", "truediv", "dot", "matmul", "to_linexpr"}
_JOINS = ("outer", "inner", "left", "right", "exact", "override")
_SIGNS = {"le": "<=", "ge": ">=", "eq": "="}
_VARIABLE_ARGUMENTS = list(inspect.signature(linopy.Model.add_variables).parameters)[1:-1]
_SUBCLASSES: dict[type, type] = {}


@dataclass(frozen=True, eq=False)
class QuadraticRow:
    """A comparison with products of variables, for `add_constraints`. linopy has no such constraint."""

    lhs: Any
    sign: str
    rhs: Any


def aligning(made: T) -> T:
    """What linopy has made, in the subclass here if there is one."""
    if (subclass := _SUBCLASSES.get(type(made))) is not None:
        made.__class__ = subclass
    return made


def _plain(value: Any) -> Any:
    """A value as linopy's own class, since its sparse arithmetic takes no subclass."""
    while isinstance(value, AlignedVariable | AlignedExpression | AlignedQuadratic):
        value = as_base_class(value)
    return value


@contextmanager
def _quietly(strict: bool = False) -> Iterator[None]:
    """Silence linopy's warnings on its storage and semantics. Some sparse operations must be `strict`."""
    with linopy.options, ExitStack() as stack:
        if linopy.options["warn_on_densify"] is not False:  # outside a block
            stack.enter_context(warnings.catch_warnings(action="ignore", category=LinopySemanticsWarning))
            warnings.simplefilter("ignore", PerformanceWarning)
        if strict:
            linopy.options.set_value(semantics="v1")
        yield


def _wrapped(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    operation = name.strip("_")

    def compute(self: Any, args: tuple[Any, ...], kwargs: dict[str, Any], strict: bool) -> Any:
        if name in _WITH_OPERANDS:
            # An explicit join says how labels that differ are to meet.
            joined = kwargs.get("join") or any(isinstance(each, str) and each in _JOINS for each in args)
            like = indexes_of(self)
            args = tuple(_plain(aligned_to(each, like, exact=not joined)) for each in args)
            kwargs = {key: _plain(aligned_to(each, like, exact=not joined)) for key, each in kwargs.items()}
        if name in ("__mul__", "__pow__") and isinstance(self, Linear):
            other = args[0] if name == "__mul__" else _plain(self) if args == (2,) else None
            if isinstance(other, Linear):
                with _quietly(strict):
                    return aligning(product(_plain(self), other))
        is_quadratic = any(isinstance(each, linopy.QuadraticExpression) for each in (self, *args))
        if is_quadratic and (sign := _SIGNS.get(operation)):
            return QuadraticRow(self, sign, args[0])
        in_place = isinstance(self, linopy.Variable) and (name == "update" or name not in _WITH_OPERANDS)
        with _quietly(strict or (operation in ("dot", "matmul") and not is_quadratic)):
            return aligning(method(self if in_place else _plain(self), *args, **kwargs))

    @wraps(method)
    def run(self: Any, *args: Any, **kwargs: Any) -> Any:
        operands = (self, *args, *kwargs.values())
        if operation in TOTALS:
            refuse_dropped_terms(self)
        # Outside a block, linopy would take a term from beyond the horizon, or a NaN, for zero.
        made = compute(self, args, kwargs, strict=not is_v1() and _has_gaps(operation, operands))
        note_absence(made, operation, operands)
        return made

    return run


def _has_gaps(operation: str, operands: tuple[Any, ...]) -> bool:
    """Whether an operation shifts, or takes a term whose absence is followed, or data with NaN."""
    if operation in SHIFTS or any(map(absence_of, operands)):
        return True
    return operation in _WITH_DATA and any(map(_has_nan, operands[1:2]))


def _has_nan(value: Any) -> bool:
    is_data = isinstance(value, float | list | np.ndarray | pd.Series | pd.DataFrame | xr.DataArray)
    return is_data and bool(pd.isna(np.asarray(value)).any())


def _subclass(cls: type[T]) -> type[T]:
    for name in dir(cls):
        method, wanted = inspect.getattr_static(cls, name), (*_WITH_OPERANDS, "__neg__", "__getitem__")
        if inspect.isfunction(method) and (name in wanted or not name.startswith("_")):
            setattr(cls, name, traced(_wrapped(name, method), name))
    cls.__del__ = forget  # type: ignore[attr-defined]
    _SUBCLASSES[cls.__bases__[0]] = cls
    return cls


@_subclass
class AlignedVariable(QuickVariable):
    __slots__ = ()


@_subclass
class AlignedExpression(linopy.LinearExpression):
    __slots__ = ()


@_subclass
class AlignedQuadratic(linopy.QuadraticExpression):
    __slots__ = ()


@_subclass
class AlignedGroupby(LinearExpressionGroupby):
    def sum(self, *args: Any, **kwargs: Any) -> linopy.LinearExpression:
        with _quietly(strict=True):
            return super().sum(*args, **kwargs)


@_subclass
class AlignedRolling(LinearExpressionRolling):
    pass


def variable_arguments(args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """The arguments of linopy's `add_variables`, all by name."""
    return dict(**dict(zip(_VARIABLE_ARGUMENTS, args, strict=False)), **kwargs)


class AlignedModel(linopy.Model):
    __slots__ = ("absences", "origins", "owner")
    owner: Any  # the ecopt model, which `norm` and `log` reach through their arguments

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.origins: dict[int, Call] = {}  # how each living expression came about, by its id
        self.absences: dict[int, Absence] = {}  # likewise, why some of its cells are absent

    def add_variables(self, *args: Any, **kwargs: Any) -> linopy.Variable:
        given = variable_arguments(args, kwargs)
        like: dict[Hashable, pd.Index] = {}
        if isinstance(coords := given.get("coords"), list | tuple):
            coords = [in_utc(each) if getattr(each, "name", "") == "time" else each for each in coords]
            like = {each.name: each for each in coords if isinstance(each, pd.Index) and each.name}
            given["coords"] = coords
        for key in (key for key in ("lower", "upper", "mask") if key in given and (like or coords is None)):
            given[key] = aligned_to(given[key], like)
            like = {**indexes_of(given[key]), **like}
        variable = super().add_variables(**given)
        variable.__class__ = AlignedVariable
        return variable

    def add_objective(self, expr: Any, *args: Any, **kwargs: Any) -> None:
        """Set the objective as linopy's own class, since its writers skip any subclass."""
        whole = expr.sum() if isinstance(expr, Linear | linopy.QuadraticExpression) else expr
        super().add_objective(_plain(whole), *args, **kwargs)
