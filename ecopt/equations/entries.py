"""A model as entries to print: one for each goal, each cost, and each family of rows or variables."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.equations import blocks  # noqa: F401, which declares the formulas of our blocks
from ecopt.equations.formula import DECLARED
from ecopt.equations.from_matrix import bounds, for_all, row, total
from ecopt.equations.kkt import optimality
from ecopt.equations.matching import Bound
from ecopt.equations.notation import Entry, Notation, in_lines
from ecopt.equations.symbols import Quantity, Symbols, name_in_math
from ecopt.equations.terms import dims_of
from ecopt.errors import InputError, suggest
from ecopt.model.assemble import program_of
from ecopt.model.levels import LevelledModel
from ecopt.model.quadratic import Products
from ecopt.program.program import Family, Program, Traits

MISMATCH = "Its declared formula is not what the matrix holds, so it is printed from the matrix."
_VERBS = {1: "minimise", -1: "maximise"}


def entries_of(m: LevelledModel, symbols: Symbols | None = None, kkt: bool = False) -> list[Entry]:
    program, symbols = program_of(m), symbols or Symbols()
    formulas = [
        Bound(formula, record, block, m, program)
        for block in dict.fromkeys([*m.stated.inputs, *m.blocks])
        if block in DECLARED
        for record in [m.stated.inputs.get(block, xr.Dataset())]
        for formula in DECLARED[block](m, record)
    ]
    entries = [
        *_goals(m, program, symbols),
        *_costs(m, program, symbols, {each.formula.name: each for each in formulas if not each.compares}),
        *_families(m, program, symbols, {each.formula.name: each for each in formulas if each.compares}),
    ]
    return [*entries, *optimality(m, program, symbols)] if kkt else entries


def require_asked(entries: Iterable[Entry], symbols: list[Symbols], kkt: bool) -> None:
    """Refuse a choice that none of the models has a use for."""
    if kkt and not any(entry.kind == "kkt" for entry in entries):
        raise InputError("kkt: the model has no follower")
    known = {name for each in symbols for name in each.asked}
    for name in {name for each in symbols for name in each.chosen} - known:
        raise InputError(f"symbols: the model has no '{name}'; {suggest(name, sorted(known))}")


def _families(
    m: LevelledModel, program: Program, symbols: Symbols, formulas: dict[str, Bound]
) -> Iterator[Entry]:
    levels = m.hierarchy.levels.values()
    level_of = {name: f"A row of level '{each.name}'." for each in levels for name in each.rows}
    rows = {name: family for name, family in program.rows.items() if len(family.cells)}
    entries = [
        _constraint(program, symbols, name, family, formulas.get(name)) for name, family in rows.items()
    ]
    entries = [replace(e, notes=(level_of[e.name], *e.notes)) if e.name in level_of else e for e in entries]
    entries += [
        _implied(symbols, each)
        for name, each in formulas.items()
        if name not in rows and each.formula.implied
    ]
    for first, second in m.stated.exclusive:
        own = Notation(symbols, f"constraint {first} or {second}")
        pair = [own.variable(name, dims_of(program.columns[name])) for name in (first, second)]
        traits = Traits(description="never both above zero", block=program.columns[first].traits.block)
        entries.append(
            Entry("constraint", f"{first} or {second}", traits, r" \, ".join(pair) + " = 0", own.used)
        )
    # Block by block, and within one in the order of its formulas.
    order = list(dict.fromkeys([*m.stated.callers, *(each.traits.block for each in entries)]))
    place = {name: number for number, name in enumerate(formulas)}
    yield from sorted(
        entries, key=lambda each: (order.index(each.traits.block), place.get(each.name, len(place)))
    )
    chosen_by = {name: f"Chosen by level '{each.name}'." for each in levels for name in each.variables}
    for name, family in program.columns.items():
        if len(family.cells):
            entry = _variable(program, symbols, name, family, formulas.get(name))
            yield replace(entry, notes=(chosen_by[name], *entry.notes)) if name in chosen_by else entry


def _variable(program: Program, symbols: Symbols, name: str, family: Family, stated: Bound | None) -> Entry:
    own, traits = Notation(symbols, f"variable {name}"), family.traits
    own.used.append(
        Quantity("variable", own.variable(name, dims_of(family)), name, traits.unit, traits.description)
    )
    if stated is not None and stated.is_bounds(family):
        parts, notes = stated.typeset(own)
    else:
        parts, notes = bounds(program, name, family, own), [MISMATCH] * (stated is not None)
    parts += [r", \quad \text{integer}"] * bool(program.integer[family.positions].any())
    return Entry("variable", name, traits, in_lines(parts), own.used, tuple(notes))


def _constraint(program: Program, symbols: Symbols, name: str, family: Family, stated: Bound | None) -> Entry:
    own, count, cells = Notation(symbols, f"constraint {name}"), len(family.cells), int(np.prod(family.shape))
    traits = family.traits
    if stated is not None and stated.is_row(family):
        parts, notes = stated.typeset(own)
        traits = replace(traits, unit="") if stated.formula.implied else traits  # its rows may be scaled
    else:
        parts, notes = row(program, family, own)
        notes += [MISMATCH] * (stated is not None)
    if symbols.figures and count < cells:
        notes.append(f"The solver gets {count:,} of its {cells:,} rows.")
    equation = in_lines([*parts, for_all(program, family, own)])
    return Entry("constraint", name, traits, equation, own.used, tuple(notes))


def _implied(symbols: Symbols, stated: Bound) -> Entry:
    name, traits = stated.formula.name, Traits(description=stated.formula.implied, block=stated.block)
    own = Notation(symbols, f"constraint {name}")
    if not stated.holds():
        note = "Its declared formula does not hold in this model, and is left out."
        return Entry("constraint", name, traits, r"\text{none}", [], (note,))
    parts, notes = stated.typeset(own)
    parts += [rf"\qquad \forall\, {','.join(own.letters(stated.dims))}"] * bool(stated.dims)
    return Entry("constraint", name, traits, in_lines(parts), own.used, tuple(notes))


def _goals(m: LevelledModel, program: Program, symbols: Symbols) -> Iterator[Entry]:
    width = len(program.cost)

    def entry(name: str, about: str, sense: int, linear: tuple[Floats, float], products: Products) -> Entry:
        own = Notation(symbols, f"goal {name}")
        text = in_lines(total(program, own, linear, products))
        return Entry("goal", name, Traits("", about), rf"\{_VERBS[sense][:3]} \; {text}", own.used)

    if m.stated.goal is None:
        costs = in_lines(f"+ {_cost_symbol(name)}" for name in m.stated.money.terms)
        yield Entry(
            "goal", "objective", Traits(_currency(m), "the sum of the costs"), rf"\min \; {costs}", []
        )
    else:
        sense, goal = m.stated.goal
        yield entry("objective", "", sense, goal.total(width), m.hierarchy.goal_products)
    for rank, each in enumerate(program.tie_breaks, 1):
        yield entry(f"tie-break {rank}", "among the best so far", 1, (each.cost, 0), Products.of())
    for level in m.hierarchy.levels.values():
        whole = level.by_follower(level.objective_terms, ())
        about = "given the decisions of " + (f"level '{level.parent.name}'" if level.parent else "the leader")
        yield entry(f"level {level.name}", about, level.sense, whole.linear.total(width), whole.products)


def _costs(
    m: LevelledModel, program: Program, symbols: Symbols, formulas: dict[str, Bound]
) -> Iterator[Entry]:
    for name, term in m.stated.money.terms.items():
        own, linear = Notation(symbols, f"cost {name}"), term.amount.total(len(program.cost))
        quadratic, stated = m.hierarchy.quadratic_costs.get(name), formulas.get(name)
        if quadratic is None and stated is not None and stated.is_cost(*linear):
            parts, notes = stated.typeset(own)
        else:
            parts = total(
                program, own, linear, Products.of() if quadratic is None else quadratic.amount.products
            )
            notes = [MISMATCH] * (stated is not None)
        traits = Traits(_currency(m), block="" if stated is None else stated.block)
        yield Entry("cost", name, traits, f"{_cost_symbol(name)} = {in_lines(parts)}", own.used, tuple(notes))


def _cost_symbol(name: str) -> str:
    return f"F^{{{name_in_math(name)}}}"


def _currency(m: LevelledModel) -> str:
    return "" if m.case is None else m.case.currency
