"""A schedule in parts, so that an audit sees its block under plain names, and over one horizon."""

import json
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import pandas as pd
import xarray as xr

from ecopt.audit.schedule import Schedule
from ecopt.case import TimeAxis


def records(schedule: Schedule) -> Iterator[tuple[str, str, Schedule, xr.Dataset]]:
    """For each record: its plain name, the name of its call, the schedule as that knows it, and itself.

    A record with the attribute `kind`, as each size's, goes by that in place of its name.
    """
    for name, inputs in schedule.inputs.items():
        if "renamed" not in inputs.attrs:
            yield inputs.attrs.get("kind", name), "", schedule, inputs
            continue
        renamed, data = json.loads(inputs.attrs["renamed"]), schedule.data
        # Calls share a dimension, on which each one's variables are zero at the other's labels.
        own = {dim: index for dim, index in inputs.indexes.items() if dim in data.indexes}
        data = data.sel({dim: index for dim, index in own.items() if index.isin(data.indexes[dim]).all()})
        moved = {old: new for old, new in renamed.items() if old in data.data_vars}
        data = data.drop_vars(moved).assign({new: data[old] for old, new in moved.items()})
        parts: dict[str, Any] = {
            part: {renamed.get(key, key): each for key, each in getattr(schedule, part).items()}
            for part in ("inputs", "power", "money")
        }
        plain = inputs.attrs.get("kind", renamed.get(name, name))
        yield plain, inputs.attrs["call"], replace(schedule, data=data, **parts), inputs


def in_view(record: xr.Dataset, name: str) -> str:
    """The name that an entry of the model's ledgers has in the schedule which this record's audit gets."""
    return str(json.loads(record.attrs.get("renamed", "{}")).get(name, name))


def further_labels(schedule: Schedule) -> Iterator[tuple[dict[Hashable, Any], Schedule]]:
    """The schedule at each label of its further dimensions, such as a year."""
    further = schedule.further
    for labels in product(*further):
        at = {index.name: label for index, label in zip(further, labels, strict=True)}
        yield at, _mapped(schedule, partial(at_labels, at)) if at else schedule


def at_labels(labels: dict[Hashable, Any], data: xr.Dataset) -> xr.Dataset:
    """A dataset at those of the labels whose dimension it has."""
    return data.sel({dim: label for dim, label in labels.items() if dim in data.dims}, drop=True)


def time_axis(schedule: Schedule) -> TimeAxis:
    attrs, step = schedule.data.attrs, pd.Timedelta(seconds=round(schedule.step_hours * 3600, 6))
    periods = (tuple(attrs.get(f"period_{key}", ())) for key in ("weights", "sequence"))
    return TimeAxis(schedule.data.indexes["time"], step, schedule.timezone, *periods)


def assumed_starts(schedule: Schedule) -> dict[str, list[str]]:
    """By variable, the devices whose state at the start was not measured: the plan chose or assumed it."""
    return dict(json.loads(schedule.data.attrs.get("assumed_starts", "{}")))


def unrolled(schedule: Schedule) -> Schedule:
    """The plain horizon that a sequence of typical periods stands for, with each state at its true level."""
    if "period_sequence" not in schedule.data.attrs:
        return schedule
    time = time_axis(schedule)
    calendar, steps = time.unrolled

    def select(each: xr.Dataset) -> xr.Dataset:
        if "time" not in each.indexes:
            return each
        own = each.indexes["time"].get_indexer(time.index[steps])
        return each.isel(time=own[own >= 0]).assign_coords(time=calendar.index[own >= 0])

    money = {
        name: term.assign(amount=term.amount / time.weight) if "time" in term.amount.dims else term
        for name, term in schedule.money.items()
    }
    whole = _mapped(replace(schedule, money=money), select)
    data = whole.data
    for name in (name for name in list(data) if f"{name}_in_sequence" in data):
        state, levels = data[name].transpose(..., "time"), data[f"{name}_in_sequence"].values
        data[name] = state.copy(data=levels.reshape(state.shape)).transpose(*data[name].dims)
    data.attrs = {key: each for key, each in data.attrs.items() if not key.startswith("period_")}
    return replace(whole, data=data.assign_attrs(unrolled=1))


def periods(schedule: Schedule) -> Iterator[tuple[float, Schedule]]:
    """Each typical period with its weight, as a horizon of its own that occurs once. A sequence is one."""
    schedule = unrolled(schedule)
    if not (weights := schedule.data.attrs.get("period_weights", ())):
        yield 1.0, schedule
        return
    time = schedule.data.indexes["time"]
    for stamps, weight in zip(time.to_numpy().reshape(len(weights), -1), weights, strict=True):
        part = _mapped(schedule, partial(_at_stamps, stamps))
        # A cost with no time, such as an investment, is for all the hours that the periods stand for.
        share = len(stamps) * schedule.step_hours / schedule.hours
        money = {
            name: term.assign(amount=term.amount * (1 / weight if "time" in term.amount.dims else share))
            for name, term in part.money.items()
        }
        yield weight, replace(part, data=part.data.assign_attrs(period_weights=(1.0,)), money=money)


def in_words(at: dict[Hashable, Any]) -> str:
    """Further labels as the end of a sentence."""
    return "".join(f" in {dim} '{label}'" for dim, label in at.items())


def _at_stamps(stamps: Any, data: xr.Dataset) -> xr.Dataset:
    return data.isel(time=data.indexes["time"].isin(stamps)) if "time" in data.indexes else data


def _mapped(schedule: Schedule, select: Callable[[xr.Dataset], xr.Dataset]) -> Schedule:
    parts: dict[str, Any] = {
        part: {name: select(each) for name, each in getattr(schedule, part).items()}
        for part in ("inputs", "power", "money")
    }
    prices = None if schedule.meter_prices is None else select(schedule.meter_prices)
    return replace(schedule, data=select(schedule.data), meter_prices=prices, **parts)
