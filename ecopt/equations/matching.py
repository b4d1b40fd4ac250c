"""A formula is printed only if it is what the matrix says. Both are affine, so random points tell."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.equations.formula import Derived, Formula, described, evaluated
from ecopt.equations.notation import Notation
from ecopt.equations.symbols import Quantity, indexed
from ecopt.equations.terms import Number
from ecopt.equations.typeset import Typesetter, addends
from ecopt.errors import ModelError, suggest
from ecopt.model.levels import LevelledModel
from ecopt.program.program import Family, Program

_POINTS, _TOLERANCE = 3, 1e-7
_UNITS = {"kw": "kW", "kwh": "kWh", "kva": "kVA", "kvar": "kvar", "ohm": "ohm", "pu": "pu", "hours": "h"}


@dataclass(frozen=True, eq=False)
class Bound:
    """A formula with its names bound to a model. Its own data go first, then variables, then the record."""

    formula: Formula
    record: xr.Dataset
    block: str
    m: LevelledModel
    program: Program

    @property
    def compares(self) -> bool:
        """Otherwise it is a cost."""
        return isinstance(self.formula.tree, ast.Compare)

    def is_row(self, family: Family) -> bool:
        """Whether each row is a multiple of it, with the same direction."""
        program, rows = self.program, family.positions
        lower, upper, matrix = program.row_lower[rows], program.row_upper[rows], program.matrix[rows]
        if len(sides := self._sides()) != 1 or ((lower == upper) != (sides[0][1] == 0)).any():
            return False
        sign, limit = np.where(np.isinf(upper), -1, 1), np.where(np.isinf(upper), lower, upper)
        stated = np.array([_in_cells(self._excess(sides[0], x), family) for x in self._points])
        held = np.array([sign * (matrix @ x - limit) for x in self._points])
        scale = (stated * held).sum(axis=0) / np.maximum((held**2).sum(axis=0), 1e-300)
        empty = ~held.any(axis=0) | (np.ptp(held, axis=0) == 0)
        return _same(stated, scale * held) and bool(
            ((abs(scale) if sides[0][1] == 0 else scale) > 0)[~empty].all()
        )

    def is_bounds(self, family: Family) -> bool:
        match self.formula.tree:
            case ast.Compare(lower, [ast.LtE(), ast.LtE()], [ast.Name(name), upper]) if (
                name == self.formula.name
            ):
                first, second = self._points[:2]
                limits = ((lower, self.program.lower), (upper, self.program.upper))
                return all(
                    _same(_in_cells(self._value(node, x), family), own[family.positions])
                    for node, own in limits
                    for x in (first, second)
                )
        return False

    def is_cost(self, coefficients: Floats, constant: float) -> bool:
        values = [self._value(self.formula.tree, x) for x in self._points]
        return not values[0].dims and _same(np.array(values), self._points @ coefficients + constant)

    def holds(self) -> bool:
        """With no rows: an equation at any point, and an inequality at corners of the variables' bounds."""
        lower, upper = (
            np.where(np.isinf(each), 0, each) for each in (self.program.lower, self.program.upper)
        )
        corners = [lower, upper, np.where(self._points[0] > 0, lower, upper)]
        for side in (sides := self._sides()):
            for x in corners if side[1] else self._points:
                left, right = xr.broadcast(*xr.align(*(self._value(n, x) for n in side[::2]), join="inner"))
                if not _same(left.values, np.minimum(left.values, right.values) if side[1] else right.values):
                    return False
        return bool(sides)

    @cached_property
    def dims(self) -> list[str]:
        found = [str(dim) for side in self._sides() for dim in self._excess(side, self._points[0]).dims]
        return sorted(dict.fromkeys(found), key=lambda dim: dim == "time")

    def typeset(self, notation: Notation) -> tuple[list[str], list[str]]:
        """Its pieces of LaTeX, and notes. Its coefficients become known to the KKT conditions."""
        for place, factor in self._coefficients():
            own, value = Notation(notation.symbols, notation.key), abs(self._value(factor, self._points[0]))
            latex = self._typesetter(own).product(factor)
            known = latex, Number.of(value.values.astype(float), list(map(str, value.dims))), own.used
            notation.symbols.coefficients[notation.key, place] = known
        notes = []
        for node in ast.walk(self.formula.tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "previous":
                given = len(node.args) > 1 and self._value(node.args[1], self._points[0]).notnull().any()
                start = "the initial value, if any, or else the last step" if given else "the last step"
                notes.append(f"Before the first step stands {start}.")
        return self._typesetter(notation).parts(self.formula.tree), list(dict.fromkeys(notes))

    def _typesetter(self, notation: Notation) -> Typesetter:
        def named(name: str) -> tuple[str, xr.DataArray]:
            value, source = self._named(name, self._points[0]), self._source(name)
            if name == "pi" or isinstance(source, Family):
                return r"\pi" if name == "pi" else notation.symbols.of(name), value
            dims, attrs, span = list(map(str, value.dims)), value.attrs, None
            if isinstance(source, Derived):
                attrs = {"units": source.unit, "long_name": source.description}
            elif "to" not in attrs and value.size:
                span = float(value.min()), float(value.max())
            symbol = notation.symbols.of(attrs.get("symbol_of", name), span)
            letters = notation.letters(dims)
            shown = f"{symbol}({letters[0]})" if "to" in attrs else indexed(symbol, letters)
            unit = attrs.get("units", _UNITS.get(name.rpartition("_")[2], ""))
            kind = "variable" if isinstance(source, Derived) else "parameter"
            name = attrs.get("symbol_of", name)
            notation.used.append(Quantity(kind, shown, name, unit, attrs.get("long_name", ""), span))
            return symbol, value

        return Typesetter(notation, named)

    def _coefficients(self) -> Iterator[tuple[object, ast.expr]]:
        """Of the terms that are data times one variable, and of a side that is data alone."""
        for node in (each for side in self._sides() for each in side[::2]):
            if isinstance(node, ast.Name) and not isinstance(self._source(node.id), Family | Derived):
                yield "right-hand side", node
            for _, term in addends(node):
                while isinstance(term, ast.Call) and ast.unparse(term.func) == "sum":
                    term = term.args[0]
                match term:
                    case ast.BinOp(factor, ast.Mult(), ast.Name(name)):
                        lag = 0
                    case ast.BinOp(factor, ast.Mult(), ast.Call(ast.Name("previous"), [ast.Name(name), *_])):
                        lag = 1
                    case _:
                        continue
                if isinstance(self._source(name), Family):
                    yield (name, lag), factor

    def _sides(self) -> list[tuple[ast.expr, int, ast.expr]]:
        """Each comparison as less, 1 and more, or with 0 for an equation."""
        if not isinstance(tree := self.formula.tree, ast.Compare):
            return []
        pairs = zip([tree.left, *tree.comparators], tree.ops, tree.comparators, strict=False)
        return [
            (b, 1, a) if isinstance(op, ast.GtE) else (a, int(isinstance(op, ast.LtE)), b)
            for a, op, b in pairs
        ]

    def _excess(self, side: tuple[ast.expr, int, ast.expr], x: Floats) -> xr.DataArray:
        return self._value(ast.BinOp(side[0], ast.Sub(), side[2]), x)

    def _value(self, node: ast.expr, x: Floats) -> xr.DataArray:
        try:
            with np.errstate(all="ignore"):
                return evaluated(node, lambda name: self._named(name, x), self.record.indexes)
        except (TypeError, ValueError):  # as for data of a further dimension, which the formula then misses
            return xr.DataArray(np.nan)
        except LookupError as error:
            raise ModelError(f"formula '{self.formula.name}' of '{self.block}': {error}") from None

    def _named(self, name: str, x: Floats) -> xr.DataArray:
        if isinstance(source := self._source(name), Family):
            return xr.DataArray(np.append(x, 0.0)[source.grid()], list(source.coords))
        return source.at(x) if isinstance(source, Derived) else xr.DataArray(source).reset_coords(drop=True)

    def _source(self, name: str) -> Any:
        m = self.m
        outputs = {
            key: Derived(at, each.unit, each.description) for key, (at, each) in m.stated.outputs.items()
        }
        own = {"pi": np.pi} | (
            {} if m.case is None else {"dt": described(m.time.step_hours, "h", "length of a step")}
        )
        if m.case is not None and m.time.weights:
            own["weight"] = described(m.time.weight, "", "how often a step's period occurs")
        sources: list[Any] = [self.formula.data, self.program.columns, outputs, self.record.data_vars, own]
        for each in sources:
            if name in each:
                return each[name]
        raise LookupError(f"'{name}' is unknown; {suggest(name, [key for each in sources for key in each])}")

    @cached_property
    def _points(self) -> Floats:
        drawn = np.random.default_rng(0).uniform(-1, 1, (_POINTS, len(self.program.cost)))
        return np.where(self.program.lower == self.program.upper, self.program.lower, drawn)


def _in_cells(array: xr.DataArray, family: Family) -> Floats:
    coords = {index.name: index for index in family.coords}
    if set(array.dims) - set(coords):
        return np.full(len(family.cells), np.nan)
    array = array.reindex({dim: coords[dim] for dim in array.dims}, fill_value=0)
    return array.variable.set_dims({dim: len(each) for dim, each in coords.items()}).values.flat[family.cells]


def _same(first: Floats, second: Floats) -> bool:
    largest = np.abs(second[np.isfinite(second)]).max(initial=0)
    return bool(np.allclose(first, second, rtol=_TOLERANCE, atol=1e-3 * _TOLERANCE * max(largest, 1e-3)))
