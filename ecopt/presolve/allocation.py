"""Meters that share energy, aggregated exactly. Arrays are meter × time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression

from ecopt.arrays import Floats, Ints
from ecopt.model.core import ModelCore
from ecopt.presolve.cells import Cells, mapped


class Tiers:
    """What meters of known use receive by a static key is linear in the production until the next is covered.

    So those in `mask` need no rows. The plain form leaves it empty.
    """

    def __init__(self, m: ModelCore, known: xr.DataArray) -> None:
        self._m, self.mask = m, known & (not m.settings.plain)

    def received(
        self, used: xr.DataArray, key: xr.DataArray, worth: xr.DataArray, produced: tuple[Any, xr.DataArray]
    ) -> tuple[LinearExpression, LinearExpression]:
        """The kW that they receive together, and its worth. `produced` comes with its upper bound."""
        rows = self.mask.any("time").values
        covered_at = (used.where(self.mask, 0) / key).values[rows]
        order, keys = np.argsort(covered_at, axis=0, kind="stable"), key.values[rows, None] + 0 * covered_at
        coords = [("tier", np.arange(rows.sum()) + 1), used.indexes["time"]]
        width = xr.DataArray(np.diff(np.sort(covered_at, axis=0), axis=0, prepend=0), coords)
        cells = Cells(self._m, (width > 0) & (width.cumsum("tier") - width < produced[1]))
        tier = cells.variables(width, name="tier_output", unit="kW", description="production by tier")
        Cells(self._m, cells.mask.any("tier")).constrain(
            tier.sum("tier") - produced[0],
            "<=",
            name="tiers_within_production",
            description="the tiers hold no more than is produced",
        )

        def of_the_uncovered(values: Floats) -> LinearExpression:
            by_tier = np.cumsum(np.take_along_axis(values, order, axis=0)[::-1], axis=0)[::-1]
            return (tier * xr.DataArray(by_tier, coords)).sum("tier")

        return of_the_uncovered(keys), of_the_uncovered(keys * worth.values[rows])


@dataclass(frozen=True, eq=False)
class Groups:
    """Meters to which a kWh is worth the same. A group is held by its first meter."""

    first: Ints

    @classmethod
    def of(cls, tariff: xr.DataArray, apart: xr.DataArray) -> "Groups":
        kinds = np.where(apart, -1 - np.arange(len(tariff)), tariff)
        _, firsts, group = np.unique(kinds, return_index=True, return_inverse=True)
        return cls(firsts[group])

    @property
    def sums(self) -> sp.csr_array:
        count = len(self.first)
        return sp.csr_array((np.ones(count), (self.first, np.arange(count))), (count, count))

    def pooled(self, m: ModelCore, used: Any, most: xr.DataArray) -> tuple[Any, xr.DataArray]:
        """The use and its upper bound by group, or in the plain form by meter."""
        if m.settings.plain:
            return used, most
        return mapped(m, used, "meter", self.sums, most.indexes["meter"]), most.copy(
            data=self.sums @ most.values
        )

    def handed_out(self, allocated: Floats, used: Floats) -> Floats:
        """What a group gets, to its meters in proportion to their use."""
        got, all_use = ((self.sums @ each)[self.first] for each in (allocated, used))
        return used * np.divide(got, all_use, out=np.zeros(used.shape), where=all_use > 0)


def by_static_key(used: Floats, produced: Floats, key: Floats) -> Floats:
    """Each receives its `key` of the production, as far as it uses that."""
    return np.minimum(used, key[:, None] * produced)


def in_proportion(used: Floats, produced: Floats) -> Floats:
    """Each has the same part of its use covered."""
    total = used.sum(axis=0)
    return used * np.divide(produced, total, out=np.ones(total.shape), where=total > produced.clip(min=0))
