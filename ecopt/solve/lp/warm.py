"""Where one LP ended, as a start for the next point of a sweep or the next round of the AC flow."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecopt.arrays import Floats, Mask
from ecopt.options import Settings, WarmStarts, warm_starts
from ecopt.program.program import Family, Program
from ecopt.solve.solution import Basis

AC_ROUNDS = "ac flow"  # the `case` of the starts that the rounds of one solve share
_MOST_KEPT = 16


class Start:
    """A basis with the `events` of each stack of segments, or an interior point's values and duals."""

    def __init__(
        self, program: Program, by_column: NDArray[Any], by_row: NDArray[Any], events: Iterable[Mask] = ()
    ) -> None:
        self.by_column, self._by_row, self.events = by_column, by_row, [each.copy() for each in events]
        # Without the traits, whose `explain` can keep a whole model alive.
        self._rows = {
            name: Family(own.coords, own.cells, own.positions) for name, own in program.rows.items()
        }

    def fill_rows(self, program: Program, by_row: NDArray[Any]) -> None:
        """Write its entries for the rows that this program has too. Data decides which limits have a row."""
        for name, family in program.rows.items():
            if (other := self._rows.get(name)) and other.shape == family.shape:
                _, new, old = np.intersect1d(family.cells, other.cells, True, return_indices=True)
                by_row[family.positions[new]] = self._by_row[other.positions[old]]


def recall_basis(program: Program, settings: Settings) -> Start | None:
    """The start of the same case at the last point, or else the latest with the same columns."""
    if (starts := current_starts(program, settings)) is None:
        return None
    own = _basis_key(program, starts.case)
    alike = (each for key, each in reversed(starts.kept.items()) if key[0] == own[0])
    return starts.kept.get(own) or next(alike, None)


def remember_basis(program: Program, settings: Settings, basis: Basis, events: Iterable[Mask]) -> None:
    if (starts := current_starts(program, settings)) is None:
        return
    starts.kept.pop(key := _basis_key(program, starts.case), None)
    starts.kept[key] = Start(program, basis[0].copy(), basis[1].copy(), events)
    if len(starts.kept) > _MOST_KEPT:
        del starts.kept[next(iter(starts.kept))]


def recall_point(program: Program, settings: Settings) -> Start | None:
    """Where the interior point last ended, for the same columns and costs."""
    starts = current_starts(program, settings)
    return None if starts is None else starts.kept.pop(_point_key(program), None)


def remember_point(program: Program, settings: Settings, values: Floats, duals: Floats) -> None:
    if (starts := current_starts(program, settings)) is not None and starts.case == AC_ROUNDS:
        starts.kept[_point_key(program)] = Start(program, values, duals)


def current_starts(program: Program, settings: Settings) -> WarmStarts | None:
    """The starts to use. A sweep has none where its answer would depend on the point before."""
    starts = warm_starts.get()
    if settings.plain or settings.solver != "highs" or not (starts and starts.active and program.columns):
        return None
    return None if starts.case != AC_ROUNDS and (settings.window_hours or settings.gap) else starts


def _layout(program: Program) -> tuple[object, ...]:
    """What tells a program's columns from another's, and one part of a program from the next."""
    return len(program.cost), *((name, each.shape, *each.cells[:1]) for name, each in program.columns.items())


def _basis_key(program: Program, case: str) -> tuple[object, ...]:
    """The key of a simplex start. Tie-breaks have rows of their own, and so a start of their own."""
    return _layout(program), case, *(name for name, each in program.rows.items() if not each.traits.lazy)


def _point_key(program: Program) -> tuple[object, ...]:
    return hash(program.cost.tobytes()), _layout(program)
