"""A model with the rows that a reader knows, in place of those that a block gives the solver."""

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
    """With each of `m.stated.printed_forms`.

    They run on a copy, which shares linopy's model for the time being, as all variables belong to it.
    """
    if not m.stated.printed_forms:
        yield m, program_of(m)
        return
    fork = _with_own_containers(m)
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
        for call, form in m.stated.printed_forms.items():
            for name in form.rows:
                m.linopy.constraints.data.pop(name, None)
                fork.stated.broken_rows.pop(name, None)
            with fork.stated.calling(call), fork.stated.building(form.block):
                form.state(fork)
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
