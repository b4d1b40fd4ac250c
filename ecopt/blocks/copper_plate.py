"""The community's one meter."""

from dataclasses import dataclass

import numpy as np
from linopy import Variable

from ecopt.errors import ModelError
from ecopt.model.core import ModelCore, block
from ecopt.model.power import Balance


@dataclass(frozen=True, eq=False)
class Meter:
    """kW over time. At most one of the two is above zero in a step."""

    imports: Variable
    exports: Variable
    owner: str = ""  # the community


@block
def copper_plate(m: ModelCore) -> Meter:
    """Balance all billed power at one meter, with no network between. A second call returns the same."""
    if isinstance(meter := m.blocks.get("copper_plate"), Meter):
        return meter
    with m.stated.calling(""):  # a named block that needs the meter shares it
        m.blocks["copper_plate"] = meter = _meter(m)
    m.stated.returned[id(meter)] = (meter, "")
    return meter


def _meter(m: ModelCore) -> Meter:
    demand = m.power.total()
    least, most = m.power.bounds()
    if not (np.isfinite(least.values).all() and np.isfinite(most.values).all()):
        raise ModelError("every variable in the power ledger needs finite bounds, as they bound the meter")
    m.record("copper_plate", most.coords.to_dataset())
    imports = m.add_variables(
        0, most.clip(min=0), name="imports", unit="kW", description="import from the grid"
    )
    exports = m.add_variables(
        0, (-least).clip(min=0), name="exports", unit="kW", description="export to the grid"
    )
    balance = m.add_constraints(
        demand + exports == imports,
        name="power_balance",
        unit="kW",
        description="the meter carries the net demand",
        physical=True,
    )
    m.power.meter = Balance(imports, exports, balance.name)
    m.power.holds_demand(balance, 1, imports, exports)
    m.exclusive(imports, exports)
    return Meter(imports, exports)
