"""A model as entries to print: one for each goal, cost, definition, and family of rows or variables."""

import ast
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ecopt.equations.algebra import plus, signed
from ecopt.equations.cones import cones_of, function_of
from ecopt.equations.formula import DECLARED, Derived, Formula, data_of
from ecopt.equations.kkt import Follower
from ecopt.equations.matching import Binding
from ecopt.equations.notation import Entry, Notation, in_lines
from ecopt.equations.plain_form import in_plain_form
from ecopt.equations.statements import Statements
from ecopt.equations.symbols import Symbols, cost_symbol
from ecopt.errors import InputError, ModelError, at, suggest
from ecopt.model.core import ModelCore
from ecopt.model.hierarchy import LowerLevel
from ecopt.model.internals import indexes_of
from ecopt.model.quadratic import Products, Quadratic
from ecopt.program.cones import Cones
from ecopt.program.program import Family, Program, Traits

MISMATCH = "Its declared formula is not what the matrix holds, so it is printed as it was stated."


def entries_of(m: ModelCore, symbols: Symbols | None = None, kkt: bool = False) -> list[Entry]:
    with in_plain_form(m) as plain:
        printer = _Printer(*plain, symbols or Symbols())
        entries = [*printer.goals(), *printer.costs(), *printer.constraints(), *printer.variables()]
        levels = m.hierarchy.levels.values()
        # Only a level that leads no other has a convex problem.
        for level in (each for each in levels if kkt and not any(other.parent is each for other in levels)):
            entries += Follower(level, printer.statements, printer.symbols).entries(
                printer.objective_of(level)
            )
        return [*entries, *printer.definitions()]


def require_asked(entries: Iterable[Entry], symbols: list[Symbols], kkt: bool) -> None:
    """Refuse a choice that none of the models has a use for."""
    if kkt and not any(entry.kind == "kkt" for entry in entries):
        raise InputError("kkt: the model has no follower")
    known = {name for each in symbols for name in each.asked}
    if unknown := sorted({name for each in symbols for name in each.chosen} - known):
        raise InputError(f"symbols: the model has no '{unknown[0]}'; {suggest(unknown[0], sorted(known))}")


