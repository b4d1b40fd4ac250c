"""A feeder's state: its voltages and loadings, the limits that bind, and those that are broken."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.check import TOLERANCE
from ecopt.audit.envelopes import linear_worst_use
from ecopt.audit.grid import is_ac_safe, polygon_kva
from ecopt.audit.schedule import Schedule
from ecopt.case.feeder import PHASES, Feeder
from ecopt.indicators.registry import Summary, indicators_of

_REMEDY = 'the linear model keeps that limit, and voltage_model = "ac-safe" corrects it'


@dataclass(frozen=True, eq=False)
class Strain:
    """One kind of limit: each step's nearest approach to it, or its worst breach."""

    limit: str  # "lowest voltage", "highest voltage", "line rating" or "transformer rating"
    excess: Floats  # in pu, or as a fraction of the rating; NaN where the flow has no solution
    value: Floats
    bound: Floats
    bus: Any  # for a line, the one that it feeds
    phase: Any

    @property
    def option(self) -> str:
        """The one that holds the limit."""
        return "voltage_limits" if "voltage" in self.limit else "line_limits"


def strains(feeder: Feeder, lowest: Floats, highest: Floats, kva: Floats) -> Iterator[Strain]:
    """From arrays over place × (phase) × time, for the limits that the feeder has."""
    buses, rating = feeder.buses, feeder.lines.limit_kva.values / feeder.phases
    least, most = buses.v_min_pu.values, buses.v_max_pu.values
    kinds = (
        ("lowest voltage", lowest, least, buses.limited.values & (least > 0), feeder.bus_index),
        ("highest voltage", highest, most, buses.limited.values, feeder.bus_index),
        ("line rating", kva, rating, ~feeder.transformers, feeder.line_index),
        ("transformer rating", kva, rating, feeder.transformers, feeder.line_index),
    )
    for limit, values, bound, among, names in kinds:
        if not len(places := np.flatnonzero(among & np.isfinite(bound))):
            continue
        values = values.reshape(len(names), feeder.phases, -1)
        excess = values[places] - bound[places, None, None]
        excess *= {"lowest voltage": -1, "highest voltage": 1}.get(limit, 1 / bound[places, None, None])
        steps = np.arange(values.shape[-1])
        row, phase = np.divmod(excess.reshape(-1, len(steps)).argmax(axis=0), feeder.phases)
        place, phases = places[row], np.array(PHASES if feeder.phases > 1 else [""])[phase]
        found = excess[row, phase, steps], values[place, phase, steps], bound[place]
        yield Strain(limit, *found, names.to_numpy()[place], phases)


def breaches(schedule: Schedule, found: list[Strain]) -> Iterator[tuple[Strain, str]]:
    """A sentence for each kind of limit that is broken, with its worst place and time."""
    for each in found:
        if not (broken := each.excess > TOLERANCE).any():
            continue
        step = int(np.where(broken, each.excess, 0).argmax())
        value, bound, hours = each.value[step], each.bound[step], f"{schedule.kwh(broken):,g} h"
        place = f"bus '{each.bus[step]}'" + (f" on phase {each.phase[step]}" if each.phase[step] else "")
        if each.option == "voltage_limits":
            side = "under" if value < bound else "over"
            what = f"the voltage is {side} its limit of {bound:g} pu for {hours}, at worst {value:.4f} pu at"
        else:
            kind, share = each.limit.split()[0], f"{100 * value / bound:.1f} % of {bound:.4g} kVA"
            what = f"a {kind} is overloaded for {hours}, at worst with {share}, in the {kind} to"
        yield each, f"{what} {place} at {_labels(schedule, [step])[0]}"


def broken_limits(schedule: Schedule) -> list[str]:
    """What the AC flow breaks, whether or not the model was to hold it."""
    if (record := schedule.inputs.get("lindistflow")) is None or "ac_voltage" not in schedule.data:
        return []
    found = breaches(schedule, list(strains(Feeder.from_dataset(record), *ac_extremes(schedule))))
    return [*collapses(schedule, schedule.data.ac_losses.values), *(sentence for _, sentence in found)]


def ac_extremes(schedule: Schedule) -> list[Floats]:
    """The lowest and highest voltage and the kVA by place, at the worst use of any operating envelopes."""
    data = schedule.data
    usual = {"min_voltage": "ac_voltage", "max_voltage": "ac_voltage", "flow": "ac_apparent_flow"}
    return [data.get(f"ac_envelope_{key}", data[name]).values for key, name in usual.items()]


def collapses(schedule: Schedule, over_time: Floats) -> list[str]:
    if not (unsolved := np.flatnonzero(np.isnan(over_time))).size:
        return []
    return [
        f"the AC flow has no solution for {schedule.kwh(np.isnan(over_time)):,g} h, first at "
        f"{_labels(schedule, unsolved[:1])[0]}: the feeder cannot carry that power, "
        "whatever the linear model says"
    ]


def limit_warnings(schedule: Schedule, record: xr.Dataset, found: list[Strain]) -> Iterator[str]:
    for each, sentence in breaches(schedule, found):
        cause = _REMEDY if record.attrs[each.option] else "the model was not to hold that limit"
        settled = record.attrs[each.option] and is_ac_safe(schedule, record)
        yield f"in the AC flow {sentence}" + ("" if settled else f"; {cause}")


