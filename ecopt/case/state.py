"""A case from its validated data, without the files that it was read from."""

from contextlib import suppress
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.case import Case
from ecopt.case.device import declared
from ecopt.case.edits import snapshots
from ecopt.case.fees import CAPACITY_FEE, PeakWindow
from ecopt.case.sizes import FIXED_COST, fold_range
from ecopt.case.tariff import COMMON_TARIFF
from ecopt.case.wear import stress_by_segment
from ecopt.errors import InputError

_RATES = ("per_kwh", "per_day", "per_month", "per_kw_month")


def case_state(case: Case) -> dict[str, Any]:
    """What is stored of a case. A user's empty tables are not, as they depend on what else was declared."""
    empty = {name for name, each in case.devices.items() if not each.owner.size}
    ours = {name for name, kind in declared().items() if kind.built_in()}
    left_out = {"_tables", "_as_read", *(empty - ours)}
    return {name.lstrip("_"): value for name, value in vars(case).items() if name not in left_out}


class StoredCase(Case):
    """A case from what `case_state` gave."""

    def __init__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_tariff" if name == "tariff" else name: value for name, value in state.items()})
        with suppress(InputError):  # a case that today's rules refuse must still open
            self._complete()

    @classmethod
    def loaded(cls, state: dict[str, Any]) -> Self:
        """The case that a file holds. As in any case, its series are read-only and its edits are noticed."""
        case = cls(state)
        for name, data in vars(case).items():
            if isinstance(data, xr.Dataset) and name != "data":
                for series in (each for each in data.values() if "time" in each.dims):
                    series.values.flags.writeable = False
        vars(case).update(_as_read=(case.time, snapshots(vars(case))))
        return case

    def _complete(self) -> None:
        """Give their defaults to the keys that releases since the file's have added."""
        blank = vars(Case(time=self.time, tariff={"buy": 0, "sell": 0}))
        own = {name: each for name, each in vars(self).items() if isinstance(each, xr.Dataset)}
        lacking = {
            name: [key for key in blank.get(name, ()) if key not in each] for name, each in own.items()
        }
        if any(lacking.values()) or blank.keys() - {"_tables", "_as_read", *vars(self)}:
            fresh = vars(self.replace())
            del fresh["_as_read"]
            vars(self).update(fresh | vars(self))
            for name, keys in lacking.items():
                # In place, as a block's inputs are often this dataset. A table of devices is taken as it is.
                own[name].update(fresh[name][[key for key in keys if key in fresh[name]]])

    @cached_property
    def _tables(self) -> dict[str, Any]:  # type: ignore[override]
        """Tables that give this case again, for `replace`."""
        stamps, blank = self.time.local, vars(Case(time=self.time))
        tables = {
            **{name: each for name, each in self.devices.items() if each.owner.size},
            "data": vars(self).get("data") or None,
            "time": self.time,
            "currency": self.currency,
            "tariff": _keys(self.tariff, stamps) if self.has_tariff else None,
            "connection": _keys(self.connection, stamps),
            "feeder": None if self.feeder is None else self.feeder.to_table(),
            **(tariff_tables(self.tariffs) if "tariffs" in vars(self) else {}),
            "sharing": _sharing(self.sharing) if "sharing" in vars(self) else None,
        }
        for name, restate in (("members", _members), ("batteries", _batteries), ("neighbours", _devices)):
            data = getattr(self, name)
            tables[name] = data if _is_extended(data, blank[name]) else restate(data, stamps)
        if self.has_tariff and "peak_so_far_kw" in self.tariff:
            tables["tariff"]["peak_so_far_kw"] = self.tariff.peak_so_far_kw.item()
        return tables


def restated(case: Case) -> Case:
    """The case with its time axis and datasets as they stand, whatever they were read from.

    A formulation that cuts them into a copy calls this, so that `replace` works on the copy.
    """
    return StoredCase(case_state(case))


def _is_extended(data: xr.Dataset, blank: xr.Dataset) -> bool:
    """Whether a user gave it an array or a dimension that no table of keys can state."""
    return any(
        key not in blank or not set(array.dims) <= set(blank[key].dims)
        for key, array in data.items()
        if not str(key).endswith(FIXED_COST)
    )


