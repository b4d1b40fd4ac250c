"""Every declared device that names its block."""

import inspect
from collections.abc import Mapping
from typing import Any

import ecopt.blocks.batteries  # noqa: F401, as it names the batteries' block
from ecopt.case import Case
from ecopt.case.device import declared
from ecopt.errors import InputError, ModelError, suggest
from ecopt.model.core import ModelCore


def devices(m: ModelCore, case: Case, **options: Mapping[str, Any]) -> None:
    """Vehicles, appliances, heat pumps, and each table of your own that is `modelled_by` a block.

    A keyword gives a table's block its options, and those tables come last. A block that needs options is
    called only with them, as the batteries' is by `batteries={"wear": True}`.
    """
    if unknown := [name for name in options if name not in declared()]:
        raise ModelError(f"devices: there is no table '{unknown[0]}'; {suggest(unknown[0], declared())}")
    for name, table in sorted(case.devices.items(), key=lambda each: each[0] in options):
        if not table.owner.size:
            continue
        if name not in declared():  # as in a stored case, which would otherwise be solved without them
            raise InputError(f"{name}: the code that declares these devices is not loaded; import it first")
        block = declared()[name].block
        if block is not None and (name in options or not _needs_options(block)):
            block(m, table, **options.get(name, {}))


def _needs_options(block: Any) -> bool:
    parameters = inspect.signature(block).parameters.values()
    return any(each.kind is each.KEYWORD_ONLY and each.default is each.empty for each in parameters)
