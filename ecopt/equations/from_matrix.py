"""Rows, bounds and sums as the matrix holds them, in pieces between which a line may break."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.equations.notation import Notation, figure_in_math
from ecopt.equations.symbols import Quantity, indexed
from ecopt.equations.terms import Number, dims_of, terms_of
from ecopt.model.quadratic import Products
from ecopt.program.program import Family, Program

ONE_ROW = Family((), np.zeros(1, dtype=int), np.zeros(1, dtype=int))


def bound(program: Program, name: str, side: str, notation: Notation) -> str:
    """A variable's "lower" or "upper" bound, as its symbol with a bar. An infinite one is empty."""
    family = program.columns[name]
    number = Number.over(family, getattr(program, side))
    if not number.dims and number.most in (0, 1, -np.inf, np.inf):
        return "" if np.isinf(number.most) else figure_in_math(number.most)
    bar = r"\underline" if side == "lower" else r"\overline"
    barred = re.sub(
        r"^(\\?[a-zA-Z]+(?=\^)|.+)", lambda found: f"{bar}{{{found[0]}}}", notation.symbols.of(name)
    )
    latex = indexed(barred, notation.letters(number.dims))
    span = number.least, number.most
    notation.used.append(
        Quantity("parameter", latex, "", family.traits.unit, f"{side} bound of {name}", span)
    )
    return latex


def bounds(program: Program, name: str, family: Family, notation: Notation) -> list[str]:
    lower, upper = (bound(program, name, side, notation) for side in ("lower", "upper"))
    symbol = notation.variable(name, dims_of(family))
    return [r" \le ".join(filter(None, [lower, symbol, upper])) + r" \text{ free}" * (not lower + upper)]


def row(program: Program, family: Family, notation: Notation) -> tuple[list[str], list[str]]:
    """With its notes."""
    terms = terms_of(program, family, program.matrix[family.positions])
    lower, upper = (each[family.positions] for each in (program.row_lower, program.row_upper))
    parts = [*map(notation.term, terms)] or ["0"]

    def limit(values: Floats, place: str) -> str:
        return notation.number(Number.over(family, values), place, place)

    if np.isinf(upper).all():
        parts.append(rf"\ge {limit(program.row_lower, 'right-hand side')}")
    else:
        if np.isfinite(lower).any() and (lower != upper).any():
            parts[0] = rf"{limit(program.row_lower, 'lower limit')} \le {parts[0].removeprefix('+ ')}"
        sign = "=" if (lower == upper).all() else r"\le"
        parts.append(f"{sign} {limit(program.row_upper, 'right-hand side')}")
    return parts, ["Before the first step stands the last step."] * any(term.cyclic for term in terms)


def total(
    program: Program, notation: Notation, linear: tuple[Floats, float], products: Products
) -> list[str]:
    """A product of two variables is read as a row of its first one."""
    parts = [*map(notation.term, terms_of(program, ONE_ROW, sp.csr_array(linear[0][None])))]
    shape = (len(program.cost),) * 2
    weights = sp.csr_array((products.weight, (products.first, products.second)), shape=shape)
    for name, family in program.columns.items() if len(products) else ():
        for term in terms_of(program, family, weights[family.positions]):
            summed = replace(term, summed=(*dims_of(family), *term.summed))
            parts.append(notation.term(summed, times=notation.variable(name, dims_of(family))))
    if constant := linear[1]:
        size = notation.number(Number((), abs(constant), abs(constant)), "constant", "constant")
        parts.append(f"{'-' if constant < 0 else '+'} {size}")
    return parts


def for_all(program: Program, family: Family, notation: Notation) -> str:
    domains = [_domain(program, index, notation) for index in family.coords]
    return rf"\qquad \forall\, {','.join(domains)}" if domains else ""


def _domain(program: Program, index: pd.Index, notation: Notation) -> str:
    """Rows over a part of the horizon say so."""
    (letter,) = notation.letters([str(index.name)])
    if index.name != "time" or len(index) >= len(horizon := program.horizon):
        return letter
    steps = horizon.get_indexer(index) + 1
    last = "T" if steps[-1] == len(horizon) else steps[-1]
    if len(steps) == 1:
        return f"{letter} = {last}"
    return (
        rf"{letter} = {steps[0]} \dots {last}" if (np.diff(steps) == 1).all() else rf"\text{{some }} {letter}"
    )
