"""A follower's KKT conditions and its dual, by differentiating the formulas of its goal and its rows.

The Lagrangian is the objective as a minimum, plus each multiplier times its row's smaller side less its
greater. So the multipliers of inequalities are never negative.
"""

import ast
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ecopt.equations.algebra import addends, applied, names_in, plus, signed, summed
from ecopt.equations.formula import Derived
from ecopt.equations.notation import Entry, Notation, in_lines, reference
from ecopt.equations.statements import Statements
from ecopt.equations.symbols import Symbols, barred
from ecopt.model.hierarchy import LowerLevel
from ecopt.program.program import Family, Traits


@dataclass(frozen=True, eq=False)
class _Condition:
    """A row or a bound: `excess` is 0, or at most 0."""

    title: str
    family: Family
    excess: ast.expr
    multiplier: ast.Name
    is_equation: bool = False


class Follower:
    def __init__(self, level: LowerLevel, statements: Statements, symbols: Symbols) -> None:
        self._level, self._statements, self._symbols = level, statements, symbols
        self._times, program = statements.parameters.times, statements.program
        self._own = {name: each for name in level.variables if len((each := program.columns[name]).cells)}
        self._conditions: list[_Condition] = []
        for name in (name for name in level.rows if len(program.rows[name].cells)):
            row = statements.row(name)
            excess = signed(
                -1 if isinstance(row.ops[0], ast.GtE) else 1, plus(row.left, signed(-1, row.comparators[0]))
            )
            is_equation = isinstance(row.ops[0], ast.Eq)
            self._add(
                name, f"constraint {name}", r"\lambda" if is_equation else r"\mu", program.rows[name], excess
            )
        for name, family in self._own.items():
            for side, sign in (("lower", 1), ("upper", -1)):
                if (bound := statements.bound(name, side, symbols.of(name))) is not None:
                    excess = signed(sign, plus(bound, signed(-1, ast.Name(name))))
                    self._add(
                        f"the {side} bound of {name}",
                        f"variable {name}",
                        barred(r"\nu", side),
                        family,
                        excess,
                    )

    def entries(self, goal: ast.expr) -> Iterator[Entry]:
        """`goal` is the level's objective as a minimum."""
        slopes = list(self._slopes(goal, ast.Constant(1), []))
        is_linear = not any(self._own.keys() & names_in(slope) for _, slope in slopes)
        dual = [] if is_linear else [goal]
        for each in self._conditions:
            dims = [str(index.name) for index in each.family.coords]
            slopes += self._slopes(each.excess, each.multiplier, dims)
            dual.append(
                summed(
                    self._times(each.multiplier, self._rest(each.excess) if is_linear else each.excess), dims
                )
            )
        note = "Subject to stationarity and the multipliers' signs. Its optimum is the level's, as a minimum"
        note += ", less the terms that hold none of its variables." if is_linear else "."
        own = Notation(self._symbols, f"dual level {self._level.name}")
        equation = rf"\max \; {in_lines(self._statements.typeset(plus(*dual), own))}"
        yield Entry("dual", f"level {self._level.name}", Traits(), equation, own.used, (note,))
        for name, family in self._own.items():
            slope = plus(*(each for variable, each in slopes if variable == name))
            yield self._entry(
                f"stationarity in {name}", family, ast.Compare(slope, [ast.Eq()], [ast.Constant(0)])
            )
        for each in (each for each in self._conditions if not each.is_equation):
            sides = [each.multiplier, plus(signed(-1, each.excess)), ast.Constant(0)]
            pair = ast.Compare(ast.Constant(0), [ast.LtE(), ast.Is(), ast.GtE()], sides)
            yield self._entry(f"complementarity of {each.title}", each.family, pair)

    def _add(self, title: str, key: str, letter: str, family: Family, excess: ast.expr) -> None:
        cells = xr.DataArray(np.zeros(family.shape), family.coords)
        name, symbol = f"multiplier of {title}", f"{letter}^{{({reference(key)})}}"
        self._statements.data[name] = Derived(lambda _: cells, name=name, symbol=symbol)
        self._conditions.append(_Condition(title, family, excess, ast.Name(name), letter == r"\lambda"))

    def _entry(self, name: str, family: Family, tree: ast.expr) -> Entry:
        own, traits = (
            Notation(self._symbols, f"kkt {name}"),
            Traits(description=f"of level '{self._level.name}'"),
        )
        return Entry(
            "kkt",
            name,
            traits,
            in_lines([*self._statements.typeset(tree, own), own.for_all(family)]),
            own.used,
        )

    def _slopes(self, tree: ast.expr, seed: ast.expr, dims: list[str]) -> Iterator[tuple[str, ast.expr]]:
        """Each variable's parts of the derivative of `seed` × `tree`, summed over `dims`."""
        statements, others = self._statements, [dim for dim in dims if dim != "time"]
        for sign, term in addends(tree):
            weight = signed(sign, seed)
            match term:
                case ast.Name(name) if name in self._own:
                    own = [index.name for index in self._own[name].coords]
                    yield name, summed(weight, [dim for dim in dims if dim not in own])
                case ast.Name(name) if isinstance(statements.data.get(name), Derived):
                    yield from self._slopes(statements.definition(name), weight, dims)
                case ast.BinOp(left, ast.Mult(), right) | ast.Call(ast.Name("only"), [left, right]):
                    yield from self._slopes(left, self._times(weight, right), dims)
                    yield from self._slopes(right, self._times(weight, left), dims)
                case ast.BinOp(base, ast.Pow()):
                    yield from (
                        self._slopes(ast.BinOp(base, ast.Mult(), base), weight, dims)
                        if not statements.parameters.is_data(base)
                        else ()
                    )
                case ast.Call(ast.Name("exactly"), [shown, _]):
                    yield from self._slopes(shown, weight, dims)
                case ast.Call(ast.Name("sum"), [inner, *over]):
                    added = [ast.unparse(each) for each in over]
                    weight = summed(weight, [dim for dim in added if dim in dims])
                    yield from self._slopes(inner, weight, list(dict.fromkeys([*dims, *added])))
                case ast.Call(ast.Name("previous"), [inner, *start]):
                    yield from self._slopes(inner, summed(weight, ["time"], "next"), dims)
                    first = summed(weight, [self._step(0).id], "at")
                    yield from self._slopes(
                        start[0] if start else applied("at", inner, self._step(-1)), first, others
                    )
                case ast.Call(ast.Name("before" | "next" as way), [inner, ast.Name(dim)]):
                    yield from self._slopes(
                        inner, summed(weight, [dim], "next" if way == "before" else "before"), dims
                    )
                case ast.Call(ast.Name("lagged"), [inner, weights]):
                    yield from self._slopes(
                        inner, summed(self._times(weights, weight), ["lag"], "ahead"), dims
                    )
                case ast.Call(ast.Name("at" | "sum_by" as function), [inner, ast.Name(key) as named]):
                    labels = statements.data[key]
                    new, old = (labels.attrs["to"], *labels.dims, "")[:2][:: 1 if function == "at" else -1]
                    if new in dims and new != old:
                        weight = summed(weight, [new])
                    if labels.ndim:
                        weight = summed(weight, [key], "sum_by" if function == "at" else "at")
                    else:
                        weight = self._times(applied("is", named), weight)
                    yield from self._slopes(
                        inner, weight, [*(dim for dim in dims if dim not in (old, new)), new]
                    )

    def _rest(self, tree: ast.expr) -> ast.expr:
        """With the follower's variables at 0."""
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
            case ast.Call(ast.Name("previous"), [inner, start]) if (
                getattr(self._rest(inner), "value", 1) == 0
            ):
                return self._times(applied("is", self._step(0)), self._rest(start))
            case ast.Call(ast.Name(function), [inner, *more]) if not self._statements.parameters.is_data(
                inner
            ):
                rest = self._rest(inner)
                return rest if getattr(rest, "value", 1) == 0 else applied(function, rest, *more)
        return tree

    def _step(self, position: int) -> ast.Name:
        return self._statements.parameters.step(position)
