"""Which series over time a page may hold, so that no member's own load or meter can be read from it."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats, Mask
from ecopt.audit.schedule import Schedule
from ecopt.case import Case
from ecopt.case.feeder import Feeder

CONFIDENTIAL = "This page holds members' own load and meter series. Do not pass it on."
_FEWEST = 3  # members in a sum
_COVER = 0.1  # how much all but the two largest must vary, relative to the largest
_SAME_SHAPE = 0.999  # the correlation from which one series gives another away
_NOISE = 1e-7
_PERSONAL = {"member", "meter"}


def is_pooled(spreads: Floats) -> bool:
    """Whether a sum hides its parts, given how much each varies: the p % rule of disclosure control."""
    ranked = np.sort(spreads[spreads > _NOISE])[::-1]
    return not ranked.size or bool(ranked[2:].sum() >= _COVER * ranked[0])


class Privacy:
    """What a page may show of one schedule."""

    def __init__(self, schedule: Schedule, case: Case | None) -> None:
        self._schedule = schedule
        self._billed = {name: each for name, each in schedule.power.items() if each.attrs["billed"]}
        loads = [each for each in self._billed.values() if each.attrs["role"] == "load"]
        stated = [] if case is None else [case.members.load_kw.rename(member="owner")]
        used = [*stated, *map(_by_owner, loads)]
        spreads = pd.concat([pd.Series(dtype=float), *map(_spreads, used)]).groupby(level=0).max()
        self._households = spreads.drop("", errors="ignore")  # the members who have a load
        few = 0 < (len(self._households) or sum(len(each) for each in stated)) < _FEWEST
        self.withheld = few or not is_pooled(self._households.to_numpy())  # the total gives a member away
        self._personal = list(self._households.index)  # the owners whose devices follow a household
        if case is not None and case.members.own_meter.any():  # ownerless devices follow the common meter
            behind = case.members.member[~case.members.own_meter & (case.members.share > 0)].values
            if not is_pooled(self._households.reindex(behind, fill_value=0).to_numpy()):
                self._personal.append("")
        self._exposed = [name for name, each in self._billed.items() if self._exposes(each)]

    def is_personal(self, entry: xr.Dataset) -> bool:
        """Whether any device of this entry of the power ledger follows a household."""
        return bool(np.isin(entry.owner.values, self._personal).any())

    def pooled(self) -> Schedule:
        """The schedule, in whose ledger the devices of too few members are counted with the load."""
        if not self._exposed:
            return self._schedule
        power = dict(self._schedule.power)
        names = [name for name, each in self._billed.items() if each.attrs["role"] == "load"]
        merged = [power.pop(name).active for name in dict.fromkeys([*names, *self._exposed])]
        total = xr.concat([each.sum(each.dims[0]) for each in merged], "part").sum("part")
        places = {key: ("device", [""]) for key in ("bus", "owner")}
        entry = xr.Dataset(
            {"active": total.expand_dims("device"), **places}, attrs={"billed": 1, "role": "load"}
        )
        return replace(self._schedule, power={"load_and_members'_devices": entry, **power})

    def variable(self, array: xr.DataArray) -> xr.DataArray | None:
        """The variable itself, its mean over the members, devices or places, or nothing."""
        further = {index.name for index in self._schedule.further}
        dims = [dim for dim in array.dims if dim != "time" and dim not in further]
        if "time" not in array.dims:  # a total is no series, but a value for each member and day is
            return None if len(dims) > 1 and _PERSONAL & set(dims) else array
        if self.withheld or any(
            self._billed[name].bus.dims[0] in set(dims) - _PERSONAL for name in self._exposed
        ):
            return None
        is_price = str(array.attrs.get("units", "")).endswith("/kWh")
        if not _PERSONAL & set(dims) and (is_price or any(map(self._is_common, dims))):
            return array
        if dims:
            owner = next((dim for dim in dims if dim in _PERSONAL), dims[0])
            if not is_pooled(_spreads(array.transpose(owner, ..., "time")).to_numpy()):
                return None
            about = f"{array.attrs.get('long_name', '')}, the mean by {' and '.join(map(str, dims))}"
            array = array.mean(dims).assign_attrs(array.attrs, long_name=about.removeprefix(", "))
        return None if self._mirrors_a_member(array) else array

    def covered_buses(self, feeder: Feeder) -> Mask:
        """The buses on branches with enough members or neighbours that their voltage is no one's own."""
        first = feeder.parents == 0
        branch = feeder.along_path(first * first.cumsum()).round().astype(int)
        parts = [pd.DataFrame({"branch": [], "owner": [], "spread": []})]
        for entry in self._schedule.power.values():
            if entry.attrs["role"] == "load":
                owners = entry.owner.values if entry.attrs["billed"] else entry[entry.bus.dims[0]].values
                own = branch[feeder.bus_index.get_indexer(entry.bus.values)]
                rows = pd.DataFrame({"branch": own, "owner": owners, "spread": _spread(entry.active)})
                parts.append(rows[_is_used(entry.active)])
        spreads = pd.concat(parts).groupby(["branch", "owner"]).spread.sum()
        covered = spreads.groupby(level=0).agg(
            lambda each: len(each) >= _FEWEST and is_pooled(each.to_numpy())
        )
        return (branch == 0) | ~np.isin(branch, covered.index[~covered.astype(bool)])

    def _exposes(self, entry: xr.Dataset) -> bool:
        """Whether an entry would give a household away. Generation does not, as it follows the weather."""
        if entry.attrs["role"] == "generation" or not self.is_personal(entry):
            return False
        spreads = _spreads(_by_owner(entry))
        personal = spreads[spreads.index.isin(self._personal)]
        return bool(personal.max() > _NOISE) and not is_pooled(spreads.to_numpy())

    def _is_common(self, dim: Hashable) -> bool:
        """Whether the dimension is that of devices which are no household's."""
        entries = [each for each in self._billed.values() if each.bus.dims[0] == dim]
        return bool(entries) and not any(map(self.is_personal, entries))

    def _mirrors_a_member(self, array: xr.DataArray) -> bool:
        """Whether a series has the shape of a household's net power, or of one of its devices'."""
        if self._households.empty or array.sizes["time"] != self._schedule.data.sizes["time"]:
            return False
        own = [each.active.values for each in self._billed.values() if self.is_personal(each)]
        own.append(self._schedule.demand_by("owner", self._households.index))
        shown = np.nan_to_num(array.transpose(..., "time").values.reshape(-1, array.sizes["time"]) * 1.0)
        shown -= shown.mean(axis=1, keepdims=True)
        for rows in (each.reshape(-1, each.shape[-1]) for each in own):
            scale = np.outer(rows.std(axis=1), shown.std(axis=1))
            covariance = np.abs(rows @ shown.T) / rows.shape[1]
            if (covariance > _SAME_SHAPE * scale + _NOISE**2)[scale > _NOISE**2].any():
                return True
        return False


def _by_owner(entry: xr.Dataset) -> xr.DataArray:
    return entry.active.rename({entry.bus.dims[0]: "owner"}).assign_coords(owner=entry.owner.values)


def _spread(array: xr.DataArray) -> Floats:
    """How much the series of each label of the first dimension vary: their standard deviations, summed."""
    return np.nan_to_num(array.values.std(axis=-1)).sum(axis=tuple(range(1, array.ndim - 1)))


def _spreads(array: xr.DataArray) -> pd.Series:
    """The `_spread` of each label of the first dimension whose series are ever other than zero."""
    return pd.Series(_spread(array), array.get_index(array.dims[0]))[_is_used(array)].groupby(level=0).sum()


def _is_used(array: xr.DataArray) -> Mask:
    return np.asarray(array.values.any(axis=tuple(range(1, array.ndim))))
