"""The plots over time, from the ledgers and the variables. Each is None where a result has no such data."""

import itertools
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.check import TOLERANCE
from ecopt.audit.schedule import Schedule
from ecopt.report.declared import plain_name, stores
from ecopt.report.privacy import Privacy
from ecopt.report.style import BLUE, COLOURS, CYAN, GREEN, GREY, ORANGE, PURPLE, RED, SLATE, YELLOW
from ecopt.report.timeline import MOST_POINTS, Clock, Timeline, Trace
from ecopt.report.words import spoken

_MOST_LINES, _MOST_STACKED, _MOST_SINGLED_OUT, _NOTHING_KW = 6, 12, 100, 1e-7
_NOISE = 1e-9
# By role: the name and the colour of an entry when it supplies power, and when it uses it.
_ROLES = {
    "load": (("{}, lowered", GREY), ("{}, raised", SLATE)),
    "losses": (("{}, lowered", RED), ("{}", RED)),
    "shedding": (("{}", RED), ("{}, served", RED)),
    "generation": (("{}", YELLOW), ("{}'s own use", YELLOW)),
    "curtailment": (("{}, restored", ORANGE), ("{}", ORANGE)),
    "storage": (("{} discharging", GREEN), ("{} charging", "#7cc7a8")),
}
_ENTRY_WORDS = {"storage": "Battery", "curtailed": "PV left unused", "flexible": "Extra demand"}


def clock_of(schedule: Schedule) -> Clock | None:
    holders = (schedule.data, *schedule.power.values())
    index = next((each.indexes["time"] for each in holders if "time" in each.indexes), None)
    if not isinstance(index, pd.DatetimeIndex) or index.empty or "step_hours" not in schedule.data.attrs:
        return None
    if index.tz is not None or not index.is_monotonic_increasing:
        return None
    step = pd.Timedelta(hours=schedule.step_hours)
    return Clock(index.tz_localize("UTC").tz_convert(schedule.timezone), step)


def dispatch(schedule: Schedule) -> Timeline | None:
    """Each entry of the power ledger, and the grid as what is left."""
    traces, net, extra, roles = [], 0.0, set[Hashable](), set[str]()
    colours = itertools.cycle((PURPLE, *COLOURS[6:9], RED, COLOURS[10]))
    for role, (name, entry) in itertools.product(_ROLES, schedule.power.items()):
        if entry.attrs["billed"] and entry.attrs["role"] == role:
            kept = (*entry.bus.dims, "time")
            extra |= set(entry.active.dims) - set(kept)
            drawn = entry.active.transpose(kept[0], ..., "time").values
            drawn = drawn.reshape(len(drawn), int(np.prod(drawn.shape[1:-1])), drawn.shape[-1])
            net = net + drawn.sum(axis=0, keepdims=True)
            word, own = _ENTRY_WORDS.get(name, spoken(name)), next(colours) if role in roles else None
            sides = _sides(drawn, *((text.format(word), own or colour) for text, colour in _ROLES[role]))
            traces += [replace(sides[0], name=word)] if len(sides) == 1 and role == "load" else sides
            roles.add(role)
    if not traces:
        return None
    traces += _sides(-np.asarray(net), ("Import", BLUE), ("Export", CYAN))
    note = "What supplies the community lies above the line, and what uses the power below it."
    return Timeline("Power", "kW", sorted(traces, key=lambda each: each.stack), note + _mean_over(extra))


