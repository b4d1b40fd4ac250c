"""Degrading batteries on a feeder in plain linopy."""

import linopy
import xarray as xr

from peers.inputs import net_load, segment_prices, voltage_room
from support import as_printed as printed


def as_printed(case):
    return float(printed.solve(printed.as_printed(case)))


def network_eliminated(case):
    """Voltages as sensitivities, with a row only where the batteries' power could break a limit."""
    fall, least, most = voltage_room(case)
    m = printed.as_printed(case.replace(feeder=None, neighbours=None))
    with linopy.options:
        linopy.options["semantics"] = "v1"
        power, batteries = m.variables["charge"] - m.variables["discharge"], case.batteries.indexes["battery"]
        reach = (fall @ case.batteries.charge_power_kw.values)[:, None]
        for sign, room in ((1, most), (-1, -least)):
            bus, step = (room < reach).nonzero()
            if len(bus):
                weights = xr.DataArray(sign * fall[bus], {"row": range(len(bus)), "battery": batteries})
                at_step = power.isel(time=xr.DataArray(step, {"row": weights.row})).drop_vars("time")
                m.add_constraints(
                    (at_step * weights).sum("battery") <= weights.row.copy(data=room[bus, step])
                )
    return float(printed.solve(m))


def wearing_street(case, seconds):
    """Cyclic batteries behind one meter, with a store for each segment. NaN if it is not solved in time."""
    m, batteries, hours = linopy.Model(), case.batteries, case.time.step_hours
    price = batteries.stress.copy(data=segment_prices(batteries))
    pv = case.members.pv_kw.sum("member")
    width = (batteries.capacity_kwh / batteries.segments).broadcast_like(price * pv)
    level = m.add_variables(0, width, name="level")
    charge, discharge = (m.add_variables(0, coords=level.coords, name=name) for name in ("in", "out"))
    bought, sold = (m.add_variables(0, coords=pv.coords, name=name) for name in ("bought", "sold"))
    curtailed = m.add_variables(0, pv, name="curtailed")
    stored = hours * (batteries.charge_efficiency * charge - discharge / batteries.discharge_efficiency)
    m.add_constraints(level - level.roll(time=1) - stored == 0)
    m.add_constraints(charge.sum("segment") <= batteries.charge_power_kw)
    m.add_constraints(discharge.sum("segment") <= batteries.discharge_power_kw)
    drawn = (charge - discharge).sum(["battery", "segment"])
    m.add_constraints(bought - sold - curtailed - drawn == pv.copy(data=net_load(case)))
    m.add_objective(
        hours * ((case.tariff.buy * bought - case.tariff.sell * sold).sum() + (price * discharge).sum())
    )
    m.solve("highs", io_api="direct", log_to_console=False, set_names=False, time_limit=seconds)
    return float(m.objective.value) if m.termination_condition == "optimal" else float("nan")
