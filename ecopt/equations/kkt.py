"""A follower's KKT conditions and its dual, from the transpose of its rows.

The Lagrangian is the objective as a minimum, plus each multiplier times its row's left side less its right;
a row with ≥ enters with the opposite sign. So the multipliers of inequalities are never negative.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ecopt.equations.from_matrix import bound, for_all
from ecopt.equations.notation import Entry, Notation, in_lines, reference
from ecopt.equations.symbols import Quantity, Symbols, indexed
from ecopt.equations.terms import Number, dims_of, terms_of
from ecopt.model.hierarchy import LowerLevel
from ecopt.model.levels import LevelledModel
from ecopt.program.program import Program, Traits

_SIDES = {"lower": ("-", r"\underline"), "upper": ("+", r"\overline")}


def optimality(m: LevelledModel, program: Program, symbols: Symbols) -> Iterator[Entry]:
    """Of each level that leads no other, as only its problem is convex."""
    levels = m.hierarchy.levels.values()
    for level in (each for each in levels if not any(other.parent is each for other in levels)):
        yield from _Follower(level, program, symbols).entries()


@dataclass
class _Follower:
    level: LowerLevel
    program: Program
    symbols: Symbols

    def __post_init__(self) -> None:
        program, level, width = self.program, self.level, len(self.program.cost)
        self.rows = {name: each for name in level.rows if len((each := program.rows[name]).cells)}
        self.columns = {name: each for name in level.variables if len((each := program.columns[name]).cells)}
        self.own = np.zeros(width, dtype=bool)
        self.own[np.concatenate([each.positions for each in self.columns.values()])] = True
        self.sign = np.where(np.isinf(program.row_upper), -1.0, 1.0)
        self.limit = np.where(np.isinf(program.row_upper), program.row_lower, program.row_upper)
        goal = level.by_follower(level.objective_terms, ())
        self.cost = level.sense * goal.linear.total(width)[0]
        self.hessian = level.sense * goal.products.hessian(width)
        self._traits = Traits(description=f"of level '{level.name}'")
        ranged = program.row_lower != program.row_upper
        self.inequalities = [name for name, family in self.rows.items() if ranged[family.positions].any()]
        for name in self.rows:
            letter = r"\mu" if name in self.inequalities else r"\lambda"
            self.symbols.made[f"dual of {name}"] = rf"{letter}^{{({reference(f'constraint {name}')})}}"

    def entries(self) -> Iterator[Entry]:
        stationary = [self._stationarity(name) for name in self.columns]
        yield self._dual(stationary)
        yield from stationary
        yield from map(self._row_pair, self.inequalities)
        yield from filter(None, map(self._bound_pairs, self.columns))

    def _stationarity(self, name: str) -> Entry:
        program, family = self.program, self.columns[name]
        own = Notation(self.symbols, f"kkt stationarity in {name}")
        parts = self._constant(
            own, Number.over(family, self.cost), (name, 0), f"goal level {self.level.name}"
        )
        parts += map(own.term, terms_of(program, family, self.hessian[family.positions]))
        duals = {f"dual of {row}": each for row, each in self.rows.items()}
        transposed = sp.csr_array((sp.diags_array(self.sign) @ program.matrix[:, family.positions]).T)
        for term in terms_of(replace(program, cost=self.sign, columns=duals), family, transposed, ahead=True):
            row = term.variable.removeprefix("dual of ")
            parts.append(own.term(term, like=(f"constraint {row}", name)))
            symbol = own.variable(term.variable, dims_of(self.rows[row]))
            own.used.append(Quantity("variable", symbol, "", "", f"multiplier of {row}"))
        parts += [f"{_SIDES[side][0]} {multiplier}" for side, multiplier, _ in self._bounds(name, own)]
        equation = in_lines([*(parts or ["0"]), "= 0", for_all(program, family, own)])
        return Entry("kkt", f"stationarity in {name}", self._traits, equation, own.used)

    def _row_pair(self, name: str) -> Entry:
        own, family = Notation(self.symbols, f"kkt complementarity of {name}"), self.rows[name]
        slack = in_lines(self._slack(name, own, np.ones_like(self.own)))
        pair = rf"0 \le {own.variable(f'dual of {name}', dims_of(family))} \perp {slack} \ge 0"
        equation = f"{pair} {for_all(self.program, family, own)}"
        return Entry("kkt", f"complementarity of {name}", self._traits, equation, own.used)

    def _bound_pairs(self, name: str) -> Entry | None:
        own = Notation(self.symbols, f"kkt complementarity of the bounds of {name}")
        family = self.columns[name]
        x, pairs = own.variable(name, dims_of(family)), []
        for side, multiplier, limit in self._bounds(name, own):
            slack = f"{x} - {limit}".removesuffix(" - 0") if side == "lower" else f"{limit} - {x}"
            pairs.append(rf"0 \le {multiplier} \perp {slack} \ge 0")
        equation = r", \quad ".join(pairs) + f" {for_all(self.program, family, own)}"
        title = f"complementarity of the bounds of {name}"
        return Entry("kkt", title, self._traits, equation, own.used) if pairs else None

    def _dual(self, stationary: list[Entry]) -> Entry:
        """Wolfe's, which for a linear follower is the LP dual."""
        own, parts = Notation(self.symbols, f"dual level {self.level.name}"), []
        for name, family in self.rows.items():
            if given := self._slack(name, own, ~self.own):
                over = indexed(r"\sum", own.letters(dims_of(family))) * bool(family.coords)
                multiplier = own.variable(f"dual of {name}", dims_of(family))
                parts.append(rf"- {over} {multiplier} \left({' '.join(given).removeprefix('+ ')}\right)")
        curved = sp.csr_array(self.hessian.multiply(self.own[None]) * -0.5)
        for name, family in self.columns.items():
            over = indexed(r"\sum", own.letters(dims := dims_of(family))) * bool(family.coords)
            for side, multiplier, limit in self._bounds(name, own):
                parts += [rf"{'+' if side == 'lower' else '-'} {over} {limit} \, {multiplier}"] * (
                    limit != "0"
                )
            for term in terms_of(self.program, family, curved[family.positions]):
                parts.append(own.term(replace(term, summed=(*dims, *term.summed)), own.variable(name, dims)))
        span = "–".join(dict.fromkeys(f"({reference(each.key)})" for each in (stationary[0], stationary[-1])))
        note = (
            f"Subject to {span}, and to the signs of the multipliers. At the optimum it equals the level's "
            "objective as a minimum, less the terms that hold none of its variables."
        )
        return Entry(
            "dual", f"level {self.level.name}", Traits(), rf"\max \; {in_lines(parts)}", own.used, (note,)
        )

    def _slack(self, name: str, own: Notation, columns: np.ndarray) -> list[str]:
        """The right side less the left, of which only these columns."""
        family, key = self.rows[name], f"constraint {name}"
        left = sp.diags_array(-self.sign[family.positions]) @ self.program.matrix[family.positions]
        parts = self._constant(own, Number.over(family, self.sign * self.limit), "right-hand side", key)
        terms = terms_of(self.program, family, sp.csr_array(left.multiply(columns[None])))
        return parts + [own.term(term, like=(key, term.variable)) for term in terms]

    def _constant(self, own: Notation, number: Number, place: object, key: str) -> list[str]:
        if number.least == number.most == 0:
            return []
        negative = number.most <= 0
        size = Number(number.dims, -number.most, -number.least) if negative else number
        return [f"{'-' if negative else '+'} {own.number(size, place, 'constant', key)}"]

    def _bounds(self, name: str, own: Notation) -> Iterator[tuple[str, str, str]]:
        """Each finite side, with its multiplier and its bound."""
        for side, (_, bar) in _SIDES.items():
            if limit := bound(self.program, name, side, own):
                symbol = rf"{bar}{{\nu}}^{{({reference(f'variable {name}')})}}"
                multiplier = indexed(symbol, own.letters(dims_of(self.columns[name])))
                own.used.append(
                    Quantity("variable", multiplier, "", "", f"multiplier of the {side} bound of {name}")
                )
                yield side, multiplier, limit
