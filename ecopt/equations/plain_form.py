"""A model with the rows that a block has eliminated, since those are the ones that a reader knows."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any, cast

import linopy

from ecopt.model.assemble import program_of
from ecopt.model.core import ModelCore
from ecopt.program.program import Program


@contextmanager
def in_plain_form(m: ModelCore) -> Iterator[tuple[ModelCore, Program]]:
    """`m.hints["plain form"]` names the rows that a block has added, and a function that states them plainly.

    That runs on a copy, which shares linopy's model for the time being, as all variables belong to it.
    """
    if (form := m.hints.get("plain form")) is None:
        yield m, program_of(m)
        return
    (rows, state), fork = form, _with_own_containers(m)
    fork.stated, fork.power = _with_own_containers(m.stated), _with_own_containers(m.power)
    fork.power.model, fork.hierarchy = fork, type(m.hierarchy)()
    fork.hints = {}
    kept: dict[str, Any] = {
        slot: getattr(m.linopy, slot) for slot in linopy.Model.__slots__[:-1] if hasattr(m.linopy, slot)
    }
    try:
        for slot, value in kept.items():
            if isinstance(value, linopy.Variables | linopy.Constraints):
                setattr(m.linopy, slot, cast(Any, type(value))(copy(value.data), m.linopy))
        for name in rows:
            m.linopy.constraints.data.pop(name, None)
            fork.stated.broken_rows.pop(name, None)
        with fork.stated.building("lindistflow"):
            state(fork)
        program, fork.hierarchy = program_of(fork), m.hierarchy
        yield fork, program
    finally:
        for slot, value in kept.items():
            setattr(m.linopy, slot, value)


def _with_own_containers(owner: Any) -> Any:
    made = copy(owner)
    vars(made).update(
        {key: copy(each) for key, each in vars(made).items() if isinstance(each, list | dict | set)}
    )
    return made