def charge(schedule: Schedule, privacy: Privacy | None = None) -> Timeline | None:
    """The stores' charge: in % of their capacity, or in kWh unless all have one."""
    found = stores(schedule)
    relative = all(each.capacity is not None for each in found)
    names, levels, capacities, extra = [], [], [], set[Hashable]()
    for name, level, capacity in found:
        device = level.dims[0]
        kwh = _over(capacity, device) if capacity is not None and relative else np.ones(len(level))
        sized = kwh > TOLERANCE
        names += [f"{label} ({name})" if len(found) > 1 else label for label in level[device].values[sized]]
        levels.append(_over(level, device, "time")[sized])
        capacities.append(kwh[sized])
        extra |= set(level.dims) - {device, "time"}
    if not names:
        return None
    stored, full = np.concatenate(levels), np.concatenate(capacities) / (100 if relative else 1)
    each_one, together = stored / full[:, None], stored.sum(axis=0) / (full.sum() if relative else 1)
    title = f"All {len(names):,} batteries" if len(names) > 1 else names[0]
    if privacy and any(privacy.is_personal(schedule.power[each.name]) for each in found):
        traces = _envelope(together[None], title, GREEN)
    elif len(names) == 1 or len(names) > _MOST_LINES:
        traces = _envelope(each_one, title, GREEN, together)
    else:
        traces = _lines(names, each_one)
    shaded = traces[0].band and (together.size > MOST_POINTS or (traces[1].values != together).any())
    note = ("A shade spans the lowest to the highest charge." if shaded else "") + _mean_over(extra)
    unit, extent = ("% of capacity", (-2, 102)) if relative else ("kWh", None)
    return Timeline("State of charge", unit, traces, note, at_end=True, extent=extent)


def prices(schedule: Schedule, privacy: Privacy | None = None) -> Timeline | None:
    """The tariffs, and every variable that is a price per kWh over time, such as a leader's."""
    unit, traces = f"{schedule.data.attrs.get('currency', '')}/kWh", []
    colours = itertools.cycle(COLOURS)
    tariffs = {
        each.attrs.get("call", ""): each
        for each in reversed(schedule.inputs.values())
        if all(key in each and "time" in each[key].dims for key in ("buy", "sell"))
    }
    for call, tariff in reversed(tariffs.items()):
        for key, word in (("buy", "Buying"), ("sell", "Selling")):
            text = f"{word} ({call})" if call and len(tariffs) > 1 else word
            traces.append(Trace(text, _over(tariff[key], "time"), next(colours)))
    for name, array in schedule.data.items():
        if array.attrs.get("units") != unit or "time" not in array.dims or not array.size:
            continue
        if (shown := privacy.variable(array) if privacy else array) is None:
            continue
        word = "Within the community" if plain_name(schedule, name) == "internal_price" else spoken(name)
        own = variable(shown).traces
        shade = next(colours) if len(own) == 1 or own[0].band else None
        for each in own:
            text = word if len(own) == 1 else f"{word}: {each.name}"
            traces.append(replace(each, name=text, colour=shade or next(colours)))
    return Timeline("Prices", unit, traces) if traces else None


def by_member(schedule: Schedule, most: int | None = None) -> Timeline | None:
    """Each member's net power as a heat map, of the `most` largest."""
    owners = [each.owner.values for each in schedule.power.values() if each.attrs["billed"]]
    members = pd.Index(np.concatenate([[], *owners])).unique().drop("", errors="ignore")
    if len(members) < (1 if most is None else 2):
        return None
    kw = schedule.demand_by("owner", members)
    kw = kw.reshape(len(members), -1, kw.shape[-1]).mean(axis=1)
    shown = np.sort(np.argsort(-np.abs(kw).sum(axis=1), kind="stable")[:most])
    note = "Blue is drawn and orange is fed in, with the devices that a member owns."
    if len(shown) < len(members):
        note += f" These are the {most} largest of {len(members):,}."
    note += _mean_over({index.name for index in schedule.further})
    rows = [Trace(str(members[row]), kw[row], BLUE) for row in shown]
    return Timeline("Net power by member", "kW", rows, note, heat_map=True)


def heat_map(array: xr.DataArray) -> Timeline:
    """Any variable over time, with a row for each label."""
    rows = [Trace(name, row, BLUE) for name, row in zip(labels_of(array), _rows(array), strict=True)]
    return Timeline(variable_title(array), str(array.attrs.get("units", "")), rows, heat_map=True)


