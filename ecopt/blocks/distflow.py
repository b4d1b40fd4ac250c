"""A radial feeder, balanced or by phase: the exact branch flow, or its lossless linear model.

With S a line's power at its start, z its impedance and v the square of a voltage, the branch flow is

    S - z |S|² / v_from = the demand at its end + the S of the lines that start there
    v_to = v_from - 2 Re(z* S) + |z S|² / v_from

The model holds them without the squares, as in `branch_flow.py`, and `ecopt.solve.outer.ac_flow` brings the
squares back. `exact_flow.py` states them whole, for printing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Variable

from ecopt.arrays import Floats
from ecopt.blocks.branch_flow import ROWS, Flows, add_limit, branch_flow, hold_limit
from ecopt.blocks.copper_plate import copper_plate, feeder_losses
from ecopt.blocks.exact_flow import exact_flow
from ecopt.case import Feeder
from ecopt.case.members import further_kvar, load_reactive_ratio, pv_reactive_ratio
from ecopt.case.sizes import is_chosen
from ecopt.errors import InputError, ModelError
from ecopt.grid import limits as feeder_limits
from ecopt.grid.circuit import Circuit
from ecopt.grid.elimination import Elimination, loading_of
from ecopt.grid.limits import Limit
from ecopt.grid.loading import Loading
from ecopt.grid.network import AC, Network
from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore, block
from ecopt.options import VOLTAGE_MODELS
from ecopt.presolve.cells import reindexed
from ecopt.program.program import Program
from ecopt.program.structures import Declared

# Each output as Re(direction × quantity) of the circuit, with its unit and its description.
_OUTPUTS = {
    "voltage": ("drop", 1 + 0j, "pu", "voltage in the linear model"),
    "active_flow": ("flow", 1 + 0j, "kW", "flow into a line"),
    "reactive_flow": ("flow", 1j, "kvar", "flow into a line"),
}


@dataclass(eq=False)
class Grid:
    """Expressions for a formulation's own rows and costs, each made when it is asked for.

    Voltages and flows are those of the linear model, and have the dimension `phase` on three phases.
    """

    _model: ModelCore
    _call: str
    elimination: Elimination
    _variables: dict[str, Affine]  # by output, where the flows and drops were not eliminated
    _losses: Variable | None

    @property
    def squared(self) -> bool:
        return self.elimination.circuit.squared

    @property
    def losses(self) -> Variable:
        """The kW that the feeder loses in each step: exact under `distflow`, and 0 in the linear model."""
        if self._losses is None:
            with self._model.stated.calling(self._call):
                self._losses = feeder_losses(self._model, self.elimination.circuit.feeder)
        return self._losses

    @property
    def voltage(self) -> LinearExpression:
        """bus × time in pu, or its square if the grid is `squared`."""
        circuit, drop = self.elimination.circuit, self._affine("voltage")
        feeder, power = circuit.feeder, circuit.exponent
        turns = np.repeat(feeder.turns**power, drop.constant[0].size)
        level = feeder.slack_voltage_pu**power - drop.constant / circuit.drop_per_pu
        terms = sp.diags_array(-turns / circuit.drop_per_pu) @ drop.terms
        return Affine(drop.coords, level * turns.reshape(level.shape), terms).expression(self._model.linopy)

    @property
    def active_flow(self) -> LinearExpression:
        """line × time in kW, away from the slack."""
        return self._affine("active_flow").expression(self._model.linopy)

    @property
    def reactive_flow(self) -> LinearExpression:
        return self._affine("reactive_flow").expression(self._model.linopy)

    def _affine(self, name: str) -> Affine:
        return self._variables.get(name) or self.elimination.affine(*_OUTPUTS[name][:2])

    def _solved(self, name: str, values: Floats) -> xr.DataArray:
        circuit, (quantity, direction, *_) = self.elimination.circuit, _OUTPUTS[name]
        coords, own = (*circuit.places(quantity), *self.elimination.loading.axes), self._variables.get(name)
        found = self.elimination.at(quantity, direction, values) if own is None else own.at(values)
        if name == "voltage":
            found = circuit.voltage_at(found.reshape(circuit.upstream.shape[1], -1))
        found += 0.0  # no negative zeros
        return xr.DataArray(found.reshape(tuple(map(len, coords))), coords)


@block
def distflow(
    m: ModelCore, feeder: Feeder | None, *, voltage_limits: bool = True, line_limits: bool = True
) -> Grid:
    """A feeder whose limits hold in the AC flow of all power in the ledger and of the case's neighbours.

    The setting `voltage_model`, if there is one, may ask for the linear model instead.
    """
    return lindistflow(m, feeder, voltage_limits=voltage_limits, line_limits=line_limits, voltage_model=AC)


@block
def lindistflow(
    m: ModelCore,
    feeder: Feeder | None,
    *,
    voltage_limits: bool = True,
    line_limits: bool = True,
    voltage_model: str = "squared",
) -> Grid:
    """A feeder by the lossless linear model. The setting `voltage_model` overrides the argument."""
    if feeder is None:
        raise InputError("feeder: is missing, and this formulation needs a network")
    if voltage_model not in VOLTAGE_MODELS:
        raise ModelError(f"lindistflow: voltage_model is '{voltage_model}', not one of {VOLTAGE_MODELS}")
    m.settings = m.settings.changed(voltage_model=m.settings.voltage_model or voltage_model)
    _add_neighbours(m)
    meter = copper_plate(m)
    if feeder.behind_meter and meter.losses is None:
        raise ModelError("feeder.behind_meter: must be set on the case's own feeder, as the meter reads that")

    circuit = Circuit(feeder, squared=m.settings.voltage_model != "linear")
    chosen = is_chosen(feeder.lines, "line", "limit_kva").values & line_limits
    rating = m.size(feeder.lines.isel(line=chosen), "limit_kva") if chosen.any() else None
    connections, demand = m.power.on_feeder(feeder.bus_index)
    loading = loading_of(circuit, feeder.spread(*connections), demand, rating)
    limits = feeder_limits.voltage_limits(circuit) if voltage_limits else []
    limits += feeder_limits.line_limits(circuit, "", chosen, len(loading.base)) if line_limits else []

    elimination = Elimination(loading, partial(m.stated.span, model=m.linopy), m.settings.plain)
    lossless = partial(_limited_flow, circuit=circuit, limits=limits, rating=rating)
    grid = Grid(m, m.stated.call, elimination, {}, meter.losses if feeder.behind_meter else None)
    if (excesses := elimination.excesses(limits)) is None:
        active, reactive, drop = map(Affine.of, lossless(m))
        grid._variables = {"voltage": drop, "active_flow": active, "reactive_flow": reactive}
    else:
        add_eliminated(m, limits, excesses)
    declare_network(m, "network", loading, limits, lambda: "" if grid._losses is None else grid._losses.name)

    rows = (*ROWS, *(limit.name for limit in limits))
    if m.settings.voltage_model == AC and feeder.phases == 1:
        rows += ("losses_balance",)
        m.stated.print_instead(
            "distflow", rows, lambda m: exact_flow(m, circuit, limits, rating, grid._losses)
        )
    elif excesses is not None:
        m.stated.print_instead("lindistflow", rows, lossless)
    decided = {}
    if rating is not None:
        given = feeder.lines.limit_kva.where(~chosen, 0)
        decided["limit_kva"] = reindexed(m, rating, feeder.line_index) + given
    m.record("lindistflow", feeder_record(circuit, voltage_limits, line_limits), decided=decided)
    for name, (*_, unit, about) in _OUTPUTS.items():
        m.output(name, partial(grid._solved, name), unit=unit, description=about)
    return grid


def feeder_record(circuit: Circuit, voltage_limits: bool = True, line_limits: bool = True) -> xr.Dataset:
    """The feeder for its audit, with the limits that the model holds."""
    held = {"squared": circuit.squared, "voltage_limits": voltage_limits, "line_limits": line_limits}
    return circuit.feeder.to_dataset().assign_attrs({key: int(flag) for key, flag in held.items()})


def add_eliminated(m: ModelCore, limits: list[Limit], excesses: list[Any], *, cautious: bool = True) -> None:
    """Add each limit's rows, where its excess is not absent."""
    for limit, excess in zip(limits, excesses, strict=True):
        if excess.constant.size:
            stated = excess.labelled(excess.constant).notnull()
            add_limit(m, limit, excess.expression(m.linopy) <= 0, stated, cautious=cautious)


