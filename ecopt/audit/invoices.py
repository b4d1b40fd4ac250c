"""Every meter's invoices, worked out from its readings as a supplier would, and the audits that use them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.check import Finding, at_most, equal, within
from ecopt.audit.ledgers import covered
from ecopt.audit.registry import audit_of
from ecopt.audit.roles import OWN_SUPPLY
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import further_labels, time_axis, unrolled
from ecopt.case.fees import CAPACITY_FEE, EXPORTS, ON_A_STEP_KW, SHARED_ENERGY, VAT
from ecopt.case.sharing import STATIC_KEYS
from ecopt.case.time_axis import HOURS_A_MONTH, TimeAxis

# Their names in the ledger.
INVOICED = (
    "imports",
    "exports",
    "peak_charge",
    "period_peak_charge",
    "fixed_fees",
    "capacity_fee",
    "sharing",
)


@dataclass(frozen=True, eq=False)
class Invoices:
    """All meters' invoices under the `terms` that billing has recorded. Powers are kW, meter × time."""

    schedule: Schedule
    terms: xr.Dataset

    @classmethod
    def of(cls, schedule: Schedule) -> "Invoices":
        """The invoices over the calendar that a sequence of typical periods stands for."""
        return cls(whole := unrolled(schedule), whole.inputs["billing"])

    @cached_property
    def net(self) -> Floats:
        return net_by_member(self.schedule, self.terms.indexes["meter"][:-1])

    @property
    def imports(self) -> Floats:
        return self.net.clip(min=0)

    @property
    def exports(self) -> Floats:
        return (-self.net).clip(min=0)

    @cached_property
    def received(self) -> Floats:
        shared = self.schedule.data.shared if "sharing" in self.schedule.money else None
        return np.zeros(self.net.shape) if shared is None else shared.sel(meter=self.terms.meter).values

    @cached_property
    def given(self) -> Floats:
        """The exports that are shared. Those that earn least go first, and equal ones in proportion."""
        if self._surplus_with_members:
            return self.exports
        given, left = np.zeros(self.net.shape), self.received.sum(axis=0)
        exports = self.as_shared(self.exports)
        waiting = np.where(exports > 0, self.as_shared(self._sell) * bool(self.terms.netted), np.inf)
        while np.isfinite(waiting).any():
            turn = waiting == waiting.min(axis=0)
            offered = exports * (turn & np.isfinite(waiting))
            taken = np.minimum(left, total := offered.sum(axis=0))
            given += offered * np.divide(taken, total, out=np.zeros(len(total)), where=total > 0)
            left, waiting = left - taken, np.where(turn, np.inf, waiting)
        return given

    @cached_property
    def lines(self) -> xr.DataArray:
        """Money, meter × month × item. A tariff's lines are before VAT, and what is earned is negative."""
        terms, netted, names = self.terms, bool(self.terms.netted), self.terms.indexes["item"]
        relieved, allocated = self.received * netted, self.received
        if self._surplus_with_members:
            allocated = terms.static_key.values[:, None] * self.exports.sum(axis=0)
        sold = self.exports + (allocated - self.received - self.given) * netted
        lines = {}
        for column, name in enumerate(names):
            rates = terms.isel(item=column)
            charged = self.imports - relieved * (1 - self._own(rates.on_shared))[:, None]
            lines[name] = (
                self._by_month(charged * self._own(rates.per_kwh))
                + np.outer(self._own(rates.per_day), self._covered[0])
                + np.outer(self._own(rates.per_month), self._covered[1])
                + self._own(rates.per_kw_month)[:, None] * self.monthly_peak
                + self._period_charge(rates)
                + (self.capacity_fee if name == CAPACITY_FEE else 0)
            )
        lines[VAT] = np.einsum("lmt,ml->mt", np.array(list(lines.values())), self._own(terms.vat))
        lines[EXPORTS] = -self._by_month(sold * self._sell)
        lines[SHARED_ENERGY] = self._by_month((allocated - self.given) * terms.internal_price.values)
        for name, rate in zip(terms.incentive.values, terms.incentives.values, strict=True):
            lines[name] = -self._by_month(self.received * rate)
        coords = [terms.indexes["meter"], self._months, pd.Index(list(lines), dtype=object, name="item")]
        return xr.DataArray(np.stack(list(lines.values()), axis=-1) + 0.0, coords)

    def as_shared(self, values: Floats) -> Floats:
        """The values as sharing counts them: each step has its interval's mean."""
        minutes = int(self.terms.get("interval_minutes", 0))
        return self._means(values, minutes) if minutes else values

    @cached_property
    def monthly_peak(self) -> Floats:
        so_far = self.terms.get("peak_so_far_kw")
        return monthly_peaks(self.schedule, self._power, 0.0 if so_far is None else so_far.values)

    @cached_property
    def mean_peak(self) -> Floats:
        """meter × month: the mean of as many of the highest daily peaks as the capacity fee counts."""
        daily = pd.DataFrame(self._power.T).groupby([self._time.month.values, self._time.day.values]).max()
        rank = daily.groupby(level=0).rank(method="first", ascending=False)
        return daily.where(rank <= self._own(self.terms.peaks)).groupby(level=0).mean().to_numpy().T

    @cached_property
    def capacity_fee(self) -> Floats:
        """The fee before VAT: meter × month."""
        limit, rise = (self._own(self.terms[key])[:, None] for key in ("step_limit_kw", "step_rise"))
        beyond = self.mean_peak[..., None] > limit + ON_A_STEP_KW
        return self._own(self.terms.lowest_step_fee)[:, None] + (rise * beyond).sum(axis=2)

    @cached_property
    def _power(self) -> Floats:
        power = self.imports - self.received * self._own(self.terms.peaks_net_of_shared)[:, None]
        minutes = self._own(self.terms.peak_minutes)
        for length in set(minutes) - {0}:
            power[minutes == length] = self._means(power[minutes == length], length)
        return power

    def _means(self, values: Floats, minutes: int) -> Floats:
        return pd.DataFrame(values.T).groupby(self._time.intervals(minutes)).transform("mean").to_numpy().T

    def _period_charge(self, rates: xr.Dataset) -> Floats | float:
        if "in_period" not in rates:
            return 0.0
        inside = self._power[:, None] * self._own(rates.in_period)
        peaks = monthly_peaks(self.schedule, inside)
        return np.einsum("mp,mpt->mt", self._own(rates.period_per_kw_month), peaks)

    @cached_property
    def _covered(self) -> tuple[Floats, Floats]:
        """The days and the months that each month's steps last, summed day by day."""
        if "period_weights" in self.schedule.data.attrs:  # no calendar: a year has 365 days and 12 months
            days = self._by_month(np.ones((1, len(self._time))))[0] / 24
            return days, days * 12 / 365
        time, starts = self._time, self.schedule.month_starts()
        edges = np.r_[time.index.asi8[starts], time.index.asi8[-1] + time.step.value]
        first, last = time.local[[0, -1]].tz_localize(None).normalize()
        dates = pd.date_range(first, last + time.step + pd.Timedelta(days=2))
        inside = np.diff(np.clip(midnights := time.midnights(dates), edges[:-1, None], edges[1:, None]))
        parts = inside / np.maximum(np.diff(midnights), 1)
        return parts.sum(axis=1), parts @ (1 / dates.days_in_month.to_numpy()[:-1])

    @property
    def _surplus_with_members(self) -> bool:
        return self.terms.surplus.item() == "members" and "sharing" in self.schedule.money

    @cached_property
    def _sell(self) -> Floats:
        return self._own(self.terms.sell)

    @cached_property
    def _time(self) -> TimeAxis:
        return time_axis(self.schedule)

    @property
    def _months(self) -> pd.Index:
        return self._time.in_month.indexes["month"] if self._time.weights else self._time.months

    def _own(self, by_tariff: xr.DataArray) -> Floats:
        return by_tariff.values[self.terms.tariff_row.values]

    def _by_month(self, per_hour: Floats) -> Floats:
        weighted = per_hour * self.schedule.weight * self.schedule.step_hours
        return np.add.reduceat(weighted, _month_starts(self.schedule), axis=1)


