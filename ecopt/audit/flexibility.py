"""Audits of flexible load, of block offers, and of the rule against arbitrage."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.check import Finding, at_most, equal, within
from ecopt.audit.ledgers import entered
from ecopt.audit.registry import audit_of
from ecopt.audit.schedule import Schedule


@audit_of("flexible_load")
def flexible_load(schedule: Schedule, members: xr.Dataset) -> Iterator[Finding]:
    rise, drop = (schedule.data[name].sel(member=members.member) for name in ("load_rise", "load_drop"))
    change, hours = schedule.power["flexibility"].active, members.activation_hours.values
    for starts in (rise, drop):
        yield equal("bounds", f"the start of a {starts.name}", starts, starts.round().clip(0, 1))
    shed = sum(
        each.active.reindex_like(change, fill_value=0.0)
        for each in schedule.power.values()
        if each.attrs["role"] == "shedding" and "member" in each.dims
    )
    yield within("bounds", "the load after flexibility", members.load_kw + change + shed, 0, np.inf)

    period, net = hours / schedule.step_hours, (rise - drop).values
    shares = np.c_[np.ones(len(hours)), -members.rebound.fillna(0).values]
    expected = sum(
        share[:, None] * (_started(net, period * number) - _started(net, period * (number + 1)))
        for number, share in enumerate(shares.T)
    )
    yield entered(schedule, "flexibility", change.copy(data=expected) * members.flexibility_kw)
    activated = members.flexibility_kw * members.activation_hours
    due = (rise - drop).sum("time") * activated * (1 - members.rebound.sum("rebound_period"))
    yield equal("rebound", "the energy paid back", change.sum("time") * schedule.step_hours, due)

    length = period * (1 + members.rebound.count("rebound_period").values)
    apart = period if members.opposite_in_rebound else length
    for starts, span in ((rise, length), (drop, length), (rise + drop, apart)):
        yield at_most("rebound", "activations at once", _recent(starts, span), 1)
    earned = ((rise + drop).sum("time") * activated).sum() * members.activation_price
    yield equal("cost", "the flexibility revenue", -schedule.paid("flexibility"), earned)


@audit_of("block_offers")
def block_offers(schedule: Schedule, terms: xr.Dataset) -> Iterator[Finding]:
    data, earned = schedule.data, 0.0
    steps, pause = (float(terms[key]) / schedule.step_hours for key in ("block_hours", "pause_hours"))
    for name, flow, opposite in (("rise", "charge", "discharge"), ("drop", "discharge", "charge")):
        starts = data[f"{name}_block"]
        delivered, during = xr.zeros_like(starts), _recent(starts, steps)
        if (members := schedule.inputs.get("flexible_load")) is not None:
            started = (data[f"load_{name}"] * members.flexibility_kw).sum("member")
            delivered = delivered + _recent(started, steps)
        if (part := data.get(f"block_{flow}")) is not None:
            yield within("bounds", f"the {flow} for a block", part, 0, data[flow])
            delivered = delivered + part.sum("battery")
            yield at_most("blocks", f"the {opposite} against a {name} block", data[opposite] * during, 0)
        yield equal("bounds", f"the start of a {name} block", starts, starts.round().clip(0, 1))
        yield equal("blocks", f"the {name}", delivered, float(terms.block_kw) * during)
        earned += float(starts.sum() * terms.block_kw * terms.block_hours * terms.price)
    yield at_most("blocks", "blocks at once", _recent(data.rise_block + data.drop_block, pause), 1)
    yield equal("cost", "the revenue of blocks", -schedule.paid("block_offers"), earned)


@audit_of("no_arbitrage")
def no_arbitrage(schedule: Schedule, rule: xr.Dataset) -> Iterator[Finding]:
    data, net = schedule.data, xr.DataArray(schedule.net_demand(), [schedule.data.indexes["time"]])
    charge, discharge = (
        data[flow] - (data.get(f"block_{flow}", 0) if rule.blocks_exempt else 0)
        for flow in ("charge", "discharge")
    )
    yield at_most("no_arbitrage", "charging from the grid", np.minimum(charge, net), 0)
    yield at_most("no_arbitrage", "discharging into the grid", np.minimum(discharge, -net), 0)
    if "forced_kw" in rule:
        unused = {key: each for key, each in schedule.power.items() if each.attrs["role"] == "curtailment"}
        imported = replace(schedule, power=unused).net_demand() - rule.forced_kw - net
        yield at_most("no_arbitrage", "discharging in place of PV", np.minimum(discharge, imported), 0)
        if "short_of_pv" in data:
            spare = imported + net.clip(max=0) + charge.sum("battery")
            yield at_most("no_arbitrage", "the PV to spare in a shortfall", spare * data.short_of_pv, 0)


def _started(starts: Floats, steps: Floats) -> Floats:
    """The starts that lie `steps` or more back, with a number for each row. Parts of a step count in part."""
    counts, ends = np.cumsum(np.pad(starts, [(0, 0), (1, 0)]), axis=1), np.arange(starts.shape[1] + 1)
    return np.array([np.interp(ends[1:] - back, ends, row) for row, back in zip(counts, steps, strict=True)])


def _recent(starts: xr.DataArray, steps: Floats | float) -> xr.DataArray:
    """The starts that lie less than `steps` back."""
    rows = np.atleast_2d(starts.values)
    recent = rows.cumsum(axis=1) - _started(rows, np.ceil(np.atleast_1d(steps) - 1e-9))
    return starts.copy(data=recent.reshape(starts.shape))
