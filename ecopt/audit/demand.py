"""Audits of vehicles, shiftable loads and heat pumps."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.audit.check import Finding, at_most, equal, within
from ecopt.audit.ledgers import entered
from ecopt.audit.registry import audit_of
from ecopt.audit.schedule import Schedule

_RUNNING_KW = 1e-5


@audit_of("vehicles")
def vehicles(schedule: Schedule, fleet: xr.Dataset) -> Iterator[Finding]:
    charge, discharge, energy = (schedule.data[f"vehicle_{key}"] for key in ("charge", "discharge", "energy"))
    yield within("bounds", "a vehicle's charging", charge, 0, fleet.plugged * fleet.power_kw)
    yield within("bounds", "a vehicle's feeding back", discharge, 0, fleet.plugged * fleet.discharge_power_kw)
    both = np.minimum(charge, discharge)
    yield at_most("exclusive_flows", "a vehicle charging while it feeds back", both, 0)
    yield entered(schedule, "vehicles", charge - discharge)
    gained = (charge * fleet.efficiency - discharge / fleet.efficiency) * schedule.step_hours
    before = fleet.arrival_kwh.fillna(energy.shift(time=1, fill_value=0))
    yield equal("energy_balance", "a vehicle's energy", energy, (before + gained).where(fleet.plugged > 0, 0))
    yield equal("needs", "the energy at departure", energy, fleet.departure_kwh.fillna(energy))
    came, leaves = fleet.arrival_kwh.to_pandas().ffill(axis=1), fleet.departure_kwh.to_pandas().bfill(axis=1)
    least = np.minimum(fleet.min_kwh, energy.copy(data=came)).where(fleet.plugged > 0, 0)
    most = fleet.capacity_kwh.fillna(energy.copy(data=leaves)).fillna(0)
    yield within("bounds", "a vehicle's energy", energy, least, most)
    feeding = (fleet.min_kwh - energy).where(discharge > _RUNNING_KW, 0)
    yield at_most("bounds", "a vehicle's lack of min_kwh after feeding back", feeding, 0)
    if "on_arrival" in fleet and fleet.on_arrival.any():
        idle, lacking = fleet.plugged * fleet.power_kw - charge, (energy.copy(data=leaves) - energy).fillna(0)
        yield at_most("needs", "waiting after arrival", np.minimum(idle, lacking) * fleet.on_arrival, 0)
    if "least_charge_kw" in fleet:
        gap = np.minimum(charge, fleet.least_charge_kw - charge)
        yield at_most("bounds", "charging between off and the charger's least power", gap, 0)


@audit_of("shiftable_loads")
def shiftable_loads(schedule: Schedule, appliances: xr.Dataset) -> Iterator[Finding]:
    start, run = schedule.data.appliance_start, appliances.run
    yield equal("bounds", "the start of a programme", start, start.round().clip(0, 1).where(run >= 0, 0))
    row, step = np.nonzero(run.values >= 0)
    window = (run != run.shift(time=1)).cumsum("time").values[row, step]
    counts = pd.Series(start.values[row, step]).groupby([row, window]).transform("sum")
    started = xr.ones_like(start)
    started.values[row, step] = counts
    yield equal("needs", "the starts in a window", started, 1)
    from scipy.signal import fftconvolve  # it takes a second, which every other audit would wait for

    load = fftconvolve(start.values, appliances.programme_kw.values, axes=1)[:, : start.sizes["time"]]
    if "running_kw" in appliances:
        load += appliances.running_kw.values
    yield entered(schedule, "appliances", load)


@audit_of("heat_pumps")
def heat_pumps(schedule: Schedule, pumps: xr.Dataset) -> Iterator[Finding]:
    power, heat, inertia = schedule.data.heat_pump_power, schedule.data.stored_heat, pumps.inertia_kwh_per_k
    least = (pumps.min_c * inertia).fillna(0)
    yield within("bounds", "a heat pump's power", power, 0, pumps.power_kw)
    most = (pumps.max_c * inertia).fillna(pumps.store_kwh.where(pumps.store_loss_per_hour < 1, 0))
    measured = (pumps.get("initial_c", np.nan) * inertia).fillna(pumps.get("initial_kwh", np.nan))
    # From a start outside the band, the pump runs at full power, or rests, until the band is reached.
    at_full_power, at_rest = power > pumps.power_kw - _RUNNING_KW, power < _RUNNING_KW
    warming = (measured < least.isel(time=0, drop=True)) & (at_full_power.cumprod("time") > 0)
    resting = (measured > most) & (at_rest.cumprod("time") > 0)
    band = least.where(~warming, -np.inf), most.where(~resting, np.inf)
    yield within("needs", "the heat that is held", heat, *band)
    yield entered(schedule, "heat_pumps", power)

    # Under a steady input, the heat moves towards the level at which its losses equal that input.
    rolled = schedule.data.attrs.get("rolled")
    start = least.isel(time=[0, -1]).max("time") if rolled else heat.isel(time=-1, drop=True)
    before, hours = heat.shift(time=1).fillna(measured.fillna(start)), schedule.step_hours
    from_outdoors = (pumps.loss_kw_per_k * pumps.outdoor_c.clip(max=pumps.max_c)).fillna(0)
    supplied = power * pumps.cop - pumps.heat_kw + from_outdoors
    left_after_an_hour = (1 - pumps.store_loss_per_hour).where(lambda left: left > 0, 1)
    rate = (pumps.loss_kw_per_k / inertia).fillna(-np.log(left_after_an_hour))
    settled = supplied / rate.where(rate > 0)
    expected = (before - (settled - before) * np.expm1(-rate * hours)).fillna(before + supplied * hours)
    yield equal("energy_balance", "the heat that is held", heat, expected)


@audit_of("heat_pumps", whole=True)
def indoor_temperature(schedule: Schedule, pumps: xr.Dataset) -> Iterator[Finding]:
    if "indoor_temperature" in schedule.data:
        due = (schedule.data.stored_heat / pumps.inertia_kwh_per_k).fillna(0)
        yield equal("needs", "the temperature", schedule.data.indoor_temperature.fillna(0), due)
