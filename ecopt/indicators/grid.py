"""A feeder's state: its voltages and loadings, the limits that bind, and those that are broken."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.check import TOLERANCE
from ecopt.audit.envelopes import linear_worst_use
from ecopt.audit.grid import is_ac_safe, judged_band, polygon_kva
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import further_labels, in_words, records
from ecopt.case.feeder import PHASES, Feeder
from ecopt.indicators.registry import Summary, indicators_of

_REMEDY = 'the linear model keeps that limit, and voltage_model = "ac-safe" corrects it'
_LEAST_KVA = 1e-3  # stands for a rating that was chosen to be 0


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
    buses, rating = feeder.buses, feeder.lines.limit_kva.values.clip(min=_LEAST_KVA) / feeder.phases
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
    """A sentence for each limit that the AC flow breaks, whether or not the model was to keep it."""
    return _broken(schedule, _judged)


def unkept_limits(schedule: Schedule) -> list[str]:
    """A sentence for each limit that the model was to keep, and that the AC flow breaks."""
    return _broken(schedule, _held)


def _broken(schedule: Schedule, limits: Callable[[xr.Dataset, list[Floats]], list[Strain]]) -> list[str]:
    sentences = []
    for at, part in further_labels(schedule):
        for name, _, view, record in records(part):
            if name == "lindistflow" and "ac_voltage" in view.data:
                extremes = ac_extremes(view)
                found = breaches(view, limits(view.inputs.get("operating_envelopes", record), extremes))
                own = [*collapses(view, extremes[0]), *(text for _, text in found)]
                sentences += [text + in_words(at) for text in own]
    return sentences


def _judged(record: xr.Dataset, extremes: list[Floats]) -> list[Strain]:
    """The strains of all limits, with the band that the feeder is judged by."""
    least, most = judged_band(record)
    return list(strains(Feeder.from_dataset(record.assign(v_min_pu=least, v_max_pu=most)), *extremes))


def _held(record: xr.Dataset, extremes: list[Floats]) -> list[Strain]:
    """The strains of the limits that the model was to keep."""
    return [each for each in strains(Feeder.from_dataset(record), *extremes) if record.attrs[each.option]]


def ac_extremes(schedule: Schedule) -> list[Floats]:
    """The lowest and highest voltage and the kVA by place, at the worst use of any operating envelopes."""
    data = schedule.data
    usual = {"min_voltage": "ac_voltage", "max_voltage": "ac_voltage", "flow": "ac_apparent_flow"}
    return [data.get(f"ac_envelope_{key}", data[name]).values for key, name in usual.items()]


def collapses(schedule: Schedule, voltage: Floats) -> list[str]:
    if not (unsolved := np.isnan(voltage[(0,) * (voltage.ndim - 1)])).any():
        return []
    return [
        f"the AC flow has no solution for {schedule.kwh(unsolved):,g} h, first at "
        f"{_labels(schedule, [unsolved.argmax()])[0]}: the feeder cannot carry that power"
    ]


def limit_warnings(
    schedule: Schedule, record: xr.Dataset, judged: list[Strain], held: list[Strain]
) -> Iterator[str]:
    unkept = {each.limit for each, _ in breaches(schedule, held)}
    for each, sentence in breaches(schedule, judged):
        if each.limit in unkept:
            cause = "" if is_ac_safe(schedule, record) else f"; {_REMEDY}"
        else:
            cause = "; the model was not to hold that limit"
        yield f"in the AC flow {sentence}{cause}"


def binding_limits(schedule: Schedule, held: list[Strain]) -> dict[str, pd.DataFrame]:
    """A row for each run of steps in which the same limit is reached at the same place."""
    tables = []
    for each in held:
        steps = np.flatnonzero(abs(each.excess) <= TOLERANCE)
        runs = pd.DataFrame({"step": steps, "limit": each.limit, "bus": each.bus[steps]})
        runs = runs.assign(phase=each.phase[steps], run=steps - np.arange(len(steps)))
        moved = (runs[["bus", "phase", "run"]] != runs[["bus", "phase", "run"]].shift()).any(axis=1)
        hours = np.diff(np.flatnonzero(moved), append=len(steps)) * schedule.step_hours
        if len(steps):
            tables.append(runs[moved].assign(hours=hours))
    if not tables:
        return {}
    table = pd.concat(tables).sort_values("step", kind="stable")
    table.index = pd.Index(_labels(schedule, table.step), name="from")
    columns = ["limit", "bus", "phase", "hours"] if table.phase.any() else ["limit", "bus", "hours"]
    return {"binding limits": table[columns]}


@indicators_of("lindistflow")
def feeder_state(schedule: Schedule, record: xr.Dataset) -> Summary:
    """With operating envelopes, all but the losses are those of their worst use."""
    data, hours = schedule.data, schedule.weight * schedule.step_hours
    envelopes = schedule.inputs.get("operating_envelopes")
    record = record if envelopes is None else envelopes
    feeder, in_ac = Feeder.from_dataset(record), ac_extremes(schedule)
    modelled = in_ac if is_ac_safe(schedule, record) else _linear_extremes(schedule, feeder, envelopes)
    least, most = (each.values[:, None] for each in judged_band(record))
    kpis, by_bus = {}, {"limited": feeder.buses.limited.values}
    for prefix, extremes in (("", modelled), ("ac_", in_ac)):
        lowest, highest = (each.reshape(len(least), feeder.phases, -1) for each in extremes[:2])
        lowest, highest = lowest.min(axis=1), highest.max(axis=1)
        # A step with no AC solution counts as outside.
        outside = ~(lowest >= least - TOLERANCE) | (highest > most + TOLERANCE)
        by_bus[f"{prefix}min_voltage_pu"] = lowest.min(axis=1)
        by_bus[f"{prefix}max_voltage_pu"] = highest.max(axis=1)
        by_bus[f"{prefix}violation_hours"] = outside @ hours
        kpis[f"{prefix}min_voltage_pu"], kpis[f"{prefix}max_voltage_pu"] = lowest.min(), highest.max()
        kpis[f"{prefix}violation_hours"] = schedule.kwh(outside[by_bus["limited"]].any(axis=0))
    kpis["ac_losses_kwh"] = schedule.kwh(data.ac_losses)
    tables = {"voltage by bus": pd.DataFrame(by_bus, feeder.bus_index)}

    rating = feeder.lines.limit_kva.values.clip(min=_LEAST_KVA)
    kva = in_ac[2].reshape(len(rating), feeder.phases, -1).max(axis=1) * feeder.phases
    rated = np.isfinite(rating)
    overloaded = ~(kva[rated] <= rating[rated, None] * (1 + TOLERANCE))
    kpis["ac_overload_hours"] = schedule.kwh(overloaded.any(axis=0))
    if rated.any():
        by_line = {
            "from": feeder.lines.parent.values[rated],
            "kind": np.where(feeder.transformers, "transformer", "line")[rated],
            "limit_kva": feeder.lines.limit_kva.values[rated],
            "ac_max_loading": (kva.max(axis=1) / rating)[rated],
            "ac_overload_hours": overloaded @ hours,
        }
        kpis["ac_max_loading"] = by_line["ac_max_loading"].max()
        tables["loading by line"] = pd.DataFrame(by_line, feeder.line_index[rated])

    judged, held = _judged(record, in_ac), _held(record, in_ac)
    use = "" if envelopes is None else "at the worst use of the envelopes, "
    broken = (*collapses(schedule, in_ac[0]), *limit_warnings(schedule, record, judged, held))
    warnings = [use + each for each in broken]
    unkept = [np.isnan(kva[0]), *(each.excess > TOLERANCE for each in held)]
    kpis["ac_unkept_hours"] = schedule.kwh(np.any(unkept, axis=0))
    if modelled is not in_ac:
        held = _held(record, modelled)
    elif _is_local(schedule, feeder, held):
        kpis["local_optimum"] = 1
    if feeder.phases == 1 and any(any(entry.get("phase", ())) for entry in schedule.power.values()):
        warnings.append(
            "some devices have a phase, but the feeder is taken as balanced; set feeder.phases = 3"
        )
    return Summary(kpis=kpis, tables=tables | binding_limits(schedule, held), warnings=warnings)


def _linear_extremes(schedule: Schedule, feeder: Feeder, envelopes: xr.Dataset | None) -> list[Floats]:
    if envelopes is not None:
        return list(linear_worst_use(schedule, envelopes))
    data = schedule.data
    kva = polygon_kva(feeder.polygon_sides, data.active_flow.values, data.reactive_flow.values)
    return [data.voltage.values, data.voltage.values, kva]


def _is_local(schedule: Schedule, feeder: Feeder, held: list[Strain]) -> bool:
    """Whether the optimum rests on a part of the AC flow that is not convex.

    Those are losses at a negative price, an upper voltage limit, a rating under export, and any limit by
    phase. With one decision a step, a limit only bounds that decision, and is convex whatever its kind.
    """
    data, prices = schedule.data, schedule.meter_prices
    if feeder.behind_meter and prices is not None and (np.minimum(prices.buy, prices.sell) < 0).any():
        return True
    deciding = [each for each in schedule.power.values() if each.attrs.get("decided", 1)]
    places = {bus for each in deciding if each.attrs["role"] != "losses" for bus in each.bus.values}
    steered = any(name.endswith("_inverters") for name in schedule.inputs)
    shared = "export_headroom" in data and "member" in data.export_headroom.dims
    if feeder.phases == 1 and len(places) <= 1 and not steered and not shared:
        return False
    for each in held:
        steps = np.flatnonzero(abs(each.excess) <= TOLERANCE)
        if steps.size and (feeder.phases > 1 or shared or each.limit == "highest voltage"):
            return True
        lines = feeder.line_index.get_indexer(each.bus[steps])
        if "rating" in each.limit and steps.size and (data.active_flow.values[lines, steps] < 0).any():
            return True
    return False


def _labels(schedule: Schedule, steps: Any) -> list[str]:
    stamps = schedule.data.indexes["time"][np.asarray(steps)].tz_localize("UTC")
    return list(stamps.tz_convert(schedule.timezone).strftime("%Y-%m-%d %H:%M %Z"))


@indicators_of("operating_envelopes")
def envelopes(schedule: Schedule, record: xr.Dataset) -> Summary:
    kpis, by_member = {}, {}
    for way in ("export", "import"):
        for word in ("mean", "min"):
            name = f"{word}_{way}_envelope_kw"
            by_member[name] = getattr(schedule.data[f"{way}_envelope"], word)("time").to_series()
            kpis[name] = getattr(by_member[name], word)()
    lowest, highest, _ = ac_extremes(schedule)
    kpis |= {"ac_envelope_min_voltage_pu": lowest.min(), "ac_envelope_max_voltage_pu": highest.max()}
    return Summary(kpis=kpis, tables={"envelopes by member": xr.Dataset(by_member).to_dataframe()})
