"""The batteries' data as the storage block needs it: bounds, sizes and the start."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from linopy import Variable

from ecopt.blocks.sizing import battery_sizes
from ecopt.case.device import refuse_idle_keys
from ecopt.devices.batteries import Battery
from ecopt.errors import InputError
from ecopt.model.core import ModelCore
from ecopt.presolve.cells import anywhere


@dataclass(frozen=True, eq=False)
class CellData:
    """The batteries' data. Bounds are those of the largest size, and `least_kwh` that of the smallest."""

    batteries: xr.Dataset
    capacity: Variable | None  # kWh, if any size is to be chosen
    power: Variable | None  # kW, if any power is to be chosen
    initial_soc: Any  # an array or a parameter, NaN where the battery is cyclic
    retained: Any  # the part of the energy that self-discharge leaves in a step
    least_kwh: xr.DataArray
    most_kwh: xr.DataArray
    lacking_kwh: xr.DataArray  # of `min_soc`, at the start
    most_charge_kw: xr.DataArray
    most_discharge_kw: xr.DataArray


def cell_data(m: ModelCore, batteries: xr.Dataset) -> CellData:
    """Work out the data, make the variables of the sizes, and record the batteries for the audit."""
    refuse_idle_keys(Battery, batteries, m.time)
    dt = m.time.step_hours
    if m.time.unordered:
        batteries = _as_cyclic(m, batteries)
    if batteries.self_discharge_per_hour.any():
        batteries = batteries.assign(retained=(1 - batteries.self_discharge_per_hour) ** dt)
    retained, sizes = batteries.get("retained", 1.0), battery_sizes(m, batteries)
    capacity, power = sizes.get("capacity"), sizes.get("power")
    initial_soc = m.changeable(batteries, "initial_soc")
    decided = {} if capacity is None else {"capacity_kwh": capacity}
    m.record("storage", batteries, decided=decided | {"initial_soc": initial_soc})

    floor, ceiling = batteries.min_soc * batteries.capacity_kwh, batteries.max_soc * batteries.capacity_kwh
    lacking = (floor - batteries.initial_soc * batteries.capacity_kwh).clip(min=0).fillna(0)
    if capacity is not None and (lacking.any() or isinstance(initial_soc, Variable)):
        raise InputError("a battery that recovers, or whose initial_soc is a parameter, needs given sizes")
    # No step moves more than the usable energy, which bounds a battery that has no power limit.
    filling = (ceiling - (floor - lacking) * retained) / (batteries.charge_efficiency * dt)
    emptying = (ceiling - floor) / (dt / batteries.discharge_efficiency)
    return CellData(
        batteries,
        capacity,
        power,
        initial_soc,
        retained,
        least_kwh=floor - lacking if capacity is None else batteries.min_soc * capacity.lower,
        most_kwh=ceiling,
        lacking_kwh=lacking,
        most_charge_kw=np.minimum(batteries.charge_power_kw, filling),
        most_discharge_kw=np.minimum(batteries.discharge_power_kw, emptying),
    )


def most_kw_per_kwh(cells: CellData, way: str) -> xr.DataArray:
    """The most power to "charge" or "discharge" for each kWh of capacity, or NaN where a given power serves.

    With no other limit it is what fills or empties the battery in a step. Otherwise the relaxation would
    burn energy at the power of the largest size.
    """
    batteries = cells.batteries
    in_one_step = getattr(cells, f"most_{way}_kw") / batteries.capacity_kwh
    return batteries.power_per_kwh.fillna(in_one_step.where(np.isinf(batteries[f"{way}_power_kw"])))


def _as_cyclic(m: ModelCore, batteries: xr.Dataset) -> xr.Dataset:
    """The batteries with no initial charge, which would be a gift each time that a typical period occurs."""
    opened = batteries.initial_soc.notnull() & (batteries.initial_soc != batteries.final_soc)
    if (names := batteries.battery.values[anywhere(opened, "battery")]).size:
        m.time.refuse_weights(f"batteries.{names[0]}.initial_soc, unless final_soc equals it,")
    return batteries.assign(initial_soc=batteries.initial_soc * np.nan)
