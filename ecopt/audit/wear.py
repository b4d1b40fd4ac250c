"""Battery wear by rainflow counting, which needs no segments in the model."""

import numpy as np
import rainflow
import xarray as xr

from ecopt.arrays import Floats


def rainflow_wear(energy: xr.DataArray, batteries: xr.Dataset) -> xr.DataArray:
    """Each battery's wear in money, on its stress curve taken as linear within a segment."""
    wear = xr.zeros_like(batteries.capacity_kwh)
    trajectories = energy.sel(battery=batteries.battery).transpose("battery", "time").values
    value = (batteries.replacement_cost * batteries.capacity_kwh).values
    for row in np.flatnonzero(value > 0):
        battery = batteries.isel(battery=row)
        soc = trajectories[row] / float(battery.capacity_kwh)
        depths = discharge_depths(soc, float(battery.initial_soc), float(battery.min_soc))
        stress = np.r_[0, battery.stress.values[: int(battery.segments)]]
        wear[row] = value[row] * np.interp(depths, np.linspace(0, 1, len(stress)), stress).sum()
        if "retained" in battery:
            lost = _self_discharged(soc, float(battery.initial_soc), float(battery.retained))
            wear[row] -= value[row] * stress[1] * (len(stress) - 1) * lost
    return wear


def _self_discharged(soc: Floats, initial: float, retained: float) -> float:
    """The part of all falls that is no discharge. It can deepen a cycle, but wears nothing by itself."""
    before = np.r_[soc[-1] if np.isnan(initial) else initial, soc[:-1]]
    return float((before - soc).clip(min=0).sum() - (before * retained - soc).clip(min=0).sum())


def discharge_depths(soc: Floats, initial: float, minimum: float) -> Floats:
    """Every cycle's depth. Wear is paid on discharge, so a falling half counts whole and a rising one not.

    A cyclic schedule (`initial` is NaN) is closed at its highest point. An initial charge counts as
    charged from the minimum, which is what filling the cheapest segments first means.
    """
    if not np.isfinite(soc).all():
        return np.array([np.nan])
    if np.isnan(initial):
        path = np.r_[minimum, np.roll(soc, -soc.argmax()), soc.max()]
    else:
        path = np.r_[minimum, initial, soc]
    path = path.clip(min=minimum)  # recovering from below the minimum is no cycle
    cycles = rainflow.extract_cycles(path.tolist())
    return np.array(
        [depth for depth, _, count, start, end in cycles if count == 1 or path[start] > path[end]]
    )
