"""A feeder's voltages and losses, and where the AC flow breaks what the linear model kept."""

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.audit.check import TOLERANCE
from ecopt.audit.schedule import Schedule
from ecopt.indicators.registry import Summary, indicators_of

_REMEDY = 'voltage_model = "ac-safe" corrects for that'


@indicators_of("lindistflow")
def voltages(schedule: Schedule, feeder: xr.Dataset) -> Summary:
    kpis = {}
    for prefix in ("", "ac_"):
        voltage = schedule.data[f"{prefix}voltage"]
        outside = outside_band(voltage, feeder).values[feeder.limited.values]
        kpis[f"{prefix}min_voltage_pu"] = voltage.values.min()
        kpis[f"{prefix}max_voltage_pu"] = voltage.values.max()
        kpis[f"{prefix}violation_hours"] = schedule.kwh(outside.any(axis=0))
    kpis["ac_losses_kwh"] = schedule.kwh(schedule.data.ac_losses)
    tables = {"voltage by bus": voltages_by_bus(schedule)}
    return Summary(kpis=kpis, tables=tables, warnings=ac_warnings(schedule, feeder))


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


def ac_warnings(schedule: Schedule, feeder: xr.Dataset) -> list[str]:
    data, warnings = schedule.data, []
    solved = data.ac_losses.notnull()
    remedy = "" if feeder.attrs.get("ac_safe") else f"; {_REMEDY}"
    if not solved.all():
        first = _when(schedule, data.indexes["time"][int(solved.values.argmin())])
        warnings.append(
            f"the AC flow has no solution for {_hours(schedule, ~solved)}, first at {first}: "
            "the feeder cannot carry that power, whatever the linear model says"
        )
    broken = outside_band(data.ac_voltage, feeder) & feeder.limited & solved
    if feeder.attrs["voltage_limits"] and broken.any():
        beyond = np.maximum(feeder.v_min_pu - data.ac_voltage, data.ac_voltage - feeder.v_max_pu)
        worst = _worst(data.ac_voltage, beyond, broken)
        warnings.append(
            f"the linear model keeps the voltage limits, but the AC flow breaks them "
            f"for {_hours(schedule, broken)}"
            f", at worst with {worst.item():.4f} pu at bus '{worst.bus.item()}' at "
            f"{_when(schedule, worst.time.values)}{remedy}"
        )
    overloaded = data.ac_apparent_flow > feeder.limit_kva * (1 + TOLERANCE)
    if feeder.attrs["line_limits"] and overloaded.any():
        worst = _worst(data.ac_apparent_flow, data.ac_apparent_flow / feeder.limit_kva, overloaded)
        warnings.append(
            f"the linear model keeps the line ratings, but the AC flow breaks them "
            f"for {_hours(schedule, overloaded)}"
            f", at worst with {worst.item():.4g} kVA on the line to bus '{worst.line.item()}' at "
            f"{_when(schedule, worst.time.values)}{remedy}"
        )
    return warnings


def _worst(values: xr.DataArray, severity: xr.DataArray, among: xr.DataArray) -> xr.DataArray:
    return values[np.unravel_index(np.where(among, severity, -np.inf).argmax(), values.shape)]


def _hours(schedule: Schedule, cells: xr.DataArray) -> str:
    steps = np.atleast_2d(cells.values).any(axis=0).sum()
    return f"{steps * schedule.step_hours:g} h"


def _when(schedule: Schedule, stamp: object) -> str:
    return f"{pd.Timestamp(stamp, tz='UTC').tz_convert(schedule.timezone):%Y-%m-%d %H:%M %Z}"
