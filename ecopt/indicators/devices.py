"""Indicators of the meter, the members and the batteries."""

from typing import Any

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import periods
from ecopt.audit.wear import rainflow_wear
from ecopt.indicators.registry import indicators_of

_IN_USE_KW = 1e-6


@indicators_of("copper_plate")
def meter(schedule: Schedule, _: xr.Dataset) -> dict[str, Any]:
    imports, exports = schedule.data.imports, schedule.data.exports
    return {
        "import_kwh": schedule.kwh(imports),
        "export_kwh": schedule.kwh(exports),
        "peak_import_kw": imports.values.max(),
    }


@indicators_of("prosumers")
def extra_demand(schedule: Schedule, _: xr.Dataset) -> dict[str, Any]:
    return {"flexible_kwh": schedule.kwh(schedule.data.flexible)} if "flexible" in schedule.power else {}


@indicators_of("load_shedding")
def shed_load(schedule: Schedule, _: xr.Dataset) -> dict[str, Any]:
    return {"shed_kwh": schedule.kwh(schedule.data.shed)}


@indicators_of("storage")
def battery_use(schedule: Schedule, batteries: xr.Dataset) -> dict[str, Any]:
    data = schedule.data
    in_use = np.maximum(data.charge.values, data.discharge.values) > _IN_USE_KW
    return {
        "wear_cost": sum(
            weight * rainflow_wear(each.data.energy, batteries).values.sum()
            for weight, each in periods(schedule)
        ),
        "discharge_kwh": schedule.kwh(data.discharge),
        "battery_hours": schedule.kwh(in_use.any(axis=0)),
        **_cycles(schedule, batteries),
    }


def _cycles(schedule: Schedule, batteries: xr.Dataset) -> dict[str, float]:
    """The count and the depths of runs. One of charging lasts until the battery next discharges."""
    data = schedule.data
    gained = data.charge * batteries.charge_efficiency - data.discharge / batteries.discharge_efficiency
    depth = (gained * schedule.step_hours / batteries.capacity_kwh).transpose("battery", "time").values
    battery, step = np.nonzero(np.abs(gained.transpose("battery", "time").values) > _IN_USE_KW)
    moves = depth[battery, step]
    count = len(data.attrs.get("period_weights", (1,)))
    cycle = battery * count + step // (data.sizes["time"] // count)  # a run ends with its typical period
    turns = np.flatnonzero(np.diff(2 * cycle + (moves > 0), prepend=-1))
    weight = schedule.weight[step[turns]]
    runs = np.add.reduceat(moves, turns) if turns.size else moves
    kpis = {"battery_cycles": float(weight[runs < 0].sum())}
    for name, own in (("charge", runs > 0), ("discharge", runs < 0)):
        if own.any():
            kpis[f"median_{name}_depth"] = _median(np.abs(runs[own]), weight[own])
            kpis[f"mean_{name}_depth"] = np.average(np.abs(runs[own]), weights=weight[own])
    return kpis


def _median(values: Floats, weights: Floats) -> float:
    """Midway between the lower and the upper weighted median, as for an even count."""
    lower, upper = (
        np.quantile(sign * values, 0.5, weights=weights, method="inverted_cdf") for sign in (1, -1)
    )
    return float(lower - upper) / 2
