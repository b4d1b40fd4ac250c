"""A feeder's voltage band and ratings: their bounds in the linear model, and their values in the AC flow."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Ints, Mask, Phasors
from ecopt.audit.ac_flow import into_windings
from ecopt.grid.circuit import Circuit
from ecopt.grid.flow import State
from ecopt.program.rows import Coords, grouping

_NUDGE = 1e-5  # of a line's voltages and current, for central differences


@dataclass(frozen=True, eq=False)
class Limit:
    """Re(direction × `quantity`) ≤ `bound` at every node, for each of the `directions`."""

    name: str
    description: str
    unit: str
    quantity: str  # "drop" or "flow", as in Circuit
    circuit: Circuit
    directions: Phasors
    bound: Floats  # by node, and infinite where there is none
    scale: Floats  # by node, the bound's natural size: 1 pu, or the rating
    relief: Any = None  # node × source: what each kVA of a rating that is to be chosen adds to the bound

    @property
    def coords(self) -> Coords:
        return self.circuit.places(self.quantity)

    @property
    def sides(self) -> Coords:
        return (pd.RangeIndex(len(self.directions), name="side"),) if len(self.directions) > 1 else ()

    @cached_property
    def nodes(self) -> Ints:
        """The nodes that have a bound."""
        return np.flatnonzero(np.isfinite(self.bound))

    def in_ac(self, state: State) -> Floats:
        """What `bound` applies to, at the `nodes` in each step."""
        raise NotImplementedError

    def tangent(self, state: State, nodes: Ints) -> tuple[Floats, Phasors]:
        """`State.tangent` of `in_ac`, at one node for each step."""
        raise NotImplementedError

    def explain(self, amount: float, **labels: Any) -> str:
        raise NotImplementedError


class VoltageLimit(Limit):
    def in_ac(self, state: State) -> Floats:
        return self._signed_drop(state.voltages[self.nodes])

    def tangent(self, state: State, nodes: Ints) -> tuple[Floats, Phasors]:
        drop = state.flow.adjoint("drop", grouping(nodes, len(self.bound)))
        voltage = self.circuit.feeder.slack_voltage_pu - state.along(drop)
        factor = 2 * self.directions[0].real * self.circuit.drop_per_pu
        return state.tangent(self._signed_drop(voltage), drop * (factor * voltage))

    def explain(self, amount: float, **labels: Any) -> str:
        circuit, sign = self.circuit, self.directions[0].real
        node = circuit.feeder.bus_index.get_loc(labels["bus"]) * circuit.feeder.phases
        stated, found = circuit.voltage_at(sign * (self.bound[:, None] + [0, amount]))[node]
        missed = f"{abs(found - stated):.2g} pu {'under' if sign > 0 else 'over'}"
        return f"the voltage at bus '{labels['bus']}'{_on(labels)} is {missed} its limit of {stated:g} pu"

    def _signed_drop(self, voltage: Phasors) -> Floats:
        fall = self.circuit.feeder.slack_voltage_pu**2 - voltage.real**2 - voltage.imag**2
        return fall * (self.directions[0].real * self.circuit.drop_per_pu)


class Rating(Limit):
    """In the linear model a polygon inside the circle of apparent power, and in the AC flow that circle."""

    def in_ac(self, state: State) -> Floats:
        """The loading, or only an upper bound for a line that is far from its rating in all these steps."""
        circuit, phases, steps = self.circuit, self.circuit.feeder.phases, state.current.shape[1]
        by_line = state.flow.most_flow(state.current)[self.nodes].reshape(-1, phases).max(axis=1)
        most = circuit.by_node(by_line) * abs(state.voltages).max()
        found, near = np.repeat(most[:, None], steps, axis=1), 1.2 * most > self.bound[self.nodes]
        nodes, voltages = self.nodes[near], state.voltages
        ends = circuit.upstream[nodes] @ voltages, voltages[nodes + phases]
        local = np.array([*ends, state.flow.response("flow", state.current, nodes)])
        kva = self._kva(nodes[::phases, None] // phases, local.reshape(3, -1, phases, steps).swapaxes(2, 3))
        found[near] = kva.swapaxes(1, 2).reshape(-1, steps)
        return found

    def tangent(self, state: State, nodes: Ints) -> tuple[Floats, Phasors]:
        circuit, phases = self.circuit, self.circuit.feeder.phases
        lines, own = nodes // phases, (np.arange(len(nodes)), nodes % phases)
        weights = np.empty((3, phases, *state.current.shape), dtype=complex)
        for phase in range(phases):
            line = grouping(lines * phases + phase, len(self.bound))
            end = grouping((lines + 1) * phases + phase, circuit.upstream.shape[1])
            weights[0, phase] = -state.flow.adjoint("drop", circuit.upstream.conj().T @ line)
            weights[1, phase] = -state.flow.adjoint("drop", end)
            weights[2, phase] = state.flow.adjoint("flow", line)
        local = np.einsum("qpnk,nk->qkp", weights.conj(), state.current)
        local[:2] += circuit.feeder.slack_voltage_pu
        by_current = np.zeros_like(state.current)
        for quantity, phase, way in product(range(3), range(phases), (1, 1j)):
            nudge = np.zeros((3, 1, phases), dtype=complex)
            nudge[quantity, 0, phase] = _NUDGE * way
            rise = self._kva(lines, local + nudge) - self._kva(lines, local - nudge)
            by_current += weights[quantity, phase] * (way * rise[own] / (2 * _NUDGE))
        return state.tangent(self._kva(lines, local)[own], by_current)

    def _kva(self, lines: Ints, local: Phasors) -> Floats:
        """The loading at the more loaded end, from both voltages and the current. Phases come last."""
        sent, received = local[:2] * local[2].conj()
        if (dyn := self.circuit.feeder.clocks[lines] > 0).any():
            sent = np.where(dyn[..., None], into_windings(sent, received), sent)
        return self._inset * np.maximum(abs(sent), abs(received))

    def explain(self, amount: float, **labels: Any) -> str:
        feeder = self.circuit.feeder
        place = feeder.line_index.get_loc(labels["line"])
        what = f"{'transformer' if feeder.transformers[place] else 'line'} to bus '{labels['line']}'"
        rating = feeder.lines.limit_kva.values[place] / feeder.phases
        return f"the {what}{_on(labels)} carries {amount / self._inset:.4g} kVA more than its {rating:g} kVA"

    @property
    def _inset(self) -> float:
        return float(np.cos(np.pi / len(self.directions)))


def voltage_limits(circuit: Circuit, prefix: str = "") -> list[Limit]:
    """The lower and the upper voltage limit, where the feeder has them."""
    limits: list[Limit] = []
    for sign, key, side in ((1, "min", "under"), (-1, "max", "over")):
        voltage = circuit.by_node(circuit.feeder.buses[f"v_{key}_pu"].values)
        stated = (voltage > 0) & np.isfinite(voltage) & circuit.by_node(circuit.feeder.buses.limited.values)
        if stated.any():
            bound = np.where(stated, sign * circuit.drop_at(voltage[:, None])[:, 0], np.inf)
            about = f"{prefix}voltage_{key}", f"no voltage {side} its limit", "kW ohm", "drop"
            scale = np.full(len(bound), circuit.drop_per_pu)
            limits.append(VoltageLimit(*about, circuit, np.array([sign + 0j]), bound, scale))
    return limits


def line_limits(
    circuit: Circuit, prefix: str = "", chosen: Mask | None = None, sources: int = 0
) -> list[Limit]:
    """The ratings. Those of the `chosen` lines are the last of so many `sources`, and a limit apart."""
    feeder, sides = circuit.feeder, circuit.feeder.polygon_sides
    directions = np.exp(2j * np.pi * (np.arange(sides) + 0.5) / sides)
    share = np.cos(np.pi / sides) / feeder.phases
    most = circuit.by_node(share * feeder.lines.limit_kva.values)
    chosen = np.zeros(len(feeder.parents), dtype=bool) if chosen is None else chosen
    sized, about = circuit.by_node(chosen), ("no line over its rating", "kVA", "flow", circuit, directions)
    source = np.where(chosen, sources - chosen.sum() + np.cumsum(chosen) - 1, -1)
    relief = grouping(circuit.by_node(source), sources, share).T.tocsr()
    limits: list[Limit] = [
        Rating(f"{prefix}line_limit", *about, np.where(sized, np.inf, most), most),
        Rating(f"{prefix}sized_line_limit", *about, np.where(sized, 0, np.inf), most / 10, relief),
    ]
    return [limit for limit in limits if len(limit.nodes)]


def _on(labels: dict[str, Any]) -> str:
    return f" on phase {labels['phase']}" if "phase" in labels else ""
