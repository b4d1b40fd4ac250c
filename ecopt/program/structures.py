"""What a block knows of the matrix and a method of the solve chain may exploit.

A structure is a hint. A method checks on the matrix that it still holds, as a user may have added rows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.program.program import Program, Renumber, Structure


@dataclass(frozen=True, eq=False)
class Segments(Structure):
    """One store's energy, split into segments of rising wear. The arrays end in time."""

    energy: Ints
    levels: Ints  # segment × time
    drains: Ints  # of all segments but the first, as are `fall_rows`
    sum_rows: Ints
    fall_rows: Ints
    first_initial: float  # kWh in the first segment at the start of the whole horizon
    capacity: int = -1  # its column, where it is a variable

    def renumbered(self, column: Renumber, row: Renumber, values: Floats | None = None) -> Self | None:
        """The segments over the steps that are kept, if those are one run."""
        steps = np.flatnonzero(column(self.energy) >= 0)
        if not steps.size or steps[-1] - steps[0] >= len(steps):
            return None
        kept = slice(steps[0], steps[-1] + 1)
        moved = {key: column(getattr(self, key)[..., kept]) for key in ("energy", "levels", "drains")}
        moved |= {key: row(getattr(self, key)[..., kept]) for key in ("sum_rows", "fall_rows")}
        if any((each < 0).any() for each in moved.values()):
            return None
        capacity = -1 if self.capacity < 0 else int(column(np.array([self.capacity]))[0])
        return replace(self, capacity=capacity, **moved)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Service(Structure):
    """The rows that keep each home's service from being negative: home × time."""

    rows: Ints
    summed: bool  # whether the rest of the model sees only the sum over homes

    def renumbered(self, column: Renumber, row: Renumber, values: Floats | None = None) -> Self | None:
        rows = row(self.rows)
        rows = rows[:, (rows >= 0).any(axis=0)]
        return replace(self, rows=rows) if rows.size and rows.min() >= 0 else None


@dataclass(frozen=True, eq=False)
class Urgent(Structure):
    """Columns whose sum is minimised before the objective is."""

    is_demand = True

    columns: Ints

    def renumbered(self, column: Renumber, row: Renumber, values: Floats | None = None) -> Self | None:
        columns = column(self.columns)
        return replace(self, columns=columns[columns >= 0]) if columns.max(initial=-1) >= 0 else None


@dataclass(frozen=True)
class Declared:
    """A block's structures in `Model.hints`: a function, as rows have no positions before assembly."""

    structures: Callable[[Program], Iterator[Structure]]


def segments(
    energy: Ints,
    columns: tuple[str, str],
    rows: tuple[str, str],
    first_initial: Floats,
    capacity: Ints | None,
) -> Declared:
    """Declare stores' segments. `columns` name the levels and the drains, `rows` the sums and the falls."""

    def structures(program: Program) -> Iterator[Structure]:
        if set(rows) <= set(program.rows):
            levels, drains = (program.columns[name].grid() for name in columns)
            sums, falls = (program.rows[name] for name in rows)
            dims = program.columns[columns[0]].dims
            grids = zip(energy, levels, drains, sums.grid(*dims[::2]), falls.grid(*dims), strict=True)
            for n, own in enumerate(grids):
                if all((each >= 0).all() for each in own):
                    yield Segments(*own, first_initial[n], -1 if capacity is None else capacity[n])

    return Declared(structures)


def urgent(variable: str) -> Declared:
    return Declared(lambda program: iter([Urgent(program.columns[variable].positions)]))
