"""The linear model's limits as weighted sums of the demand, with no variables for flows and voltages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask, Phasors
from ecopt.errors import ModelError
from ecopt.grid.circuit import Circuit
from ecopt.grid.flow import PowerFlow
from ecopt.grid.limits import Limit
from ecopt.grid.loading import Loading, weighted_sums
from ecopt.model.affine import Affine
from ecopt.program.rows import grouping, widened

_NOISE = 1e-12  # of the largest weight: what rounding leaves of a zero
_FEW_CONNECTIONS = 500  # up to which a product with their weights is quicker than a sweep of every step
# Weights by node and step. With more, branch flows take over, so that memory stays linear in the buses.
_MOST_WEIGHTS = 200


def loading_of(circuit: Circuit, spread: sp.csr_array, demand: Sequence[Affine], rating: Any) -> Loading:
    """The loading by the kW and the kvar at each connection, and any `rating` that is to be chosen."""
    axes, count = demand[0].coords[1:], spread.shape[1]
    steps = int(np.prod([len(each) for each in axes]))
    beyond_slack = spread[circuit.feeder.phases :].sum(axis=0) > 0
    terms, uses = [], []
    for each, unit in zip(demand, (1 + 0j, 1j), strict=True):
        own = each.matrix(0) if each.terms is None else each.terms
        decided = (np.diff(own.indptr[::steps]) > 0) & beyond_slack
        terms.append(own[np.repeat(decided, steps)])
        uses.append(sp.eye_array(count, format="csc")[:, np.flatnonzero(decided)] * unit)
    if rating is not None:
        sizes = Affine.of(rating)
        terms.append(sizes.arranged((sizes.coords[0], *axes)).terms)
        uses.append(sp.csc_array((count, len(sizes.constant))))
    use = sp.hstack(uses, format="csr")
    fixed = (demand[0].constant + 1j * demand[1].constant).reshape(-1, steps)
    base = np.zeros((use.shape[1], steps))
    return Loading(PowerFlow(circuit, spread), axes, np.arange(steps), fixed, base, stacked(terms), (use,))


@dataclass(frozen=True, eq=False)
class Elimination:
    """Solves the bus balances and the voltage drops for the flows and the voltages."""

    loading: Loading
    span: Callable[[Affine], tuple[Floats, Floats]]
    plain: bool  # whether every row is kept, needed or not
    cache: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def circuit(self) -> Circuit:
        return self.loading.flow.circuit

    @cached_property
    def terms(self) -> sp.csr_array:
        """The sources' terms: (source, step) × column."""
        return self.loading.terms

    def weights(self, quantity: str, direction: complex) -> Floats:
        """What each source adds to Re(direction × quantity): node × source."""
        if quantity not in self.cache:
            currents = (self.loading.flow.spread @ self.loading.uses[0]).conj()
            self.cache[quantity] = self.circuit.response(quantity, currents)
        return real_part(direction, self.cache[quantity])

    def at(self, quantity: str, direction: complex, values: Floats) -> Floats:
        """Re(direction × quantity) in a solution: node × step."""
        power = self.loading.fixed + self.loading.uses[0] @ self.loading.sources(values)
        return self._response(quantity, power, direction)

    def affine(self, quantity: str, direction: complex) -> Affine:
        """Re(direction × quantity) everywhere, in terms of the model's variables."""
        coords = (*self.circuit.places(quantity), *self.loading.axes)
        constant = self._response(quantity, self.loading.fixed, direction)
        node, step = np.divmod(np.arange(constant.size), self._steps)
        terms = self._terms(self.weights(quantity, direction), node, step)
        return Affine(coords, constant.reshape(tuple(map(len, coords))), terms)

    def excesses(self, limits: Sequence[Limit]) -> list[Affine] | None:
        """Each limit's `excess`, unless so many devices decide that the rows would be dense."""
        if self.plain or (limits and len(self.loading.base) > max(_MOST_WEIGHTS, self._steps)):
            return None
        most = _MOST_WEIGHTS * self.loading.flow.spread.shape[0] * self._steps
        found: list[Any] = [self.excess(limit, most) for limit in limits]
        return None if None in found else found

    def excess(self, limit: Limit, most_terms: float = np.inf) -> Affine | None:
        """How far a limit is exceeded, and absent where it needs no row. None beyond `most_terms`."""
        phases, parts, terms = self.circuit.feeder.phases, [], []
        for side, direction in enumerate(limit.directions):
            weights = self.weights(limit.quantity, direction)[limit.nodes]
            if limit.relief is not None:
                weights = weights - limit.relief[limit.nodes].toarray()
            room = -self._response(limit.quantity, self.loading.fixed, direction, limit.nodes)
            room += limit.bound[limit.nodes, None]
            near = self._near_limit(weights, room.min(axis=1))
            row, step = np.nonzero(self._needed(weights[near], room[near]))
            if (most_terms := most_terms - (weights[near] != 0).sum(axis=1)[row].sum()) < 0:
                return None
            terms.append(self._terms(weights[near], row, step))
            parts.append((limit.nodes[near[row]], side * self._steps + step, room[near[row], step]))
        node, cells, room = map(np.concatenate, zip(*parts, strict=True))
        places, place = np.unique(node // phases, return_inverse=True)
        cells += (place * phases + node % phases) * len(limit.directions) * self._steps
        coords = (limit.coords[0][places], *limit.coords[1:], *limit.sides, *self.loading.axes)
        constant = np.full(tuple(map(len, coords)), np.nan)
        constant.flat[cells] = -room
        return Affine(coords, constant, grouping(cells, constant.size) @ sp.vstack(terms, format="csr"))

    @property
    def _steps(self) -> int:
        return len(self.loading.cells)

    def _response(
        self, quantity: str, power: Phasors, direction: complex, nodes: Any = slice(None)
    ) -> Floats:
        """Re(direction × quantity) at some nodes, from the kW + j kvar by connection."""
        circuit, spread = self.circuit, self.loading.flow.spread
        if len(power) < min(self._steps, _FEW_CONNECTIONS):
            if (key := (quantity, "by connection")) not in self.cache:
                self.cache[key] = circuit.response(quantity, spread)
            weights = direction * self.cache[key][nodes]
            found = np.hstack([weights.real, weights.imag]) @ np.vstack([power.real, power.imag])
        else:
            found = (direction * circuit.response(quantity, spread @ power.conj())[nodes]).real
        if circuit.shunts.any():
            found += (direction * circuit.response(quantity, circuit.shunts[:, None])[nodes]).real
        return np.asarray(found)

    @cached_property
    def _spans(self) -> tuple[Floats, Floats]:
        """The sources' least and most. Rows are left out by these, so no bound may be widened later."""
        shape = (self.terms.shape[0] // self._steps, self._steps)
        spans = self.span(Affine(tuple(map(pd.RangeIndex, shape)), np.zeros(shape), self.terms))
        if not np.isfinite(spans).all():
            raise ModelError("every variable in the power ledger needs finite bounds")
        return spans

    def _near_limit(self, weights: Floats, least_room: Floats) -> Ints:
        """The rows that are worth a look step by step."""
        return np.flatnonzero(self.plain | (abs(weights) @ np.abs(self._spans).max(axis=(0, 2)) > least_room))

    def _needed(self, weights: Floats, room: Floats) -> Mask:
        """The rows to state: each step's tightest of those that are parallel, if the sources can reach it."""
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
        (low, high), unit = self._spans, (weights / size)[order[firsts]]
        own, step = np.nonzero(unit.clip(min=0) @ high + unit.clip(max=0) @ low > least)
        needed[tightest[own, step], step] = True
        return needed

    def _terms(self, weights: Floats, row: Ints, step: Ints) -> sp.csr_array:
        return weighted_sums(sp.csr_array(weights)[row], step, self.terms, self._steps)


def stacked(terms: list[Any]) -> sp.csr_array:
    """These terms one above the other, however many columns the model had when each was made."""
    width = max(each.shape[1] for each in terms)
    return sp.vstack([widened(each, width) for each in terms], format="csr")


def real_part(direction: complex, weights: Phasors) -> Floats:
    """Re(direction × weights), where a zero is exactly that."""
    found = (direction * weights).real
    return np.where(abs(found) > _NOISE * abs(weights).max(initial=0), found, 0)
