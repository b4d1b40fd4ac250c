"""Monthly fees on each meter's power: on its peak, and in steps on the mean of its highest daily peaks."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression

from ecopt.blocks.meters import Intervals
from ecopt.case.fees import CAPACITY_FEE, ON_A_STEP_KW, with_vat
from ecopt.case.sharing import by_meter
from ecopt.model.core import ModelCore, block
from ecopt.presolve.cells import Cells, mapped


def measured(m: ModelCore, power: LinearExpression, minutes: xr.DataArray) -> LinearExpression:
    """For the meters with such `minutes`, each interval's mean in its last step, and zero in the others."""
    for length in np.unique(minutes[minutes > 0]):
        intervals, own = Intervals(m, length), (minutes == length) * 1.0
        power = power * (1 - own) + intervals.total(power * (own / intervals.steps))
    return power


@block
def peak_charge(m: ModelCore, power: LinearExpression, price: xr.DataArray, so_far: Any = 0.0) -> None:
    """`price` for each kW of a month's highest `power`, by meter. The first month's is at least `so_far`."""
    if price.any():
        peak, *_ = _peaks(m, power, price > 0, m.time.month.rename("month"), "monthly", so_far)
        m.cost("peak_charge", peak * price, payee="grid operator", role="fee")


@block
def period_peak_charge(m: ModelCore, power: LinearExpression, tariffs: xr.Dataset, table: xr.Dataset) -> None:
    """A price for each kW of a month's highest `power` within each time-of-use period, by meter."""
    due = []
    for number in range(tariffs.sizes.get("peak_period", 0)):
        own = tariffs.isel(peak_period=number, drop=True)
        price, counted = (by_meter(x, table) for x in (with_vat(own, own.period_per_kw_month), own.in_period))
        month = m.time.month.rename("month")
        due.append(_peaks(m, power * (counted * 1.0), price > 0, month, f"period_{number + 1}")[0] * price)
    if due:
        m.cost("period_peak_charge", sum(due[1:], due[0]), payee="grid operator", role="fee")


@block
def capacity_fee(m: ModelCore, power: LinearExpression, tariffs: xr.Dataset, table: xr.Dataset) -> None:
    """The fee of the step in which the mean of a month's highest daily peaks lies, by meter."""
    if not (paying := by_meter(tariffs.peaks > 0, table)).any():
        return
    m.time.refuse_weights("a capacity fee, which counts a month's highest days,")
    limit, rise = by_meter(tariffs.step_limit_kw, table), by_meter(tariffs.step_rise, table)
    peak, least, most = _peaks(m, power, paying, m.time.day.rename("day"), "daily")
    month = least.day.copy(data=np.array([day[:7] for day in least.day.values], dtype=object))
    in_month = month == xr.DataArray(m.time.months)
    count = np.minimum(by_meter(tariffs.peaks, table).clip(min=1), in_month.sum("day"))
    lowest, highest = (_mean_of_highest(each, in_month, count) for each in (least, most))
    surely, perhaps = ((each > limit + ON_A_STEP_KW) & paying for each in (lowest, highest))
    undecided = Cells(m, perhaps & ~surely)
    beyond = undecided.variables(
        xr.DataArray(1.0), name="beyond_step", integer=True, unit="1", description="1 beyond a step's limit"
    )
    beyond = beyond + surely * 1.0
    if undecided:
        # The sum of the k highest is the least of: k times a level, and all that lies above that level.
        months = Cells(m, undecided.mask.any("fee_step"))
        days = Cells(m, (months.mask & in_month).any("month"))
        top = most.where(in_month, 0).max("day")
        level = months.variables(top, name="peak_level", unit="kW", description="the last peak that counts")
        above = days.variables(
            xr.DataArray(np.inf), name="above_peak_level", unit="kW", description="a day's peak above it"
        )
        days.constrain(
            peak - mapped(m, level, "month", in_month.values, least.indexes["day"]) - above,
            "<=",
            name="peaks_above_level",
            description="a day's peak lies within the level and what is above it",
        )
        mean = level + mapped(m, above, "day", in_month.values.T, m.time.months) * (1 / count)
        reach = limit.where(limit < highest, highest)
        width = reach.shift(fee_step=-1).fillna(highest) - reach
        months.constrain(
            mean - (beyond * width).sum("fee_step") - reach.isel(fee_step=0, drop=True),
            "<=",
            name="mean_peak_within_step",
            description="the mean of the highest peaks lies within the step that is paid",
        )
        steps = limit.indexes["fee_step"]
        Cells(m, undecided.mask & undecided.mask.shift(fee_step=1, fill_value=False)).constrain(
            beyond - mapped(m, beyond, "fee_step", np.eye(len(steps), k=-1), steps),
            "<=",
            name="steps_in_order",
            description="a step is reached through those below it",
            unit="1",
        )
    gross = 1 + by_meter(tariffs.vat.sel(item=CAPACITY_FEE, drop=True), table)
    fee = (beyond * rise).sum("fee_step") + by_meter(tariffs.lowest_step_fee, table)
    m.cost("capacity_fee", fee * gross, payee="grid operator", role="fee")


def _peaks(
    m: ModelCore,
    power: LinearExpression,
    paying: xr.DataArray,
    period: xr.DataArray,
    name: str,
    so_far: Any = 0.0,
) -> tuple[LinearExpression, xr.DataArray, xr.DataArray]:
    """Each meter's peak in each period, with its least and its most."""
    low, high = (each.transpose("meter", "time") for each in m.bounds(power))
    if m.time.weights:  # a step occurs in several months
        least, most = (each.where(m.time.in_month, 0).max("time").clip(min=0) for each in (low, high))
    else:
        labels, starts, number = np.unique(period.values, return_index=True, return_inverse=True)
        coords = [low.indexes["meter"], pd.Index(labels, object, name=period.name)]
        least, most = (
            xr.DataArray(np.maximum.reduceat(each.values, starts, axis=1).clip(min=0), coords)
            for each in (low, high)
        )
    reached = (least[period.name] == least[period.name].values[0]) * so_far
    least, most = np.maximum(least, reached), np.maximum(most, reached)
    # Only a step that can pass what its period reaches anyway needs a row.
    floor = np.maximum(least * (not m.settings.plain), reached)
    extra = Cells(m, (most > floor) & paying).variables(
        most - floor, name=f"{name}_peak_added", unit="kW", description="a peak beyond what is certain"
    )
    peak = extra + floor
    if m.time.weights:
        by_step, can_pass = peak, (high > floor) & m.time.in_month
    else:
        by_step = mapped(m, peak, str(period.name), sp.eye_array(len(labels)).tocsr()[number], m.time.index)
        can_pass = high > floor.values[:, number]
    if rows := Cells(m, can_pass & paying):
        rows.constrain(
            power - by_step,
            "<=",
            name=f"{name}_peak_covers_power",
            description="no power above its period's peak",
        )
        m.only_prices(f"{name}_peak_added", f"{name}_peak_covers_power", "peaks_above_level")
    return peak, least, most


def _mean_of_highest(peaks: xr.DataArray, in_month: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    ranked = -np.sort(-peaks.where(in_month, 0).transpose("meter", "month", "day").values)
    counted = np.arange(ranked.shape[2]) < count.transpose("meter", "month").values[..., None]
    return count.transpose("meter", "month").copy(data=(ranked * counted).sum(axis=2)) / count