def monthly_peaks(schedule: Schedule, power: Floats, so_far: Any = 0.0) -> Floats:
    """The kW that each month is charged for: ... × month. `so_far` is the first month's before the horizon.

    Typical periods in no sequence share one month, which counts once for each 730 hours.
    """
    peaks = np.maximum.reduceat(power, _month_starts(schedule), axis=-1)
    peaks[..., 0] = np.maximum(peaks[..., 0], so_far)
    return peaks * schedule.hours / HOURS_A_MONTH if "period_weights" in schedule.data.attrs else peaks


def _month_starts(schedule: Schedule) -> Any:
    return [0] if "period_weights" in schedule.data.attrs else schedule.month_starts()


@audit_of("billing", whole=True)
def billing(whole: Schedule, terms: xr.Dataset) -> Iterator[Finding]:
    for _, schedule in further_labels(whole):
        if "peak_level" in schedule.data:
            yield within("limits", "the last peak that counts", schedule.data.peak_level, 0, np.inf)
        due = float(Invoices.of(schedule).lines.sum(skipna=False))
        yield covered(whole, "cost", "the invoices", due, sum(map(schedule.paid, INVOICED)))


@audit_of("meters")
def meters(schedule: Schedule, _: xr.Dataset) -> Iterator[Finding]:
    invoices = Invoices(schedule, terms := schedule.inputs["billing"])
    for name in ("imports", "exports"):
        read = schedule.data[f"meter_{name}"]
        yield equal("energy_balance", f"the {name}", read, getattr(invoices, name))
    if "sharing" in schedule.money:
        yield from _allocation(invoices)
    if not terms.grid_charging:
        own = {key: each for key, each in schedule.power.items() if each.attrs["role"] in OWN_SUPPLY}
        beyond = Invoices(replace(schedule, power=own), terms).net
        yield at_most("limits", "charging beyond the PV", schedule.data.meter_imports.copy(data=beyond), 0)


def _allocation(invoices: Invoices) -> Iterator[Finding]:
    terms, shared = invoices.terms, invoices.schedule.data.shared
    used = invoices.as_shared(invoices.imports) * terms.receives.values[:, None]
    produced = invoices.as_shared(invoices.exports).sum(axis=0)
    even = invoices.as_shared(shared.values)
    yield equal("allocation", "what is received within an interval", shared, even)
    if "allocated" in (data := invoices.schedule.data):
        yield within("allocation", "what is allocated", data.allocated, 0, np.inf)
    yield within("allocation", "what is received, against the use,", shared, 0, used)
    yield at_most("allocation", "what is received, against the production,", shared.sum("meter"), produced)
    if terms.key.item() in STATIC_KEYS:
        yield equal("allocation", "the key", shared, np.minimum(used, np.outer(terms.static_key, produced)))
    elif terms.key.item() == "proportional":
        total = used.sum(axis=0)
        yield equal("allocation", "the key", shared * total, used * np.minimum(produced, total))


def net_by_member(schedule: Schedule, members: pd.Index) -> Floats:
    """The kW of each member with all that it owns, and last of all that none of them owns."""
    net = schedule.demand_by("owner", members)
    return np.concatenate([net, (schedule.net_demand() - net.sum(axis=0))[None]])
