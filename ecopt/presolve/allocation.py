"""Meters that share energy, aggregated exactly. Arrays are meter × time."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression

from ecopt.arrays import Floats
from ecopt.model.core import ModelCore
from ecopt.presolve.cells import Cells
from ecopt.program.rows import grouping


def received_in_tiers(
    m: ModelCore, used: xr.DataArray, key: xr.DataArray, worth: xr.DataArray, produced: tuple[Any, Any]
) -> tuple[LinearExpression, LinearExpression]:
    """The kW that meters of known use receive together by a static key, and their worth.

    Both are linear in the production until the next meter is covered, so no meter needs a row. `produced`
    comes with its upper bound.
    """
    rows = used.any("time").values
    covered_at = (used / key).values[rows]
    order, keys = np.argsort(covered_at, axis=0, kind="stable"), key.values[rows, None] + 0 * covered_at
    coords = [("tier", np.arange(rows.sum()) + 1), used.indexes["time"]]
    width = xr.DataArray(np.diff(np.sort(covered_at, axis=0), axis=0, prepend=0), coords)
    cells = Cells(m, (width > 0) & (width.cumsum("tier") - width < produced[1]))
    tier = cells.variables(width, name="tier_output", unit="kW", description="production by tier")
    Cells(m, cells.mask.any("tier")).constrain(
        tier.sum("tier") - produced[0],
        "<=",
        name="tiers_within_production",
        description="the tiers hold no more than is produced",
    )

    def of_the_uncovered(values: Floats) -> LinearExpression:
        by_tier = np.cumsum(np.take_along_axis(values, order, axis=0)[::-1], axis=0)[::-1]
        return (tier * xr.DataArray(by_tier, coords)).sum("tier")

    return of_the_uncovered(keys), of_the_uncovered(keys * worth.values[rows])


def group_sums(tariff: xr.DataArray, apart: xr.DataArray) -> sp.csr_array:
    """The matrix that adds each meter to the first with the same tariff, unless it is to be `apart`."""
    kinds = np.where(apart, -1 - np.arange(len(tariff)), tariff)
    _, firsts, group = np.unique(kinds, return_index=True, return_inverse=True)
    return grouping(firsts[group], len(kinds))


def by_static_key(used: Floats, produced: Floats, key: Floats) -> Floats:
    """Each receives its `key` of the production, as far as it uses that."""
    return np.minimum(used, key[:, None] * produced)


def in_proportion(used: Floats, produced: Floats) -> Floats:
    """Each has the same part of its use covered."""
    total = used.sum(axis=0)
    return used * np.divide(produced, total, out=np.ones(total.shape), where=total > produced.clip(min=0))