def offers(schedule: Schedule, privacy: Privacy | None = None) -> Timeline | None:
    """The members' shares of all flexibility offers."""
    shares = [each for name, each in schedule.data.items() if plain_name(schedule, name) == "offer_share"]
    if not shares or not {"member", "time"} <= set((share := sum(shares[1:], shares[0])).dims):
        return None
    values = _over(share, "member", "time")
    total = Trace("Offer", values.sum(axis=0), "#28323e")
    if privacy:
        return Timeline("Offer", "kW", [total])
    names: Any = share.member.values
    order = np.argsort(-np.abs(values).sum(axis=1), kind="stable")
    if len(values) > _MOST_SINGLED_OUT:
        firsts = np.linspace(0, len(values), 11).astype(int)
        names = [f"Largest {start + 1:,} to {end:,}" for start, end in itertools.pairwise(firsts)]
        values = np.add.reduceat(values[order], firsts[:-1])
    elif len(values) > _MOST_STACKED:
        top, rest = order[: _MOST_STACKED - 1], order[_MOST_STACKED - 1 :]
        names = [*names[top], f"{len(rest):,} others"]
        values = np.vstack([values[top], values[rest].sum(axis=0)])
    traces = [replace(each, stack="offer") for each in _lines(names, values)]
    return Timeline("Offer by member", "kW", [*traces, total], "Each member's share, stacked.")


def variable(array: xr.DataArray) -> Timeline:
    """Any variable over time: a line for each label, or their range if they are many."""
    values, dims = _rows(array), " and ".join(str(dim) for dim in array.dims if dim != "time")
    if len(values) > _MOST_LINES:
        traces = _envelope(values, "Mean", BLUE)
        note = f"The mean of {len(values):,} by {dims}, and their range."
    else:
        names = labels_of(array)
        traces, note = _lines(names, values), f"For {dims} {names[0]}." if dims and len(names) == 1 else ""
    return Timeline(variable_title(array), str(array.attrs.get("units", "")), traces, note)


def variable_title(array: xr.DataArray) -> str:
    described = array.attrs.get("long_name")
    return f"{spoken(array.name)}: {described}" if described else spoken(array.name)


def _rows(array: xr.DataArray) -> Floats:
    """A row for each label, without the solver's rounding errors, which would fill an axis."""
    values = array.transpose(..., "time").values.reshape(-1, array.sizes["time"]).astype(float)
    return np.where(np.abs(values) < _NOISE, 0.0, values)


def labels_of(array: xr.DataArray) -> list[str]:
    labels = itertools.product(*(array.get_index(dim) for dim in array.dims if dim != "time"))
    return [", ".join(map(str, each)) or str(array.name) for each in labels]


def _over(array: xr.DataArray, *dims: Hashable) -> Floats:
    """The mean over any other dimension, such as scenario."""
    others = [dim for dim in array.dims if dim not in dims]
    return (array.mean(others) if others else array).transpose(*dims).values


def _mean_over(dims: set[Hashable]) -> str:
    return f" Plain means over {' and '.join(sorted(map(str, dims)))}." if dims else ""


def _sides(drawn: Floats, supplying: tuple[str, str], using: tuple[str, str]) -> list[Trace]:
    """The supply and the use in device × further label × time, split before a mean would cancel them."""
    parts = (("supply", supplying, np.minimum(drawn, 0)), ("use", using, np.maximum(drawn, 0)))
    return [
        Trace(name, 0.0 - part.sum(axis=0).mean(axis=0), colour, stack)
        for stack, (name, colour), part in parts
        if np.abs(part).max(initial=0) > _NOTHING_KW
    ]


def _lines(names: Any, rows: Floats) -> list[Trace]:
    return [Trace(str(name), row, colour) for name, row, colour in zip(names, rows, COLOURS, strict=False)]


def _envelope(rows: Floats, name: str, colour: str, middle: Floats | None = None) -> list[Trace]:
    known = np.maximum(np.isfinite(rows).sum(axis=0), 1)
    return [
        Trace("Lowest", np.fmin.reduce(rows), colour, reduce="min", band=True),
        Trace("Highest", np.fmax.reduce(rows), colour, reduce="max", band=True),
        Trace(name, np.nansum(rows, axis=0) / known if middle is None else middle, colour),
    ]
