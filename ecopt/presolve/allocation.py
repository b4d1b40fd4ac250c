"""Meters that share energy, aggregated exactly. Arrays are meter × time."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
import xarray as xr

from ecopt.arrays import Floats, Ints


def tiers(used: xr.DataArray, key: xr.DataArray, worth: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """What meters of known use receive by a static key is linear in the production until the next is covered.

    Returns tier × time: each tier's width, the part of it that is received, and what a unit of it is worth.
    """
    rows = used.any("time").values
    keys = np.broadcast_to(key.values[rows, None], used.values[rows].shape)
    covered_at = used.values[rows] / keys
    order = np.argsort(covered_at, axis=0, kind="stable")

    def of_the_uncovered(values: Floats) -> Floats:
        return np.cumsum(np.take_along_axis(values, order, axis=0)[::-1], axis=0)[::-1]

    width = np.diff(np.take_along_axis(covered_at, order, axis=0), axis=0, prepend=0)
    coords = [("tier", np.arange(rows.sum()) + 1), used.indexes["time"]]
    parts = (width, of_the_uncovered(keys), of_the_uncovered(keys * worth.values[rows]))
    return tuple(xr.DataArray(each, coords) for each in parts)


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
