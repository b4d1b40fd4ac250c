"""A radial feeder by the lossless, linear branch-flow equations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from linopy import LinearExpression

from ecopt.blocks.copper_plate import copper_plate
from ecopt.case import Feeder
from ecopt.case.members import reactive_per_active
from ecopt.case.series import Floats
from ecopt.errors import InputError, ModelError
from ecopt.model.affine import Affine
from ecopt.model.block import block
from ecopt.model.core import ModelCore
from ecopt.model.network import Limit, Network, Sensitivity
from ecopt.options import VOLTAGE_MODELS


@dataclass(frozen=True, eq=False)
class Grid:
    """Expressions for a formulation's own rows, each made when it is asked for."""

    _model: ModelCore
    _network: Network

    @property
    def squared(self) -> bool:
        return self._network.squared

    @property
    def voltage(self) -> LinearExpression:
        """bus × time in pu, or its square if the grid is `squared`."""
        slack = self._network.feeder.slack_voltage_pu ** (2 if self.squared else 1)
        return self._expression(self._network.drop) * (-1 / self._network.drop_per_pu) + slack

    @property
    def active_flow(self) -> LinearExpression:
        """line × time in kW, away from the slack."""
        return self._expression(self._network.flow(1, 0))

    @property
    def reactive_flow(self) -> LinearExpression:
        return self._expression(self._network.flow(0, 1))

    def _expression(self, quantity: Sensitivity) -> LinearExpression:
        return self._network.affine(quantity).expression(self._model.linopy)


@block
def lindistflow(
    m: ModelCore,
    feeder: Feeder | None,
    *,
    voltage_limits: bool = True,
    line_limits: bool = True,
    voltage_model: str = "squared",
) -> Grid:
    """Voltages and line flows from all power in the ledger and from the case's neighbours.

    The setting `voltage_model`, if there is one, overrides the argument.
    """
    if feeder is None:
        raise InputError("feeder: is missing, and this formulation needs a network")
    if voltage_model not in VOLTAGE_MODELS:
        raise ModelError(f"lindistflow: voltage_model is '{voltage_model}', not one of {VOLTAGE_MODELS}")
    m.settings = m.settings.changed(voltage_model=m.settings.voltage_model or voltage_model)
    if m.case is not None and (neighbours := m.case.neighbours).sizes["neighbour"]:
        ratio = reactive_per_active(neighbours.power_factor)
        m.power.add("neighbour_load", neighbours.load_kw, at=neighbours, reactive_ratio=ratio, billed=False)
        m.power.add("neighbour_pv", -neighbours.pv_kw, at=neighbours, billed=False, role="generation")
    copper_plate(m)
    active, reactive = (Affine.of(each).pruned() for each in m.power.by_bus(feeder.bus_index))
    squared = m.settings.voltage_model != "linear"
    m.hints["network"] = network = Network(feeder, squared, (active, reactive), voltage_limits, line_limits)
    held = {"squared": int(squared), "voltage_limits": int(voltage_limits), "line_limits": int(line_limits)}
    m.record("lindistflow", feeder_dataset(feeder).assign_attrs(held))
    (_branch_flow if m.settings.plain else _sensitivities)(m, network)
    return Grid(m, network)


def feeder_dataset(feeder: Feeder) -> xr.Dataset:
    data = xr.merge([feeder.buses, feeder.lines])
    return data.assign_attrs(voltage_v=feeder.voltage_v, slack_voltage_pu=feeder.slack_voltage_pu)


def _sensitivities(m: ModelCore, network: Network) -> None:
    """No variables, and a row only where the devices' bounds let a limit bind."""
    spans = [
        (low.values, high.values) for low, high in map(m.bounds, network.demand if network.limits else ())
    ]
    if not np.isfinite(spans).all():
        raise ModelError("every variable in the power ledger needs finite bounds")
    for limit in network.limits:
        can_bind = network.can_bind(limit, spans)
        ever = np.asarray(can_bind.reshape(len(can_bind), -1).any(axis=1))
        if ever.any():
            kept = limit.take(ever)
            _add_limit(m, kept, network.affine(kept.quantity, can_bind[ever]), lazy=True)
    quantities = (network.drop, network.flow(1, 0), network.flow(0, 1))
    _add_outputs(m, network, *(lambda values, each=each: network.at(each, values) for each in quantities))


