"""Homes with PV and batteries, each behind a meter of its own."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable

from ecopt import Model, block
from ecopt.arrays import Floats
from ecopt.blocks import Prosumers, Storage, prosumers, storage

from .heuristic.homes import Homes


@dataclass(frozen=True, eq=False)
class HomeModel:
    """Homes' variables, and the `baseline` kW of each meter under the self-consumption rule."""

    prosumers: Prosumers
    battery: Storage | None
    baseline: xr.DataArray
    _homes: Homes


@block
def homes(m: Model, members: xr.Dataset, batteries: xr.Dataset) -> HomeModel:
    """Members and the batteries that they own. A cyclic battery starts at its minimum, as under the rule."""
    batteries = batteries.assign(initial_soc=batteries.initial_soc.fillna(batteries.min_soc))
    arrays = Homes.of(members, batteries, m.time.step_hours)
    people, battery = prosumers(m, members), None
    if batteries.sizes["battery"]:
        battery = storage(m, batteries) if arrays.windows == 1 else _restarting_storage(m, arrays)
    baseline = xr.DataArray(arrays.baseline, members.load_kw.coords, attrs={"units": "kW"})
    demand = members.get("baseline_demand_kw", baseline.copy(data=arrays.demand))
    m.record("homes", batteries.assign(baseline=baseline, demand=demand, most_export=arrays.most_export))
    return HomeModel(people, battery, baseline, arrays)


@block
def own_use(m: Model, home: HomeModel) -> LinearExpression | float:
    """Let batteries take only their home's surplus and serve only its deficit.

    Returns their throughput, weighted to prefer the earliest. Its maximum is the self-consumption rule.
    """
    if (battery := home.battery) is None:
        return 0.0
    surplus = _by_battery(m, home._homes, home._homes.surplus)
    m.record("own_use", xr.Dataset({"surplus": surplus}))
    for flow, most, what in ((battery.charge, surplus, "surplus"), (battery.discharge, -surplus, "deficit")):
        m.add_constraints(
            flow <= most.clip(min=0), name=f"own_{what}", unit="kW", description=f"within the home's {what}"
        )
    earliest = (len(m.time) - m.time.position) * m.time.step_hours
    return ((battery.charge + battery.discharge) * earliest).sum()


@block
def no_burning(m: Model, home: HomeModel) -> None:
    """Keep a downward offer from burning energy in round trips, which also avoids binaries."""
    arrays, battery = home._homes, home.battery
    if battery is None or (arrays.cells.stored == arrays.cells.drawn).all():
        return
    batteries, room_per_kw = battery.batteries, _by_battery(m, arrays, arrays.room_per_kw)
    m.record("no_burning", batteries.assign(room_per_kw=room_per_kw))
    counted = m.add_variables(
        upper=batteries.max_soc * batteries.capacity_kwh,
        coords=[batteries.indexes["battery"], m.time.index],
        name="counted_energy",
        unit="kWh",
        description="stored energy, had round trips lost nothing",
    )
    m.add_constraints(
        _before(m, arrays, counted) + battery.net_power * room_per_kw == counted,
        name="counted_energy_balance",
        unit="kWh",
        description="discharging frees the room that the same power would fill",
        physical=True,
    )


def _restarting_storage(m: Model, arrays: Homes) -> Storage:
    """Batteries that start anew in each of several windows."""
    cells = {key: _by_battery(m, arrays, column) for key, column in vars(arrays.cells).items()}
    charge = m.add_variables(0, cells["most_in"], name="charge", unit="kW", description="power in")
    discharge = m.add_variables(0, cells["most_out"], name="discharge", unit="kW", description="power out")
    energy = m.add_variables(cells["floor"], cells["ceiling"], name="energy", unit="kWh", description="level")
    m.add_constraints(
        _before(m, arrays, energy) + charge * cells["stored"] - discharge * cells["drawn"] == energy,
        name="energy_balance",
        unit="kWh",
        description="within a window, stored energy follows the flows",
        physical=True,
    )
    m.exclusive(charge, discharge)
    m.power.add("storage", charge - discharge, at=arrays.batteries, role="storage")
    return Storage(arrays.batteries, charge, discharge, energy, m.time.step_hours)


def _before(m: Model, arrays: Homes, level: Variable) -> LinearExpression:
    first = (m.time.position % (len(m.time) // arrays.windows) == 0).astype(float)
    start_kwh = _by_battery(m, arrays, arrays.cells.start)
    return m.previous(level, 0.0) * (1 - first) + start_kwh * first


def _by_battery(m: Model, arrays: Homes, rows: Floats) -> xr.DataArray:
    full = np.broadcast_to(rows, (len(rows), len(m.time) // arrays.windows))
    return xr.DataArray(arrays.by_battery(full), [arrays.batteries.indexes["battery"], m.time.index])
