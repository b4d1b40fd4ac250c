"""What the matrix of a model shows before it is solved: sizes, ranges, unused variables and big-Ms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.model.assemble import program_of
from ecopt.model.core import ModelCore
from ecopt.program.program import Program, name_of

INTEGER_TOLERANCE = 1e-6  # HiGHS takes a value this near to a whole number as whole
_LOOSE = 100  # times what is needed
_LARGE = 1e5  # where no bound says what is needed
_WIDE = 1e9  # the ratio of coefficients beyond which solvers' tolerances mean little


@dataclass(frozen=True)
class BigM:
    """A binary's coefficient, and the most that the rest of its row could need; 0 if that is unbounded."""

    constraint: str
    variable: str
    size: float
    needed: float

    @property
    def leak(self) -> float:
        return self.size * INTEGER_TOLERANCE

    def __str__(self) -> str:
        need = f"the bounds need {self.needed:.4g}" if self.needed else "no bound justifies it"
        return (
            f"'{self.variable}' has the big-M {self.size:.4g} in '{self.constraint}', but {need}; "
            f"a binary that the solver takes for 0 lets {self.leak:.2g} through"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """A model's sizes and ranges by family, and its warnings. Ranges are of absolute values other than 0."""

    variables: pd.DataFrame
    constraints: pd.DataFrame
    unused: dict[str, int]  # variables that could move, but are in no row and no goal
    big_ms: tuple[BigM, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        counts = [*self.variables[["count", "integers"]].sum(), *self.constraints[["count", "terms"]].sum()]
        head = "{:,} variables ({:,} integer), {:,} constraints, {:,} terms".format(*counts)
        tables = [
            table.reset_index().to_string(index=False, float_format="{:.3g}".format, na_rep="")
            for table in (self.variables, self.constraints)
            if len(table)
        ]
        return "\n\n".join([head, *tables, "\n".join(self.warnings) or "nothing looks suspicious"])


def diagnose(m: ModelCore) -> Diagnosis:
    """Diagnose the model as it is stated, before any fast path and any follower's conditions."""
    program = program_of(m)
    variables = {}
    for name, family in program.columns.items():
        own = family.positions
        costs, limits = _range(program.cost[own]), _range(program.lower[own], program.upper[own])
        variables[name] = [len(own), int(program.integer[own].sum()), *costs, *limits]
    constraints = {}
    for name, family in program.rows.items():
        terms, bounds = program.matrix[family.positions].data, (program.row_lower, program.row_upper)
        sides = _range(*(each[family.positions] for each in bounds))
        constraints[name] = [len(family.positions), np.count_nonzero(terms), *_range(terms), *sides]
    unused, found = _unused(m, program), tuple(big_ms(program))
    warnings = [f"'{name}' has {count:,} variables in no row and no goal" for name, count in unused.items()]
    warnings += map(str, found)
    warnings += [
        f"level '{name}' has the guessed big_m {level.form.big_m:g}, which proves nothing"
        for name, level in m.hierarchy.levels.items()
        if level.form.big_m is not None
    ]
    least, most = _range(program.matrix.data)
    if most > _WIDE * least:
        warnings.append(f"the coefficients range from {least:.3g} to {most:.3g}; choose other units")
    bounds_of = ["least_bound", "most_bound"]
    return Diagnosis(
        _table(variables, "variable", ["count", "integers", "least_cost", "most_cost", *bounds_of]),
        _table(constraints, "constraint", ["count", "terms", "least_factor", "most_factor", *bounds_of]),
        unused,
        found,
        tuple(warnings),
    )


def big_ms(program: Program) -> list[BigM]:
    """The worst of each family of rows that is far above what the other variables' bounds need."""
    binary = program.integer & (program.upper - program.lower == 1)
    reach = np.where(binary, 0, np.maximum(np.abs(program.lower), np.abs(program.upper)))
    terms = sp.coo_array(abs(program.matrix))
    terms.eliminate_zeros()
    rest = np.bincount(terms.row, terms.data * reach[terms.col], len(program.row_lower))
    # A row that is to hold only where its binary is 1 has the M in its bound too.
    sides = np.where(np.isfinite(program.row_upper), program.row_upper, program.row_lower)[terms.row]
    needed = rest[terms.row] + np.minimum(np.abs(sides), np.abs(np.abs(sides) - terms.data))
    excess = terms.data / np.where(np.isinf(needed), _LARGE, _LOOSE * np.maximum(needed, 1))
    excess *= binary[terms.col] & (rest[terms.row] > 0)
    found = []
    for name, family in program.rows.items():
        own = excess * np.isin(terms.row, family.positions)
        if own.max(initial=0) >= 1:
            worst = own.argmax()
            variable = name_of(program.columns, terms.col[worst])
            need = float(np.nan_to_num(needed[worst], posinf=0))
            found.append(BigM(name, variable, float(terms.data[worst]), need))
    return found


def _unused(m: ModelCore, program: Program) -> dict[str, int]:
    width = len(program.cost)
    used = (abs(program.matrix).sum(axis=0) > 0) | (program.cost != 0) | (program.lower == program.upper)
    for goal in program.tie_breaks:
        used |= goal.cost != 0
    products = [term.products for term in m.stated.objective_terms]
    for level in m.hierarchy.levels.values():
        for term in level.objective_terms:
            used |= term.linear.total(width)[0] != 0
            products.append(term.products)
    for each in products:
        used[each.first] = used[each.second] = True
    counts = {name: int((~used[family.positions]).sum()) for name, family in program.columns.items()}
    return {name: count for name, count in counts.items() if count}


def _range(*arrays: Floats) -> tuple[float, float]:
    sizes = np.abs(np.concatenate(arrays))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return (float(sizes.min()), float(sizes.max())) if sizes.size else (np.nan, np.nan)


def _table(rows: dict[str, list[Any]], kind: str, columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=kind), columns)
