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
from ecopt.errors import listed
from ecopt.report.style import BLUE, COLOURS, CYAN, GREEN, GREY, ORANGE, PURPLE, RED, SLATE, YELLOW
from ecopt.report.timeline import MOST_POINTS, Clock, Timeline, Trace
from ecopt.report.words import spoken

_MOST_LINES, _MOST_STACKED, _MOST_SINGLED_OUT, _NOTHING_KW = 6, 12, 100, 1e-7
_NOISE = 1e-9
# By role: the name and the colour of an entry when it supplies power, and when it uses it.
_ROLES = {
    "load": (("{}, lowered", GREY), ("{}, raised", SLATE)),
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
    for name, entry in sorted(
        schedule.power.items(), key=lambda item: list(_ROLES).index(item[1].attrs["role"])
    ):
        if entry.attrs["billed"]:
            kept, role = (*entry.bus.dims, "time"), entry.attrs["role"]
            extra |= set(entry.active.dims) - set(kept)
            drawn = _over(entry.active, *kept)
            net = net + drawn.sum(axis=0)
            word, own = _ENTRY_WORDS.get(name, spoken(name)), next(colours) if role in roles else None
            sides = _sides(drawn, *((text.format(word), own or colour) for text, colour in _ROLES[role]))
            traces += [replace(sides[0], name=word)] if len(sides) == 1 and role == "load" else sides
            roles.add(role)
    if not traces:
        return None
    traces += _sides(-np.atleast_2d(net), ("Import", BLUE), ("Export", CYAN))
    note = "What supplies the community lies above the line, and what uses the power below it."
    return Timeline("Power", "kW", sorted(traces, key=lambda each: each.stack), note + _mean_over(extra))


def charge(schedule: Schedule) -> Timeline | None:
    batteries = _recorded(schedule, "battery", "capacity_kwh")
    energy = schedule.data.get("energy")
    if batteries is None or energy is None or not {"battery", "time"} <= set(energy.dims):
        return None
    # Where the size is chosen, the input holds only its upper bound.
    built = schedule.data.get("battery_capacity") if "battery_sizes" in schedule.inputs else None
    capacity = (batteries.capacity_kwh if built is None else built).reindex(battery=energy.battery)
    if not (sized := capacity.values > TOLERANCE).any():
        return None
    stored = _over(energy, "battery", "time")[sized]
    share = 100 * stored / capacity.values[sized, None]
    if len(share) > _MOST_LINES:
        together = 100 * stored.sum(axis=0) / capacity.values[sized].sum()
        traces = _envelope(share, f"All {len(share):,} batteries", GREEN, together)
    elif len(share) == 1:
        traces = _envelope(share, str(energy.battery.values[sized][0]), GREEN)
    else:
        traces = _lines(energy.battery.values[sized], share)
    shaded = len(share) > _MOST_LINES or (len(share) == 1 and share.size > MOST_POINTS)
    note = "A shade spans the lowest to the highest charge." if shaded else ""
    note += _mean_over(set(energy.dims) - {"battery", "time"})
    return Timeline("State of charge", "% of capacity", traces, note, at_end=True, extent=(-2, 102))


def prices(schedule: Schedule) -> Timeline | None:
    """The tariff, and every variable that is a price per kWh over time, such as a leader's."""
    unit, traces = f"{schedule.data.attrs.get('currency', '')}/kWh", []
    if (tariff := _recorded(schedule, "time", "buy", "sell")) is not None:
        sides = {"buy": ("Buying", BLUE), "sell": ("Selling", ORANGE)}
        traces = [Trace(name, _over(tariff[key], "time"), colour) for key, (name, colour) in sides.items()]
    colours = itertools.cycle(COLOURS[2:])
    for name, array in schedule.data.items():
        if array.attrs.get("units") == unit and "time" in array.dims and array.size:
            word = "Within the community" if name == "internal_price" else spoken(name)
            own = variable(array).traces
            shade = next(colours) if len(own) == 1 or any(each.band for each in own) else None
            for each in own:
                text = word if len(own) == 1 else f"{word}: {each.name}"
                traces.append(replace(each, name=text, colour=shade or next(colours)))
    return Timeline("Prices", unit, traces) if traces else None


def by_member(schedule: Schedule, most: int | None = None) -> Timeline | None:
    """Each member's net power as a heat map, of the `most` largest."""
    owners = [each.owner.values for each in schedule.power.values() if each.attrs["billed"]]
    members = pd.Index(np.concatenate([[], *owners])).unique().drop("", errors="ignore")
    if members.empty or any(each.active.ndim > 2 for each in schedule.power.values()):
        return None
    if most is not None and len(members) < 2:
        return None
    kw = schedule.demand_by("owner", members)
    shown = np.sort(np.argsort(-np.abs(kw).sum(axis=1), kind="stable")[:most])
    note = "Blue is drawn and orange is fed in, with the devices that a member owns."
    note += f" These are the {most} largest of {len(members):,}." * (len(shown) < len(members))
    rows = [Trace(str(members[row]), kw[row], BLUE) for row in shown]
    return Timeline("Net power by member", "kW", rows, note, heat_map=True)


def heat_map(array: xr.DataArray) -> Timeline:
    """Any variable over time, with a row for each label."""
    rows = [Trace(name, row, BLUE) for name, row in zip(labels_of(array), _rows(array), strict=True)]
    return Timeline(variable_title(array), str(array.attrs.get("units", "")), rows, heat_map=True)


def voltage(schedule: Schedule) -> Timeline | None:
    if (feeder := schedule.inputs.get("lindistflow")) is None:
        return None
    limits, traces = voltage_band(feeder), []
    buses = feeder.bus.values[feeder.limited.values] if limits else feeder.bus.values
    for key, model in (("ac_voltage", "AC flow"), ("voltage", "linear model")):
        if key in schedule.data:
            values = schedule.data[key].sel(bus=buses).transpose(..., "time").values
            values = values.reshape(-1, values.shape[-1])
            for word, how, colour in (("Lowest", "min", BLUE), ("Highest", "max", ORANGE)):
                extreme = getattr(np, f"f{how}").reduce(values)
                traces.append(Trace(f"{word}, {model}", extreme, colour, reduce=how, dotted=key == "voltage"))
    note = f"The lowest and the highest voltage {limited_buses(feeder) or 'anywhere on the feeder'}."
    return Timeline("Voltage over time", "pu", traces, note, limits)


def offers(schedule: Schedule) -> Timeline | None:
    if (share := schedule.data.get("offer_share")) is None or not {"member", "time"} <= set(share.dims):
        return None
    values = _over(share, "member", "time")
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
    traces.append(Trace("Offer", values.sum(axis=0), "#28323e"))
    return Timeline("Offer by member", "kW", traces, "Each member's share, stacked.")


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


def voltage_band(feeder: xr.Dataset) -> list[float]:
    limits = np.r_[feeder.v_min_pu.values, feeder.v_max_pu.values][np.tile(feeder.limited.values, 2)]
    return np.unique(limits[np.isfinite(limits) & (limits > 0)]).tolist()


def limited_buses(feeder: xr.Dataset) -> str:
    """Such as "at buses '16', '17'", where the limits hold only at some."""
    if feeder.limited.all() or not voltage_band(feeder):
        return ""
    buses = feeder.bus.values[feeder.limited.values]
    return f"at {'bus' if len(buses) == 1 else 'buses'} {listed(buses, 6)}"


def _rows(array: xr.DataArray) -> Floats:
    """Without the solver's rounding errors, which an axis would blow up to its full height."""
    values = array.transpose(..., "time").values.reshape(-1, array.sizes["time"]).astype(float)
    return np.where(np.abs(values) < _NOISE, 0.0, values)


def labels_of(array: xr.DataArray) -> list[str]:
    labels = itertools.product(*(array.get_index(dim) for dim in array.dims if dim != "time"))
    return [", ".join(map(str, each)) or str(array.name) for each in labels]


def _recorded(schedule: Schedule, dim: str, *keys: str) -> xr.Dataset | None:
    """The first block's inputs that have these keys along `dim`: a vehicle has a capacity too."""
    fitting = (
        each
        for each in schedule.inputs.values()
        if all(key in each and dim in each[key].dims for key in keys)
    )
    return next(fitting, None)


def _over(array: xr.DataArray, *dims: Hashable) -> Floats:
    """The mean over any other dimension, such as scenario."""
    others = [dim for dim in array.dims if dim not in dims]
    return (array.mean(others) if others else array).transpose(*dims).values


def _mean_over(dims: set[Hashable]) -> str:
    return f" Plain means over {' and '.join(sorted(map(str, dims)))}." if dims else ""


def _sides(drawn: Floats, supplying: tuple[str, str], using: tuple[str, str]) -> list[Trace]:
    """Split before any mean is taken, in which charging and discharging would cancel."""
    parts = (("supply", supplying, np.minimum(drawn, 0)), ("use", using, np.maximum(drawn, 0)))
    return [
        Trace(name, 0.0 - part.sum(axis=0), colour, stack)
        for stack, (name, colour), part in parts
        if np.abs(part).max(initial=0) > _NOTHING_KW
    ]


def _lines(names: Any, rows: Floats) -> list[Trace]:
    return [Trace(str(name), row, colour) for name, row, colour in zip(names, rows, COLOURS, strict=False)]


def _envelope(rows: Floats, name: str, colour: str, middle: Floats | None = None) -> list[Trace]:
    known = np.maximum(np.isfinite(rows).sum(axis=0), 1)
    return [
        Trace("Lowest", np.fmin.reduce(rows), colour, reduce="min", line=False),
        Trace("Highest", np.fmax.reduce(rows), colour, reduce="max", line=False, band=True),
        Trace(name, np.nansum(rows, axis=0) / known if middle is None else middle, colour),
    ]
