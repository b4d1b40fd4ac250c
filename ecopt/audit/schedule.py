"""A solution as plain datasets: all that an audit may look at."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ecopt.arrays import Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """A solution's variables, its blocks' inputs and its two ledgers."""

    data: xr.Dataset  # variables and outputs
    inputs: dict[str, xr.Dataset]  # what each block was given
    power: dict[str, xr.Dataset]  # the power ledger: active, reactive_ratio, bus, owner, and perhaps reactive
    money: dict[str, xr.Dataset]  # the money ledger: amount, payer, payee
    minimised_cost: float | None = None  # the solver's objective, if that was the cost
    least_charges: bool = False  # whether wear, peaks and penalties were free to fall to what is due
    meter_prices: xr.Dataset | None = None  # buy and sell per kWh, if all power is billed at one meter

    @property
    def step_hours(self) -> float:
        """The length of a step."""
        return float(self.data.attrs["step_hours"])

    @property
    def hours(self) -> float:
        """The length of the horizon, or the hours that its typical periods stand for."""
        return float(self.weight.sum()) * self.step_hours

    @property
    def weight(self) -> Floats:
        """How often each step occurs: 1, or the weight of its typical period."""
        weights = self.data.attrs.get("period_weights", (1.0,))
        return np.repeat(weights, self.data.sizes["time"] // len(weights))

    @property
    def further(self) -> list[pd.Index]:
        """The dimensions of the power ledger beside devices and time, such as a year."""
        entry = next(iter(self.power.values()), None)
        return [] if entry is None else [entry.indexes[dim] for dim in entry.active.dims[1:-1]]

    @property
    def timezone(self) -> str:
        """The case's zone; `data.time` is in UTC."""
        return str(self.data.attrs.get("timezone", "UTC"))

    def as_rolled(self) -> "Schedule":
        """The schedule with the inputs of rolling windows, where a cyclic battery starts at its minimum."""
        started = {
            name: each.assign(initial_soc=each.initial_soc.fillna(each.min_soc))
            for name, each in self.inputs.items()
            if "initial_soc" in each and "min_soc" in each
        }
        rolled = replace(self, data=self.data.assign_attrs(rolled=1), inputs=self.inputs | started)
        return rolled if self.data.sizes.get("time", 0) > 1 else self

    def month_starts(self) -> NDArray[np.intp]:
        """The first step of each local calendar month."""
        local = self.data.indexes["time"].tz_localize("UTC").tz_convert(self.timezone)
        return np.flatnonzero(np.diff(local.year * 12 + local.month, prepend=-1))

    def paid(self, term: str) -> float:
        """The sum of a cost, and 0 if there is none of that name."""
        return float(self.money[term].amount.values.sum()) if term in self.money else 0.0

    def paid_for(self, *roles: str) -> float:
        """The sum of the costs that have one of these roles."""
        return sum(self.paid(name) for name, term in self.money.items() if term.attrs["role"] in roles)

    def kwh(self, kw: ArrayLike) -> float:
        """The energy of powers over time, with typical periods weighted. Of 0 and 1, it is the hours at 1."""
        steps = np.asarray(kw.transpose(..., "time") if isinstance(kw, xr.DataArray) else kw)
        return float(np.sum(steps @ self.weight)) * self.step_hours

    def drawn_kwh(self, *roles: str) -> float:
        """The energy that the billed entries with one of these roles draw; what they supply is negative."""
        own = (each for each in self.power.values() if each.attrs["billed"] and each.attrs["role"] in roles)
        return sum(self.kwh(entry.active) for entry in own)

    def net_demand(self) -> Floats:
        """The community's kW in each step."""
        billed = [entry.active.values.sum(axis=0) for entry in self.power.values() if entry.attrs["billed"]]
        return np.asarray(sum(billed, np.zeros(self.data.sizes["time"])))

    def demand_by(self, key: str, groups: pd.Index, *, reactive: bool = False) -> Floats:
        """kW or kvar by "bus" or "owner", over time."""
        total = np.zeros((len(groups), *map(len, self.further), self.data.sizes["time"]))
        for entry in self.power.values():
            if key == "bus" or entry.attrs["billed"]:
                group = groups.get_indexer(entry[key].values)
                own, shape = np.flatnonzero(group >= 0), (len(groups), len(group))
                belongs = sp.csr_array((np.ones(len(own)), (group[own], own)), shape=shape)
                power = entry.active
                if reactive:
                    power = power * entry.reactive_ratio + entry.get("reactive", 0.0)
                summed = belongs @ power.values.reshape(len(group), math.prod(total.shape[1:]))
                total += summed.reshape(total.shape)
        return total
