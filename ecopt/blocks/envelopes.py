"""Operating envelopes: limits for each member that keep the feeder safe, whatever the others do."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import Variable

from ecopt.arrays import Floats
from ecopt.audit.ac_flow import Demand, ac_flow
from ecopt.audit.envelopes import WAYS, under_worst_use, unit_uses
from ecopt.blocks.lindistflow import add_limits, limits_of, lindistflow
from ecopt.case import Feeder
from ecopt.case.members import load_reactive_ratio, pv_reactive_ratio
from ecopt.errors import InputError
from ecopt.grid.network import Network, real_part, stacked
from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore, block

_ENDLESS_KW = 1e12  # stands for an envelope with no upper bound, where rows are screened


@dataclass(frozen=True, eq=False)
class Envelopes:
    """kW over time, and by member unless they are equal. One that nothing limits is 0 here."""

    imports: Variable
    exports: Variable


@dataclass(frozen=True, eq=False, kw_only=True)
class _WorstUse(Network):
    """The demand, and on top of it the use of the envelopes that is the worst for each row."""

    record: xr.Dataset
    source_of: Any  # way × member: the envelope's place among the `sizes`
    sizes: Affine  # source × time

    def sources(self, quantity: str) -> Affine:
        return stacked([super().sources(quantity).terms, self.sizes.terms], self.time)

    def weights(self, quantity: str, direction: complex) -> Any:
        return np.hstack([super().weights(quantity, direction), self.harm(quantity, direction)])

    def harm(self, quantity: str, direction: complex) -> Floats:
        """node × source: the most that the members can add with each kW of an envelope."""
        feeder, record = self.circuit.feeder, self.record
        if (key := (quantity, "by member")) not in self.cache:
            spread = feeder.spread(record.member_bus.values, record.member_phase.values)
            self.cache[key] = self.circuit.response(quantity, spread)
        uses = real_part(direction, self.cache[key][:, None, None] * unit_uses(record).conj())
        by_source = sp.eye_array(self.source_of.max() + 1, format="csr")[self.source_of.ravel()]
        return uses.max(axis=2).clip(min=0).reshape(len(uses), -1) @ by_source

    def at(self, quantity: str, directions: Any, values: Floats) -> Floats:
        demand, sizes = super().at, self.sizes.at(values)
        return reduce(
            np.maximum, (demand(quantity, [d], values) + self.harm(quantity, d) @ sizes for d in directions)
        )

    def in_ac(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        envelopes = np.minimum(self.sizes.at(values)[self.source_of], _own_limits(self.record))
        others = Demand(self.spread, self.power_at(values))
        return under_worst_use(self.record, envelopes, others, partial(ac_flow, self.circuit.feeder))


@block
def operating_envelopes(
    m: ModelCore, members: xr.Dataset, feeder: Feeder | None, *, equal: bool = True
) -> Envelopes:
    """What each member may import and export in each step, beside the neighbours and the power ledger.

    The members' own devices stay out of the ledger, as the envelopes stand for them. It sets no goal.
    """
    if not members.sizes["member"]:
        raise InputError("members: are missing, and envelopes are for members")
    if members.reactive_kvar.any():
        m.power.add("reactive_load", 0, at=members, reactive=members.reactive_kvar, role="load")
    grid = lindistflow(m, feeder, voltage_limits=False, line_limits=False).network
    if not (limits := limits_of(grid.circuit, voltages=True, lines=True, prefix="envelope_")):
        raise InputError("feeder: has no v_min_pu, v_max_pu or limit_kva, so nothing bounds the envelopes")
    record, count = _record(members, grid), members.sizes["member"]
    m.record("operating_envelopes", record)
    source_of = np.arange(2 * count).reshape(2, count) // (count if equal else 1)

    def span(sources: Affine) -> tuple[Floats, Floats]:
        low, high = grid.span(sources)
        return low, high.clip(max=_ENDLESS_KW)

    given: Any = (grid.circuit, limits, grid.spread, grid.demand, grid.plain, span)
    network = _WorstUse(*given, record=record, source_of=source_of, sizes=Affine((), np.zeros(())))
    harms = (
        network.harm(limit.quantity, direction)[np.isfinite(limit.bound)].any(axis=0)
        for limit in limits
        for direction in limit.directions
    )
    own = _own_limits(record)
    most = own.max(axis=1, keepdims=True) if equal else own
    free = ~reduce(np.logical_or, harms).reshape(2, -1, 1) & np.isinf(most)
    coords: list[pd.Index] = [members.indexes["member"], m.time.index]
    sizes = []
    for n, way in enumerate(WAYS):
        upper = xr.DataArray(np.where(free[n], 0, most[n]).squeeze(0 if equal else ()), coords[equal:])
        sizes.append(m.add_variables(0, upper, name=f"{way}_headroom", unit="kW", description=f"safe {way}"))
        envelope = partial(_envelope, Affine.of(sizes[-1]), free[n], xr.DataArray(own[n], coords))
        m.output(f"{way}_envelope", envelope, unit="kW", description=f"the most that a member may {way}")
    network = replace(network, sizes=stacked([Affine.of(each).terms for each in sizes], m.time.index))
    add_limits(m, network, [network.rows(limit) for limit in limits], cautious=False)
    return Envelopes(*sizes)


@block
def two_way_envelope(m: ModelCore, envelopes: Envelopes) -> Variable:
    """The kW that are safe to import and to export alike."""
    both = m.add_variables(0, coords=[m.time.index], name="two_way", unit="kW", description="safe both ways")
    for way in (envelopes.exports, envelopes.imports):
        about = "the smaller of the two ways"
        m.add_constraints(both - way <= 0, name=f"within_{way.name}", unit="kW", description=about)
    m.record("two_way_envelope", xr.Dataset())
    return both


def _record(members: xr.Dataset, grid: Network) -> xr.Dataset:
    """A member's kvar for each kW lie between none and those of its load, or of its PV."""
    ratios = {
        "import": [load_reactive_ratio(members), members.reactive_ratio],
        "export": [pv_reactive_ratio(members)],
    }
    columns: dict[str, Any] = {"member_bus": members.bus, "member_phase": members.phase}
    for way, own in ratios.items():
        columns[f"least_{way}_ratio"] = reduce(np.minimum, own).clip(max=0)
        columns[f"most_{way}_ratio"] = reduce(np.maximum, own).clip(min=0)
        columns[f"{way}_limit_kw"] = members[f"{way}_limit_kw"]
    held = {"squared": int(grid.circuit.squared), "voltage_limits": 1, "line_limits": 1}
    return grid.circuit.feeder.to_dataset().assign(columns).assign_attrs(held)


def _own_limits(record: xr.Dataset) -> Floats:
    return np.stack([record[f"{way}_limit_kw"].values for way in WAYS])


def _envelope(size: Affine, free: Any, own_limit: xr.DataArray, values: Floats) -> xr.DataArray:
    found = np.where(free, np.inf, size.at(values).clip(min=0))
    return own_limit.copy(data=np.minimum(own_limit.values, found))
