"""A radial feeder by the lossless, linear branch-flow equations, balanced or by phase."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Variable

from ecopt.arrays import Floats
from ecopt.blocks.copper_plate import copper_plate
from ecopt.case import Feeder
from ecopt.case.members import further_kvar, load_reactive_ratio, pv_reactive_ratio
from ecopt.errors import InputError, ModelError
from ecopt.grid.circuit import Circuit
from ecopt.grid.network import BranchFlow, Limit, Network, line_limit, voltage_limit
from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore, block
from ecopt.options import VOLTAGE_MODELS
from ecopt.program.rows import Coords, RowData

# Weights by node and step. With more, branch flows take over, so that memory stays linear in the buses.
_MOST_WEIGHTS = 200


@dataclass(frozen=True, eq=False)
class Grid:
    """Expressions for a formulation's own rows, each made when it is asked for.

    On a feeder with three phases they have the dimension `phase` too.
    """

    _model: ModelCore
    network: Network

    @property
    def squared(self) -> bool:
        return self.network.circuit.squared

    @property
    def voltage(self) -> LinearExpression:
        """bus × time in pu, or its square if the grid is `squared`."""
        circuit = self.network.circuit
        feeder, power = circuit.feeder, circuit.exponent
        drop = self.network.affine("drop", 1 + 0j, _places(feeder, "drop"))
        turns = np.repeat(feeder.turns**power, drop.constant[0].size)
        level = feeder.slack_voltage_pu**power - drop.constant / circuit.drop_per_pu
        terms = sp.diags_array(-turns / circuit.drop_per_pu) @ drop.terms
        return Affine(drop.coords, level * turns.reshape(level.shape), terms).expression(self._model.linopy)

    @property
    def active_flow(self) -> LinearExpression:
        """line × time in kW, away from the slack."""
        return self._flow(1 + 0j)

    @property
    def reactive_flow(self) -> LinearExpression:
        return self._flow(1j)

    def _flow(self, direction: complex) -> LinearExpression:
        coords = _places(self.network.circuit.feeder, "flow")
        return self.network.affine("flow", direction, coords).expression(self._model.linopy)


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
        common: Any = {"at": neighbours, "billed": False}
        load: Any = {"reactive_ratio": load_reactive_ratio(neighbours), "reactive": further_kvar(neighbours)}
        m.power.add("neighbour_load", neighbours.load_kw, **load, **common, role="load")
        ratio = pv_reactive_ratio(neighbours)
        m.power.add("neighbour_pv", -neighbours.pv_kw, reactive_ratio=ratio, **common, role="generation")
    copper_plate(m)
    circuit = Circuit(feeder, squared=m.settings.voltage_model != "linear")
    held = {"squared": circuit.squared, "voltage_limits": voltage_limits, "line_limits": line_limits}
    m.record("lindistflow", feeder.to_dataset().assign_attrs({key: int(flag) for key, flag in held.items()}))
    connections, demand = m.power.on_feeder(feeder.bus_index)
    given: Any = (
        circuit,
        limits_of(circuit, voltage_limits, line_limits),
        feeder.spread(*connections),
        demand,
        m.settings.plain,
        partial(m.stated.span, model=m.linopy),
    )
    network = Network(*given)
    if m.settings.plain or (rows := _eliminated(network)) is None:
        network = BranchFlow(*given, parts=_branch_flow(m, network))
        rows = [network.rows(limit) for limit in network.limits]
    add_limits(m, network, rows, cautious=True)
    _add_outputs(m, network)
    return Grid(m, network)


def limits_of(circuit: Circuit, voltages: bool, lines: bool, prefix: str = "") -> list[Limit]:
    """Those of the feeder that are asked for, and that hold somewhere."""
    limits = [voltage_limit(circuit, sign, prefix) for sign in (1, -1) if voltages]
    limits += [line_limit(circuit, prefix)] * lines
    return [limit for limit in limits if np.isfinite(limit.bound).any()]


def add_limits(m: ModelCore, network: Network, rows: list[RowData | None], *, cautious: bool) -> None:
    """Enter a network, with each limit's rows. They are `cautious` if the audit allows a rating's circle."""
    m.stated.networks.append(network)
    for limit, own in zip(network.limits, rows, strict=True):
        if own is not None and len(own.cells):
            excess = _excess(own)
            m.add_constraints(
                excess.expression(m.linopy) <= 0,
                name=limit.name,
                mask=excess.labelled(excess.constant).notnull(),
                unit=limit.unit,
                description=limit.description,
                lazy=not network.plain,
                cautious=cautious and bool(limit.sides),
                explain=limit.explain,
            )


def _excess(rows: RowData) -> Affine:
    """How far each row lies above its bound, and absent in the cells that have none."""
    constant = np.full(tuple(map(len, rows.coords)), np.nan)
    constant.flat[rows.cells] = -rows.upper
    starts = np.zeros(constant.size + 1, dtype=int)
    starts[rows.cells + 1] = np.diff(rows.terms.indptr)
    entries = (rows.terms.data, rows.terms.indices, starts.cumsum())
    return Affine(rows.coords, constant, sp.csr_array(entries, (constant.size, rows.terms.shape[1])))


def _eliminated(network: Network) -> list[RowData | None] | None:
    """The limits' rows in terms of the demand, unless so many devices decide that they would be dense."""
    sources, steps = network.sources("drop").constant.shape
    if network.limits and sources > max(_MOST_WEIGHTS, steps):
        return None
    most = _MOST_WEIGHTS * network.spread.shape[0] * steps
    rows = [network.rows(limit, most_terms=most) for limit in network.limits]
    return None if None in rows else rows