def declare_network(
    m: ModelCore, name: str, loading: Loading, limits: list[Limit], losses: Callable[[], str] = str
) -> None:
    """Tell the solve chain where the limits' rows are, and the variable for the losses once there is one."""
    rows, plain = [(limit, m.named(limit.name)) for limit in limits], m.settings.plain

    def structures(program: Program) -> Iterator[Network]:
        _refuse_foreign_places(program, loading.flow.circuit.feeder)
        yield Network.of(program, loading, rows, losses(), plain)

    m.hints[m.named(name)] = Declared(structures)


def _limited_flow(m: ModelCore, circuit: Circuit, limits: list[Limit], rating: Any) -> Flows:
    flows = branch_flow(m, circuit)
    for limit in limits:
        hold_limit(m, limit, flows, rating)
    return flows


def _add_neighbours(m: ModelCore) -> None:
    if m.case is not None and (neighbours := m.case.neighbours).sizes["neighbour"]:
        m.record("neighbours", neighbours)
        common: Any = {"at": neighbours, "billed": False}
        load: Any = {"reactive_ratio": load_reactive_ratio(neighbours), "reactive": further_kvar(neighbours)}
        m.power.add("neighbour_load", neighbours.load_kw, **load, **common, role="load")
        ratio = pv_reactive_ratio(neighbours)
        m.power.add("neighbour_pv", -neighbours.pv_kw, reactive_ratio=ratio, **common, role="generation")


def _refuse_foreign_places(program: Program, feeder: Feeder) -> None:
    """Refuse a variable over other buses or lines than the feeder's, as a result has one axis for each."""
    places = {axis.name: axis for axis in (feeder.bus_index, feeder.line_index)}
    for name, family in program.columns.items():
        for index in (each for each in family.coords if each.name in places):
            if len(foreign := index[~index.isin(places[index.name])]):
                raise ModelError(
                    f"variable '{name}': the feeder has no {index.name} {foreign[0]!r}; "
                    "give that dimension another name, or the feeder's labels"
                )
