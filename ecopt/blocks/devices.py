"""Every declared device that names its block."""

from ecopt.case import Case
from ecopt.case.device import declared
from ecopt.errors import InputError
from ecopt.model.core import ModelCore


def devices(m: ModelCore, case: Case) -> None:
    """Vehicles, appliances, heat pumps, and each table of your own that is `modelled_by` a block."""
    for name, table in case.devices.items():
        if not table.owner.size:
            continue
        if name not in declared():  # as in a stored case, which would otherwise be solved without them
            raise InputError(f"{name}: the code that declares these devices is not loaded; import it first")
        if (block := declared()[name].block) is not None:
            block(m, table)
