"""A feeder's lossless branch-flow equations as sparse matrices over its (bus, phase) nodes.

Power is held as its conjugate, kW - j kvar, which is the current at the nominal voltage, with each phase seen
from its own nominal angle. Voltage is held as a drop in kW·ohm, so that coefficients are ohms at every level.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU

from ecopt.arrays import Floats, Phasors
from ecopt.case.feeder import Feeder, factorised
from ecopt.program.rows import Coords

# Projections of three phases on their negative and their zero sequence.
_NEGATIVE = np.exp(-2j * np.pi / 3 * np.subtract.outer(np.arange(3), np.arange(3))) / 3
_ZERO = _NEGATIVE.conj()
_COLUMNS_AT_ONCE = 32  # SuperLU is quickest with a few, which stay in the cache


@dataclass(frozen=True, eq=False)
class Circuit:
    """`tree`ᴴ flow = demand, and `tree` drop = `impedance` flow. The slack's nodes are left out of both."""

    feeder: Feeder
    squared: bool

    @cached_property
    def tree(self) -> sp.csr_array:
        upstream = self.upstream[:, self.feeder.phases :]
        return sp.csr_array(sp.eye_array(upstream.shape[0]) - upstream)

    @cached_property
    def upstream(self) -> sp.csr_array:
        """(line, phase) × node: the voltage at a line's start, from those of the buses."""
        return _blocks(self.passed, self.feeder.parents, len(self.passed) + 1)

    @cached_property
    def impedance(self) -> sp.csr_array:
        return _blocks(self.line_impedance, np.arange(len(self.passed)), len(self.passed))

    @cached_property
    def passed(self) -> Phasors:
        """line × phase × phase. A line hands its parent's voltage on; a Dyn blocks the zero sequence, and
        turns the negative."""
        feeder, phases = self.feeder, self.feeder.phases
        passed = np.tile(np.eye(phases, dtype=complex), (len(feeder.parents), 1, 1))
        if phases > 1:
            dyn = feeder.clocks > 0
            turn = np.exp(2j * np.radians(30 * feeder.clocks[dyn]))
            passed[dyn] += (turn - 1)[:, None, None] * _NEGATIVE - _ZERO
        return _denoised(passed)

    @cached_property
    def line_impedance(self) -> Phasors:
        """line × phase × phase, times the number of phases, as a phase's kW act at its voltage to neutral."""
        feeder, phases = self.feeder, self.feeder.phases
        positive, zero, negative = (z[:, None, None] for z in (*feeder.impedances, feeder.negative_impedance))
        own = positive * np.eye(phases)
        if phases > 1:
            own = own + (zero - positive) * _ZERO + (negative - positive) * _NEGATIVE
        return _denoised(phases * own)

    @cached_property
    def shunts(self) -> Phasors:
        """What each node's shunt draws with no load on the feeder."""
        feeder = self.feeder
        return self.by_node(feeder.shunts.conj() * feeder.slack_voltage_pu**2 / feeder.phases)

    @property
    def drop_per_pu(self) -> float:
        """The drop that lowers the voltage, or its square, by one on the slack's side of the ratios."""
        return self.feeder.voltage_v**2 / 1e3 * (0.5 if self.squared else self.feeder.slack_voltage_pu)

    @property
    def exponent(self) -> int:
        return 2 if self.squared else 1

    def places(self, quantity: str) -> Coords:
        """The labels of a "drop" or a "flow": the bus or the line, and perhaps the phase."""
        place = self.feeder.bus_index if quantity == "drop" else self.feeder.line_index
        return (place, *self.feeder.phase_coords)

    def __getstate__(self) -> dict[str, Any]:
        """What a worker gets, as SuperLU's factors cannot travel."""
        return {"feeder": self.feeder, "squared": self.squared}

    def by_node(self, by_place: np.ndarray) -> np.ndarray:
        return np.repeat(by_place, self.feeder.phases)

    def drop_at(self, voltage: Floats) -> Floats:
        """The drop at these voltages in pu: node × time."""
        referred = voltage / self.by_node(self.feeder.turns)[:, None]
        return (self.feeder.slack_voltage_pu**self.exponent - referred**self.exponent) * self.drop_per_pu

    def voltage_at(self, drop: Floats) -> Floats:
        level = np.maximum(self.feeder.slack_voltage_pu**self.exponent - drop / self.drop_per_pu, 0)
        level **= 1 / self.exponent
        level *= self.by_node(self.feeder.turns)[:, None]
        return level

    def response(self, quantity: str, demand: Phasors | sp.csr_array) -> Phasors:
        """The "flow" into each (line, phase) or the "drop" at each node, for each column of demand."""
        phases, (nodes, columns) = self.feeder.phases, demand.shape
        found = np.zeros((nodes - phases * (quantity == "flow"), columns), dtype=complex)
        fed: Any = sp.csc_array(demand[phases:]) if sp.issparse(demand) else demand[phases:]
        for start in range(0, columns, _COLUMNS_AT_ONCE):
            chunk = slice(start, start + _COLUMNS_AT_ONCE)
            part: Any = fed[:, chunk]
            part = part.toarray() if sp.issparse(part) else part
            flow = self._factors.solve(part.astype(complex), "H")
            swept = flow if quantity == "flow" else self._factors.solve(self.impedance @ flow)
            found[phases - nodes :, chunk] = swept
        return found

    def adjoint(self, quantity: str, weights: Phasors) -> Phasors:
        """The conjugate transpose of `response`."""
        phases, weights = self.feeder.phases, weights.astype(complex)
        if quantity == "drop":
            weights = self.impedance.conj().T @ self._factors.solve(weights[phases:], "H")
        return np.vstack([np.zeros((phases, weights.shape[1])), self._factors.solve(weights)])

    @cached_property
    def _factors(self) -> SuperLU:
        return factorised(self.tree)


def _denoised(blocks: Phasors) -> Phasors:
    """The blocks without what rounding leaves of a zero, as solvers refuse such coefficients."""
    noise = 1e-14 * abs(blocks).max(axis=(1, 2), keepdims=True)
    return blocks.real * (abs(blocks.real) > noise) + 1j * blocks.imag * (abs(blocks.imag) > noise)


def _blocks(blocks: Phasors, columns: np.ndarray, width: int) -> sp.csr_array:
    """A row of square blocks for each line, with its one block in the given column."""
    count, size, _ = blocks.shape
    matrix = sp.bsr_array((blocks, columns, np.arange(count + 1)), shape=(count * size, width * size)).tocsr()
    matrix.eliminate_zeros()
    return matrix
