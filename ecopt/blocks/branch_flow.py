"""A radial feeder's branch-flow equations, with a variable for every flow and voltage.

These are the lossless equations, and `exact_flow.py` has the losses. A model that is not `plain` has them
solved for the flows and voltages beforehand, in `ecopt.grid.elimination`.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable

from ecopt.case import Feeder
from ecopt.grid.circuit import Circuit
from ecopt.grid.limits import Limit
from ecopt.grid.network import AC
from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore
from ecopt.model.trace import traced

_BALANCE = "a line carries the demand of its bus, and what that bus passes on"
# The unit and the description of each equation, with or without the losses.
ROWS = {
    "active_bus_balance": ("kW", _BALANCE),
    "reactive_bus_balance": ("kvar", _BALANCE),
    "line_drop": ("kW ohm", "the voltage, or its square, falls along a line with its flows"),
    "line_angle": ("kW ohm", "the voltage turns along a line with its flows"),
}


class Flows(NamedTuple):
    """The kW and the kvar into each line, and each bus's voltage drop from the slack in kW·ohm."""

    active: Variable
    reactive: Variable
    drop: Variable


def branch_flow(m: ModelCore, circuit: Circuit) -> Flows:
    """The bus balances and the voltage drops."""
    feeder, lines = circuit.feeder, line_data(circuit)
    from_bus, to_bus, r_ohm, x_ohm = lines.from_bus, lines.to_bus, lines.r_ohm, lines.x_ohm
    bus_kw, bus_kvar = bus_demand(m, feeder, feeder.slack_voltage_pu**2)
    active, reactive, drop = flows = flow_variables(m, circuit)
    taken_kw, taken_kvar, start = active, reactive, at_bus(drop, from_bus)
    if feeder.clocks.any():
        taken_kw, taken_kvar, start = _through_windings(m, circuit, lines, flows)

    add_equation(m, "active_bus_balance", active == at_bus(bus_kw, to_bus) + onward(taken_kw, lines))
    add_equation(m, "reactive_bus_balance", reactive == at_bus(bus_kvar, to_bus) + onward(taken_kvar, lines))
    fall = _times(r_ohm, active) + _times(x_ohm, reactive)
    add_equation(m, "line_drop", at_bus(drop, to_bus) == start + fall)
    return flows


def add_equation(m: ModelCore, name: str, row: Any, *, exact: bool = False) -> None:
    """Add one of the `ROWS`. One that is not `exact` says so if the solver will add the losses."""
    unit, about = ROWS[name]
    if m.settings.voltage_model == AC and not exact:
        about += "; the solver adds the AC flow's losses"
    m.add_constraints(row, name=name, unit=unit, description=about, physical=True)


def flow_variables(m: ModelCore, circuit: Circuit) -> Flows:
    return Flows(
        _variable(m, circuit, "flow", "active_branch_flow", "kW", "active power into a line"),
        _variable(m, circuit, "flow", "reactive_branch_flow", "kvar", "reactive power into a line"),
        _variable(m, circuit, "drop", "voltage_drop", "kW ohm", "fall of the voltage, 0 at the slack"),
    )


def hold_limit(m: ModelCore, limit: Limit, flows: Flows, rating: Any = None, margin: Any = 0) -> None:
    """Keep a limit with a `margin` to spare. `rating` holds the ratings that are to be chosen."""
    feeder, (active, reactive, drop) = limit.circuit.feeder, flows
    stated = xr.DataArray(np.isfinite(limit.bound).reshape(tuple(map(len, limit.coords))), limit.coords)
    if limit.quantity == "drop":
        add_limit(m, limit, _within_band(limit.circuit, drop, margin, limit.directions[0].real > 0), stated)
    elif limit.relief is None:
        limit_kva = feeder.lines.limit_kva.where(stated, 0)
        add_limit(m, limit, _within_polygon(feeder, active, reactive, margin, limit_kva), stated)
    else:
        active, reactive = (each.sel(line=rating.indexes["line"]) for each in (active, reactive))
        add_limit(m, limit, _within_polygon(feeder, active, reactive, margin, rating), None)


def _within_band(circuit: Circuit, drop: Variable, margin: Any, lower: bool) -> Any:
    feeder = circuit.feeder
    slack_voltage_pu, voltage_v, power = feeder.slack_voltage_pu, feeder.voltage_v, circuit.exponent
    v_min_pu, v_max_pu = feeder.buses.v_min_pu, feeder.buses.v_max_pu.clip(max=2)
    if (feeder.turns != 1).any():
        turns = v_min_pu.copy(data=feeder.turns)
        v_min_pu, v_max_pu = v_min_pu / turns, v_max_pu / turns
    drop_per_pu = voltage_v**2 / 2000 if circuit.squared else slack_voltage_pu * voltage_v**2 / 1000
    if lower:
        return drop + margin <= (slack_voltage_pu**power - v_min_pu**power) * drop_per_pu
    return -drop + margin <= (v_max_pu**power - slack_voltage_pu**power) * drop_per_pu


def _within_polygon(feeder: Feeder, active: Variable, reactive: Variable, margin: Any, limit_kva: Any) -> Any:
    """The polygon lies inside the circle of apparent power, with corners on the axes."""
    sides, phases = feeder.polygon_sides, feeder.phases
    side_angle = xr.DataArray(
        2 * np.pi * (np.arange(sides) + 0.5) / sides, [pd.RangeIndex(sides, name="side")]
    )
    inset = np.cos(np.pi / sides) / phases
    return np.cos(side_angle) * active + np.sin(side_angle) * reactive + margin <= inset * limit_kva


