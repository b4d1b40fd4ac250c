"""A follower's KKT conditions and its dual, by differentiating the formulas of its goal and its rows.

The Lagrangian is the objective as a minimum, plus each multiplier times its row's smaller side less its
greater. So the multipliers of inequalities are never negative.
"""

import ast
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ecopt.equations.algebra import addends, applied, is_zero, minus, names_in, plus, signed, summed
from ecopt.equations.formula import Derived
from ecopt.equations.notation import reference
from ecopt.equations.statements import Statements
from ecopt.equations.symbols import Symbols, barred
from ecopt.model.hierarchy import LowerLevel
from ecopt.program.program import Family

_TRANSPOSED = {"before": "next", "next": "before", "at": "sum_by", "sum_by": "at"}


@dataclass(frozen=True, eq=False)
class _Condition:
    """A row or a bound: `excess` is 0, or at most 0."""

    title: str
    family: Family
    excess: ast.expr
    multiplier: ast.Name
    is_equation: bool


class Follower:
    """A level that minimises `goal`."""

    def __init__(self, level: LowerLevel, goal: ast.expr, statements: Statements, symbols: Symbols) -> None:
        self._statements, self._parameters, program = statements, statements.parameters, statements.program
        self._goal, self._times = goal, statements.parameters.times
        self._own = {name: each for name in level.variables if len((each := program.columns[name]).cells)}
        self._conditions: list[_Condition] = []
        for name in (name for name in level.rows if len(program.rows[name].cells)):
            row = statements.row(name)
            excess = signed(-1 if isinstance(row.ops[0], ast.GtE) else 1, minus(row.left, row.comparators[0]))
            letter = r"\lambda" if isinstance(row.ops[0], ast.Eq) else r"\mu"
            self._add(name, f"constraint {name}", letter, program.rows[name], excess)
        for name, family in self._own.items():
            for side, sign in (("lower", 1), ("upper", -1)):
                if (bound := statements.bound(name, side, symbols.of(name))) is not None:
                    excess, letter = signed(sign, minus(bound, ast.Name(name))), barred(r"\nu", side)
                    self._add(f"the {side} bound of {name}", f"variable {name}", letter, family, excess)
        self._gradient = list(self._slopes(goal, ast.Constant(1), []))
        self.is_linear = not any(self._own.keys() & names_in(slope) for _, slope in self._gradient)

    def dual(self) -> ast.expr:
        """The objective of the dual, which is Wolfe's unless the follower is linear."""
        terms = [] if self.is_linear else [self._goal]
        for each in self._conditions:
            excess = self._rest(each.excess) if self.is_linear else each.excess
            terms.append(summed(self._times(each.multiplier, excess), each.family.dims))
        return plus(*terms)

    def kkt(self) -> Iterator[tuple[str, ast.expr, Family]]:
        """The name, the formula and the cells of each condition of stationarity and of complementarity."""
        slopes, zero = list(self._gradient), ast.Constant(0)
        for each in self._conditions:
            slopes += self._slopes(each.excess, each.multiplier, list(each.family.dims))
        for name, family in self._own.items():
            slope = plus(*(each for variable, each in slopes if variable == name))
            yield f"stationarity in {name}", ast.Compare(slope, [ast.Eq()], [zero]), family
        for each in (each for each in self._conditions if not each.is_equation):
            sides = [each.multiplier, minus(zero, each.excess), zero]
            pair = ast.Compare(zero, [ast.LtE(), ast.Is(), ast.GtE()], sides)
            yield f"complementarity of {each.title}", pair, each.family

    def _add(self, title: str, key: str, letter: str, family: Family, excess: ast.expr) -> None:
        cells = xr.DataArray(np.zeros(family.shape), family.coords)
        name, symbol = f"multiplier of {title}", f"{letter}^{{({reference(key)})}}"
        self._statements.data[name] = Derived(lambda _: cells, {"symbol": symbol, "units": ""})
        self._conditions.append(_Condition(title, family, excess, ast.Name(name), letter == r"\lambda"))

    def _slopes(self, tree: ast.expr, seed: ast.expr, dims: list[str]) -> Iterator[tuple[str, ast.expr]]:
        """Each variable's parts of the derivative of `seed` × `tree`, summed over `dims`."""
        statements, step = self._statements, self._parameters.step
        for sign, term in addends(tree):
            weight = signed(sign, seed)
            match term:
                case ast.Name(name) if name in self._own:
                    yield name, summed(weight, [dim for dim in dims if dim not in self._own[name].dims])
                case ast.Name(name) if isinstance(statements.data.get(name), Derived):
                    yield from self._slopes(statements.definition(name), weight, dims)
                case ast.BinOp(left, ast.Mult(), right) | ast.Call(ast.Name("only"), [left, right]):
                    yield from self._slopes(left, self._times(weight, right), dims)
                    yield from self._slopes(right, self._times(weight, left), dims)
                case ast.BinOp(base, ast.Pow()) if not self._parameters.is_data(base):
                    yield from self._slopes(ast.BinOp(base, ast.Mult(), base), weight, dims)
                case ast.Call(ast.Name("exactly"), [shown, _]):
                    yield from self._slopes(shown, weight, dims)
                case ast.Call(ast.Name("sum"), [inner, *over]):
                    added = [ast.unparse(each) for each in over]
                    weight = summed(weight, [dim for dim in added if dim in dims])
                    yield from self._slopes(inner, weight, list(dict.fromkeys([*dims, *added])))
                case ast.Call(ast.Name("previous"), [inner, *given]):
                    yield from self._slopes(inner, summed(weight, ["time"], "next"), dims)
                    start = given[0] if given else applied("at", inner, step(-1))
                    others = [dim for dim in dims if dim != "time"]
                    yield from self._slopes(start, summed(weight, [step(0).id], "at"), others)
                case ast.Call(ast.Name("before" | "next" as way), [inner, ast.Name(dim)]):
                    yield from self._slopes(inner, summed(weight, [dim], _TRANSPOSED[way]), dims)
                case ast.Call(ast.Name("lagged"), [inner, lags]):
                    yield from self._slopes(inner, summed(self._times(lags, weight), ["lag"], "ahead"), dims)
                case ast.Call(ast.Name("at" | "sum_by" as function), [inner, ast.Name(key) as named]):
                    labels = statements.data[key]
                    to, of = labels.attrs["to"], labels.dims[0] if labels.ndim else ""
                    new, old = (to, of) if function == "at" else (of, to)
                    if new in dims and new != old:
                        weight = summed(weight, [new])
                    if labels.ndim:
                        weight = summed(weight, [key], _TRANSPOSED[function])
                    else:
                        weight = self._times(applied("is", named), weight)
                    others = [dim for dim in dims if dim not in (old, new)]
                    yield from self._slopes(inner, weight, [*others, new])

    def _rest(self, tree: ast.expr) -> ast.expr:
        """What is left of a formula with the follower's variables at 0."""
        match tree:
            case ast.Name(name) if isinstance(self._statements.data.get(name), Derived):
                return self._rest(self._statements.definition(name))
            case ast.Name(name) if name in self._own:
                return ast.Constant(0)
            case ast.UnaryOp() | ast.BinOp(_, ast.Add()):
                return plus(*(signed(sign, self._rest(each)) for sign, each in addends(tree)))
            case ast.BinOp(left, ast.Mult(), right) | ast.Call(ast.Name("only"), [left, right]):
                return self._times(self._rest(left), self._rest(right))
            case ast.Call(ast.Name("exactly"), [shown, _]):
                return self._rest(shown)
            case ast.Call(ast.Name("previous"), [inner, start]) if is_zero(self._rest(inner)):
                return self._times(applied("is", self._parameters.step(0)), self._rest(start))
            case ast.Call(ast.Name(function), [inner, *more]) if not self._parameters.is_data(inner):
                return rest if is_zero(rest := self._rest(inner)) else applied(function, rest, *more)
        return tree
