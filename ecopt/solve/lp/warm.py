"""Where one LP ended, as a start for the next point of a sweep or the next round of the AC flow."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from ecopt.arrays import Floats, Ints, Mask
from ecopt.options import Settings, WarmStarts, warm_starts
from ecopt.program.program import Family, Program
from ecopt.solve.solution import Basis, Solution

AC_ROUNDS = "ac flow"  # the `case` of the starts that the rounds of one solve share
_MOST_KEPT = 16


@dataclass(frozen=True, eq=False)
class Start:
    """Where the simplex method ended."""

    columns: tuple[object, ...]  # see `layout`
    rows: Mapping[str, Family]
    basis: Basis
    events: list[Mask]  # of each stack of segments


def common_rows(program: Program, earlier: Mapping[str, Family]) -> Ints:
    """The positions of the same rows here and in an earlier program. Data decides which limits have a row."""
    pairs = [np.zeros((2, 0), dtype=int)]
    for name, family in program.rows.items():
        if (other := earlier.get(name)) and other.shape == family.shape:
            _, new, old = np.intersect1d(family.cells, other.cells, assume_unique=True, return_indices=True)
            pairs.append(np.stack([family.positions[new], other.positions[old]]))
    return np.hstack(pairs)


def _bare_rows(program: Program) -> dict[str, Family]:
    """Without the traits, whose `explain` can keep a whole model alive."""
    return {name: Family(each.coords, each.cells, each.positions) for name, each in program.rows.items()}


def layout(program: Program) -> tuple[object, ...]:
    """What tells a program's columns from another's, and one part of a program from the next."""
    families = ((name, each.shape, *each.cells[:1]) for name, each in program.columns.items())
    return len(program.cost), *families


def recall(program: Program, settings: Settings) -> Start | None:
    """That of the same case at the last point, or else the latest with the same columns."""
    if (starts := current_starts(program, settings)) is None:
        return None
    columns = layout(program)
    alike = [each for each in starts.kept.values() if isinstance(each, Start) and each.columns == columns]
    return starts.kept.get(_key(program, starts.case)) or (alike[-1] if alike else None)


def remember(program: Program, settings: Settings, basis: Basis, events: list[Mask]) -> None:
    if (starts := current_starts(program, settings)) is None:
        return
    starts.kept.pop(key := _key(program, starts.case), None)
    starts.kept[key] = Start(layout(program), _bare_rows(program), *deepcopy((basis, events)))
    if len(starts.kept) > _MOST_KEPT:
        del starts.kept[next(iter(starts.kept))]


def recall_point(program: Program, settings: Settings) -> tuple[Floats, Floats] | None:
    """The values and duals at which the interior point last ended, for the same columns and costs."""
    starts = current_starts(program, settings)
    if starts is None or (key := _point_key(program)) not in starts.kept:
        return None
    rows, found = starts.kept.pop(key)
    duals, (here, there) = np.zeros(len(program.row_lower)), common_rows(program, rows)
    duals[here] = found.duals[there]
    return found.values, duals


def remember_point(program: Program, settings: Settings, found: Solution) -> None:
    if (starts := current_starts(program, settings)) is not None and starts.case == AC_ROUNDS:
        starts.kept[_point_key(program)] = _bare_rows(program), found


def _point_key(program: Program) -> tuple[object, ...]:
    return layout(program), hash(program.cost.tobytes())


def _key(program: Program, case: str) -> tuple[object, ...]:
    """Tie-breaks have rows of their own, and so a start of their own."""
    return case, layout(program), tuple(name for name, each in program.rows.items() if not each.traits.lazy)


def current_starts(program: Program, settings: Settings) -> WarmStarts | None:
    """The starts to use. A sweep has none where its answer would depend on the point before."""
    starts = warm_starts.get()
    if settings.plain or settings.solver != "highs" or not (starts and starts.active and program.columns):
        return None
    return None if starts.case != AC_ROUNDS and (settings.window_hours or settings.gap) else starts
