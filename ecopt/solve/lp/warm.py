"""Where one LP ended, as a start for the next point of a sweep. It changes the path, not the optimum."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ecopt.arrays import Ints, Mask
from ecopt.options import Settings, WarmStarts, warm_starts
from ecopt.program.program import Family, Program
from ecopt.solve.solution import Basis

AC_ROUNDS = "ac flow"  # the `case` of the starts that the rounds of one solve share
_MOST_KEPT = 16


@dataclass(frozen=True, eq=False)
class Start:
    columns: tuple[object, ...]  # see `layout`
    rows: Mapping[str, tuple[tuple[int, ...], Ints, Ints]]  # each family's shape, cells and positions
    basis: Basis
    events: list[Mask]  # of each stack of segments

    @classmethod
    def of(cls, program: Program, basis: Basis, events: list[Mask]) -> "Start":
        rows = {name: (each.shape, each.cells, each.positions) for name, each in program.rows.items()}
        return cls(layout(program), rows, basis, events)

    def common_rows(self, families: Mapping[str, Family]) -> tuple[Ints, Ints]:
        """Their positions in `families` and in this start. The data decides which limits have a row."""
        pairs = [np.zeros((2, 0), dtype=int)]
        for name, family in families.items():
            if name in self.rows and self.rows[name][0] == family.shape:
                _, cells, positions = self.rows[name]
                new, old = np.intersect1d(family.cells, cells, assume_unique=True, return_indices=True)[1:]
                pairs.append(np.stack([family.positions[new], positions[old]]))
        new, old = np.hstack(pairs)
        return new, old


def layout(program: Program) -> tuple[object, ...]:
    return (len(program.cost), *((name, each.shape) for name, each in program.columns.items()))


def recall(program: Program, settings: Settings) -> Start | None:
    """That of the same case at the last point, or else the latest with the same columns."""
    if (starts := current_starts(program, settings)) is None:
        return None
    columns = layout(program)
    alike = [each for each in starts.kept.values() if each.columns == columns]
    return starts.kept.get(_key(program, starts.case)) or (alike[-1] if alike else None)


def remember(program: Program, settings: Settings, start: Callable[[], Start]) -> None:
    if (starts := current_starts(program, settings)) is None:
        return
    starts.kept.pop(key := _key(program, starts.case), None)
    starts.kept[key] = start()
    if len(starts.kept) > _MOST_KEPT:
        del starts.kept[next(iter(starts.kept))]


def _key(program: Program, case: str) -> tuple[object, ...]:
    """Tie-breaks have rows of their own, and so a start of their own."""
    return case, layout(program), tuple(name for name, each in program.rows.items() if not each.traits.lazy)


def current_starts(program: Program, settings: Settings) -> WarmStarts | None:
    """The starts to use. A sweep has none where its answer would depend on the point before."""
    starts = warm_starts.get()
    if (
        starts is None
        or not starts.active
        or not program.columns
        or settings.plain
        or settings.solver != "highs"
    ):
        return None
    return None if starts.case != AC_ROUNDS and (settings.window_hours or settings.gap) else starts
