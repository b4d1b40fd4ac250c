"""Data that changes between solves. A parameter is a column that the program fixes at its value."""

from dataclasses import dataclass, field, replace
from typing import Any

import linopy as lp
import numpy as np
import xarray as xr

from ecopt.arrays import Floats, Ints, Mask
from ecopt.errors import ModelError
from ecopt.model.affine import Affine, coords_of
from ecopt.model.alignment import aligned_to
from ecopt.model.expressions import AlignedVariable
from ecopt.model.internals import column_bounds
from ecopt.model.quadratic import Products
from ecopt.program.program import Program
from ecopt.program.rows import Coords

_HEADROOM = 10  # a parameter with no stated range may grow to this many times its largest first value


@dataclass(eq=False)
class Cells:
    """A parameter's present values."""

    name: str
    coords: Coords
    columns: Ints
    values: Floats
    within: tuple[Floats, Floats] | None = None

    def require_valid(self, values: Floats) -> None:
        if not np.isfinite(values).all():
            raise ModelError(f"parameter '{self.name}': has a missing or infinite value")
        if self.within is not None and ((values < self.within[0]) | (values > self.within[1])).any():
            raise ModelError(f"parameter '{self.name}': a value lies outside the range given as `within`")


class Parameter(AlignedVariable):
    """Data that stands in expressions as a variable does, and can change between solves."""

    __slots__ = ("_cells",)
    _cells: Cells

    @property
    def value(self) -> xr.DataArray:
        """The present values. Assign an array, a list or a number to change them, or edit them in place."""
        return xr.DataArray(self._whole.values, self._whole.coords, name=self.name)

    @value.setter
    def value(self, given: Any) -> None:
        values = numbers_on(self._whole.coords, given, self.name)
        self._whole.require_valid(values)
        self._whole.values = values

    @property
    def _whole(self) -> Cells:
        if not hasattr(self, "_cells"):
            raise ModelError(f"parameter '{self.name}': only the whole has a value, and this is a part of it")
        return self._cells


@dataclass(frozen=True, eq=False)
class Bound:
    """The bound of some columns as a function of parameters. `stated` is what linopy holds in its place."""

    side: int  # 0 for the lower
    columns: Ints
    function: Affine
    stated: Floats


@dataclass(eq=False)
class Parameters:
    """A model's parameters, and the bounds that they enter."""

    handles: dict[str, Parameter] = field(default_factory=dict)
    cells: dict[str, Cells] = field(default_factory=dict)
    of_case: set[str] = field(default_factory=set)  # see ModelCore.changeable
    bounds: list[Bound] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.cells)

    @property
    def columns(self) -> Ints:
        return np.concatenate([np.zeros(0, dtype=int), *(each.columns for each in self.cells.values())])

    def add(self, variable: lp.Variable, values: Floats, ranged: bool) -> Parameter:
        within = (variable.lower.values, variable.upper.values) if ranged else None
        labels = variable.labels
        cells = Cells(variable.name, coords_of(labels), labels.values.ravel().astype(int), values, within)
        cells.require_valid(values)
        parameter = Parameter(variable.data, variable.model, variable.name)
        parameter._cells = self.cells[variable.name] = cells
        self.handles[variable.name] = parameter
        return parameter

    def add_bound(self, variable: lp.Variable, side: int, function: Affine) -> None:
        labels, stated = variable.labels, (variable.lower, variable.upper)[side]
        function = function.arranged(coords_of(labels))
        self.bounds.append(Bound(side, labels.values, function, stated.broadcast_like(labels).values.copy()))

    def span(self, function: Affine, model: lp.Model, side: int) -> xr.DataArray:
        """The widest that a bound gets within the parameters' ranges."""
        if not np.isin(function.columns, self.columns).all():
            raise ModelError("a bound may hold parameters, but no variables; state it as a constraint")
        return function.labelled(np.asarray(function.span(*column_bounds(model))[side]))

    def split(self, products: Products) -> tuple[Products, Products]:
        """The products that have a parameter as a factor, with that one first; and the others."""
        first, second = (np.isin(each, self.columns) for each in (products.first, products.second))
        factors = np.where(first, [products.first, products.second], [products.second, products.first])
        ordered = replace(products, first=factors[0], second=factors[1])
        return ordered.take(first | second), products.take(~(first | second))

    def applied(self, program: Program, priced: Products) -> Program:
        """The program at the present values. `priced` are the products of its objective with a parameter."""
        values, bounds = np.zeros(len(program.cost)), np.array([program.lower, program.upper])
        for each in self.cells.values():
            each.require_valid(each.values)  # they may have been edited in place
            values[each.columns] = bounds[:, each.columns] = each.values.ravel()
        for bound in self.bounds:
            # A bound that was updated since is no longer the parameter's.
            own: Mask = (bound.columns >= 0) & (bounds[bound.side, bound.columns] == bound.stated)
            bounds[bound.side, bound.columns[own]] = bound.function.at(values)[own]
        return replace(program, cost=program.cost + priced.slopes(values), lower=bounds[0], upper=bounds[1])


def numbers_on(coords: Coords, given: Any, name: str) -> Floats:
    """A parameter's values on its coordinates: labelled ones by their labels, and others by position."""
    shape = tuple(map(len, coords))
    try:
        if hasattr(given, "coords") or hasattr(given, "axes"):
            like = {index.name: index for index in coords}
            function = Affine.of(aligned_to(given, like)).arranged(coords)
            if function.terms is not None:
                raise ModelError("takes numbers, not variables")
            given = function.constant
        values = np.array(given, dtype=float)
        if values.ndim and values.shape != shape:
            raise ModelError(f"has the shape {shape}, not {values.shape}")
    except (ModelError, TypeError, ValueError) as error:
        raise ModelError(f"parameter '{name}': {error}") from None
    if not np.isfinite(values).all():
        raise ModelError(f"parameter '{name}': has a missing or infinite value")
    return values if values.shape == shape else np.full(shape, values)


def default_range(values: Floats) -> tuple[float, float]:
    most = _HEADROOM * max(float(np.abs(values).max(initial=0)), 1)
    return -most, most
