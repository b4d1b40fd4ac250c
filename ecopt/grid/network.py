"""A feeder's limits as rows of a model, with the network eliminated or as branch flows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from ecopt.arrays import Floats, Ints, Mask, Phasors
from ecopt.audit.ac_flow import Demand, ac_flow
from ecopt.errors import ModelError
from ecopt.grid.circuit import Circuit
from ecopt.model.affine import Affine
from ecopt.options import Settings
from ecopt.program.program import Structure
from ecopt.program.rows import Coords, RowData

_NOISE = 1e-12  # of the largest weight: what rounding leaves of a zero
_FEW_CONNECTIONS = 500  # up to which a product with their weights is quicker than a sweep of every step


@dataclass(frozen=True, eq=False)
class Limit:
    """Re(direction × `quantity`) ≤ `bound` at every node, for each of the `directions`."""

    name: str
    description: str
    unit: str
    quantity: str  # "drop" or "flow", as in Circuit
    coords: Coords  # the place, and perhaps the phase
    directions: Phasors
    bound: Floats  # by node, and infinite where there is none
    scale: Floats | float  # the bound's natural size: 1 pu, or the rating
    explain: Callable[..., str]
    in_ac: Callable[[Floats, Floats, Floats], Floats]  # from the lowest and highest voltage, and the kVA

    @property
    def sides(self) -> Coords:
        return (pd.RangeIndex(len(self.directions), name="side"),) if len(self.directions) > 1 else ()


def voltage_limit(circuit: Circuit, sign: int, prefix: str = "") -> Limit:
    """The lower limit for a `sign` of 1, and the upper for -1."""
    feeder, key, side = circuit.feeder, *(("min", "under") if sign > 0 else ("max", "over"))
    voltage = feeder.buses[f"v_{key}_pu"].values
    stated = circuit.by_node((voltage > 0) & np.isfinite(voltage) & feeder.buses.limited.values)
    drop = circuit.drop_at(circuit.by_node(voltage)[:, None])

    def explain(amount: float, bus: str, phase: str = "") -> str:
        place = feeder.bus_index.get_loc(bus)
        missed = abs(circuit.voltage_at(drop + sign * amount)[place * feeder.phases, 0] - voltage[place])
        where = f"bus '{bus}'{_on(phase)}"
        return f"the voltage at {where} is {missed:.2g} pu {side} its limit of {voltage[place]:g} pu"

    return Limit(
        f"{prefix}voltage_{key}",
        f"no voltage {side} its limit",
        "kW ohm",
        "drop",
        (feeder.bus_index, *feeder.phase_coords),
        np.array([sign + 0j]),
        np.where(stated, sign * drop[:, 0], np.inf),
        circuit.drop_per_pu,
        explain,
        lambda lowest, highest, kva: sign * circuit.drop_at(lowest if sign > 0 else highest),
    )


def line_limit(circuit: Circuit, prefix: str = "") -> Limit:
    """The polygon lies inside the circle of apparent power, with corners on the axes."""
    feeder, sides = circuit.feeder, circuit.feeder.polygon_sides
    rating, inset = feeder.lines.limit_kva.values / feeder.phases, np.cos(np.pi / sides)

    def explain(amount: float, line: str, side: int, phase: str = "") -> str:
        place = feeder.line_index.get_loc(line)
        what = f"{'transformer' if feeder.transformers[place] else 'line'} to bus '{line}'"
        return f"the {what}{_on(phase)} carries {amount / inset:.4g} kVA more than its {rating[place]:g} kVA"

    bound = circuit.by_node(inset * rating)
    return Limit(
        f"{prefix}line_limit",
        "no line over its rating",
        "kVA",
        "flow",
        (feeder.line_index, *feeder.phase_coords),
        np.exp(2j * np.pi * (np.arange(sides) + 0.5) / sides),
        bound,
        np.where(np.isfinite(bound), bound, 1)[:, None],
        explain,
        lambda lowest, highest, kva: inset * kva,
    )


def _on(phase: str) -> str:
    return f" on phase {phase}" if phase else ""


@dataclass(frozen=True, eq=False)
class Network(Structure):
    """Voltages and flows as weighted sums of the demand, with no variables of their own.

    A block puts one into `m.stated.networks`. It is then a structure of the program, which ac-safe finds.
    """

    circuit: Circuit
    limits: list[Limit]
    spread: sp.csr_array  # node × connection
    demand: tuple[Affine, Affine]  # active and reactive: connection × time
    plain: bool
    span: Callable[[Affine], tuple[Floats, Floats]]
    cache: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def time(self) -> pd.Index:
        return self.demand[0].coords[1]

    def require(self, settings: Settings) -> None:
        """Refuse settings that would have built it otherwise."""
        if settings.plain != self.plain:
            raise ModelError("plain decides how the network is built; set it on the model, not on solve")
        if (settings.voltage_model != "linear") != self.circuit.squared:
            raise ModelError("voltage_model decides how the network is built; set it on the model")

    def sources(self, quantity: str) -> Affine:
        """What a quantity varies with: source × time."""
        return self._variable_demand[0]

    def weights(self, quantity: str, direction: complex) -> Any:
        """node × source, for Re(direction × quantity)."""
        if quantity not in self.cache:
            self.cache[quantity] = self.circuit.response(quantity, self._variable_demand[1])
        return real_part(direction, self.cache[quantity])

    def fixed(self, quantity: str) -> Phasors:
        """With every source at zero: node × time."""
        return self._response(quantity, self.demand[0].constant - 1j * self.demand[1].constant)

    def at(self, quantity: str, directions: Any, values: Floats) -> Floats:
        """The largest Re(direction × quantity) in a solution: node × time."""
        found = self._response(quantity, self.power_at(values).conj())
        return reduce(np.maximum, (_projected(each, found) for each in directions))

    def power_at(self, values: Floats) -> Phasors:
        return self.demand[0].at(values) + 1j * self.demand[1].at(values)

    def in_ac(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The lowest voltage, the highest voltage and the kVA that a solution may lead to: node × time."""
        voltage, kva, _ = ac_flow(self.circuit.feeder, Demand(self.spread, self.power_at(values)))
        return voltage, voltage, kva

    def affine(self, quantity: str, direction: complex, coords: Coords) -> Affine:
        """Re(direction × quantity) everywhere, in terms of the model's variables."""
        constant = _projected(direction, self.fixed(quantity))
        node, step = np.divmod(np.arange(constant.size), len(self.time))
        terms = self._terms(quantity, self.weights(quantity, direction), node, step)
        return Affine((*coords, self.time), constant.reshape(*map(len, coords), -1), terms)

    def rows(self, limit: Limit, margin: Floats | None = None, most_terms: float = np.inf) -> RowData | None:
        """Those that a limit needs, with its bound less `margin`. None if they exceed `most_terms`."""
        bound = limit.bound[:, None] - (0 if margin is None else margin)
        fixed = self.fixed(limit.quantity)
        parts: list[Any] = []
        largest = abs(fixed).max(axis=1)
        for side, direction in enumerate(limit.directions):
            weights = self.weights(limit.quantity, direction)
            nodes = self._near_limit(limit.quantity, weights, bound.min(axis=1) - largest)
            room = bound[nodes] - _projected(direction, fixed[nodes])
            row, step = np.nonzero(self._needed(limit.quantity, weights[nodes], room))
            if (most_terms := most_terms - (weights[nodes] != 0).sum(axis=1)[row].sum()) < 0:
                return None
            terms = self._terms(limit.quantity, weights[nodes], row, step)
            parts.append((nodes[row], np.full(len(row), side), step, room[row, step], terms))
        joined: list[Any] = [np.concatenate([part[n] for part in parts]) for n in range(4)]
        node, side_of, steps, upper = joined
        place, phase = np.divmod(node, self.circuit.feeder.phases)
        places, place = np.unique(place, return_inverse=True)
        cells = (place * self.circuit.feeder.phases + phase) * len(limit.directions) + side_of
        order = np.argsort(cells := cells * len(self.time) + steps)
        coords = (limit.coords[0][places], *limit.coords[1:], *limit.sides, self.time)
        terms = sp.vstack([part[4] for part in parts], format="csr")[order]
        return RowData(coords, cells[order], terms, np.full(len(cells), -np.inf), upper[order])

    def congestion(self, duals: Mapping[str, xr.DataArray]) -> xr.DataArray:
        """What the limits add to the cost of one more kW, from their rows' duals: bus × phase × time."""
        feeder = self.circuit.feeder
        coords = (feeder.bus_index, *feeder.phase_coords, self.time)
        added = np.zeros((self.spread.shape[0], len(self.time)))
        for limit in self.limits:
            for name in {limit.name, f"ac_{limit.name}"} & set(duals):
                dual, places = duals[name], limit.coords[0]
                by_side = dual.values.reshape(len(dual), feeder.phases, len(limit.directions), -1)
                steps = np.flatnonzero(by_side.any(axis=(0, 1, 2)))
                weights = np.zeros((len(places), feeder.phases, len(steps)), dtype=complex)
                own = places.get_indexer(dual.get_index(str(places.name)))
                weights[own] = limit.directions.conj() @ by_side[..., steps]
                if len(steps):
                    added[:, steps] -= self.circuit.adjoint(limit.quantity, weights.reshape(-1, len(steps)))
        return xr.DataArray(added.reshape(tuple(map(len, coords))), coords)

    @cached_property
    def _variable_demand(self) -> tuple[Affine, sp.csr_array]:
        """The demand that has variables, without its constant, and the current of each unit of it."""
        parts, currents = [], []
        for demand, current in zip(self.demand, (1 + 0j, -1j), strict=True):
            terms = demand.matrix(0) if demand.terms is None else demand.terms
            used = np.diff(terms.indptr[:: len(self.time)]) > 0
            parts.append(terms[np.repeat(used, len(self.time))])
            currents.append(self.spread[:, np.flatnonzero(used)] * current)
        return stacked(parts, self.time), sp.hstack(currents, format="csr")

    def _response(self, quantity: str, current: Phasors) -> Phasors:
        circuit = self.circuit
        if len(current) < min(len(self.time), _FEW_CONNECTIONS):
            found = circuit.response(quantity, self.spread) @ current
        else:
            found = circuit.response(quantity, self.spread @ current)
        if circuit.shunts.any():
            found += circuit.response(quantity, circuit.shunts[:, None])
        return found

    def _spans(self, quantity: str) -> tuple[Floats, Floats]:
        """Read once: the blocks' bounds may not be widened after that, so later rows can rely on them."""
        if "spans" not in self.cache:
            self.cache["spans"] = self.span(self.sources(quantity))
            if not np.isfinite(self.cache["spans"]).all():
                raise ModelError("every variable in the power ledger needs finite bounds")
        return self.cache["spans"]

    def _near_limit(self, quantity: str, weights: Any, least_room: Floats) -> Ints:
        """The nodes that are worth a look step by step."""
        if self.plain:
            return np.flatnonzero(np.isfinite(least_room))
        return np.flatnonzero(abs(weights) @ np.abs(self._spans(quantity)).max(axis=(0, 2)) > least_room)

    def _needed(self, quantity: str, weights: Any, room: Floats) -> Mask:
        """Of rows that differ only by a factor, each step's tightest, if the sources can reach it."""
        needed = np.full(room.shape, self.plain)
        if self.plain or not len(room):
            return needed
        size = abs(weights).max(axis=1, initial=0, keepdims=True)
        size[size == 0] = 1
        # A sweep gives two nodes behind the same junction the same weights, but for rounding.
        keys = np.c_[np.round(weights / size, 11) + 0.0, np.zeros(len(size))]
        group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(group, kind="stable")
        firsts = np.flatnonzero(np.diff(group[order], prepend=-1))
        ordered = room[order] / size[order]
        least = np.minimum.reduceat(ordered, firsts)
        ranks = np.where(ordered == least[group[order]], np.arange(len(order))[:, None], len(order) - 1)
        tightest = order[np.minimum.reduceat(ranks, firsts)]
        (low, high), unit = self._spans(quantity), (weights / size)[order[firsts]]
        own, step = np.nonzero(unit.clip(min=0) @ high + unit.clip(max=0) @ low > least)
        needed[tightest[own, step], step] = True
        return needed

    def _terms(self, quantity: str, weights: Any, row: Ints, step: Ints) -> sp.csr_array:
        sources, chosen = self.sources(quantity), sp.csr_array(weights)[row]
        columns = chosen.indices.astype(int) * len(self.time) + np.repeat(step, np.diff(chosen.indptr))
        on_sources = sp.csr_array((chosen.data, columns, chosen.indptr), (len(row), sources.constant.size))
        return on_sources @ sources.terms


