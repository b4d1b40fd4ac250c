"""The block that `devices` calls for a case's batteries."""

from typing import Literal

import xarray as xr

from ecopt.blocks.controller import self_consumption_rule
from ecopt.blocks.degradation import cycle_degradation
from ecopt.blocks.storage import storage
from ecopt.devices.batteries import Battery
from ecopt.model.core import ModelCore


@Battery.modelled_by
def operated_batteries(
    m: ModelCore, batteries: xr.Dataset, *, wear: bool, controller: Literal["optimal", "rule"] = "optimal"
) -> None:
    """Storage that the model schedules or that follows the self-consumption rule, with or without wear."""
    if controller == "rule":
        m.time.refuse_weights("a rule, which follows each day's own charge,")
        # A rule cannot close a cycle.
        started = batteries.assign(initial_soc=batteries.initial_soc.fillna(batteries.min_soc))
        self_consumption_rule(m, storage(m, started), wear=wear)
    elif wear:
        cycle_degradation(m, storage(m, batteries))
    else:
        storage(m, batteries)
