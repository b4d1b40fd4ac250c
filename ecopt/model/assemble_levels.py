"""From the levels that a modeller has stated by name to the structures of a program."""

from collections.abc import Iterator
from uuid import uuid4

import numpy as np

from ecopt.arrays import Ints
from ecopt.errors import ModelError
from ecopt.model.followers import OF_ROW, Followers, Total
from ecopt.model.hierarchy import Hierarchy, LowerLevel
from ecopt.program.program import Program

_SIDES = {None: OF_ROW, "lower": 0, "upper": 1}


def followers_of(
    hierarchy: Hierarchy, program: Program, parent: LowerLevel | None = None
) -> Iterator[Followers]:
    """The levels that follow `parent`, or else the leader, each with those below it."""
    for level in (each for each in hierarchy.levels.values() if each.parent is parent):
        for first, second in level.exclusive:
            if (first in level.variables) != (second in level.variables):
                raise ModelError(
                    f"level '{level.name}': exclusive joins '{first}' and '{second}', of different levels"
                )
        below = tuple(followers_of(hierarchy, program, level))
        bounded = [(program.rows[name], bounds) for name, bounds in level.dual_bounds.items()]
        bounds = [
            level.sense * np.array([least.constant.ravel(), most.constant.ravel()])[:, family.cells]
            for family, (least, most, _) in bounded
        ]
        yield Followers(
            key=uuid4(),
            name=level.name,
            sense=level.sense,
            over=level.over,
            count=len(level.labels[0]) if level.labels else 1,
            form=level.form,
            columns=_joined([program.columns[name].positions for name in level.variables]),
            rows=_joined([program.rows[name].positions for name in level.rows]),
            objective=level.by_follower(level.objective_terms, ()) * level.sense,
            owners=_owners(level, program, _joined([np.r_[each.span, each.stand_ins] for each in below])),
            exclusive=np.hstack([np.zeros((2, 0), dtype=np.int64), *level.exclusive.values()]),
            duals=np.hstack([np.zeros((3, 0), dtype=np.int64), *_duals(level, program)]),
            totals=tuple(_totals(level, program)),
            bounded_rows=_joined([family.positions for family, _ in bounded]),
            dual_bounds=np.sort(np.hstack([np.zeros((2, 0)), *bounds]), axis=0),
            is_nested=parent is not None,
            below=below,
        )


def _owners(level: LowerLevel, program: Program, lower_columns: Ints) -> Ints:
    if not level.labels:
        return np.zeros((2, 0), dtype=np.int64)
    (followers,) = level.labels
    owner, by_label = level.followers_of_columns(followers), np.full(len(program.cost), -1)
    for name in level.variables:
        family = program.columns[name]
        if (stray := np.flatnonzero(owner[family.positions] < 0)).size:
            raise ModelError(_why_unowned(level, name, family.labels(stray[0])))
    for family in program.columns.values() if lower_columns.size else ():
        by_label[family.positions] = level.followers_of_cells(family.coords, family.cells, followers)
    owner[lower_columns] = by_label[lower_columns]
    return np.array([known := np.flatnonzero(owner >= 0), owner[known]])


def _why_unowned(level: LowerLevel, variable: str, labels: dict[str, object]) -> str:
    subject = f"level '{level.name}' has a follower for each {level.over}, but"
    owned = {each.index.name for each in level.owners if level.over == "member"}
    if dim := next((dim for dim in labels if dim in owned), None):
        return f"{subject} {dim} '{labels[dim]}' has no owner. Give it one, or add it outside the level"
    return f"{subject} its variable '{variable}' lacks that dimension"


def _duals(level: LowerLevel, program: Program) -> Iterator[Ints]:
    for (name, bound), variable in level.duals.items():
        columns = program.columns[variable.name].positions
        priced = (program.columns if bound else program.rows)[name].grid().ravel()
        yield np.array([columns, priced, np.full(len(columns), _SIDES[bound])])


def _totals(level: LowerLevel, program: Program) -> Iterator[Total]:
    for kind, variable in level.figures.items():
        family, is_payment = program.columns[variable.name], kind.startswith("payment")
        if family.coords and not family.coords[0].equals(level.coords[0]):
            raise ModelError(f"level '{level.name}': gained followers after its {kind} was read")
        if is_payment and not level.payment_terms:
            raise ModelError(f"level '{level.name}': has no {kind}, as none of its costs has payee=m")
        stated = level.by_follower(
            level.payment_terms if is_payment else level.objective_terms, family.coords
        )
        yield Total(kind, variable.name, family.positions, stated)


def _joined(parts: list[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, dtype=np.int64), *parts])