def _keys(data: xr.Dataset, stamps: pd.DatetimeIndex, row: Any = ()) -> dict[str, Any]:
    """A dataset, or one `row` of it, as a table. An unset key is held as NaN, as infinity or as no text."""
    table = {}
    for key in map(str, data):
        value = data.variables[key].values[row]
        if "time" in data.variables[key].dims:
            table[key] = float(value[0]) if (value == value[0]).all() else pd.Series(value, stamps)
        elif np.ndim(value):
            table[key] = value[~np.isnan(value)].tolist()  # a list is padded to the longest
        elif (single := np.asarray(value).item()) not in ("", np.inf) and not pd.isna(single):
            table[key] = single
    return table


def _devices(data: xr.Dataset, stamps: pd.DatetimeIndex) -> dict[str, dict[str, Any]]:
    return {name: _keys(data, stamps, row) for row, name in enumerate(data.get_index(data.bus.dims[0]))}


def _members(data: xr.Dataset, stamps: pd.DatetimeIndex) -> dict[str, dict[str, Any]]:
    members = _devices(data, stamps)
    for member in members.values():
        if member.get("pv_kwp"):
            member["pv_kw"] = member["pv_kw"] / member["pv_kwp"]
        fold_range(member, "member", "pv_kwp")
    return members


def _batteries(data: xr.Dataset, stamps: pd.DatetimeIndex) -> dict[str, dict[str, Any]]:
    """The batteries with their curves, and their sizes and sites to choose, as a scenario states them."""
    tables: dict[str, dict[str, Any]] = {}
    for name, battery in _devices(data, stamps).items():
        battery.pop("stress_exponent", None)
        stress, segments = battery.pop("stress"), int(battery["segments"])
        if battery.pop("cycle_life", 0) or not np.allclose(stress, stress_by_segment(None, segments, "")):
            depths = np.linspace(0, 1, segments + 1)
            battery["stress"] = partial(np.interp, xp=depths, fp=[0, *stress[:segments]])
        fold_range(battery, "battery", "capacity_kwh")
        if "min_power_kw" in battery:
            del battery["discharge_power_kw"]
        fold_range(battery, "battery", "power_kw", "charge_power_kw")
        table = tables.setdefault(group := battery.pop("candidate_for", name), battery)
        if group != name:
            table.setdefault("candidate_buses", []).append(battery.pop("bus"))
    return tables


def tariff_tables(tariffs: xr.Dataset) -> dict[str, Any]:
    """[tariff] and [tariffs] from `case.tariffs`. Periods and the subsidy come back as their series."""
    tables = {name: _tariff(tariffs.sel(tariff=name)) for name in tariffs.indexes["tariff"]}
    return {"tariff": tables.pop(COMMON_TARIFF), "tariffs": tables} if tables else {}


def _sharing(sharing: xr.Dataset) -> dict[str, Any]:
    return {
        **{str(key): each.item() for key, each in sharing.items() if not each.dims},
        "interval_minutes": int(sharing.get("interval_minutes", 0)) or None,
        "internal_price": sharing.internal_price,
        "incentives": {
            name: {"per_kwh": sharing.incentives.sel(incentive=name)} for name in sharing.indexes["incentive"]
        },
    }


def _fee(line: xr.Dataset) -> dict[str, Any]:
    fee = {key: line[key] if line[key].dims else line[key].item() for key in (*_RATES, "vat", "on_shared")}
    if "in_period" in line and line.period_per_kw_month.any():
        windows = map(PeakWindow, line.period_per_kw_month.values.tolist(), line.in_period.values)
        by_period = zip(line.peak_period.values, windows, strict=True)
        return fee | {"per_kw_month": {name: each for name, each in by_period if each.per_kw_month}}
    return fee if any(line[key].any() for key in _RATES) else {}


def _tariff(tariff: xr.Dataset) -> dict[str, Any]:
    lines = {name: tariff.sel(item=name) for name in tariff.indexes["item"]}
    energy, steps, capacity = lines.pop("energy"), np.isfinite(tariff.step_limit_kw.values), None
    if steps.any():
        capacity = {
            "up_to_kw": tariff.step_limit_kw.values[steps].tolist(),
            "per_month": np.cumsum([tariff.lowest_step_fee.item(), *tariff.step_rise.values[steps]]).tolist(),
            "peaks": int(tariff.peaks),
            "vat": lines[CAPACITY_FEE].vat.item(),
        }
    return {
        "buy": energy.per_kwh,
        "sell": tariff.sell,
        "vat": energy.vat.item(),
        "fees": {name: fee for name, line in lines.items() if (fee := _fee(line))},
        "capacity_fee": capacity,
        "peak_minutes": int(tariff.peak_minutes) or None,
        "peaks_net_of_shared": tariff.peaks_net_of_shared.item(),
    }
