"""New columns and rows for a program, labelled like the families that they derive from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Ints
from ecopt.program.program import Family, Program, Traits
from ecopt.program.rows import flat_rows

Families = Mapping[str, Family]  # whose positions count from the first new column or row


def mirrored(families: Families, positions: Ints, name: str, unit: str, description: str) -> Families:
    """Families with an entry for each of the sorted `positions`, labelled as its source is.

    In the three texts, `<name>` and `<unit>` stand for that family's.
    """
    made, padded = {}, np.r_[positions, -1]
    for source, family in families.items():
        places = np.searchsorted(positions, family.positions)
        if (kept := padded[places] == family.positions).any():
            own_unit = unit.replace("<unit>", family.traits.unit) if family.traits.unit else ""
            traits = Traits(own_unit, description.replace("<name>", source), physical=True)
            own_name = name.replace("<name>", source)
            made[own_name] = Family(family.coords, family.cells[kept], places[kept], traits)
    return made


def numbered(name: str, count: int, dim: str, unit: str, description: str) -> Families:
    cells = np.arange(count)
    traits = Traits(unit, description, physical=True)
    return {name: Family((pd.RangeIndex(count, name=dim),), cells, cells, traits)} if count else {}


def add_columns(
    program: Program, lower: Any, upper: Any, families: Families | None = None, integer: bool = False
) -> tuple[Program, Ints]:
    """The program with a new column for each entry of `lower`, and their positions."""
    start, count = len(program.cost), len(lower)
    grown = program.with_columns(None, np.zeros(count), upper, integer, lower)
    return replace(grown, columns=_joined(program.columns, families, start)), start + np.arange(count)


def add_rows(
    program: Program, terms: Any, lower: Any, upper: Any, families: Families | None = None
) -> Program:
    """The program with these rows, which only `families` label."""
    grown = program.with_rows("", flat_rows(sp.csr_array(terms), lower, upper))
    return replace(grown, rows=_joined(program.rows, families, len(program.row_lower)))


def entries(weights: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> sp.csr_array:
    weights = np.broadcast_to(np.asarray(weights, dtype=float), len(rows))
    return sp.csr_array((weights, (rows, columns)), shape=shape)


def picker(columns: Ints, width: int) -> sp.csr_array:
    """The matrix that picks these columns' values, with an empty row for each -1."""
    (present,) = np.nonzero(columns >= 0)
    return entries(1, present, columns[present], (len(columns), width))


def _joined(known: Families, new: Families | None, start: int) -> Families:
    joined = dict(known)
    for name, family in (new or {}).items():
        while name in joined:
            name += "_"
        joined[name] = replace(family, positions=family.positions + start)
    return joined
