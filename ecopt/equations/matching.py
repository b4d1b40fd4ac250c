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
from ecopt.equations.notation import Notation
from ecopt.equations.symbols import Quantity, indexed
from ecopt.equations.typeset import Typesetter
from ecopt.errors import ModelError
from ecopt.model.quadratic import Quadratic
from ecopt.program.program import Family, Program

_TOLERANCE = 1e-7
_UNITS = {"kw": "kW", "kwh": "kWh", "kva": "kVA", "kvar": "kvar", "ohm": "ohm", "pu": "pu", "hours": "h"}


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
        totals = [np.nansum(amount.linear.at(x)) + amount.products.total(x) for x in self.points]
        return not values[0].dims and _same(np.array(values), np.array(totals))

    def holds(self) -> bool:
        """Whether it needs no rows: an equation holds anywhere, an inequality at corners of the bounds."""
        lower, upper = (
            np.where(np.isinf(each), 0, each) for each in (self.program.lower, self.program.upper)
        )
        corners = [lower, upper, np.where(self.points[0] > 0, lower, upper)]
        for side in self.sides:
            for x in corners if side[1] else self.points:
                left, right = xr.broadcast(*xr.align(*(self.value(n, x) for n in side[::2]), join="inner"))
                if not _same(left.values, np.minimum(left.values, right.values) if side[1] else right.values):
                    return False
        return bool(self.sides)

    def typeset(self, notation: Notation) -> list[str]:
        return self._typesetter(notation).parts(self.tree)

    def starts(self, notation: Notation, in_periods: bool) -> tuple[list[str], list[str]]:
        """For each `previous`, the equation of what stands before the first step, or else a note."""
        equations, notes = [], []
        for node in ast.walk(self.tree):
            match node:
                case ast.Call(ast.Name("previous"), [inner, *given]):
                    missing = np.isnan(self.value(given[0])) if given and self.declared else False
                    if not given and in_periods:
                        notes.append("Before a period's first step stands its last step.")
                    elif np.any(missing) and not np.all(missing):
                        notes.append("Before the first step stands the initial value, or else the last step.")
                    else:
                        start = given[0] if given and not np.any(missing) else None
                        equations.append(self._typesetter(notation).start(inner, start))
        return list(dict.fromkeys(equations)), list(dict.fromkeys(notes))

    def _typesetter(self, notation: Notation) -> Typesetter:
        def named(key: str) -> tuple[str, xr.DataArray]:
            value, source = self._named(key, self.points[0]), self._source(key)
            attrs, kind = value.attrs, "parameter"
            if isinstance(source, Family | Derived):
                about = source.traits if isinstance(source, Family) else source
                attrs = {
                    "units": about.unit,
                    "long_name": about.description,
                    "symbol": getattr(source, "symbol", ""),
                }
                attrs, kind = attrs | {"symbol_of": getattr(source, "name", "")}, "variable"
            name = attrs.get("symbol_of") or key
            if "to" in attrs and (not value.ndim or np.array_equal(value, value[value.dims[0]])):
                return "", value
            if name == "pi" or attrs.get("symbol", "").startswith("F^"):
                return attrs.get("symbol", r"\pi"), value
            symbol = notation.symbols.of(
                name, None if isinstance(source, Family) else value, attrs.get("symbol", "")
            )
            letters = notation.letters(map(str, value.dims))
            shown = f"{symbol}({letters[0]})" if "to" in attrs else indexed(symbol, letters)
            unit = attrs.get("units", _UNITS.get(name.rpartition("_")[2], ""))
            notation.used.append(Quantity(kind, shown, name, unit, attrs.get("long_name", ""), value))
            return symbol, value

        return Typesetter(notation, named)

    def value(self, node: ast.expr, x: Floats | None = None) -> xr.DataArray:
        """NaN if the shapes do not fit, as when a declared formula lacks a further dimension."""
        point = self.points[0] if x is None else x
        try:
            with np.errstate(all="ignore"):
                return evaluated(node, lambda name: self._named(name, point))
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

    def _named(self, name: str, x: Floats) -> xr.DataArray:
        if isinstance(source := self._source(name), Family):
            return xr.DataArray(np.append(x, 0.0)[source.grid()], list(source.coords))
        return source.at(x) if isinstance(source, Derived) else xr.DataArray(source).reset_coords(drop=True)

    def _source(self, name: str) -> Any:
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
