"""A model as entries to print: one for each family of variables or rows, each cost and each goal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.case.series import Floats
from ecopt.model.assemble import program_of
from ecopt.model.levels import LevelledModel
from ecopt.model.program import Family, Program, Traits
from ecopt.model.quadratic import Products
from ecopt.report.math_notation import Notation, letter, name_in_math, subscript
from ecopt.report.math_terms import Number, dims_of, terms_of

_ONE_ROW = Family((), np.zeros(1, dtype=int), np.zeros(1, dtype=int))


@dataclass(frozen=True)
class Entry:
    kind: str  # "goal", "cost", "variable" or "constraint"
    name: str
    traits: Traits
    equation: str  # LaTeX, whose further lines start with &
    symbols: list[tuple[str, str, Number]]
    notes: tuple[str, ...] = ()


def entries_of(m: LevelledModel, figures: bool = True) -> list[Entry]:
    program = program_of(m)
    level_of = {name: level.name for level in m.hierarchy.levels.values() for name in level.variables}
    entries = list(_goals(m, program, figures))
    for name, family in program.columns.items():
        if len(family.cells):
            entries.append(_variable(program, name, family, level_of.get(name), Notation(figures)))
    for first, second in m.stated.exclusive:
        pair = [name_in_math(name) + subscript(dims_of(program.columns[name])) for name in (first, second)]
        traits = Traits(description="never both above zero", block=program.columns[first].traits.block)
        entries.append(
            Entry("constraint", f"{first} or {second}", traits, r" \cdot ".join(pair) + " = 0", [])
        )
    level_of = {name: level.name for level in m.hierarchy.levels.values() for name in level.rows}
    for name, family in program.rows.items():
        if len(family.cells):
            entries.append(_constraint(program, name, family, level_of.get(name), Notation(figures)))
    return entries


def _variable(program: Program, name: str, family: Family, level: str | None, notation: Notation) -> Entry:
    lower, upper = (notation.number(Number.over(family, each)) for each in (program.lower, program.upper))
    symbol = name_in_math(name) + subscript(dims_of(family))
    whole = r", \quad \text{integer}" if program.integer[family.positions].any() else ""
    notes = (f"Chosen by level '{level}'.",) if level else ()
    equation = rf"{lower} \le {symbol} \le {upper}{whole}"
    return Entry("variable", name, family.traits, equation, notation.symbols, notes)


def _constraint(program: Program, name: str, family: Family, level: str | None, notation: Notation) -> Entry:
    terms = terms_of(program, family, program.matrix[family.positions])
    lower, upper = (each[family.positions] for each in (program.row_lower, program.row_upper))
    equation = notation.summed(terms)
    if (lower == upper).all():
        equation += f" = {notation.number(Number.over(family, program.row_upper))}"
    elif np.isinf(upper).all():
        equation += rf" \ge {notation.number(Number.over(family, program.row_lower))}"
    else:
        if np.isfinite(lower).any():
            equation = rf"{notation.number(Number.over(family, program.row_lower))} \le {equation}"
        equation += rf" \le {notation.number(Number.over(family, program.row_upper))}"
    if family.coords:
        equation += rf" \qquad \forall\, {','.join(_domain(program, index) for index in family.coords)}"
    count, cells = len(family.cells), int(np.prod(family.shape))
    notes = [f"A row of level '{level}'."] if level else []
    notes += ["The step before the first is the last one."] * any(term.cyclic for term in terms)
    notes += [f"Stated for {count:,} of {cells:,} cells."] * (notation.figures and count < cells)
    return Entry("constraint", name, family.traits, equation, notation.symbols, tuple(notes))


def _domain(program: Program, index: pd.Index) -> str:
    """Rows over a part of the horizon say so."""
    if index.name != "time" or len(index) >= len(horizon := program.horizon):
        return letter(str(index.name))
    steps = horizon.get_indexer(index) + 1
    last = "T" if steps[-1] == len(horizon) else steps[-1]
    if len(steps) == 1:
        return f"t = {last}"
    return rf"t = {steps[0]} \dots {last}" if (np.diff(steps) == 1).all() else r"\text{some } t"


def _goals(m: LevelledModel, program: Program, figures: bool) -> Iterator[Entry]:
    width, currency = len(program.cost), "" if m.case is None else m.case.currency

    def entry(kind: str, name: str, about: str, linear: tuple[Floats, float], products: Products) -> Entry:
        notation, terms = Notation(figures), terms_of(program, _ONE_ROW, sp.csr_array(linear[0][None]))
        text = notation.summed(terms, _rest(program, notation, linear[1], products))
        traits = Traits(currency if kind == "cost" else "", about)
        return Entry(kind, name, traits, text, notation.symbols)

    verbs = {1: "minimise", -1: "maximise"}
    if m.stated.goal is None:
        total = " + ".join(map(name_in_math, m.stated.money.terms)) or "0"
        yield Entry("goal", "objective", Traits(currency, "minimise the sum of the costs"), total, [])
    else:
        yield entry(
            "goal",
            "objective",
            verbs[m.stated.goal[0]],
            m.stated.goal[1].total(width),
            m.hierarchy.goal_products,
        )
    for rank, each in enumerate(program.tie_breaks, 1):
        about = "minimise among the schedules that are best so far"
        yield entry("goal", f"tie-break {rank}", about, (each.cost, 0), Products.of())
    for level in m.hierarchy.levels.values():
        whole = level.by_follower(level.objective_terms, ())
        about = f"{verbs[level.sense]}, given the decisions of " + (
            f"level '{level.parent.name}'" if level.parent else "the leader"
        )
        yield entry("goal", f"level {level.name}", about, whole.linear.total(width), whole.products)
    for name, term in m.stated.money.terms.items():
        products = (
            m.hierarchy.quadratic_costs[name].amount.products
            if name in m.hierarchy.quadratic_costs
            else Products.of()
        )
        yield entry("cost", name, "", term.amount.total(width), products)


def _rest(program: Program, notation: Notation, constant: float, products: Products) -> Iterator[str]:
    """The products of two variables, each read as a row of its first one, and the constant."""
    if len(products):
        shape = (len(program.cost),) * 2
        weights = sp.csr_array((products.weight, (products.first, products.second)), shape=shape)
        for name, family in program.columns.items():
            first = name_in_math(name) + subscript(dims := dims_of(family))
            for term in terms_of(program, family, weights[family.positions]):
                yield notation.term(replace(term, summed=(*dims, *term.summed)), times=first)
    if constant:
        yield f"{'-' if constant < 0 else '+'} {notation.number(Number((), abs(constant), abs(constant)))}"