@dataclass(frozen=True, eq=False, kw_only=True)
class BranchFlow(Network):
    """With a variable for every flow and voltage, which the block's rows tie to the demand."""

    parts: Mapping[str, tuple[Affine, ...]]  # real, and perhaps imaginary

    def sources(self, quantity: str) -> Affine:
        if quantity not in self.cache:
            self.cache[quantity] = stacked([each.terms for each in self.parts[quantity]], self.time)
        return self.cache[quantity]

    def weights(self, quantity: str, direction: complex) -> Any:
        own = sp.eye_array(len(self.parts[quantity][0].constant))
        factors = (direction.real, -direction.imag)[: len(self.parts[quantity])]
        return sp.hstack([factor * own for factor in factors], format="csr")

    def fixed(self, quantity: str) -> Phasors:
        return np.broadcast_to(0j, self.parts[quantity][0].constant.shape)

    def at(self, quantity: str, directions: Any, values: Floats) -> Floats:
        sources = self.sources(quantity).at(values)
        return reduce(np.maximum, (self.weights(quantity, each) @ sources for each in directions))

    def _near_limit(self, quantity: str, weights: Any, least_room: Floats) -> Ints:
        return np.flatnonzero(np.isfinite(least_room))

    def _needed(self, quantity: str, weights: Any, room: Floats) -> Mask:
        return np.ones(room.shape, dtype=bool)


def stacked(terms: list[Any], time: pd.Index) -> Affine:
    """Matrices over (something, time) as one array of sources, with no constant."""
    width = max(each.shape[1] for each in terms)
    matrix = sp.vstack([Affine((), np.zeros(0), each).matrix(width) for each in terms], format="csr")
    count = matrix.shape[0] // len(time)
    return Affine((pd.RangeIndex(count, name="source"), time), np.zeros((count, len(time))), matrix)


def real_part(direction: complex, weights: Phasors) -> Floats:
    """Re(direction × weights), where a zero is exactly that."""
    found = _projected(direction, weights)
    return np.where(abs(found) > _NOISE * abs(weights).max(initial=0), found, 0)


def _projected(direction: complex, values: Phasors) -> Floats:
    found = direction.real * values.real
    return found - direction.imag * values.imag if direction.imag else found
