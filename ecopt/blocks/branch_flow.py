"""A radial feeder's branch-flow equations, with a variable for every flow and voltage.

These are the lossless equations. `distflow` adds the losses to them where a limit binds, and a model that is
not `plain` has them solved for the flows and voltages beforehand, in `ecopt.grid.elimination`.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Variable

from ecopt.case import Feeder
from ecopt.grid.circuit import Circuit
from ecopt.grid.limits import Limit
from ecopt.grid.network import AC
from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore

_BALANCE = "a line carries the demand of its bus, and what that bus passes on"


def branch_flow(m: ModelCore, circuit: Circuit, limits: list[Limit], rating: Any) -> tuple[Variable, ...]:
    """Returns the kW and the kvar into each line, and each bus's voltage drop from the slack in kW·ohm."""
    lines, (bus_kw, bus_kvar) = _line_data(circuit), _bus_demand(m, circuit)
    from_bus, to_bus, r_ohm, x_ohm = lines.from_bus, lines.to_bus, lines.r_ohm, lines.x_ohm
    active = _variable(m, circuit, "flow", "active_branch_flow", "kW", "active power into a line")
    reactive = _variable(m, circuit, "flow", "reactive_branch_flow", "kvar", "reactive power into a line")
    drop = _variable(m, circuit, "drop", "voltage_drop", "kW ohm", "fall of the voltage from the slack")
    taken_kw, taken_kvar, start = active, reactive, _at(drop, from_bus)
    if circuit.feeder.clocks.any():
        taken_kw, taken_kvar, start = _through_windings(m, circuit, lines, active, reactive, drop)

    m.add_constraints(
        active == _at(bus_kw, to_bus) + _onward(taken_kw, lines),
        name="active_bus_balance",
        unit="kW",
        description=_BALANCE + _in_ac(m, "r (P² + Q²) / v"),
        physical=True,
    )
    m.add_constraints(
        reactive == _at(bus_kvar, to_bus) + _onward(taken_kvar, lines),
        name="reactive_bus_balance",
        unit="kvar",
        description=_BALANCE + _in_ac(m, "x (P² + Q²) / v"),
        physical=True,
    )
    m.add_constraints(
        _at(drop, to_bus) == start + _times(r_ohm, active) + _times(x_ohm, reactive),
        name="line_drop",
        unit="kW ohm",
        description="the voltage falls along a line with its flows" + _in_ac(m, "-(r² + x²) (P² + Q²) / 2v"),
        physical=True,
    )
    for limit in limits:
        stated = xr.DataArray(np.isfinite(limit.bound).reshape(tuple(map(len, limit.coords))), limit.coords)
        if limit.quantity == "drop":
            add_limit(m, limit, _within_band(circuit, drop, limit.directions[0].real > 0), stated)
        elif limit.relief is None:
            limit_kva = circuit.feeder.lines.limit_kva.where(stated, 0)
            add_limit(m, limit, _within_polygon(circuit.feeder, active, reactive, limit_kva), stated)
        else:
            sized = active.sel(line=rating.indexes["line"]), reactive.sel(line=rating.indexes["line"])
            add_limit(m, limit, _within_polygon(circuit.feeder, *sized, rating), None)
    return active, reactive, drop


def _within_band(circuit: Circuit, drop: Variable, lower: bool) -> Any:
    feeder = circuit.feeder
    slack_voltage_pu, voltage_v, power = feeder.slack_voltage_pu, feeder.voltage_v, circuit.exponent
    v_min_pu, v_max_pu = feeder.buses.v_min_pu, feeder.buses.v_max_pu.clip(max=2)
    if (feeder.turns != 1).any():
        turns = v_min_pu.copy(data=feeder.turns)
        v_min_pu, v_max_pu = v_min_pu / turns, v_max_pu / turns
    drop_per_pu = voltage_v**2 / 2000 if circuit.squared else slack_voltage_pu * voltage_v**2 / 1000
    if lower:
        return drop <= (slack_voltage_pu**power - v_min_pu**power) * drop_per_pu
    return -drop <= (v_max_pu**power - slack_voltage_pu**power) * drop_per_pu


