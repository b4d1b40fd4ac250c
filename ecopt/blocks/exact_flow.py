"""A balanced feeder's exact branch flow, as it is printed. The solver reaches it by tangents."""

from typing import Any

import numpy as np
import xarray as xr
from linopy import Variable

from ecopt.blocks.branch_flow import BALANCE, at_bus, flow_variables, hold_limit, line_data, onward
from ecopt.grid.circuit import Circuit
from ecopt.grid.limits import Limit
from ecopt.model.core import ModelCore


def exact_flow(
    m: ModelCore, circuit: Circuit, limits: list[Limit], rating: Any, losses: list[Variable]
) -> None:
    """`rating` holds the ratings that are to be chosen, and `losses` the losses' variable if there is one."""
    feeder, lines, flows = circuit.feeder, line_data(circuit), flow_variables(m, circuit)
    (active, reactive, drop), (bus_kw, bus_kvar) = flows, m.power.by_bus(feeder.bus_index)
    from_bus, to_bus, r_ohm, x_ohm = lines.from_bus, lines.to_bus, lines.r_ohm, lines.x_ohm
    slack_voltage_pu, voltage_v = feeder.slack_voltage_pu, feeder.voltage_v
    current = m.add_variables(
        0, coords=active.coords, name="squared_current", unit="kW/ohm", description="what each ohm loses"
    )
    lost = r_ohm * current
    if feeder.source_ohm is not None:  # the first line stands for the external grid
        own_line = xr.DataArray(np.arange(len(r_ohm)) > 0, r_ohm.coords) * 1.0
        lost = own_line * lost
    lost = lost.sum("line")
    if feeder.shunts.any():
        shunts = xr.DataArray(feeder.shunts, [feeder.bus_index])
        shunt_kw, shunt_kvar, squared = (
            shunts.real,
            shunts.imag,
            slack_voltage_pu**2 - 2000 / voltage_v**2 * drop,
        )
        bus_kw, bus_kvar = bus_kw + shunt_kw * squared, bus_kvar + shunt_kvar * squared
        lost = lost + (shunt_kw * squared).sum("bus")

    received_kw, received_kvar = active - r_ohm * current, reactive - x_ohm * current
    m.add_constraints(
        received_kw == at_bus(bus_kw, to_bus) + onward(active, lines),
        name="active_bus_balance",
        unit="kW",
        description=BALANCE,
    )
    m.add_constraints(
        received_kvar == at_bus(bus_kvar, to_bus) + onward(reactive, lines),
        name="reactive_bus_balance",
        unit="kvar",
        description=BALANCE,
    )
    m.add_constraints(
        at_bus(drop, to_bus)
        == at_bus(drop, from_bus) + r_ohm * active + x_ohm * reactive - (r_ohm**2 + x_ohm**2) / 2 * current,
        name="line_drop",
        unit="kW ohm",
        description="the squared voltage falls along a line with its flows",
    )
    m.stated.print_nonlinear(
        current * (slack_voltage_pu**2 * voltage_v**2 / 1000 - 2 * at_bus(drop, from_bus))
        == active**2 + reactive**2,
        "line_current",
        "a line's current follows from its power and the voltage at its start",
    )
    if losses:
        m.add_constraints(
            losses[0] == lost, name="losses_balance", unit="kW", description="the feeder's losses"
        )
    for limit in limits:
        if limit.quantity == "drop":
            hold_limit(m, limit, flows)
            continue
        rated = feeder.line_index[limit.nodes]
        limit_kva = (feeder.lines.limit_kva if limit.relief is None else rating).sel(line=rated)
        for end, kw, kvar in (("start", active, reactive), ("end", received_kw, received_kvar)):
            circle = kw.sel(line=rated) ** 2 + kvar.sel(line=rated) ** 2 <= limit_kva**2
            m.stated.print_nonlinear(circle, f"{limit.name}_at_{end}", limit.description)
