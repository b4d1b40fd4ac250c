"""Norms, logarithms and quadratic rows. Each becomes a variable, the head of a cone."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from types import EllipsisType
from typing import TYPE_CHECKING, Any

import linopy as lp
import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Ints
from ecopt.errors import ModelError, at, suggest
from ecopt.model.affine import Affine
from ecopt.model.curvature import as_squares, require_convex_use
from ecopt.model.expressions import AlignedModel, QuadraticRow
from ecopt.model.internals import column_count, row_data
from ecopt.model.periods import timed_variable
from ecopt.model.quadratic import Quadratic
from ecopt.model.trace import traced
from ecopt.program.cones import Cones, Kind
from ecopt.program.program import Program
from ecopt.program.rows import Coords, grouping

if TYPE_CHECKING:
    from ecopt.model.core import ModelCore

Dims = str | Sequence[str] | EllipsisType | None


@traced
def norm(*parts: Any, dim: Dims = None, name: str | None = None) -> lp.Variable:
    """The Euclidean norm of its arguments, cell by cell, and along `dim`. With `dim=...`, of all cells.

    It may be minimised, or stand on the smaller side of a constraint. See docs/convex.md.
    """
    m = _model_of("norm", parts)
    name = name or _unused_name(m, "norm")
    with m.stated.building(), at(f"norm '{name}'", ModelError):
        functions = [Affine.of(each) for each in parts]
        indexes = {index.name: index for each in functions for index in each.coords}
        summed = list(indexes) if dim is ... else [dim] if isinstance(dim, str) else list(dim or ())
        if unknown := [each for each in summed if each not in indexes]:
            raise ModelError(f"there is no dimension '{unknown[0]}'; {suggest(unknown[0], indexes)}")
        coords, arguments = tuple(index for key, index in indexes.items() if key not in summed), []
        for number, each in enumerate(functions, 1):
            along = tuple(index for index in each.coords if index.name in summed)
            argument = _cone_argument(m, f"{name}_part_{number}", each.arranged((*coords, *along)), "norm")
            arguments.append(argument.reshape(math.prod(map(len, coords)), math.prod(map(len, along))))
        return _cone_head(m, name, "norm", coords, np.hstack(arguments), "time" in summed)


@traced
def log(argument: Any, *, name: str | None = None) -> lp.Variable:
    """The natural logarithm of each cell, which keeps its argument above zero.

    It may be maximised, or stand on the greater side of a constraint. See docs/convex.md.
    """
    m = _model_of("log", [argument])
    name = name or _unused_name(m, "log")
    with m.stated.building(), at(f"log '{name}'", ModelError):
        if isinstance(argument, lp.QuadraticExpression):
            argument = _linearised(m, f"{name}_squares", argument, -1)
        function = Affine.of(argument)
        columns = _cone_argument(m, f"{name}_argument", function, "log").reshape(-1, 1)
        return _cone_head(m, name, "log", function.coords, columns)


def linear_row(
    m: "ModelCore", lhs: Any, sign: Any, rhs: Any, name: str | None, mask: Any
) -> tuple[Any, Any, Any]:
    """A constraint's sides and sign as linopy takes them, with cones in place of any products."""
    if isinstance(lhs, QuadraticRow):
        lhs, sign, rhs = lhs.lhs, lhs.sign, lhs.rhs
    if not any(isinstance(each, lp.QuadraticExpression) for each in (lhs, rhs)):
        return lhs, sign, rhs
    with at(f"constraint '{m.named(name)}'" if name else "a constraint", ModelError):
        if sign not in ("<=", ">="):
            raise ModelError("is not convex, as an equation holds a product of variables")
        head = f"{name}_squares" if name else _unused_name(m, "squares")
        row = _linearised(m, head, lhs - rhs, 1 if sign == "<=" else -1, mask)
    return row.expression(m.linopy), sign, 0


def _unused_name(m: "ModelCore", stem: str) -> str:
    taken = {*m.linopy.variables, *m.linopy.constraints, *m.stated.outputs}
    return next(f"{stem}_{n}" for n in count(1) if m.named(f"{stem}_{n}") not in taken)


