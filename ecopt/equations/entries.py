"""A model as entries to print: one for each goal, cost, definition, and family of rows or variables."""

import ast
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import xarray as xr

from ecopt.equations.algebra import names_in, plus, signed
from ecopt.equations.cones import cones_of, function_of
from ecopt.equations.formula import DECLARED, Derived, Formula, data_of
from ecopt.equations.kkt import Follower
from ecopt.equations.matching import Binding
from ecopt.equations.notation import Entry, in_lines
from ecopt.equations.plain_form import in_plain_form
from ecopt.equations.statements import Statements
from ecopt.equations.symbols import Symbols, cost_symbol
from ecopt.equations.typeset import Typesetter
from ecopt.errors import InputError, ModelError, at, suggest
from ecopt.model.affine import coords_of
from ecopt.model.core import ModelCore
from ecopt.model.hierarchy import LowerLevel
from ecopt.model.internals import indexes_of
from ecopt.model.quadratic import Quadratic
from ecopt.program.cones import Cones
from ecopt.program.program import Family, Program, Traits

MISMATCH = "Its declared formula is not what the matrix holds, so it is printed as it was stated."
_MIN, _MAX = r"\min \; ", r"\max \; "


def entries_of(m: ModelCore, symbols: Symbols | None = None, kkt: bool = False) -> list[Entry]:
    with in_plain_form(m) as plain:
        printer = _Printer(*plain, symbols or Symbols())
        entries = [*printer.goals(), *printer.costs(), *printer.constraints(), *printer.variables()]
        # Only a level that leads no other has a convex problem.
        leaders = {level.parent for level in m.hierarchy.levels.values()}
        for level in m.hierarchy.levels.values():
            if kkt and level not in leaders:
                entries += printer.optimality(level)
        return [*entries, *printer.definitions()]


def require_asked(entries: Iterable[Entry], symbols: list[Symbols], kkt: bool) -> None:
    """Refuse a choice that none of the models has a use for."""
    if kkt and not any(entry.kind == "kkt" for entry in entries):
        raise InputError("kkt: the model has no follower")
    known = {name for each in symbols for name in each.asked}
    if unknown := sorted({name for each in symbols for name in each.chosen} - known):
        raise InputError(f"symbols: the model has no '{unknown[0]}'; {suggest(unknown[0], sorted(known))}")