def _branch_flow(m: ModelCore, network: Network) -> None:
    """The plain form: a flow for each line and a voltage for each bus."""
    feeder, lines = network.feeder, network.feeder.line_index
    into_line = np.eye(len(lines), len(lines) + 1, k=1)
    flows = []
    for name, unit, demand in zip(("active", "reactive"), ("kW", "kvar"), network.demand, strict=True):
        flow = m.add_variables(
            coords=[lines, m.time.index],
            name=f"{name}_branch_flow",
            unit=unit,
            description=f"{name} power into a line",
        )
        arriving = Affine.of(flow).combined(feeder.incidence[:, 1:].T, lines)
        m.add_constraints(
            (arriving + demand.combined(-into_line, lines)).expression(m.linopy) == 0,
            name=f"{name}_bus_balance",
            unit=unit,
            description="what a bus receives and does not pass on is its demand",
            physical=True,
        )
        flows.append(flow)
    free = xr.DataArray(np.r_[0, np.full(len(lines), np.inf)], [feeder.bus_index])
    drop = m.add_variables(
        -free,
        free,
        [feeder.bus_index, m.time.index],
        name="voltage_drop",
        unit="kW ohm",
        description="fall of the voltage from the slack",
    )
    along_line = Affine.of(drop).combined(feeder.incidence, lines).expression(m.linopy)
    m.add_constraints(
        along_line == feeder.lines.r_ohm * flows[0] + feeder.lines.x_ohm * flows[1],
        name="line_drop",
        unit="kW ohm",
        description="the voltage falls along a line with its flows",
        physical=True,
    )
    for limit in network.limits:
        places = {str(limit.quantity.coords[0].name): limit.quantity.coords[0]}
        if limit.name == "line_limit":
            sides = limit.quantity.coords[1]
            angle = xr.DataArray((sides.to_numpy() + 0.5) * 2 * np.pi / len(sides), [sides])
            quantity = flows[0].sel(places) * np.cos(angle) + flows[1].sel(places) * np.sin(angle)
        else:
            quantity = drop.sel(places) * (1 if limit.name == "voltage_min" else -1)
        _add_limit(m, limit, Affine.of(quantity).arranged((*limit.quantity.coords, m.time.index)), lazy=False)
    _add_outputs(m, network, *(Affine.of(each).at for each in (drop, *flows)))


def _add_limit(m: ModelCore, limit: Limit, quantity: Affine, lazy: bool) -> None:
    excess = Affine(quantity.coords, quantity.constant - limit.bound, quantity.terms)
    m.add_constraints(
        excess.expression(m.linopy) <= 0,
        name=limit.name,
        mask=excess.labelled(excess.constant).notnull(),
        unit="kVA" if limit.name == "line_limit" else "kW ohm",
        description=limit.description,
        lazy=lazy,
        cautious=limit.name == "line_limit",
        explain=limit.explain,
    )


def _add_outputs(m: ModelCore, network: Network, drop: Any, active: Any, reactive: Any) -> None:
    def voltage(values: Floats) -> xr.DataArray:
        return xr.DataArray(network.voltage_at(drop(values)), [network.feeder.bus_index, m.time.index])

    lines = [network.feeder.line_index, m.time.index]
    m.output("voltage", voltage, unit="pu", description="voltage in the linear model")
    m.output(
        "active_flow", lambda x: xr.DataArray(active(x), lines), unit="kW", description="flow into a line"
    )
    m.output(
        "reactive_flow",
        lambda x: xr.DataArray(reactive(x), lines),
        unit="kvar",
        description="flow into a line",
    )