def _linearised(
    m: "ModelCore", name: str, function: lp.QuadraticExpression, sign: int, mask: Any = None
) -> Affine:
    """A convex (`sign` 1) or concave (-1) function, with a cone's head for each cell's squares."""
    whole = Quadratic.of(function) * sign
    coords, absent = whole.linear.coords, function.const.isnull().values.ravel()
    wanted = ~absent if mask is None else ~absent & (Affine.of(mask).arranged(coords).constant.ravel() > 0)
    products = whole.products.take(wanted[whole.products.cell])
    gaps = Affine(coords, np.where(absent, np.nan, 0).reshape(whole.linear.constant.shape))
    if not len(products):
        return (whole.linear + gaps) * sign
    if (found := as_squares(Quadratic(whole.linear, products), column_count(m.linopy))) is None:
        if len(m.stated.parameters.split(products)[0]):
            raise ModelError(
                "multiplies a parameter by a variable, which only a cost or a goal may do. Elsewhere a "
                "parameter counts as a variable, and that product is not convex"
            )
        raise ModelError(
            "is not convex: its products must add up to a sum of squares on the smaller side. "
            "Write x² ≤ y z as norm(2 * x, y - z) <= y + z, and x² + y² ≤ z² as norm(x, y) <= z"
        )
    squares, shift, cell, rest = found
    rank = pd.Series(cell).groupby(cell).cumcount().to_numpy()
    shape = (len(wanted), rank.max(initial=0) + 1)
    place, constant = cell * shape[1] + rank, np.full(math.prod(shape), np.nan)
    constant[place] = shift
    grid = (*coords, pd.RangeIndex(shape[1], name=f"{m.named(name)}_term"))
    terms = Affine(grid, constant.reshape(tuple(map(len, grid))), grouping(place, constant.size) @ squares)
    columns = _cone_argument(m, f"{name}_part", terms, "squares").reshape(shape)
    over_time = "time" not in rest.dims and timed_variable(m.linopy, squares.indices) is not None
    head = _cone_head(m, name, "squares", coords, columns, over_time)
    return (rest + Affine.of(head).filled() + gaps) * sign


def _cone_argument(m: "ModelCore", name: str, function: Affine, kind: Kind) -> Ints:
    """The columns of a new variable that rows tie to `function`, with -1 where that is absent."""
    if (level := m.hierarchy.open_level) is not None:
        raise _conic_follower(level.name)
    present = ~np.isnan(function.constant)
    if np.isinf(function.constant).any() or (function.terms is None and not present.all()):
        raise ModelError("has a missing or infinite number")
    mask: dict[str, Any] = {} if present.all() else {"mask": function.labelled(present)}
    variable = m.add_variables(-np.inf, np.inf, list(function.coords), name=name, **mask)
    # A head may move away from its function, so one cone can hold another only where it rises with it.
    sign = "="
    if any(np.isin(function.columns, each.heads).any() for each in m.stated.cones):
        positive = not (m.stated.span(function, m.linopy)[0] < 0).any()
        sign = "<=" if kind == "log" else ">=" if positive else "="
    tie = (Affine.of(variable) + function * -1).expression(m.linopy)
    m.add_constraints(tie, sign, 0, name, physical=True, description=f"an argument of a {kind} cone", **mask)
    for traits in (m.stated.column_traits, m.stated.row_traits):
        traits[variable.name] = replace(traits[variable.name], auxiliary=True)
    return np.asarray(variable.labels.values, dtype=int)


def _cone_head(
    m: "ModelCore", name: str, kind: Kind, coords: Coords, arguments: Ints, over_time: bool = False
) -> lp.Variable:
    """The variable that bounds a function of `arguments`, which is cell × argument.

    An absent argument counts as zero, and a cell with none is absent.
    """
    shape, present = tuple(map(len, coords)), (arguments >= 0).any(axis=1)
    mask: dict[str, Any] = {} if present.all() else {"mask": xr.DataArray(present.reshape(shape), coords)}
    lower = -np.inf if kind == "log" else 0
    head = m.add_variables(lower, np.inf, list(coords), name=name, **mask)
    columns = np.c_[head.labels.values.ravel(), arguments][present].astype(int)
    if present.any():
        m.stated.cones.append(Cones(head.name, kind, columns, np.zeros(columns.shape), over_time))
    return head


def require_valid_cones(m: "ModelCore", cones: Cones, program: Program) -> None:
    """Refuse cones that a follower holds, whose use is not convex, or that periods would have to weigh."""
    for level in m.hierarchy.levels.values():
        held = [row_data(m.linopy.constraints[name]).terms.indices for name in level.rows]
        held += [term.columns for term in level.objective_terms]
        if any(np.isin(each, cones.heads).any() for each in held):
            raise _conic_follower(level.name)
    require_convex_use(program, cones)
    if m.case is not None and cones.over_time and program.cost[cones.heads].any():
        m.time.refuse_weights(f"the goal holds '{cones.name}', a norm over time, and so")


def _model_of(function: str, parts: Sequence[Any]) -> "ModelCore":
    models = {each.model for each in parts if isinstance(getattr(each, "model", None), AlignedModel)}
    if len(models) != 1:
        raise ModelError(f"{function}: takes variables or expressions of one model; for numbers, use numpy")
    owner: ModelCore = models.pop().owner
    return owner


def _conic_follower(level: str) -> ModelError:
    return ModelError(
        f"level '{level}' is a conic follower: it has a norm, a logarithm or a quadratic constraint. "
        "KKT conditions are derived only for linear constraints, so only the leader may have these"
    )
