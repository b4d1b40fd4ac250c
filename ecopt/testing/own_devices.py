"""A user's declared devices, drawn into the cases of a formulation that models them."""

import random
from collections.abc import Hashable

from ecopt.case.device import declared
from ecopt.errors import EcoptError, InputError
from ecopt.testing import strategies
from ecopt.testing.examples import drawn
from ecopt.testing.strategies import Tables
from ecopt.testing.trial import Bench

_PROBES = 3  # a formulation may refuse some cases


def with_own_devices(bench: Bench, examples: list[Tables], seed: int) -> list[Tables]:
    """Each example with one or two of every kind that none has, and that the formulation models."""
    for table in absent_devices(bench, examples):
        examples = [_with_drawn(each, table, seed + number) for number, each in enumerate(examples)]
    return examples


def absent_devices(bench: Bench, examples: list[Tables]) -> list[str]:
    """The user's tables that no example has, and that would change the model."""
    own = [table for table, kind in declared().items() if not kind.built_in()]
    absent = [table for table in own if not any(each.get(table) for each in examples)]
    return [table for table in absent if _is_modelled(bench, examples, table)]


def _is_modelled(bench: Bench, examples: list[Tables], table: str) -> bool:
    for tables in examples[:_PROBES]:
        try:
            more = _with_drawn(tables, table, 0)
        except InputError:  # it cannot be drawn, so only its declaration can tell
            return declared()[table].block is not None
        if (outline := _outline(bench, more)) is not None:
            return outline != _outline(bench, tables)
    return False


def _outline(bench: Bench, tables: Tables) -> Hashable:
    """The sizes of a model or its result, and None where the formulation gives neither."""
    try:
        _, made, program = bench.built(tables)
    except (EcoptError, LookupError, ValueError):
        return None
    if program is not None:
        return program.matrix.shape, program.offset, program.row_upper.tobytes()
    schedule = getattr(made, "schedule", None)
    return None if schedule is None else (tuple(schedule.data.sizes.items()), tuple(schedule.power))


def _with_drawn(tables: Tables, table: str, seed: int) -> Tables:
    members = tables.get("members", {})
    (devices,) = drawn(strategies.device_table(table, tables["time"], next(iter(members), None)), 1, seed)
    buses = [line["to"] for line in tables.get("feeder", {}).get("lines", ())]
    for device in devices.values() if buses else ():
        device["bus"] = random.Random(seed).choice(buses)
    return {**tables, table: devices}