class _Printer:
    """Makes a model's entries. A formula that a block has declared goes before that of its statement."""

    def __init__(self, m: ModelCore, program: Program, symbols: Symbols) -> None:
        self.m, self.program, self.symbols = m, program, symbols
        self.statements, self.levels = Statements(m, program), m.hierarchy.levels.values()
        symbols.labels = self.statements.parameters.indexes
        symbols.calls = {name: call for name, (call, _) in m.stated.declared.items() if call}
        self._cones = cones_of(program)
        # A cone's variables and rows are printed only if an equation from the matrix needs them.
        self._hidden = {name for cones, parts in self._cones.items() for name in (cones.name, *parts)}
        self._currency = "" if m.case is None else m.case.currency
        self._printed: list[str] = []  # the keys of the statements' data in the equations so far
        self._declared = list(self._declared_formulas())

    def goals(self) -> Iterator[Entry]:
        stated = self.m.stated
        yield self._goal("objective", "", stated.goal, map(cost_symbol, stated.money.terms))
        for rank, (tie, _) in enumerate(stated.tie_breaks, 1):
            yield self._goal(f"tie-break {rank}", "among the best so far", (1, Quadratic.of(tie)))
        for level in self.levels:
            leader = f"level '{level.parent.name}'" if level.parent else "the leader"
            costs = (cost_symbol(name, level.name) for name in level.costs)
            yield self._goal(f"level {level.name}", f"given the decisions of {leader}", level.goal, costs)

    def costs(self) -> Iterator[Entry]:
        yield from (self._cost(name, term.amount) for name, term in self.m.stated.money.terms.items())
        for level in self.levels:
            yield from (self._cost(name, cost.amount, level.name) for name, cost in level.costs.items())
            if (payment := level.figures.get("payment")) is not None:
                paid = [name for name, cost in level.costs.items() if cost.to_leader]
                total = in_lines(f"+ {cost_symbol(name, level.name)}" for name in paid)
                symbol = self.symbols.of(payment.name)
                yield Entry("definition", payment.name, Traits(), f"{symbol} = {total}")

    def constraints(self) -> list[Entry]:
        """The entries of all rows, block by block."""
        stated, program = self.m.stated, self.program
        rows = {name: family for name, family in program.rows.items() if len(family.cells)}
        entries = [self._constraint(name, each) for name, each in rows.items() if name not in self._hidden]
        for formula, block, binding in self._declared:
            if formula.implied and formula.name not in rows:
                entries.append(self._implied(formula, block, binding))
        for cones, parts in reversed(self._cones.items()):
            if cones.name in self.symbols.variables:
                self._hidden -= {cones.name, *parts}
                entries += [self._cone(cones, parts), *(self._constraint(name, rows[name]) for name in parts)]
        for name, (row, traits) in stated.nonlinear_rows.items():
            cells = _cells(xr.DataArray(0, [*indexes_of(row.lhs).values()]))
            tree = self.statements.arithmetic(row.origin)
            entries.append(self._entry("constraint", name, traits, tree, cells))
        for first, second in stated.exclusive:
            product, family = ast.BinOp(ast.Name(first), ast.Mult(), ast.Name(second)), program.columns[first]
            tree = ast.Compare(product, [ast.Eq()], [ast.Constant(0)])
            traits = Traits(description="never both above zero", block=family.traits.block)
            entries.append(self._entry("constraint", f"{first} or {second}", traits, tree, family))
        order = list(dict.fromkeys([*stated.callers, *(each.traits.block for each in entries)]))
        return sorted(entries, key=lambda each: order.index(each.traits.block))

    def variables(self) -> Iterator[Entry]:
        level_of = {name: each.name for each in self.levels for name in each.variables}
        for name, family in self.program.columns.items():
            is_data = name in self.m.stated.parameters.handles and name not in self.symbols.variables
            if not len(family.cells) or is_data or name in self._hidden:
                continue
            declared, notes = self._declared_as(name, partial(Binding.is_bounds, name=name, family=family))
            bound = partial(self.statements.bound, name, symbol=self.symbols.of(name))
            first, *rest = filter(None, [bound("lower"), ast.Name(name), bound("upper")])
            domain = "integer" if self.program.integer[family.positions].any() else "" if rest else "free"
            notes = (f"Chosen by level '{level_of[name]}'.", *notes) if name in level_of else notes
            tree = declared or ast.Compare(first, [ast.LtE()] * len(rest), rest)
            yield self._entry("variable", name, family.traits, tree, family, notes, domain=domain)

    def optimality(self, level: LowerLevel) -> Iterator[Entry]:
        """A follower's dual and its KKT conditions."""
        if level.goal is None:
            goal = plus(*(self.statements.total(cost.amount, name) for name, cost in level.costs.items()))
        else:
            goal = signed(level.sense, self.statements.total(level.goal[1]))
        follower = Follower(level, goal, self.statements, self.symbols)
        note = "Subject to stationarity and the multipliers' signs. Its optimum is the level's, as a minimum"
        note += ", less the terms that hold none of its variables." if follower.is_linear else "."
        yield self._entry("dual", f"level {level.name}", Traits(), follower.dual(), None, (note,), lead=_MAX)
        for name, tree, family in follower.kkt():
            yield self._entry("kkt", name, Traits(description=f"of level '{level.name}'"), tree, family)

    def definitions(self) -> list[Entry]:
        """The definitions of the quantities that the equations have named, and that those name in turn."""
        entries: dict[str, Entry] = {}
        for key in self._printed:  # it grows
            source, head = self.statements.data.get(key), ast.Name(key)
            attrs = getattr(source, "attrs", {})
            is_derived = isinstance(source, Derived) and "symbol" not in attrs  # so no cost or multiplier
            if not (is_derived or attrs.get("definition")):
                continue
            if (left := Typesetter(self.statements.binding(head), self.symbols).whole(head)) not in entries:
                name = attrs["symbol_of"] or key
                name += "'" * sum(each.name.rstrip("'") == name for each in entries.values())
                tree = ast.Compare(head, [ast.Eq()], [self.statements.definition(key)])
                traits = Traits(attrs["units"], attrs["long_name"]) if is_derived else Traits()
                cells = _cells(self.statements.value(head))
                entries[left] = self._entry("definition", name, traits, tree, cells)
        return list(entries.values())

    def _goal(
        self, name: str, about: str, goal: tuple[int, Quadratic] | None, costs: Iterable[str] = ()
    ) -> Entry:
        """A goal with its sense, or else the sum of the costs with these symbols."""
        if goal is None:
            total = in_lines(f"+ {symbol}" for symbol in costs)
            return Entry("goal", name, Traits(self._currency, about), _MIN + total)
        lead = _MIN if goal[0] > 0 else _MAX
        return self._entry("goal", name, Traits("", about), self.statements.total(goal[1]), lead=lead)

    def _cost(self, name: str, amount: Quadratic, level: str = "") -> Entry:
        declared, notes = self._declared_as(name, lambda each: each.is_total(amount), is_constraint=False)
        traits = Traits(self._currency, block=self.m.stated.declared.get(name, ("", ""))[1])
        title, lead = f"{name} of level {level}" if level else name, f"{cost_symbol(name, level)} = "
        tree = declared or self.statements.total(amount, name)
        return self._entry("cost", title, traits, tree, notes=notes, lead=lead)

    def _constraint(self, name: str, family: Family) -> Entry:
        declared, notes = self._declared_as(name, lambda each: each.is_row(family))
        levels = (f"A row of level '{each.name}'." for each in self.levels if name in each.rows)
        tree = declared or self.statements.row(name)
        return self._entry("constraint", name, family.traits, tree, family, (*levels, *notes))

    def _cone(self, cones: Cones, parts: list[str]) -> Entry:
        head = self.program.columns[cones.name]
        arguments = ((ast.Name(name), self.program.columns[name].dims[len(head.dims) :]) for name in parts)
        relation = ast.GtE() if cones.sign > 0 else ast.LtE()
        tree = ast.Compare(ast.Name(cones.name), [relation], [function_of(cones.kind, arguments)])
        return self._entry("constraint", cones.name, head.traits, tree, head)

    def _declared_formulas(self) -> Iterator[tuple[Formula, str, Binding]]:
        """Each formula that one of the model's blocks has declared, with that block and bound to its data."""
        records = self.m.stated.inputs
        for block in (block for block in dict.fromkeys([*records, *self.m.blocks]) if block in DECLARED):
            for formula in DECLARED[block](self.m, record := records.get(block, xr.Dataset())):
                with at(place := f"formula '{formula.name}' of '{block}'", ModelError):
                    data = data_of(formula, self.m, record)
                yield formula, block, Binding(formula.tree, data, self.program, self.statements.points, place)

    def _implied(self, formula: Formula, block: str, declared: Binding) -> Entry:
        traits = Traits(description=formula.implied, block=block)
        if not declared.holds():
            note = "Its declared formula does not hold in this model, and is left out."
            return Entry("constraint", formula.name, traits, r"\text{none}", notes=(note,))
        cells = _cells(declared.excess(declared.sides[0]))
        return self._entry("constraint", formula.name, traits, declared, cells)

    def _declared_as(
        self, name: str, is_right: Callable[[Binding], bool], is_constraint: bool = True
    ) -> tuple[Binding | None, tuple[str, ...]]:
        """A declared formula that is right, or a note if there is only a wrong one."""
        named = (each for formula, _, each in self._declared if formula.name == name)
        own = [each for each in named if bool(each.sides) == is_constraint]
        found = next(filter(is_right, own), None)
        return found, (MISMATCH,) if own and found is None else ()

    def _entry(
        self,
        kind: str,
        name: str,
        traits: Traits,
        formula: ast.expr | Binding,
        family: Family | None = None,
        notes: tuple[str, ...] = (),
        *,
        lead: str = "",
        domain: str = "",
    ) -> Entry:
        """A formula over the cells of `family`, with `lead` before it and the word `domain` after it."""
        if not isinstance(formula, Binding):
            self._printed += names_in(formula)
            formula = self.statements.binding(formula)
        own = Typesetter(formula, self.symbols)
        parts = [*own.parts(formula.tree), domain and rf"\quad \text{{{domain}}}"]
        parts.append("" if family is None else own.for_all(family, f"{kind} {name}"))
        in_periods = self.m.case is not None and bool(self.m.time.weights)
        starts, more = ([], []) if kind in ("goal", "dual", "kkt") else own.starts(in_periods)
        equation = " \\\\\n& ".join([lead + in_lines(parts), *starts])
        return Entry(kind, name, traits, equation, own.used, (*notes, *more))


def _cells(array: xr.DataArray) -> Family:
    coords = sorted(coords_of(array), key=lambda each: each.name == "time")
    return Family(tuple(coords), np.arange(array.size), np.arange(array.size))
