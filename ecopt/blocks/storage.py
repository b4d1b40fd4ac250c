"""Batteries."""

from dataclasses import dataclass, replace
from typing import Any

import xarray as xr
from linopy import LinearExpression, Variable

from ecopt.blocks.battery_data import CellData, cell_data, most_kw_per_kwh
from ecopt.blocks.inverters import inverters
from ecopt.model.core import ModelCore, block
from ecopt.program.structures import urgent


@dataclass(frozen=True, eq=False)
class Storage:
    """Batteries' variables, battery × time. Power is measured at the bus, and `energy` at a step's end."""

    batteries: xr.Dataset
    charge: Variable
    discharge: Variable
    energy: Variable
    step_hours: float
    capacity: Variable | None = None  # kWh by battery, if any size is to be chosen
    below_minimum: Variable | None = None  # kWh, if any battery starts there

    @property
    def net_power(self) -> LinearExpression:
        """kW drawn."""
        return self.charge - self.discharge

    @property
    def net_energy(self) -> LinearExpression:
        """kWh drawn in each step."""
        return self.net_power * self.step_hours

    def kwh(self, fraction: xr.DataArray) -> Any:
        """A fraction of the capacity of some or all batteries, which is absent where it is NaN."""
        own = {"battery": fraction.indexes["battery"]}
        if self.capacity is None:
            return fraction * self.batteries.capacity_kwh.sel(own)
        return (self.capacity.sel(own) * fraction.fillna(0)).where(fraction.notnull())


@block
def storage(m: ModelCore, batteries: xr.Dataset) -> Storage:
    """Batteries that are cyclic unless they have an initial charge, and never charge while discharging."""
    coords = m.coords(batteries, "battery")
    cells, dt = cell_data(m, batteries), m.time.step_hours
    batteries = cells.batteries

    charge = m.add_variables(
        0, cells.most_charge_kw, coords, name="charge", unit="kW", description="charging power"
    )
    discharge = m.add_variables(
        0, cells.most_discharge_kw, coords, name="discharge", unit="kW", description="discharging power"
    )
    energy = m.add_variables(
        cells.least_kwh, cells.most_kwh, coords, name="energy", unit="kWh", description="stored energy"
    )
    battery = Storage(batteries, charge, discharge, energy, dt, cells.capacity)

    gain = dt * batteries.charge_efficiency * charge - dt / batteries.discharge_efficiency * discharge
    m.add_constraints(
        m.previous(energy, battery.kwh(cells.initial_soc)) * cells.retained + gain == energy,
        name="energy_balance",
        unit="kWh",
        description="stored energy follows charging and discharging",
        physical=True,
    )
    _final_charge(m, battery)
    m.exclusive(charge, discharge)
    if cells.lacking_kwh.any():
        battery = replace(battery, below_minimum=_recovery(m, battery, cells.lacking_kwh))
    kvar = inverters(m, "battery", [charge, discharge], batteries.min_power_factor, batteries.inverter_kva)
    m.power.add("storage", charge - discharge, at=batteries, reactive=kvar, role="storage")
    if cells.capacity is not None:
        _within_sizes(m, battery, cells)
    return battery


def _final_charge(m: ModelCore, battery: Storage) -> None:
    final_soc = battery.batteries.final_soc
    if final_soc.notnull().any():
        m.add_constraints(
            m.final(battery.energy) - battery.kwh(final_soc.fillna(0)) == 0,
            name="final_energy",
            mask=final_soc.notnull(),
            unit="kWh",
            description="stored energy at the end",
            explain=lambda amount, battery, **_: (
                f"battery '{battery}' misses its final charge by {amount:.4g} kWh"
            ),
        )


def _recovery(m: ModelCore, battery: Storage, lacking: xr.DataArray) -> Variable:
    """What a battery lacks of its minimum, which falls as fast as it can."""
    energy, floor = battery.energy, battery.kwh(battery.batteries.min_soc)
    most = lacking.broadcast_like(energy.labels).transpose(*energy.dims)
    below = m.add_variables(0, most, name="below_minimum", unit="kWh", description="energy below min_soc")
    traits: dict[str, Any] = {"unit": "kWh", "physical": True}
    m.add_constraints(
        energy + below >= floor, name="recovery", description="the minimum, once reached", **traits
    )
    m.add_constraints(
        below <= m.previous(below, lacking), name="no_relapse", description="no further fall", **traits
    )
    m.hints[below.name] = urgent(below.name)
    return below


def _within_sizes(m: ModelCore, battery: Storage, cells: CellData) -> None:
    """Keep energy and power within the sizes that are built."""
    assert cells.capacity is not None
    batteries, energy, free = battery.batteries, battery.energy, cells.capacity.lower < cells.capacity.upper

    def limit(
        name: str, row: Any, unit: str, where: xr.DataArray, about: str = "within the size built"
    ) -> None:
        if where.any():
            m.add_constraints(row, name=name, mask=where, unit=unit, description=about, physical=True)

    min_soc, initial_soc = batteries.min_soc, batteries.initial_soc
    limit("energy_within_capacity", energy <= battery.kwh(batteries.max_soc), "kWh", free)
    limit("energy_above_minimum", battery.kwh(min_soc) <= energy, "kWh", free & (min_soc > 0))
    for name, flow in (("charge", battery.charge), ("discharge", battery.discharge)):
        ratio = most_kw_per_kwh(cells, name)
        limit(f"{name}_within_ratio", flow <= battery.kwh(ratio.fillna(0)), "kW", free & ratio.notnull())
        if cells.power is not None:
            limit(f"{name}_within_power", flow <= cells.power, "kW", batteries.min_power_kw.notnull())
    # Otherwise capacity would be bought for the charge that comes in it.
    ranged = batteries.min_capacity_kwh < batteries.capacity_kwh
    limit(
        "initial_charge_returned",
        battery.kwh(initial_soc.fillna(0)) <= m.final(energy),
        "kWh",
        ranged & (initial_soc > min_soc) & batteries.final_soc.isnull(),
        "a battery that is being sized ends with its initial charge",
    )
