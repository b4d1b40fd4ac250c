"""The AC power flow of every step, balanced or by phase, by power-grid-model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from power_grid_model import (
    CalculationMethod,
    ComponentType,
    DatasetType,
    LoadGenType,
    PowerGridModel,
    WindingType,
    initialize_array,
)

from ecopt.arrays import Floats, Phasors
from ecopt.case.feeder import Feeder, factorised

# Of the largest impedance. A line with less would cost the flow its precision, so its buses are merged.
_NEGLIGIBLE = 1e-6
_STIFF_SOURCE_VA = 1e40
_RATED_VA = 1e6  # any will do, as a transformer's impedance is given in ohm
_SOURCE_ROUNDS = 20
_POSITIVE = np.exp(2j * np.pi / 3 * np.arange(3)) / 3  # the positive sequence of three phasors
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Demand:
    """kW + j kvar, connection × time, and the share of each in every (bus, phase)."""

    spread: sp.csr_array
    power: Phasors

    def chunks(self) -> list[slice]:
        """Spans of steps, short enough that arrays over the whole feeder stay small."""
        size = max(_CELLS_AT_ONCE // self.spread.shape[0], 1)
        return [slice(start, start + size) for start in range(0, self.power.shape[1], size)]


def ac_flow(feeder: Feeder, demand: Demand) -> tuple[Floats, Floats, Floats]:
    """Voltage in pu by (bus, phase), kVA by (line, phase) at its more loaded end, and kW lost, over time.

    A step whose flow does not converge is NaN.
    """
    nodes, steps = demand.spread.shape[0], demand.power.shape[1]
    loaded = np.unique(np.r_[0, demand.spread.nonzero()[0] // feeder.phases])
    flow = _Flow(feeder, loaded)
    found = np.empty((nodes, steps)), np.empty((nodes - feeder.phases, steps)), np.empty(steps)
    for chunk in demand.chunks():
        power = (demand.spread @ demand.power[:, chunk]).T.reshape(-1, len(feeder.bus_index), feeder.phases)
        for whole, part in zip(found, flow.solve(power), strict=True):
            whole[..., chunk] = part.reshape(len(part), *whole.shape[:-1]).T
    return found


class _Flow:
    """A feeder as power-grid-model's components, without the lines along which no voltage falls."""

    def __init__(self, feeder: Feeder, loaded: Any) -> None:
        self.feeder, self.loaded = feeder, loaded
        positive, zero = feeder.negative_impedance, feeder.impedances[1]
        size = np.maximum(abs(positive), abs(zero) * (feeder.phases > 1))
        self.least_ohm = _NEGLIGIBLE * (size.max() or 1)
        drawing = (feeder.shunts != 0) | np.isin(np.arange(len(feeder.bus_index)), loaded)
        carries = factorised(feeder.incidence[:, 1:]).solve(drawing[1:] * 1.0, "T") > 0.5
        dyn = feeder.clocks > 0
        kept = dyn | (carries & (size >= self.least_ohm))
        self.lines, self.transformers = np.flatnonzero(kept & ~dyn), np.flatnonzero(dyn)
        self.weak = feeder.source_ohm is not None and kept[0]
        self.merged = np.flatnonzero(carries & ~kept)
        # Each bus's node is the nearest bus upstream, or itself, that a kept line feeds.
        self.node = np.r_[0, np.where(kept, np.arange(len(kept)) + 1, feeder.parents)]
        while (self.node != (further := self.node[self.node])).any():
            self.node = further
        self.nodes = np.unique(self.node)
        self._load = ComponentType.sym_load if feeder.phases == 1 else ComponentType.asym_load
        self.model = PowerGridModel(self._components())

    def solve(self, power: Phasors) -> tuple[Floats, Floats, Floats]:
        """The voltages, the loadings and the losses under a demand. Arrays are time × place × phase."""
        feeder, steps = self.feeder, len(power)
        source = np.full((steps, 1), feeder.slack_voltage_pu)
        solved, failed = self._converged(power, source)
        # power-grid-model's lines are alike in both sequences, so the source makes up for the positive drop.
        for _ in range(_SOURCE_ROUNDS if self.weak else 0):
            slack = {key: each[:, 1] for key, each in solved[ComponentType.node].items()}
            positive = abs((slack["u_pu"] * np.exp(1j * slack["u_angle"])) @ _POSITIVE)
            lack = feeder.slack_voltage_pu - positive
            lack[failed] = 0
            if abs(lack).max() < 1e-9:
                break
            solved, failed = self._converged(power, source := source + lack[:, None])
        voltage = solved[ComponentType.node]["u_pu"][:, np.searchsorted(self.nodes, self.node)]
        sent, received = np.zeros((2, steps, len(feeder.line_index), feeder.phases), dtype=complex)
        for kind, own in ((ComponentType.line, self.lines), (ComponentType.transformer, self.transformers)):
            if len(own):
                ends = solved[kind]
                sent[:, own] = (ends["p_from"] + 1j * ends["q_from"]) / 1e3
                received[:, own] = (ends["p_to"] + 1j * ends["q_to"]) / -1e3
        shunted = voltage**2 * (feeder.shunts / feeder.phases)[:, None]
        if self.weak:  # what the external grid loses is not the feeder's
            sent[:, 0] = received[:, 0]
            voltage[:, 0] = feeder.slack_voltage_pu
        losses = (sent - received).real.sum(axis=(1, 2)) + shunted.real.sum(axis=(1, 2))
        if len(self.merged):
            sent[:, self.merged] = self._through_merged(power + shunted, sent)
        sent[:, self.transformers] = into_windings(sent[:, self.transformers], received[:, self.transformers])
        found = voltage * feeder.turns[:, None], np.maximum(abs(sent), abs(received)), losses
        for each in found:
            each[failed] = np.nan
        return found

    def _converged(self, power: Phasors, source: Floats) -> tuple[Any, Any]:
        """The components' results, and the steps that have none."""
        solved, failed = self._calculate(power, source, CalculationMethod.iterative_current)
        if len(failed):  # the slower method converges nearer to the collapse
            again, still = self._calculate(power[failed], source[failed], CalculationMethod.newton_raphson)
            for kind, columns in solved.items():
                for key, values in columns.items():
                    values[failed] = again[kind][key]
            failed = failed[still]
        return solved, failed

    def _calculate(self, power: Phasors, source: Floats, method: CalculationMethod) -> tuple[Any, Any]:
        balanced, watts = self.feeder.phases == 1, power[:, self.loaded] * 1e3
        watts = watts[..., 0] if balanced else watts
        demand = {"p_specified": watts.real.copy("C"), "q_specified": watts.imag.copy("C")}
        ends = ["p_from", "q_from", "p_to", "q_to"]
        wanted: Any = {
            ComponentType.node: ["u_pu", "u_angle"] if self.weak else ["u_pu"],
            ComponentType.line: ends,
            ComponentType.transformer: ends,
        }
        updates: Any = {self._load: demand} | ({ComponentType.source: {"u_ref": source}} if self.weak else {})
        solved: Any = self.model.calculate_power_flow(
            symmetric=balanced,
            calculation_method=method,
            update_data=updates,
            output_component_types=wanted,
            error_tolerance=1e-9,
            max_iterations=30,
            continue_on_batch_error=True,
        )
        by_phase = {
            kind: {key: np.atleast_3d(values) for key, values in columns.items()}
            for kind, columns in solved.items()
        }
        error = self.model.batch_error
        return by_phase, np.array([] if error is None else error.failed_scenarios, dtype=int)

    def _through_merged(self, drawn: Phasors, sent: Phasors) -> Phasors:
        """The flows of the merged lines: what each one's bus draws, and what that bus sends on."""
        onward = self.feeder.incidence[:, self.merged + 1].T
        sent_on = -onward @ sent.transpose(1, 0, 2).reshape(sent.shape[1], -1)
        own = drawn[:, self.merged + 1].transpose(1, 0, 2)
        flow = factorised(onward[:, self.merged].T.astype(complex)).solve(
            own.reshape(len(own), -1) + sent_on, "T"
        )
        return flow.reshape(own.shape).transpose(1, 0, 2)

    def _components(self) -> Any:
        feeder, base_v = self.feeder, self.feeder.voltage_v
        stated = feeder.negative_impedance, feeder.impedances[1]
        positive, zero = (np.where(abs(z) < self.least_ohm, self.least_ohm, z) for z in stated)
        lines, windings, shunted = self.lines, self.transformers, np.flatnonzero(feeder.shunts)
        siemens = feeder.shunts[shunted].conj() * 1e3 / base_v**2
        earthing = (zero - positive)[windings] / 3

        def branch(own: Any) -> dict[str, Any]:
            ends = {"from_node": self.node[feeder.parents[own]], "to_node": own + 1}
            return ends | {"from_status": 1, "to_status": 1}

        def parts(real: str, imaginary: str, values: Any) -> dict[str, Any]:
            return {real: np.real(values), imaginary: np.imag(values)}

        source = {"node": 0, "status": 1, "u_ref": feeder.slack_voltage_pu, "sk": _STIFF_SOURCE_VA}
        line = parts("r1", "x1", positive[lines]) | parts("r0", "x0", zero[lines])
        transformer = {
            **dict.fromkeys(("u1", "u2"), base_v),
            **dict.fromkeys(("i0", "p0", "tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0),
            **parts("r_grounding_to", "x_grounding_to", earthing),
            "sn": _RATED_VA,
            "uk": np.copysign(abs(positive), positive.imag)[windings] * _RATED_VA / base_v**2,
            "pk": positive.real[windings] * (_RATED_VA / base_v) ** 2,
            "winding_from": WindingType.delta,
            "winding_to": WindingType.wye_n,
            "clock": feeder.clocks[windings],
        }
        shunt = parts("g1", "b1", siemens) | parts("g0", "b0", siemens)
        tables: dict[ComponentType, tuple[Any, dict[str, Any]]] = {
            ComponentType.node: (self.nodes, {"id": self.nodes, "u_rated": base_v}),
            ComponentType.source: ([0], source),
            ComponentType.line: (
                lines,
                branch(lines) | line | dict.fromkeys(("c1", "tan1", "c0", "tan0"), 0),
            ),
            ComponentType.transformer: (windings, branch(windings) | transformer),
            ComponentType.shunt: (shunted, {"node": self.node[shunted], "status": 1, **shunt}),
            self._load: (
                self.loaded,
                {"node": self.node[self.loaded], "status": 1, "type": LoadGenType.const_power},
            ),
        }
        components, first_id = {}, len(self.node)
        for kind, (rows, columns) in tables.items():
            components[kind] = array = initialize_array(DatasetType.input, kind, len(rows))
            for key, values in {"id": first_id + np.arange(len(rows)), **columns}.items():
                array[key] = values
            first_id += len(rows)
        return components


def into_windings(sent: Phasors, received: Phasors) -> Phasors:
    """The power into each delta winding, between two phases: what its star winding gives and loses."""
    squared = abs(received) ** 2
    total = squared.sum(axis=-1, keepdims=True)
    return received + (sent - received).sum(axis=-1, keepdims=True) * squared / np.where(total, total, 1)
