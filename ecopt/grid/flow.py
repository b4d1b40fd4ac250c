"""The AC flow of many steps at once, with its exact sensitivities. The audit has a flow of its own.

Currents are in kW at 1 pu, and voltages in pu on the slack's side of the ratios.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Phasors
from ecopt.grid.circuit import Circuit

_CONVERGED = 1e-11  # pu
_MOST_SWEEPS = 80
_COLLAPSED_PU = 0.3
_BACK_OFF = 0.7
_FEW_NODES = 300  # up to which a product with the loaded nodes' weights is quicker than a sweep


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """A circuit reduced to the nodes that draw current: those in `spread` and those with a shunt."""

    circuit: Circuit
    spread: sp.csr_array  # node × connection
    everywhere: bool = False  # whether sensitivities are wanted at the other nodes too
    _weights: dict[str, Phasors] = field(default_factory=dict, init=False)

    @cached_property
    def loaded(self) -> Ints:
        return np.flatnonzero(
            (np.diff(self.spread.indptr) > 0) | (self.circuit.shunts != 0) | self.everywhere
        )

    @cached_property
    def admittance(self) -> Phasors:
        return self.circuit.shunts[self.loaded, None] / self.circuit.feeder.slack_voltage_pu**2

    def response(self, quantity: str, current: Phasors, places: Any = slice(None)) -> Phasors:
        """The "flow" into lines or the "drop" in pu at nodes, for each column of loaded nodes' currents."""
        if len(self.loaded) <= _FEW_NODES:
            return self._dense(quantity)[places] @ current
        return self.circuit.response(quantity, self._placed @ current)[places] * self._unit(quantity)

    def most_flow(self, current: Phasors) -> Floats:
        """For each line, a bound on its flow under any column of these currents."""
        if len(self.loaded) > _FEW_NODES:
            return np.full(self.circuit.tree.shape[0], np.inf)
        return abs(self._dense("flow")) @ abs(current).max(axis=1, initial=0)

    def adjoint(self, quantity: str, weights: Any) -> Phasors:
        """The conjugate transpose of `response`, for sparse weights on all lines or nodes."""
        if len(self.loaded) <= _FEW_NODES:
            return np.asarray(weights.conj().T @ self._dense(quantity)).conj().T
        return self.circuit.adjoint(quantity, weights.toarray())[self.loaded] * self._unit(quantity)

    def solve(self, demand: Phasors) -> "State":
        """The flow under kW + j kvar by connection. Where the voltage collapses, it is that of less."""
        wanted = self.spread[self.loaded] @ demand
        power, slack = wanted.astype(complex), self.circuit.feeder.slack_voltage_pu
        voltage, sweeps = np.full(power.shape, slack + 0j), np.zeros(power.shape[1], dtype=int)
        open_steps = np.arange(power.shape[1])
        while open_steps.size and power.size:
            last = voltage[:, open_steps]
            current = (power[:, open_steps] / last).conj() + self.admittance * last
            voltage[:, open_steps] = new = slack - self.response("drop", current, self.loaded)
            sweeps[open_steps] += 1
            lost = open_steps[(abs(new).min(axis=0) < _COLLAPSED_PU) | (sweeps[open_steps] > _MOST_SWEEPS)]
            power[:, lost] *= _BACK_OFF
            voltage[:, lost], sweeps[lost] = slack, 0
            open_steps = np.union1d(
                open_steps[abs(new - last).max(axis=0) > _CONVERGED], lost[power[:, lost].any(0)]
            )
        return State(self, power, voltage, wanted - power)

    def spread_back(self, weights: Phasors) -> Phasors:
        """`adjoint` of the drop, for dense weights on the loaded nodes."""
        if len(self.loaded) <= _FEW_NODES:
            return self._dense("drop")[self.loaded].conj().T @ weights
        return self.circuit.adjoint("drop", self._placed @ weights)[self.loaded] * self._unit("drop")

    @cached_property
    def _placed(self) -> sp.csr_array:
        return sp.csr_array(sp.eye_array(self.spread.shape[0], format="csc", dtype=complex)[:, self.loaded])

    def _dense(self, quantity: str) -> Phasors:
        if quantity not in self._weights:
            self._weights[quantity] = self.circuit.response(quantity, self._placed) * self._unit(quantity)
        return self._weights[quantity]

    def _unit(self, quantity: str) -> float:
        return 1e3 / self.circuit.feeder.voltage_v**2 if quantity == "drop" else 1.0


@dataclass(frozen=True, eq=False)
class State:
    """A solved flow: loaded node × step."""

    flow: PowerFlow
    power: Phasors
    voltage: Phasors
    uncarried: Phasors  # the demand that a collapsing step was solved without

    @cached_property
    def current(self) -> Phasors:
        return (self.power / self.voltage).conj() + self.flow.admittance * self.voltage

    @cached_property
    def voltages(self) -> Phasors:
        """The voltage at every node."""
        return self.flow.circuit.feeder.slack_voltage_pu - self.flow.response("drop", self.current)

    def along(self, weights: Phasors) -> Phasors:
        """For each step, the quantity whose `PowerFlow.adjoint` is that step's column of `weights`."""
        return np.einsum("nk,nk->k", weights.conj(), self.current)

    def tangent(self, value: Floats, by_current: Phasors, by_power: float = 0) -> tuple[Floats, Phasors]:
        """A function's value at the whole demand, and its slope g, so that it grows by Re(g × more power).

        `by_current` is its gradient in the currents. The adjoint flow adds that currents follow the voltage.
        """
        pull, adjoint = self.power / self.voltage**2, by_current
        for _ in range(_MOST_SWEEPS):
            last = adjoint
            adjoint = by_current + self.flow.spread_back(
                (last * pull).conj() - self.flow.admittance.conj() * last
            )
            if abs(adjoint - last).max(initial=0) <= 1e-9 * abs(adjoint).max(initial=0):
                break
        slope = adjoint / self.voltage + by_power
        return value + (slope * self.uncarried).real.sum(axis=0), slope

    def losses(self) -> tuple[Floats, Phasors]:
        """The `tangent` of the kW that enter at the slack and reach no device."""
        circuit = self.flow.circuit
        slack, phases = circuit.feeder.slack_voltage_pu, circuit.feeder.phases
        value = (slack * self.current - self.power).real.sum(axis=0)
        by_current = np.full(self.power.shape, slack + 0j)
        if circuit.feeder.source_ohm is not None:  # what the external grid loses is not the feeder's
            own = circuit.impedance[:phases, :phases].toarray() * 500 / circuit.feeder.voltage_v**2
            weights = self.flow.adjoint("flow", sp.eye_array(circuit.tree.shape[0], phases, format="csr"))
            outside = weights @ (own + own.conj().T) @ (weights.conj().T @ self.current)
            value, by_current = value - self.along(outside).real, by_current - 2 * outside
        return self.tangent(value, by_current, -1)