def binding_limits(schedule: Schedule, record: xr.Dataset, held: list[Strain]) -> dict[str, pd.DataFrame]:
    """A row for each run of steps in which the same limit is reached at the same place."""
    tables = []
    for each in (each for each in held if record.attrs[each.option]):
        steps = np.flatnonzero(abs(each.excess) <= TOLERANCE)
        runs = pd.DataFrame({"step": steps, "limit": each.limit, "bus": each.bus[steps]})
        runs = runs.assign(phase=each.phase[steps], run=steps - np.arange(len(steps)))
        moved = (runs[["bus", "phase", "run"]] != runs[["bus", "phase", "run"]].shift()).any(axis=1)
        hours = np.diff(np.flatnonzero(moved), append=len(steps)) * schedule.step_hours
        tables += [runs[moved].assign(hours=hours)] * bool(len(steps))
    if not tables:
        return {}
    table = pd.concat(tables).sort_values("step", kind="stable")
    table.index = pd.Index(_labels(schedule, table.step), name="from")
    return {"binding limits": table[["limit", "bus", *["phase"] * bool(table.phase.any()), "hours"]]}


@indicators_of("lindistflow")
def feeder_state(schedule: Schedule, record: xr.Dataset) -> Summary:
    feeder, data, hours = Feeder.from_dataset(record), schedule.data, schedule.weight * schedule.step_hours
    kpis, by_bus = {}, {"limited": feeder.buses.limited.values}
    for prefix in ("", "ac_"):
        voltage = data[f"{prefix}voltage"].values.reshape(len(feeder.bus_index), feeder.phases, -1)
        lowest, highest = voltage.min(axis=1), voltage.max(axis=1)
        # A step with no AC solution counts as outside.
        outside = ~(lowest >= record.v_min_pu.values[:, None] - TOLERANCE)
        outside |= highest > record.v_max_pu.values[:, None] + TOLERANCE
        by_bus[f"{prefix}min_voltage_pu"] = lowest.min(axis=1)
        by_bus[f"{prefix}max_voltage_pu"] = highest.max(axis=1)
        by_bus[f"{prefix}violation_hours"] = outside @ hours
        kpis[f"{prefix}min_voltage_pu"], kpis[f"{prefix}max_voltage_pu"] = lowest.min(), highest.max()
        kpis[f"{prefix}violation_hours"] = schedule.kwh(outside[by_bus["limited"]].any(axis=0))
    kpis["ac_losses_kwh"] = schedule.kwh(data.ac_losses)
    tables = {"voltage by bus": pd.DataFrame(by_bus, feeder.bus_index)}

    rating = feeder.lines.limit_kva.values
    kva = data.ac_apparent_flow.values.reshape(len(rating), feeder.phases, -1).max(axis=1) * feeder.phases
    rated = np.isfinite(rating)
    overloaded = ~(kva[rated] <= rating[rated, None] * (1 + TOLERANCE))
    kpis["ac_overload_hours"] = schedule.kwh(overloaded.any(axis=0))
    if rated.any():
        by_line = {
            "from": feeder.lines.parent.values[rated],
            "kind": np.where(feeder.transformers, "transformer", "line")[rated],
            "limit_kva": rating[rated],
            "ac_max_loading": (kva.max(axis=1) / rating)[rated],
            "ac_overload_hours": overloaded @ hours,
        }
        kpis["ac_max_loading"] = by_line["ac_max_loading"].max()
        tables["loading by line"] = pd.DataFrame(by_line, feeder.line_index[rated])

    held = in_ac = list(
        strains(feeder, data.ac_voltage.values, data.ac_voltage.values, data.ac_apparent_flow.values)
    )
    if not is_ac_safe(schedule, record):
        linear = polygon_kva(feeder.polygon_sides, data.active_flow.values, data.reactive_flow.values)
        held = list(strains(feeder, data.voltage.values, data.voltage.values, linear))
    warnings = [*collapses(schedule, data.ac_losses.values), *limit_warnings(schedule, record, in_ac)]
    phased = [name for name, entry in schedule.power.items() if any(entry.get("phase", ()))]
    if phased and feeder.phases == 1:
        warnings.append(
            "some devices have a phase, but the feeder is taken as balanced; set feeder.phases = 3"
        )
    return Summary(kpis=kpis, tables=tables | binding_limits(schedule, record, held), warnings=warnings)


def _labels(schedule: Schedule, steps: Any) -> list[str]:
    stamps = schedule.data.indexes["time"][np.asarray(steps)].tz_localize("UTC")
    return list(stamps.tz_convert(schedule.timezone).strftime("%Y-%m-%d %H:%M %Z"))


@indicators_of("operating_envelopes")
def envelopes(schedule: Schedule, record: xr.Dataset) -> Summary:
    feeder, data = Feeder.from_dataset(record), schedule.data
    kpis, by_member = {}, {}
    for way in ("export", "import"):
        for word in ("mean", "min"):
            name = f"{word}_{way}_envelope_kw"
            by_member[name] = getattr(data[f"{way}_envelope"], word)("time").to_series()
            kpis[name] = getattr(by_member[name], word)()
    lowest, highest, kva = ac_extremes(schedule)
    kpis |= {"ac_envelope_min_voltage_pu": lowest.min(), "ac_envelope_max_voltage_pu": highest.max()}
    held = in_ac = list(strains(feeder, lowest, highest, kva))
    if not is_ac_safe(schedule, record):
        held = list(strains(feeder, *linear_worst_use(schedule, record)))
    unsolved = collapses(schedule, lowest.reshape(-1, lowest.shape[-1])[0])
    warnings = [*unsolved, *limit_warnings(schedule, record, in_ac)]
    tables = {"envelopes by member": xr.Dataset(by_member).to_dataframe()}
    return Summary(
        kpis=kpis,
        tables=tables | binding_limits(schedule, record, held),
        warnings=[f"at the worst use of the envelopes, {each}" for each in warnings],
    )
