"""Operating envelopes: limits for each member that keep the feeder safe, whatever the others do."""

from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import Variable

from ecopt.arrays import Floats
from ecopt.audit.envelopes import WAYS, unit_uses, worst_uses
from ecopt.blocks.branch_flow import ROWS, branch_flow, hold_limit
from ecopt.blocks.distflow import add_eliminated, declare_network, distflow, feeder_record
from ecopt.case import Feeder
from ecopt.case.members import load_reactive_ratio, pv_reactive_ratio
from ecopt.errors import InputError
from ecopt.grid.elimination import Elimination, real_part, stacked
from ecopt.grid.flow import PowerFlow
from ecopt.grid.limits import Limit, line_limits, voltage_limits
from ecopt.grid.loading import Loading
from ecopt.model.affine import Affine, coords_of
from ecopt.model.core import ModelCore, block

_ENDLESS_KW = 1e12  # stands for an envelope with no upper bound, where rows are screened


@dataclass(frozen=True, eq=False)
class Envelopes:
    """Import and export limits in kW over time, by member unless equal. One that nothing limits is 0 here."""

    imports: Variable
    exports: Variable


@dataclass(frozen=True, eq=False, kw_only=True)
class _WorstUse(Elimination):
    """The demand, and on top of it the use of the envelopes that is the worst for each row."""

    record: xr.Dataset
    source_of: Any  # way × member: the envelope's place among the `sizes`
    sizes: Any = None  # their terms: (envelope, step) × column

    @cached_property
    def terms(self) -> sp.csr_array:
        return stacked([self.loading.terms, self.sizes])

    def weights(self, quantity: str, direction: complex) -> Floats:
        return np.hstack([super().weights(quantity, direction), self.harm(quantity, direction)])

    def harm(self, quantity: str, direction: complex) -> Floats:
        """node × envelope: the most that the members can add with each kW of it."""
        if (key := (quantity, "by member")) not in self.cache:
            self.cache[key] = self.circuit.response(quantity, self._members)
        uses = real_part(direction, self.cache[key][:, None, None] * unit_uses(self.record).conj())
        by_source = sp.eye_array(self.source_of.max() + 1, format="csr")[self.source_of.ravel()]
        return uses.max(axis=2).clip(min=0).reshape(len(uses), -1) @ by_source

    def under_worst_uses(self) -> Loading:
        """The AC flow's loading: a source for each member's envelope either way, and each extreme use."""
        own, count, steps = self.loading, self.source_of.shape[1], len(self.loading.cells)
        units, members = unit_uses(self.record).reshape(4, -1), np.arange(count)
        uses = (
            sp.csr_array((units[use, members], (members, use // 2 * count + members)), (count, 2 * count))
            for use in worst_uses(self.record)
        )
        sizes = self.sizes[(self.source_of.reshape(-1, 1) * steps + np.arange(steps)).ravel()]
        return replace(
            own,
            flow=PowerFlow(self.circuit, sp.hstack([own.flow.spread, self._members], format="csr")),
            fixed=np.vstack([own.fixed, np.zeros((count, steps))]),
            base=np.zeros((len(own.base) + 2 * count, steps)),
            terms=stacked([own.terms, sizes]),
            uses=tuple(sp.block_diag([own.uses[0], use], format="csr") for use in uses),
            caps=np.vstack([own.base + np.inf, *_own_limits(self.record)]),
        )

    @property
    def _members(self) -> sp.csr_array:
        return self.circuit.feeder.spread(self.record.member_bus.values, self.record.member_phase.values)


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
    if further := m.power.further():
        raise InputError(f"envelopes are over time alone, and the power ledger has '{further[0].name}' too")
    grid = distflow(m, feeder, voltage_limits=False, line_limits=False).elimination
    if not (limits := voltage_limits(grid.circuit, "envelope_") + line_limits(grid.circuit, "envelope_")):
        raise InputError("feeder: has no v_min_pu, v_max_pu or limit_kva, so nothing bounds the envelopes")
    record, count = _record(members, grid), members.sizes["member"]
    m.record("operating_envelopes", record)
    source_of = np.arange(2 * count).reshape(2, count) // (count if equal else 1)

    def span(sources: Affine) -> tuple[Floats, Floats]:
        low, high = grid.span(sources)
        return low, high.clip(max=_ENDLESS_KW)

    network = _WorstUse(grid.loading, span, grid.plain, record=record, source_of=source_of)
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
    network = replace(network, sizes=stacked([Affine.of(each).terms for each in sizes]))
    add_eliminated(m, limits, [network.excess(limit) for limit in limits], cautious=False)
    declare_network(m, "envelopes", network.under_worst_uses(), limits)
    envelopes = Envelopes(*sizes)
    printed = partial(_by_branch_flows, network=network, limits=limits, envelopes=envelopes)
    m.stated.print_instead("operating_envelopes", (*ROWS, *(limit.name for limit in limits)), printed)
    return envelopes


def _by_branch_flows(m: ModelCore, network: _WorstUse, limits: list[Limit], envelopes: Envelopes) -> None:
    """The printed form: each limit under the others' demand, with a margin for the envelopes' worst use."""
    flows, members = branch_flow(m, network.circuit), coords_of(envelopes.imports.labels)[:-1]
    for limit in limits:
        harm = np.stack([network.harm(limit.quantity, each) for each in limit.directions], axis=1)
        coords = (*limit.coords, *limit.sides, *members)
        about = {"long_name": f"the most that each kW of an envelope adds to {limit.name}"}
        import_effect, export_effect = (
            xr.DataArray(each.reshape(tuple(map(len, coords))), coords, attrs=about)
            for each in np.split(harm, len(WAYS), axis=-1)
        )
        margin = import_effect * envelopes.imports + export_effect * envelopes.exports
        hold_limit(m, limit, flows, margin=margin.sum("member") if members else margin)


@block
def two_way_envelope(m: ModelCore, envelopes: Envelopes) -> Variable:
    """The kW that are safe to import and to export alike."""
    both = m.add_variables(0, coords=[m.time.index], name="two_way", unit="kW", description="safe both ways")
    for way in (envelopes.exports, envelopes.imports):
        about = "the smaller of the two ways"
        m.add_constraints(both - way <= 0, name=f"within_{way.name}", unit="kW", description=about)
    m.record("two_way_envelope", xr.Dataset())
    return both


def _record(members: xr.Dataset, grid: Elimination) -> xr.Dataset:
    """The feeder and its members, whose kvar for each kW lie between none and their load's, or PV's."""
    ratios = {
        "import": [load_reactive_ratio(members), members.reactive_ratio],
        "export": [pv_reactive_ratio(members)],
    }
    columns: dict[str, Any] = {"member_bus": members.bus, "member_phase": members.phase}
    for way, own in ratios.items():
        columns[f"least_{way}_ratio"] = reduce(np.minimum, own).clip(max=0)
        columns[f"most_{way}_ratio"] = reduce(np.maximum, own).clip(min=0)
        columns[f"{way}_limit_kw"] = members[f"{way}_limit_kw"]
    return feeder_record(grid.circuit).assign(columns)


def _own_limits(record: xr.Dataset) -> Floats:
    return np.stack([record[f"{way}_limit_kw"].values for way in WAYS])


def _envelope(size: Affine, free: Any, own_limit: xr.DataArray, values: Floats) -> xr.DataArray:
    found = np.where(free, np.inf, size.at(values).clip(min=0))
    return own_limit.copy(data=np.minimum(own_limit.values, found))
