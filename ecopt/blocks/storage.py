"""Batteries."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable

from ecopt.blocks.inverters import inverters
from ecopt.blocks.sizing import BatterySizes, battery_sizes
from ecopt.errors import InputError
from ecopt.model.core import ModelCore, block
from ecopt.presolve.cells import anywhere
from ecopt.program.structures import urgent


@dataclass(frozen=True, eq=False)
class Storage:
    """battery × time. Power is measured at the bus, and `energy` at the end of a step."""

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
    if m.time.weights:
        batteries = _cyclic(m, batteries)
    if batteries.self_discharge_per_hour.any():
        batteries = batteries.assign(retained=(1 - batteries.self_discharge_per_hour) ** m.time.step_hours)
    sizes, retained = battery_sizes(m, batteries), batteries.get("retained", 1.0)  # of the energy, in a step
    chosen = None if sizes is None else sizes.capacity
    initial = m.changeable(batteries, "initial_soc")
    decided = {} if chosen is None else {"capacity_kwh": chosen}
    m.record("storage", batteries, decided=decided | {"initial_soc": initial})
    capacity = batteries.capacity_kwh
    floor, ceiling = batteries.min_soc * capacity, batteries.max_soc * capacity
    lacking = (floor - batteries.initial_soc * capacity).clip(min=0).fillna(0)
    if chosen is not None and (lacking.any() or isinstance(initial, Variable)):
        raise InputError("a battery that recovers, or whose initial_soc is a parameter, needs given sizes")
    stored = batteries.charge_efficiency * m.time.step_hours  # kWh in the cells for each kW at the bus
    drawn = m.time.step_hours / batteries.discharge_efficiency
    # No step moves more than the usable energy, which bounds a battery that has no power limit.
    most_in = np.minimum(batteries.charge_power_kw, (ceiling - (floor - lacking) * retained) / stored)
    most_out = np.minimum(batteries.discharge_power_kw, (ceiling - floor) / drawn)

    charge = m.add_variables(0, most_in, coords, name="charge", unit="kW", description="charging power")
    discharge = m.add_variables(
        0, most_out, coords, name="discharge", unit="kW", description="discharging power"
    )
    least = floor - lacking if chosen is None else batteries.min_soc * chosen.lower
    energy = m.add_variables(least, ceiling, coords, name="energy", unit="kWh", description="stored energy")
    battery = Storage(batteries, charge, discharge, energy, m.time.step_hours, chosen)
    before = m.previous(energy, initial=battery.kwh(initial))
    m.add_constraints(
        (before * retained if "retained" in batteries else before) + stored * charge - drawn * discharge
        == energy,
        name="energy_balance",
        unit="kWh",
        description="stored energy follows charging and discharging",
        physical=True,
    )
    if (pinned := batteries.final_soc.notnull()).any():
        m.add_constraints(
            energy.isel(time=np.flatnonzero(np.diff(m.time.period.values, append=-1)))
            - battery.kwh(batteries.final_soc.fillna(0))
            == 0,
            name="final_energy",
            mask=pinned,
            unit="kWh",
            description="stored energy at the end",
            explain=lambda amount, battery, **_: (
                f"battery '{battery}' misses its final charge by {amount:.4g} kWh"
            ),
        )
    m.exclusive(charge, discharge)
    if lacking.any():
        battery = replace(battery, below_minimum=_recovery(m, energy, floor, lacking))
    kvar = inverters(m, "battery", [charge, discharge], batteries.min_power_factor, batteries.inverter_kva)
    m.power.add("storage", battery.net_power, at=batteries, reactive=kvar, role="storage")
    if sizes is not None:
        usable = batteries.max_soc - batteries.min_soc * retained
        _within_sizes(m, battery, sizes, (usable / stored, usable / drawn))
    return battery


def _recovery(m: ModelCore, energy: Variable, floor: xr.DataArray, lacking: xr.DataArray) -> Variable:
    """What a battery lacks of its minimum, which falls as fast as it can."""
    most = lacking.broadcast_like(energy.labels).transpose(*energy.dims)
    below = m.add_variables(0, most, name="below_minimum", unit="kWh", description="energy below min_soc")
    traits: dict[str, Any] = {"unit": "kWh", "physical": True}
    m.add_constraints(
        energy + below >= floor, name="recovery", description="the minimum, once reached", **traits
    )
    m.add_constraints(
        below - m.previous(below, lacking) <= 0, name="no_relapse", description="no further fall", **traits
    )
    m.hints[below.name] = urgent(below.name)
    return below


def _cyclic(m: ModelCore, batteries: xr.Dataset) -> xr.Dataset:
    """A charge that a typical period starts with and does not return would be a gift each time it occurs."""
    opened = anywhere(
        batteries.initial_soc.notnull() & (batteries.initial_soc != batteries.final_soc), "battery"
    )
    for name in batteries.battery.values[opened]:
        m.time.refuse_weights(f"batteries.{name}.initial_soc, unless final_soc equals it,")
    return batteries.assign(initial_soc=batteries.initial_soc * np.nan)


def _within_sizes(m: ModelCore, battery: Storage, sizes: BatterySizes, emptying: tuple[Any, Any]) -> None:
    """`emptying` is the kW for each kWh that fill, and that empty, a battery in one step."""
    batteries, free = battery.batteries, sizes.capacity.lower < sizes.capacity.upper
    rows: dict[str, tuple[Any, Any, xr.DataArray]] = {
        "energy_within_capacity": (battery.energy, battery.kwh(batteries.max_soc), free),
        "energy_above_minimum": (
            battery.kwh(batteries.min_soc),
            battery.energy,
            free & (batteries.min_soc > 0),
        ),
    }
    for name, most in zip(("charge", "discharge"), emptying, strict=True):
        flow = getattr(battery, name)
        # With no other limit, the relaxation would burn energy at the power of the largest size.
        ratio = batteries.power_per_kwh.fillna(most.where(np.isinf(batteries[f"{name}_power_kw"])))
        rows[f"{name}_within_ratio"] = (flow, battery.kwh(ratio.fillna(0)), free & ratio.notnull())
        rows[f"{name}_within_power"] = (flow, sizes.power, batteries.min_power_kw.notnull())
    for name, (less, more, applies) in rows.items():
        if applies.any():
            m.add_constraints(
                less - more <= 0,
                name=name,
                mask=applies,
                unit="kWh" if name.startswith("energy") else "kW",
                description="within the size that is built",
                physical=True,
            )