class _Printer:
    """A formula that a block has declared goes before the one that its statement gives."""

    def __init__(self, m: ModelCore, program: Program, symbols: Symbols) -> None:
        self.m, self.program = m, program
        self.statements, self.symbols = Statements(self.m, self.program), symbols
        symbols.labels = self.statements.parameters.indexes
        symbols.calls = {name: call for name, (call, _) in self.m.stated.declared.items() if call}
        # A cone's variables and rows are printed only if an equation from the matrix needs them.
        self._hidden = {
            name for cones, parts in cones_of(self.program).items() for name in (cones.name, *parts)
        }
        self._currency = "" if m.case is None else m.case.currency
        self._declared = [
            (formula, block, self._bound(formula, block, record))
            for block in dict.fromkeys([*m.stated.inputs, *m.blocks])
            if block in DECLARED
            for record in [m.stated.inputs.get(block, xr.Dataset())]
            for formula in DECLARED[block](m, record)
        ]

    def goals(self) -> Iterator[Entry]:
        m = self.m
        sense, goal = m.stated.goal or (1, None)
        yield self._goal("objective", "", sense, goal, m.stated.money.terms)
        for rank, (tie, _) in enumerate(m.stated.tie_breaks, 1):
            yield self._goal(f"tie-break {rank}", "among the best so far", 1, Quadratic(tie, Products.of()))
        for level in m.hierarchy.levels.values():
            about = "given the decisions of " + (
                f"level '{level.parent.name}'" if level.parent else "the leader"
            )
            yield self._goal(
                f"level {level.name}",
                about,
                level.sense,
                None if level.goal is None else level.goal[1],
                level.costs,
                level.name,
            )

    def objective_of(self, level: LowerLevel) -> ast.expr:
        """As a minimum."""
        if level.goal is not None:
            return signed(level.sense, self.statements.total(level.goal[1]))
        return plus(*(self.statements.total(cost.amount, name) for name, cost in level.costs.items()))

    def costs(self) -> Iterator[Entry]:
        hierarchy = self.m.hierarchy
        for name, term in self.m.stated.money.terms.items():
            yield self._cost(name, term.amount)
        for level in hierarchy.levels.values():
            yield from (self._cost(name, cost.amount, level.name) for name, cost in level.costs.items())
            if (payment := level.figures.get("payment")) is not None:
                paid = (
                    f"+ {cost_symbol(name, level.name)}"
                    for name, cost in level.costs.items()
                    if cost.to_leader
                )
                yield Entry(
                    "definition",
                    payment.name,
                    Traits(),
                    f"{self.symbols.of(payment.name)} = {in_lines(paid)}",
                    [],
                )

    def constraints(self) -> list[Entry]:
        """Block by block."""
        m, program = self.m, self.program
        rows = {name: family for name, family in program.rows.items() if len(family.cells)}
        entries = [self._constraint(name, each) for name, each in rows.items() if name not in self._hidden]
        entries += [
            self._implied(formula, block, binding)
            for formula, block, binding in self._declared
            if formula.implied and formula.name not in rows
        ]
        for cones, parts in reversed(cones_of(program).items()):
            if cones.name in self.symbols.variables:
                self._hidden -= {cones.name, *parts}
                entries += [self._cone(cones, parts), *(self._constraint(name, rows[name]) for name in parts)]
        for name, (row, traits) in m.stated.nonlinear_rows.items():
            tree, cells = (
                self.statements.comparison(row),
                _cells(xr.DataArray(0, [*indexes_of(row.lhs).values()])),
            )
            entries.append(self._entry("constraint", name, traits, tree, cells))
        for first, second in m.stated.exclusive:
            product = ast.Compare(
                ast.BinOp(ast.Name(first), ast.Mult(), ast.Name(second)), [ast.Eq()], [ast.Constant(0)]
            )
            family = program.columns[first]
            traits = Traits(description="never both above zero", block=family.traits.block)
            entries.append(self._entry("constraint", f"{first} or {second}", traits, product, family))
        order = list(dict.fromkeys([*m.stated.callers, *(each.traits.block for each in entries)]))
        return sorted(entries, key=lambda each: order.index(each.traits.block))

    def variables(self) -> Iterator[Entry]:
        level_of = {name: each.name for each in self.m.hierarchy.levels.values() for name in each.variables}
        for name, family in self.program.columns.items():
            is_data = name in self.m.stated.parameters.handles and name not in self.symbols.variables
            if not len(family.cells) or is_data or name in self._hidden:
                continue
            declared, notes = self._declared_as(name, partial(Binding.is_bounds, name=name, family=family))
            lower, upper = (
                self.statements.bound(name, side, self.symbols.of(name)) for side in ("lower", "upper")
            )
            first, *rest = (each for each in (lower, ast.Name(name), upper) if each is not None)
            words = ["integer"] if self.program.integer[family.positions].any() else [] if rest else ["free"]
            notes = (f"Chosen by level '{level_of[name]}'.", *notes) if name in level_of else notes
            tree = declared or ast.Compare(first, [ast.LtE()] * len(rest), rest)
            yield self._entry("variable", name, family.traits, tree, family, notes, words)

    def definitions(self) -> list[Entry]:
        """Of the quantities and parameters that the equations have named, and that those name in turn."""
        entries: dict[str, Entry] = {}
        for key in self.statements.printed:  # it grows
            source, head = self.statements.data.get(key), self.statements.binding(ast.Name(key))
            is_derived = isinstance(source, Derived) and source.affine is not None and not source.symbol
            if not (is_derived or getattr(source, "attrs", {}).get("definition")):
                continue
            if (left := head.typeset(own := Notation(self.symbols, ""))[0]) not in entries:
                name = next(each.name for each in own.used if each.kind != "index")
                name += "'" * sum(each.name.rstrip("'") == name for each in entries.values())
                tree = ast.Compare(ast.Name(key), [ast.Eq()], [self.statements.definition(key)])
                traits = Traits(source.unit, source.description) if isinstance(source, Derived) else Traits()
                entries[left] = self._entry(
                    "definition", name, traits, tree, _cells(head.value(ast.Name(key)))
                )
        return list(entries.values())

    def _goal(
        self,
        name: str,
        about: str,
        sense: int,
        goal: Quadratic | None,
        costs: Iterable[str] = (),
        level: str = "",
    ) -> Entry:
        own, verb = Notation(self.symbols, f"goal {name}"), r"\min" if sense > 0 else r"\max"
        if goal is None:
            parts, traits = [f"+ {cost_symbol(each, level)}" for each in costs], Traits(self._currency, about)
        else:
            parts, traits = self.statements.typeset(self.statements.total(goal), own), Traits("", about)
        return Entry("goal", name, traits, rf"{verb} \; {in_lines(parts)}", own.used)

    def _cost(self, name: str, amount: Quadratic, level: str = "") -> Entry:
        declared, notes = self._declared_as(name, lambda each: each.is_total(amount), is_constraint=False)
        traits = Traits(self._currency, block=self.m.stated.declared.get(name, ("", ""))[1])
        title, tree = (
            f"{name} of level {level}" if level else name,
            declared or self.statements.total(amount, name),
        )
        entry = self._entry("cost", title, traits, tree, notes=notes)
        return replace(entry, equation=f"{cost_symbol(name, level)} = {entry.equation}")

    def _constraint(self, name: str, family: Family) -> Entry:
        declared, notes = self._declared_as(name, lambda each: each.is_row(family))
        levels = (
            f"A row of level '{each.name}'." for each in self.m.hierarchy.levels.values() if name in each.rows
        )
        tree = declared or self.statements.row(name)
        return self._entry("constraint", name, family.traits, tree, family, (*levels, *notes))

    def _cone(self, cones: Cones, parts: list[str]) -> Entry:
        head = self.program.columns[cones.name]
        dims = {
            name: [index.name for index in self.program.columns[name].coords[len(head.coords) :]]
            for name in parts
        }
        function = function_of(cones.kind, ((ast.Name(name), own) for name, own in dims.items()))
        tree = ast.Compare(ast.Name(cones.name), [ast.GtE() if cones.sign > 0 else ast.LtE()], [function])
        return self._entry("constraint", cones.name, head.traits, tree, head)

    def _bound(self, formula: Formula, block: str, record: xr.Dataset) -> Binding:
        with at(place := f"formula '{formula.name}' of '{block}'", ModelError):
            data = data_of(formula, self.m, record)
        return Binding(formula.tree, data, self.program, self.statements.points, place)

    def _implied(self, formula: Formula, block: str, declared: Binding) -> Entry:
        traits = Traits(description=formula.implied, block=block)
        if not declared.holds():
            note = "Its declared formula does not hold in this model, and is left out."
            return Entry("constraint", formula.name, traits, r"\text{none}", [], (note,))
        return self._entry(
            "constraint", formula.name, traits, declared, _cells(declared.excess(declared.sides[0]))
        )

    def _declared_as(
        self, name: str, is_right: Callable[[Binding], bool], is_constraint: bool = True
    ) -> tuple[Binding | None, tuple[str, ...]]:
        """A declared formula that is right, or a note if there is only a wrong one."""
        own = [
            each
            for formula, _, each in self._declared
            if formula.name == name and bool(each.sides) == is_constraint
        ]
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
        words: Iterable[str] = (),
    ) -> Entry:
        own, is_declared = Notation(self.symbols, f"{kind} {name}"), isinstance(formula, Binding)
        binding = formula if isinstance(formula, Binding) else self.statements.binding(formula)
        parts = binding.typeset(own) if is_declared else self.statements.typeset(binding.tree, own)
        parts += [
            *(rf"\quad \text{{{word}}}" for word in words),
            "" if family is None else own.for_all(family),
        ]
        starts, more = binding.starts(own, self.m.case is not None and bool(self.m.time.weights))
        return Entry(
            kind, name, traits, " \\\\\n& ".join([in_lines(parts), *starts]), own.used, (*notes, *more)
        )


def _cells(array: xr.DataArray) -> Family:
    coords = sorted(
        (array.get_index(dim).rename(dim) for dim in array.dims), key=lambda each: each.name == "time"
    )
    return Family(tuple(coords), np.arange(array.size), np.arange(array.size))