def _branch_flow(m: ModelCore, network: Network) -> dict[str, tuple[Affine, ...]]:
    """The plain form: a flow for each line and a voltage for each bus, on every phase."""
    circuit, feeder, time = network.circuit, network.circuit.feeder, network.time
    lines, phases = (*_places(feeder, "flow"), time), feeder.phases

    def variable(name: str, quantity: str, unit: str, about: str) -> Affine:
        coords = [*_places(feeder, quantity), time]
        slack = np.arange(len(coords[0])) == (0 if quantity == "drop" else -1)
        free = xr.DataArray(np.where(slack, 0, np.inf), coords[:1])
        return _by_node(m.add_variables(-free, free, coords, name=name, unit=unit, description=about))

    def equation(name: str, unit: str, about: str, *terms: tuple[Any, Affine]) -> None:
        nodes = pd.RangeIndex(circuit.tree.shape[0], name="node")
        first, *others = (each.combined(_pruned(weights), nodes) for weights, each in terms)
        total = sum(others, first)
        laid_out = Affine(lines, total.constant.reshape(tuple(map(len, lines))), total.terms)
        m.add_constraints(
            laid_out.expression(m.linopy) == 0, name=name, unit=unit, description=about, physical=True
        )

    active = variable("active_branch_flow", "flow", "kW", "active power into a line")
    reactive = variable("reactive_branch_flow", "flow", "kvar", "reactive power into a line")
    one = Affine((pd.RangeIndex(1, name="node"), time), np.ones((1, len(time))))
    gather, drawn, shunts = circuit.tree.T, -network.spread[phases:], -circuit.shunts[phases:, None]
    balance = "what a bus receives and does not pass on is its demand"
    for kind, unit, own, other, demand, shunt in (
        ("active", "kW", active, reactive * -1, network.demand[0], shunts.real),
        ("reactive", "kvar", reactive, active, network.demand[1], -shunts.imag),
    ):
        terms = (gather.real, own), (gather.imag, other), (drawn, demand), (shunt, one)
        equation(f"{kind}_bus_balance", unit, balance, *terms)

    drop = variable("voltage_drop", "drop", "kW ohm", "fall of the voltage from the slack")
    along = sp.hstack([sp.csr_array((circuit.tree.shape[0], phases)), circuit.tree], format="csr")
    resistance, reactance = circuit.impedance.real, circuit.impedance.imag
    falls = [(along.real, drop), (-resistance, active), (-reactance, reactive)]
    if along.imag.count_nonzero():  # a Dyn transformer makes its magnitudes from the angles before it
        angle = variable("angle_drop", "drop", "kW ohm", "lag of the voltage behind the slack")
        falls.append((-along.imag, angle))
        lags = (along.real, angle), (along.imag, drop), (-reactance, active), (resistance, reactive)
        equation("line_angle", "kW ohm", "the voltage turns along a line with its flows", *lags)
    equation("line_drop", "kW ohm", "the voltage falls along a line with its flows", *falls)
    return {"drop": (drop,), "flow": (active, reactive * -1)}


def _places(feeder: Feeder, quantity: str) -> Coords:
    return (feeder.bus_index if quantity == "drop" else feeder.line_index, *feeder.phase_coords)


def _by_node(variable: Variable) -> Affine:
    own = Affine.of(variable)
    constant = own.constant.reshape(-1, len(own.coords[-1]))
    return Affine((pd.RangeIndex(len(constant), name="node"), own.coords[-1]), constant, own.terms)


def _pruned(weights: Any) -> sp.csr_array:
    matrix = sp.csr_array(weights, copy=True)
    matrix.eliminate_zeros()
    return matrix


def _add_outputs(m: ModelCore, network: Network) -> None:
    def output(quantity: str, direction: complex, values: Floats) -> xr.DataArray:
        coords = (*_places(network.circuit.feeder, quantity), network.time)
        found = network.at(quantity, [direction], values)
        found = network.circuit.voltage_at(found) if quantity == "drop" else found + 0.0
        return xr.DataArray(found.reshape(tuple(map(len, coords))), coords)

    m.output("voltage", partial(output, "drop", 1 + 0j), unit="pu", description="voltage in the linear model")
    m.output("active_flow", partial(output, "flow", 1 + 0j), unit="kW", description="flow into a line")
    m.output("reactive_flow", partial(output, "flow", 1j), unit="kvar", description="flow into a line")
