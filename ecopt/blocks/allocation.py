"""Allocation keys as rows of a model.

A key is a rule: the least of what a meter uses and what it is offered. Where a shared kWh gains something,
the optimum takes that much by itself. Where it may lose, the two slacks are made exclusive.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from linopy import LinearExpression

from ecopt.arrays import Floats
from ecopt.blocks.meters import Meters
from ecopt.errors import InputError
from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore
from ecopt.presolve.allocation import by_static_key, group_sums, in_proportion, received_in_tiers
from ecopt.presolve.cells import Cells, mapped, spread


@dataclass(frozen=True, eq=False)
class Claims:
    """The meters that share, and what a shared kWh means to each: meter × time."""

    meters: Meters
    worth: xr.DataArray  # of a kWh that is received
    may_lose: xr.DataArray
    lowers_peak: xr.DataArray  # by meter
    both_ways: bool  # whether a meter can import and export in one reading, as over several steps

    @property
    def produced(self) -> LinearExpression:
        return self.meters.exports.sum("meter")

    @property
    def most_produced(self) -> xr.DataArray:
        return self.meters.most_out.sum("meter")

    @property
    def most_used(self) -> xr.DataArray:
        """The most that a meter can receive. One that imports, and so does not export, needs the others."""
        offered = self.most_produced - self.meters.most_out * (not self.both_ways) > 0
        return self.meters.most_in.where(offered & self.meters.table.receives, 0)

    def readings(self) -> Callable[[Floats], tuple[Floats, Floats]]:
        """A function from a solution to the use of those who may receive, and to the production."""
        used, produced = Affine.of(self.meters.imports), Affine.of(self.produced)
        receives = self.meters.table.receives.values[:, None]
        return lambda values: (used.at(values).clip(min=0) * receives, produced.at(values).clip(min=0))


@dataclass(frozen=True, eq=False)
class Allocation:
    total: LinearExpression  # kW over time
    gain: LinearExpression  # money for each hour, over time
    each: LinearExpression | None  # kW by meter, at least for those whose peak it lowers
    received: Callable[[Floats], Floats]  # kW by meter in a solution


def static_keys(m: ModelCore, claims: Claims) -> Allocation:
    """Keys that are fixed parts of the production. Meters whose use is known go by tiers."""
    meters, key, most = claims.meters, claims.meters.table.static_key, claims.most_used
    tiered = (most > 0) & meters.known_in & ~claims.may_lose & ~claims.lowers_peak & (not m.settings.plain)
    stated = (most > 0) & ~tiered
    offer = spread(m, _production(m, claims, stated.any("meter")), most) * key
    each = _least_of(m, (meters.imports, most), (offer, claims.most_produced * key), stated, claims.may_lose)
    total, gain = each.sum("meter"), (each * claims.worth).sum("meter")
    if tiered.any():
        output = claims.produced, claims.most_produced
        received, gained = received_in_tiers(m, most.where(tiered, 0), key, claims.worth, output)
        total, gain = total + received, gain + gained
    readings = claims.readings()
    return Allocation(total, gain, each, lambda values: by_static_key(*readings(values), key.values))


def proportional_keys(m: ModelCore, claims: Claims) -> Allocation:
    """Keys in proportion to the use: linear where that is known, or where all gain alike."""
    meters, most = claims.meters, claims.most_used
    weight, takes = (most / most.sum("meter")).fillna(0), most > 0
    worth = claims.worth.where(takes)
    unlike = (worth.max("meter") - worth.min("meter") > 1e-12) | (claims.lowers_peak & takes).any("meter")
    if (bilinear := takes & ~meters.known_in & unlike & (takes.sum("meter") > 1)).any():
        meter, step = np.argwhere(bilinear.values)[0]
        raise InputError(
            f'sharing.key: "proportional" is not linear at {m.time.label(m.time.index[step])}, where '
            f"the import of '{most.meter.values[meter]}' is a decision, and tariffs differ or peaks are "
            'net of shared power; take "optimal", or fix that import (for PV, by curtail = false)'
        )
    total = _least_of(
        m,
        ((meters.imports * (takes * 1.0)).sum("meter"), most.sum("meter")),
        (claims.produced, claims.most_produced),
        takes.any("meter"),
        (claims.may_lose & takes).any("meter"),
    )
    readings, each = claims.readings(), spread(m, total, most) * weight if claims.lowers_peak.any() else None
    gain = total * (weight * claims.worth).sum("meter")
    return Allocation(total, gain, each, lambda values: in_proportion(*readings(values)))


def optimal_keys(m: ModelCore, claims: Claims) -> Allocation:
    """Meters to which a kWh is worth the same form a group, which receives in proportion to its use."""
    sums, most = group_sums(claims.meters.table.tariff_row, claims.lowers_peak), claims.most_used
    use = claims.meters.imports * ((most > 0) * 1.0)
    if not m.settings.plain:
        use, most = mapped(m, use, "meter", sums, most.indexes["meter"]), most.copy(data=sums @ most.values)
    each = _allocated(m, use, most, Cells(m, most > 0))
    _within_offer(Cells(m, (most > 0).any("meter")), each.sum("meter") - claims.produced)
    readings, allocated = claims.readings(), Affine.of(each)

    def received(values: Floats) -> Floats:
        used = readings(values)[0]
        got, all_use = (sums.T @ (sums @ kw) for kw in (allocated.at(values).clip(min=0), used))
        return used * np.divide(got, all_use, out=np.zeros(used.shape), where=all_use > 0)

    return Allocation(each.sum("meter"), (each * claims.worth).sum("meter"), each, received)


def _production(m: ModelCore, claims: Claims, where: xr.DataArray) -> LinearExpression:
    """All exports as one variable, so that no meter's row holds each of them."""
    cells = Cells(m, where)
    total = cells.variables(
        claims.most_produced, name="production", unit="kW", description="export of all meters"
    )
    cells.constrain(total - claims.produced, "==", name="production_sum", description="the exports add up")
    return total


def _least_of(
    m: ModelCore,
    use: tuple[LinearExpression, xr.DataArray],
    offer: tuple[LinearExpression, xr.DataArray],
    where: xr.DataArray,
    may_lose: xr.DataArray,
) -> LinearExpression:
    """The least of the use and the offer. Each of the two is an expression and its upper bound."""
    cells, forced = Cells(m, where), Cells(m, where & may_lose)
    least = _allocated(m, use[0], np.minimum(use[1], offer[1]), cells)
    _within_offer(cells, least - offer[0])
    if not forced:
        return least
    for name, what, (whole, most) in (("uncovered", "use", use), ("unclaimed", "offer", offer)):
        rest = forced.variables(most, name=name, unit="kW", description=f"the {what} that the key leaves")
        forced.constrain(
            least + rest - whole,
            "==",
            name=f"{name}_is_the_rest",
            description=f"the {what} is allocated or left",
        )
    m.exclusive(m.variables[m.named("uncovered")], m.variables[m.named("unclaimed")])
    return least


def _allocated(m: ModelCore, used: LinearExpression, upper: Any, cells: Cells) -> LinearExpression:
    """The kW allocated, which are no more than is used. Where the use is known, a bound says that."""
    each = cells.variables(upper, name="allocated", unit="kW", description="shared power that is allocated")
    least, most = m.bounds(used)
    Cells(m, cells.mask & (least < most)).constrain(
        each - used, "<=", name="allocated_within_use", description="no more is allocated than is used"
    )
    return each


def _within_offer(cells: Cells, excess: LinearExpression) -> None:
    about = "no more is allocated than is offered"
    cells.constrain(excess, "<=", name="allocated_within_offer", description=about)