def add_limit(m: ModelCore, limit: Limit, row: Any, mask: Any, *, cautious: bool = True) -> None:
    """Add a limit's rows. A polygon's are `cautious` if the audit allows the whole circle."""
    m.add_constraints(
        row,
        name=limit.name,
        mask=mask,
        unit=limit.unit,
        description=limit.description,
        lazy=not m.settings.plain,
        cautious=cautious and bool(limit.sides),
        explain=limit.explain,
    )


def _through_windings(m: ModelCore, circuit: Circuit, lines: xr.Dataset, flows: Flows) -> tuple[Any, ...]:
    """The kW and kvar that lines take from their buses, and the drop that they start from.

    A Dyn transformer mixes the phases, so that its voltages depend on the angles before it.
    """
    active, reactive, drop = flows
    kept, turned = lines.passed_real, lines.passed_imag
    angle = _variable(m, circuit, "drop", "angle_drop", "kW ohm", "lag of the voltage behind the slack")
    start_drop, start_angle = at_bus(drop, lines.from_bus), at_bus(angle, lines.from_bus)
    start = _times(kept, start_angle) + _times(turned, start_drop)
    lag = _times(lines.x_ohm, active) - _times(lines.r_ohm, reactive)
    add_equation(m, "line_angle", at_bus(angle, lines.to_bus) == start + lag)
    kept_back, turned_back = (
        each.rename(phase="other_phase", other_phase="phase") for each in (kept, turned)
    )
    return (
        _times(kept_back, active) - _times(turned_back, reactive),
        _times(kept_back, reactive) + _times(turned_back, active),
        _times(kept, start_drop) - _times(turned, start_angle),
    )


def onward(flow: Any, lines: xr.Dataset) -> Any:
    """For each line, the sum over those that start at its end."""
    by_bus = flow.groupby(lines.from_bus.rename("bus")).sum()
    return at_bus(by_bus.reindex(bus=lines.to_bus.values).fillna(0), lines.to_bus)


def at_bus(by_bus: Any, bus_of_line: xr.DataArray) -> Any:
    return (1 * by_bus).sel(bus=bus_of_line).drop_vars("bus")


def _times(matrix: xr.DataArray, values: Any) -> Any:
    if "phase" not in matrix.dims:
        return matrix * values
    return (matrix * values.rename(phase="other_phase")).sum("other_phase")


def _variable(m: ModelCore, circuit: Circuit, quantity: str, name: str, unit: str, about: str) -> Variable:
    """A free variable, but a drop is 0 at the slack. A plain model has it already when it is printed."""
    if m.named(name) in m.variables:
        return m.variables[m.named(name)]
    coords = [*circuit.places(quantity), *m.power.further(), m.time.index]
    free = xr.DataArray(np.full(len(coords[0]), np.inf), coords[:1])
    if quantity == "drop":
        free[0] = 0
    return m.add_variables(-free, free, coords, name=name, unit=unit, description=about)


def line_data(circuit: Circuit) -> xr.Dataset:
    """The lines' ends, and their impedances on the slack's side of the ratios: matrices, if by phase."""
    feeder, coords = circuit.feeder, list(circuit.places("flow"))
    coords += [each.rename("other_phase") for each in feeder.phase_coords]
    impedance, passed = (
        xr.DataArray(each.reshape(tuple(map(len, coords))), coords)
        for each in (circuit.line_impedance, circuit.passed)
    )
    ends = {
        "from_bus": ("line", feeder.lines.parent.values),
        "to_bus": ("line", feeder.line_index.to_numpy()),
    }
    ohms = {"r_ohm": impedance.real, "x_ohm": impedance.imag}
    return xr.Dataset({**ends, **ohms, "passed_real": passed.real, "passed_imag": passed.imag})


def bus_demand(m: ModelCore, feeder: Feeder, squared_voltage: Any) -> tuple[Any, Any]:
    """The kW and the kvar of the power ledger, and of the shunts at this voltage, by bus and phase."""
    kw, kvar = m.power.by_bus(feeder.bus_index) if feeder.phases == 1 else by_phase(m, feeder)
    if not feeder.shunts.any():
        return kw, kvar
    shunts = feeder.shunts / feeder.phases
    shunt_kw, shunt_kvar = (xr.DataArray(each, [feeder.bus_index]) for each in (shunts.real, shunts.imag))
    return kw + shunt_kw * squared_voltage, kvar + shunt_kvar * squared_voltage


@traced
def by_phase(m: ModelCore, feeder: Feeder) -> tuple[LinearExpression, ...]:
    """The kW and the kvar of the power ledger: bus × phase × time."""
    connections, demand = m.power.on_feeder(feeder.bus_index)
    nodes = (each.combined(feeder.spread(*connections), feeder.bus_index.repeat(3)) for each in demand)
    coords = (feeder.bus_index, *feeder.phase_coords, *demand[0].coords[1:])
    shape = tuple(map(len, coords))
    return tuple(
        Affine(coords, each.constant.reshape(shape), each.terms).expression(m.linopy) for each in nodes
    )