def _within_polygon(feeder: Feeder, active: Variable, reactive: Variable, limit_kva: Any) -> Any:
    """The polygon lies inside the circle of apparent power, with corners on the axes."""
    sides, phases = feeder.polygon_sides, feeder.phases
    side_angle = xr.DataArray(
        2 * np.pi * (np.arange(sides) + 0.5) / sides, [pd.RangeIndex(sides, name="side")]
    )
    inset = np.cos(np.pi / sides) / phases
    return np.cos(side_angle) * active + np.sin(side_angle) * reactive <= inset * limit_kva


def add_limit(m: ModelCore, limit: Limit, row: Any, mask: Any, *, cautious: bool = True) -> None:
    """A polygon's rows are `cautious` if the audit allows the whole circle."""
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


def _through_windings(
    m: ModelCore, circuit: Circuit, lines: xr.Dataset, active: Variable, reactive: Variable, drop: Variable
) -> tuple[Any, Any, Any]:
    """The kW and kvar that lines take from their buses, and the drop that they start from.

    A Dyn transformer mixes the phases, so that its voltages depend on the angles before it.
    """
    kept, turned = lines.passed_real, lines.passed_imag
    angle = _variable(m, circuit, "drop", "angle_drop", "kW ohm", "lag of the voltage behind the slack")
    start_drop, start_angle = _at(drop, lines.from_bus), _at(angle, lines.from_bus)
    lag = _times(lines.x_ohm, active) - _times(lines.r_ohm, reactive)
    m.add_constraints(
        _at(angle, lines.to_bus) == _times(kept, start_angle) + _times(turned, start_drop) + lag,
        name="line_angle",
        unit="kW ohm",
        description="the voltage turns along a line with its flows",
        physical=True,
    )
    kept_back, turned_back = (
        each.rename(phase="other_phase", other_phase="phase") for each in (kept, turned)
    )
    return (
        _times(kept_back, active) - _times(turned_back, reactive),
        _times(kept_back, reactive) + _times(turned_back, active),
        _times(kept, start_drop) - _times(turned, start_angle),
    )


def _in_ac(m: ModelCore, losses: str) -> str:
    return f"; the solver adds {losses}, with v the squared voltage" if m.settings.voltage_model == AC else ""


def _onward(flow: Any, lines: xr.Dataset) -> Any:
    """For each line, the sum over those that start at its end."""
    by_bus = flow.groupby(lines.from_bus.rename("bus")).sum()
    return _at(by_bus.reindex(bus=lines.to_bus.values).fillna(0), lines.to_bus)


def _at(by_bus: Any, bus_of_line: xr.DataArray) -> Any:
    return (1 * by_bus).sel(bus=bus_of_line).drop_vars("bus")


def _times(matrix: xr.DataArray, by_phase: Any) -> Any:
    if "phase" not in matrix.dims:
        return matrix * by_phase
    return (matrix * by_phase.rename(phase="other_phase")).sum("other_phase")


def _variable(m: ModelCore, circuit: Circuit, quantity: str, name: str, unit: str, about: str) -> Variable:
    """Free, except that nothing falls at the slack."""
    coords = [*circuit.places(quantity), *m.power.further(), m.time.index]
    free = xr.DataArray(np.full(len(coords[0]), np.inf), coords[:1])
    if quantity == "drop":
        free[0] = 0
    return m.add_variables(-free, free, coords, name=name, unit=unit, description=about)


def _line_data(circuit: Circuit) -> xr.Dataset:
    """Impedances are on the slack's side of the ratios. By phase they are matrices."""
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


def _bus_demand(m: ModelCore, circuit: Circuit) -> tuple[Any, Any]:
    """The kW and the kvar of the power ledger and of the shunts, by bus and phase."""
    feeder, places = circuit.feeder, circuit.places("drop")
    if feeder.phases == 1:
        kw, kvar = m.power.by_bus(feeder.bus_index)
    else:
        connections, demand = m.power.on_feeder(feeder.bus_index)
        nodes = (each.combined(feeder.spread(*connections), feeder.bus_index.repeat(3)) for each in demand)
        coords = (*places, *demand[0].coords[1:])
        shape = tuple(map(len, coords))
        kw, kvar = (
            Affine(coords, each.constant.reshape(shape), each.terms).expression(m.linopy) for each in nodes
        )
    if not circuit.shunts.any():
        return kw, kvar
    shunts = xr.DataArray(circuit.shunts.conj().reshape(tuple(map(len, places))), places)
    shunt_kw, shunt_kvar = shunts.real, shunts.imag
    return kw + shunt_kw, kvar + shunt_kvar
