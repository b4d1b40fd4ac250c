"""A balanced feeder's exact branch flow, as it is printed. The solver reaches it by tangents."""

from functools import partial
from typing import Any

import xarray as xr
from linopy import Variable

from ecopt.blocks.branch_flow import (
    add_equation,
    at_bus,
    bus_demand,
    flow_variables,
    hold_limit,
    line_data,
    onward,
)
from ecopt.grid.circuit import Circuit
from ecopt.grid.limits import Limit
from ecopt.model.core import ModelCore


def exact_flow(
    m: ModelCore, circuit: Circuit, limits: list[Limit], rating: Any, losses: Variable | None
) -> None:
    """State the equations and the limits. `rating` holds the ratings that are to be chosen."""
    feeder, lines, add = circuit.feeder, line_data(circuit), partial(add_equation, m, exact=True)
    from_bus, to_bus, r_ohm, x_ohm = lines.from_bus, lines.to_bus, lines.r_ohm, lines.x_ohm
    slack_voltage_pu, voltage_v = feeder.slack_voltage_pu, feeder.voltage_v
    active, reactive, drop = flows = flow_variables(m, circuit)
    current = m.add_variables(
        0, coords=active.coords, name="squared_current", unit="kW/ohm", description="what each ohm loses"
    )
    squared_voltage = slack_voltage_pu**2 - 2000 / voltage_v**2 * drop
    bus_kw, bus_kvar = bus_demand(m, feeder, squared_voltage)

    received_kw, received_kvar = active - r_ohm * current, reactive - x_ohm * current
    add("active_bus_balance", received_kw == at_bus(bus_kw, to_bus) + onward(active, lines))
    add("reactive_bus_balance", received_kvar == at_bus(bus_kvar, to_bus) + onward(reactive, lines))
    fall = r_ohm * active + x_ohm * reactive - (r_ohm**2 + x_ohm**2) / 2 * current
    add("line_drop", at_bus(drop, to_bus) == at_bus(drop, from_bus) + fall)
    m.stated.print_nonlinear(
        current * (slack_voltage_pu**2 * voltage_v**2 / 1000 - 2 * at_bus(drop, from_bus))
        == active**2 + reactive**2,
        "line_current",
        "a line's current follows from its power and the voltage at its start",
    )
    if losses is not None:
        lost = (r_ohm * current).sum("line")
        if (shunt_kw := xr.DataArray(feeder.shunts.real, [feeder.bus_index])).any():
            lost = lost + (shunt_kw * squared_voltage).sum("bus")
        m.add_constraints(losses == lost, name="losses_balance", unit="kW", description="the feeder's losses")
    for limit in limits:
        if limit.quantity == "drop":
            hold_limit(m, limit, flows)
            continue
        rated = feeder.line_index[limit.nodes]
        limit_kva = (feeder.lines.limit_kva if limit.relief is None else rating).sel(line=rated)
        for end, kw, kvar in (("start", active, reactive), ("end", received_kw, received_kvar)):
            circle = kw.sel(line=rated) ** 2 + kvar.sel(line=rated) ** 2 <= limit_kva**2
            m.stated.print_nonlinear(circle, f"{limit.name}_at_{end}", limit.description)
