"""The community's one meter."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import Variable

from ecopt.case import Feeder
from ecopt.errors import ModelError
from ecopt.model.core import ModelCore, block
from ecopt.model.power import Balance
from ecopt.model.statement import Returned


@dataclass(frozen=True, eq=False)
class Meter:
    """A meter's imports and exports, in kW over time. At most one of them is above zero in a step."""

    imports: Variable
    exports: Variable
    owner: str = ""  # the community
    losses: Variable | None = None  # those of a feeder behind the meter


@block
def copper_plate(m: ModelCore) -> Meter:
    """Balance all billed power at one meter, with no network between. A second call returns the same."""
    if isinstance(meter := m.blocks.get("copper_plate"), Meter):
        return meter
    with m.stated.calling(""):  # a named block that needs the meter shares it
        m.blocks["copper_plate"] = meter = _meter(m)
    m.stated.returned[id(meter)] = Returned(meter, "", ())
    return meter


def feeder_losses(m: ModelCore, feeder: Feeder) -> Variable:
    """The kW that a feeder loses. They are 0 unless `distflow` ties them to its AC flow."""
    # A feeder that lost more than its devices draw and supply would have collapsed.
    coords = [*m.power.further(), m.time.index]
    most = xr.DataArray(np.full(tuple(map(len, coords)), 2 * abs(feeder.shunts).sum()), coords)
    for entry in m.power.entries.values():
        kva_per_kw = 1 + abs(entry.reactive_ratio).max(initial=0)
        for power, factor in ((entry.active, kva_per_kw), (entry.reactive, 1)):
            if power is not None:
                least, greatest = m.bounds(power)
                most = most + factor * greatest.clip(min=-least).sum(power.dims[0])
    if m.case is not None:
        most = most + 2 * (abs(m.case.neighbours.load_kw) + m.case.neighbours.pv_kw).sum("neighbour")
    losses = m.add_variables(0, most, coords, name="losses", unit="kW", description="the feeder's losses")
    about = "the losses are those of the branch flow"
    m.add_constraints(losses == 0, name="losses_balance", unit="kW", description=about, physical=True)
    m.record("feeder_losses", xr.Dataset())
    return losses


def _meter(m: ModelCore) -> Meter:
    losses = None
    if m.case is not None and (feeder := m.case.feeder) is not None and feeder.behind_meter:
        if m.power.sealed:
            raise ModelError(
                "feeder.behind_meter: call the tariff's block before any other reads the power ledger"
            )
        losses = feeder_losses(m, feeder)
        m.power.add("losses", losses, at=xr.Dataset({"bus": feeder.bus_index[0]}), role="losses")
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
    return Meter(imports, exports, losses=losses)
