"""The figures that sum up a schedule. docs/indicators.md defines them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.audit.check import TOLERANCE
from ecopt.audit.roles import ELECTRICITY, POWER_ROLES
from ecopt.audit.schedule import Schedule
from ecopt.audit.wear import rainflow_wear
from ecopt.case.sizes import HOURS_A_YEAR

_IN_USE_KW = 1e-6
_SIZES = {
    "battery_capacity_kwh": ("battery_capacity", "battery_sizes"),
    "battery_power_kw": ("battery_power", "battery_sizes"),
    "pv_kwp": ("pv_kwp", "pv_sizes"),
}
_ENERGIES = {
    "import": "imports",
    "export": "exports",
    "curtailed": "curtailed",
    "shed": "shed",
    "flexible": "flexible",
}


def indicators(schedule: Schedule) -> dict[str, float]:
    data, inputs = schedule.data, schedule.inputs
    kpis: dict[str, Any] = {}
    if "prosumers" in inputs and "copper_plate" in inputs:
        kpis |= _own_supply(schedule)
    if _is_billed(schedule):
        kpis["import_cost"], kpis["export_revenue"] = (
            schedule.paid_for("import"),
            -schedule.paid_for("export"),
        )
        kpis["flexibility_revenue"] = -schedule.paid_for("flexibility")
    if schedule.money:
        kpis["total_cost"] = sum(map(schedule.paid, schedule.money))
    if _is_billed(schedule):
        kpis["electricity_cost"] = schedule.paid_for(*ELECTRICITY)
    for name, variable in _ENERGIES.items():
        if variable in data and data[variable].attrs.get("units") == "kW" and "step_hours" in data.attrs:
            kpis[f"{name}_kwh"] = data[variable].values.sum() * schedule.step_hours
    if "meters" in inputs and "shared" in data:
        kpis["shared_kwh"] = data.shared.values.sum() * schedule.step_hours
    if "copper_plate" in inputs:
        kpis["peak_import_kw"] = data.imports.values.max()
    if "storage" in inputs:
        kpis["wear_cost"] = rainflow_wear(data.energy, inputs["storage"]).values.sum()
        kpis["discharge_kwh"] = data.discharge.values.sum() * schedule.step_hours
        in_use = np.maximum(data.charge.values, data.discharge.values) > _IN_USE_KW
        kpis["battery_hours"] = in_use.any(axis=0).sum() * schedule.step_hours
        kpis |= _cycles(schedule)
    for name, (variable, source) in _SIZES.items():
        if source in inputs and variable in data:
            kpis[name] = data[variable].values.sum()
    if (feeder := inputs.get("lindistflow")) is not None:
        for prefix in ("", "ac_"):
            voltage = data[f"{prefix}voltage"]
            outside = outside_band(voltage, feeder).values[feeder.limited.values]
            kpis[f"{prefix}min_voltage_pu"] = voltage.values.min()
            kpis[f"{prefix}max_voltage_pu"] = voltage.values.max()
            kpis[f"{prefix}violation_hours"] = outside.any(axis=0).sum() * schedule.step_hours
        kpis["ac_losses_kwh"] = data.ac_losses.values.sum() * schedule.step_hours
    return {name: float(value) + 0.0 for name, value in kpis.items()}


def _is_billed(schedule: Schedule) -> bool:
    return bool({"retail", "billing"} & set(schedule.inputs))


def _own_supply(schedule: Schedule) -> dict[str, float]:
    """A ratio whose divisor is zero is left out. All that is neither PV nor storage counts as load."""
    data, kpis = schedule.data, {}
    drawn = {role: schedule.drawn_kwh(role) / schedule.step_hours for role in POWER_ROLES}
    load = drawn["load"]
    if drawn["generation"] < 0:
        kpis["self_consumption"] = max(
            1 + (drawn["curtailment"] + data.exports.values.sum()) / drawn["generation"], 0
        )
    if load > _IN_USE_KW:
        kpis["self_sufficiency"] = max(1 - data.imports.values.sum() / load, 0)
    if load > _IN_USE_KW and _is_billed(schedule):
        owners = [schedule.inputs[name] for name in ("prosumers", "storage") if name in schedule.inputs]
        years = data.sizes["time"] * schedule.step_hours / HOURS_A_YEAR
        fixed = sum(each.annual_cost.values.sum() for each in owners) * years
        kpis["lcoe"] = (fixed + sum(map(schedule.paid, schedule.money))) / (load * schedule.step_hours)
    return kpis


def _cycles(schedule: Schedule) -> dict[str, float]:
    """A run of charging lasts until the battery next discharges, and the other way round."""
    batteries, data = schedule.inputs["storage"], schedule.data
    gained = data.charge * batteries.charge_efficiency - data.discharge / batteries.discharge_efficiency
    depth = (gained * schedule.step_hours / batteries.capacity_kwh).transpose("battery", "time").values
    battery, step = np.nonzero(np.abs(gained.transpose("battery", "time").values) > _IN_USE_KW)
    moves = depth[battery, step]
    turns = np.flatnonzero(np.diff(2 * battery + (moves > 0), prepend=-1))
    runs = np.add.reduceat(moves, turns) if turns.size else moves
    kpis = {"battery_cycles": float((runs < 0).sum())}
    for name, own in (("charge", runs[runs > 0]), ("discharge", -runs[runs < 0])):
        if own.size:
            kpis |= {f"median_{name}_depth": np.median(own), f"mean_{name}_depth": own.mean()}
    return kpis


def voltages_by_bus(schedule: Schedule) -> pd.DataFrame:
    feeder = schedule.inputs["lindistflow"]
    columns = {"limited": feeder.limited.values}
    for prefix in ("", "ac_"):
        voltage = schedule.data[f"{prefix}voltage"]
        columns[f"{prefix}min_voltage_pu"] = voltage.values.min(axis=1)
        columns[f"{prefix}violation_hours"] = (
            outside_band(voltage, feeder).values.sum(axis=1) * schedule.step_hours
        )
    return pd.DataFrame(columns, feeder.indexes["bus"])


def outside_band(voltage: xr.DataArray, feeder: xr.Dataset) -> xr.DataArray:
    """A step with no AC solution counts as outside."""
    return ~((voltage >= feeder.v_min_pu - TOLERANCE) & (voltage <= feeder.v_max_pu + TOLERANCE))
