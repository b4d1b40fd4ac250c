"""A radial feeder, balanced or by phase: the exact branch flow, or its lossless linear model.

With S a line's power at its start, z its impedance and v the square of a voltage, the branch flow is

    S - z |S|² / v_from = the demand at its end + the S of the lines that start there
    v_to = v_from - 2 Re(z* S) + |z S|² / v_from

The model holds them without the squares, as in `branch_flow.py`, and `ecopt.solve.outer.ac_flow` brings the
squares back. `exact_flow.py` states them whole, for printing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Variable

from ecopt.arrays import Floats, Mask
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
from ecopt.program.program import Program
from ecopt.program.structures import Declared

# Each as Re(direction × quantity) of the circuit.
_QUANTITIES = {"active_flow": ("flow", 1 + 0j), "reactive_flow": ("flow", 1j), "voltage": ("drop", 1 + 0j)}


@dataclass(frozen=True, eq=False)
class Grid:
    """Expressions for a formulation's own rows and costs, each made when it is asked for.

    Voltages and flows are those of the linear model, and have the dimension `phase` on three phases.
    """

    _model: ModelCore
    _call: str
    elimination: Elimination
    _variables: dict[str, Affine]  # of the plain form, if the model has it
    _losses: list[Variable] = field(default_factory=list)

    @property
    def squared(self) -> bool:
        return self.elimination.circuit.squared

    @property
    def losses(self) -> Variable:
        """The kW that the feeder loses in each step: exact under `distflow`, and 0 in the linear model."""
        if not self._losses:
            with self._model.stated.calling(self._call):
                self._losses.append(feeder_losses(self._model, self.elimination.circuit.feeder))
        return self._losses[0]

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
        return self._variables.get(name) or self.elimination.affine(*_QUANTITIES[name])

    def _solved(self, name: str, values: Floats) -> xr.DataArray:
        circuit, axes = self.elimination.circuit, self.elimination.loading.axes
        coords, own = (*circuit.places(_QUANTITIES[name][0]), *axes), self._variables.get(name)
        found = self.elimination.at(*_QUANTITIES[name], values) if own is None else own.at(values)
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
    losses = copper_plate(m).losses
    if feeder.behind_meter and losses is None:
        raise ModelError("feeder.behind_meter: must be set on the case's own feeder, as the meter reads that")

    circuit = Circuit(feeder, squared=m.settings.voltage_model != "linear")
    chosen = is_chosen(feeder.lines, "line", "limit_kva").values & line_limits
    rating = m.size(feeder.lines.isel(line=chosen), "limit_kva") if chosen.any() else None
    connections, demand = m.power.on_feeder(feeder.bus_index)
    sizes = None if rating is None else Affine.of(rating)
    loading = loading_of(circuit, feeder.spread(*connections), demand, sizes)
    limits = feeder_limits.voltage_limits(circuit) if voltage_limits else []
    limits += feeder_limits.line_limits(circuit, "", chosen, len(loading.base)) if line_limits else []

    elimination = Elimination(loading, partial(m.stated.span, model=m.linopy), m.settings.plain)
    variables = {}
    if (excesses := elimination.excesses(limits)) is None:
        variables = dict(
            zip(_QUANTITIES, map(Affine.of, _linear_flow(m, circuit, limits, rating)), strict=True)
        )
    else:
        add_eliminated(m, limits, excesses)

    grid = Grid(
        m,
        m.stated.call,
        elimination,
        variables,
        [losses] if losses is not None and feeder.behind_meter else [],
    )
    declare_network(m, "network", loading, limits, lambda: grid._losses[0].name if grid._losses else "")
    rows = (*ROWS, *(limit.name for limit in limits))
    if m.settings.voltage_model == AC and feeder.phases == 1:
        exact = partial(exact_flow, circuit=circuit, limits=limits, rating=rating, losses=grid._losses)
        m.stated.print_instead("distflow", (*rows, "losses_balance"), exact)
    elif excesses is not None:
        m.stated.print_instead("lindistflow", rows, lambda m: _linear_flow(m, circuit, limits, rating))
    held = {"squared": circuit.squared, "voltage_limits": voltage_limits, "line_limits": line_limits}
    record = feeder.to_dataset().assign_attrs({key: int(flag) for key, flag in held.items()})
    decided = {} if sizes is None else {"limit_kva": _ratings(feeder, chosen, sizes)}
    m.record("lindistflow", record, decided=decided)
    m.output(
        "voltage", partial(grid._solved, "voltage"), unit="pu", description="voltage in the linear model"
    )
    m.output("active_flow", partial(grid._solved, "active_flow"), unit="kW", description="flow into a line")
    m.output(
        "reactive_flow", partial(grid._solved, "reactive_flow"), unit="kvar", description="flow into a line"
    )
    return grid


def add_eliminated(m: ModelCore, limits: list[Limit], excesses: list[Any], *, cautious: bool = True) -> None:
    """Each limit's rows, where its excess is not absent."""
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


def _linear_flow(m: ModelCore, circuit: Circuit, limits: list[Limit], rating: Any) -> Flows:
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


def _ratings(feeder: Feeder, chosen: Mask, sizes: Affine) -> Affine:
    """Of all lines: the sizes of the `chosen`, and the others' numbers."""
    own = sizes.combined(sp.eye_array(len(chosen), format="csc")[:, chosen], feeder.line_index)
    return own + Affine.of(feeder.lines.limit_kva.where(~chosen, 0))


def _refuse_foreign_places(program: Program, feeder: Feeder) -> None:
    """A result has one axis for each name, and the AC flow fills all of the feeder's."""
    places = {axis.name: axis for axis in (feeder.bus_index, feeder.line_index)}
    for name, family in program.columns.items():
        for index in (each for each in family.coords if each.name in places):
            if len(foreign := index[~index.isin(places[index.name])]):
                raise ModelError(
                    f"variable '{name}': the feeder has no {index.name} {foreign[0]!r}; "
                    "give that dimension another name, or the feeder's labels"
                )
