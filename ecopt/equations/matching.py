"""A formula is printed only if it equals what the matrix holds, which a few random points decide."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.equations.formula import Derived, evaluated
from ecopt.errors import ModelError
from ecopt.model.quadratic import Quadratic
from ecopt.program.program import Family, Program

_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Binding:
    """A formula with its names bound to `data`, or else to a program's variables."""

    tree: ast.expr
    data: Mapping[str, Any]
    program: Program
    points: Floats
    declared: str = ""  # which formula of which block it is, if a block has declared it

    def is_row(self, family: Family) -> bool:
        """Whether each row is a multiple of the formula, with the same direction."""
        program, rows = self.program, family.positions
        lower, upper, matrix = program.row_lower[rows], program.row_upper[rows], program.matrix[rows]
        if len(sides := self.sides) != 1 or ((lower == upper) != (sides[0][1] == 0)).any():
            return False
        sign, limit = np.where(np.isinf(upper), -1, 1), np.where(np.isinf(upper), lower, upper)
        binding = np.isfinite(limit)
        stated = np.array([_in_cells(self.excess(sides[0], x), family)[binding] for x in self.points])
        held = np.array([(sign * (matrix @ x - limit))[binding] for x in self.points])
        scale = (stated * held).sum(axis=0) / np.maximum((held**2).sum(axis=0), 1e-300)
        constant = np.ptp(held, axis=0) == 0
        same_direction = (abs(scale) if sides[0][1] == 0 else scale) > 0
        return _same(stated, scale * held) and bool(same_direction[~constant].all())

    def is_bounds(self, name: str, family: Family) -> bool:
        """Whether a formula `lower <= variable <= upper` gives both bounds."""
        match self.tree:
            case ast.Compare(lower, [ast.LtE(), ast.LtE()], [ast.Name(variable), upper]) if variable == name:
                return self.is_bound(family, "lower", lower) and self.is_bound(family, "upper", upper)
        return False

    def is_bound(self, family: Family, side: str, tree: ast.expr) -> bool:
        held = getattr(self.program, side)[family.positions]
        return all(_same(_in_cells(self.value(tree, x), family), held) for x in self.points[:2])

    def is_total(self, amount: Quadratic) -> bool:
        """Whether it is the sum over all cells of an amount."""
        values = [self.value(self.tree, x) for x in self.points]
        totals = [np.nansum(amount.at(x)) for x in self.points]
        return not values[0].dims and _same(np.array(values), np.array(totals))

    def holds(self) -> bool:
        """Whether it needs no rows: an equation holds anywhere, an inequality at corners of the bounds."""
        lower, upper = np.nan_to_num([self.program.lower, self.program.upper], posinf=0, neginf=0)
        corners = [lower, upper, np.where(self.points[0] > 0, lower, upper)]
        for side in self.sides:
            for x in corners if side[1] else self.points:
                left, right = xr.broadcast(*xr.align(*(self.value(n, x) for n in side[::2]), join="inner"))
                if not _same(left.values, np.minimum(left.values, right.values) if side[1] else right.values):
                    return False
        return bool(self.sides)

    def value(self, node: ast.expr, x: Floats | None = None) -> xr.DataArray:
        """A part's value. It is NaN if the shapes do not fit, as when a formula lacks a further dimension."""
        try:
            with np.errstate(all="ignore"):
                return evaluated(node, lambda name: self.named(name, x))
        except (TypeError, ValueError):
            return xr.DataArray(np.nan)
        except LookupError as error:
            if not self.declared:
                return xr.DataArray(np.nan)
            raise ModelError(f"{self.declared}: {error}") from None

    @cached_property
    def sides(self) -> list[tuple[ast.expr, int, ast.expr]]:
        """Each comparison as (smaller, 1, greater), or as (left, 0, right) for an equation."""
        if not isinstance(tree := self.tree, ast.Compare):
            return []
        pairs = zip([tree.left, *tree.comparators], tree.ops, tree.comparators, strict=False)
        return [
            (b, 1, a) if isinstance(op, ast.GtE) else (a, int(isinstance(op, ast.LtE)), b)
            for a, op, b in pairs
        ]

    def excess(self, side: tuple[ast.expr, int, ast.expr], x: Floats | None = None) -> xr.DataArray:
        return self.value(ast.BinOp(side[0], ast.Sub(), side[2]), x)

    def named(self, name: str, x: Floats | None = None) -> xr.DataArray:
        """A name's value at the point `x`, by default the first."""
        x = self.points[0] if x is None else x
        if isinstance(source := self.source(name), Family):
            return xr.DataArray(np.append(x, 0.0)[source.grid()], list(source.coords))
        return source.at(x) if isinstance(source, Derived) else xr.DataArray(source).reset_coords(drop=True)

    def source(self, name: str) -> Any:
        return self.data[name] if name in self.data else self.program.columns[name]


def _in_cells(array: xr.DataArray, family: Family) -> Floats:
    coords = {index.name: index for index in family.coords}
    if set(array.dims) - set(coords):
        return np.full(len(family.cells), np.nan)
    array = array.reindex({dim: coords[dim] for dim in array.dims}, fill_value=0)
    return array.variable.set_dims({dim: len(each) for dim, each in coords.items()}).values.flat[family.cells]


def _same(first: Floats, second: Floats) -> bool:
    largest = np.abs(second[np.isfinite(second)]).max(initial=0)
    return bool(np.allclose(first, second, rtol=_TOLERANCE, atol=1e-3 * _TOLERANCE * max(largest, 1e-3)))
