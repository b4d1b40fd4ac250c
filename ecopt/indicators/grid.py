"""A feeder's state: its voltages and loadings, the limits that bind, and those that are broken."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats, Ints, Mask
from ecopt.audit.check import TOLERANCE
from ecopt.audit.envelopes import linear_worst_use
from ecopt.audit.grid import is_ac_safe, judged_band, polygon_kva
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import further_labels, in_words, records
from ecopt.case.feeder import PHASES, Feeder
from ecopt.indicators.registry import Summary, indicators_of

_REMEDY = 'the linear model keeps that limit, and voltage_model = "ac-safe" corrects it'
_BALANCED = "some devices have a phase, but the feeder is taken as balanced; set feeder.phases = 3"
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
    def binding_steps(self) -> Ints:
        return np.flatnonzero(abs(self.excess) <= TOLERANCE)

    @property
    def broken(self) -> Mask:
        return self.excess > TOLERANCE

    def breach(self, schedule: Schedule) -> str:
        """A sentence on a limit that is broken, with its worst place and time."""
        step = int(np.nanargmax(self.excess))
        value, bound, hours = self.value[step], self.bound[step], f"{schedule.kwh(self.broken):,g} h"
        place = f"bus '{self.bus[step]}'" + (f" on phase {self.phase[step]}" if self.phase[step] else "")
        if "voltage" in self.limit:
            side = "under" if value < bound else "over"
            what = f"the voltage is {side} its limit of {bound:g} pu for {hours}, at worst {value:.4f} pu at"
        else:
            kind, share = self.limit.split()[0], f"{100 * value / bound:.1f} % of {bound:.4g} kVA"
            what = f"a {kind} is overloaded for {hours}, at worst with {share}, in the {kind} to"
        return f"{what} {place} at {_labels(schedule, [step])[0]}"


def _strains(record: xr.Dataset, extremes: Sequence[Floats], held: bool) -> Iterator[Strain]:
    """The strains of the limits that the model was to keep, or else of all that the feeder is judged by."""
    feeder, (lowest, highest, kva) = Feeder.from_dataset(record), extremes
    least, most = map(np.asarray, (record.v_min_pu, record.v_max_pu) if held else judged_band(record))
    rating = feeder.lines.limit_kva.values.clip(min=_LEAST_KVA) / feeder.phases
    kinds = (
        ("lowest voltage", lowest, least, record.limited.values & (least > 0), feeder.bus_index),
        ("highest voltage", highest, most, record.limited.values, feeder.bus_index),
        ("line rating", kva, rating, ~feeder.transformers, feeder.line_index),
        ("transformer rating", kva, rating, feeder.transformers, feeder.line_index),
    )
    for limit, values, bound, among, names in kinds:
        waived = held and not record.attrs["voltage_limits" if "voltage" in limit else "line_limits"]
        if waived or not len(places := np.flatnonzero(among & np.isfinite(bound))):
            continue
        values = values.reshape(len(names), feeder.phases, -1)
        excess = values[places] - bound[places, None, None]
        excess *= {"lowest voltage": -1, "highest voltage": 1}.get(limit, 1 / bound[places, None, None])
        steps = np.arange(values.shape[-1])
        row, phase = np.divmod(excess.reshape(-1, len(steps)).argmax(axis=0), feeder.phases)
        place, phases = places[row], np.array(PHASES if feeder.phases > 1 else [""])[phase]
        found = excess[row, phase, steps], values[place, phase, steps], bound[place]
        yield Strain(limit, *found, names.to_numpy()[place], phases)


def broken_limits(schedule: Schedule, held: bool = False) -> list[str]:
    """A sentence for each limit that the AC flow breaks; with `held`, only those that were to be kept."""
    sentences = []
    for at, part in further_labels(schedule):
        for name, _, view, record in records(part):
            if name == "lindistflow" and "ac_voltage" in view.data:
                extremes = ac_extremes(view)
                strains = _strains(view.inputs.get("operating_envelopes", record), extremes, held)
                breaches = [each.breach(view) for each in strains if each.broken.any()]
                sentences += [text + in_words(at) for text in (*_collapse(view, extremes[0]), *breaches)]
    return sentences


def unkept_limits(schedule: Schedule) -> list[str]:
    """A sentence for each limit that the model was to keep, and that the AC flow breaks."""
    return broken_limits(schedule, held=True)


def ac_extremes(schedule: Schedule) -> list[Floats]:
    """The lowest and highest voltage and the kVA by place, at the worst use of any operating envelopes."""
    data = schedule.data
    usual = {"min_voltage": "ac_voltage", "max_voltage": "ac_voltage", "flow": "ac_apparent_flow"}
    return [data.get(f"ac_envelope_{key}", data[name]).values for key, name in usual.items()]


def _collapse(schedule: Schedule, voltage: Floats) -> Iterator[str]:
    """A sentence on the steps in which the AC flow has no solution, if there are any."""
    if (unsolved := np.isnan(voltage[(0,) * (voltage.ndim - 1)])).any():
        when = f"for {schedule.kwh(unsolved):,g} h, first at {_labels(schedule, [unsolved.argmax()])[0]}"
        yield f"the AC flow has no solution {when}: the feeder cannot carry that power"


def _warnings(schedule: Schedule, record: xr.Dataset, ac: list[Floats], held: list[Strain]) -> Iterator[str]:
    """What the AC flow breaks, and why the model let it."""
    yield from _collapse(schedule, ac[0])
    remedy = "" if is_ac_safe(schedule, record) else f"; {_REMEDY}"
    causes = {each.limit: remedy for each in held if each.broken.any()}
    for each in _strains(record, ac, held=False):
        if each.broken.any():
            cause = causes.get(each.limit, "; the model was not to hold that limit")
            yield f"in the AC flow {each.breach(schedule)}{cause}"


def _binding_limits(schedule: Schedule, held: list[Strain]) -> dict[str, pd.DataFrame]:
    """A row for each run of steps in which the same limit is reached at the same place."""
    tables = []
    for each in held:
        if len(steps := each.binding_steps):
            places = {"limit": each.limit, "bus": each.bus[steps], "phase": each.phase[steps]}
            rows = pd.DataFrame(places, steps)
            first = (rows != rows.shift()).any(axis=1) | (np.diff(steps, prepend=-1) > 1)
            hours = np.diff(np.flatnonzero(first), append=len(steps)) * schedule.step_hours
            tables.append(rows[first].assign(hours=hours))
    if not tables:
        return {}
    table = pd.concat(tables).sort_index(kind="stable")
    table.index = pd.Index(_labels(schedule, table.index), name="from")
    return {"binding limits": table if table.phase.any() else table.drop(columns="phase")}


@indicators_of("lindistflow")
def feeder_state(schedule: Schedule, record: xr.Dataset) -> Summary:
    """A feeder's indicators. With operating envelopes, all but the losses are those of their worst use."""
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

    held = list(_strains(record, in_ac, held=True))
    use = "" if envelopes is None else "at the worst use of the envelopes, "
    warnings = [use + each for each in _warnings(schedule, record, in_ac, held)]
    unkept = [np.isnan(kva[0]), *(each.broken for each in held)]
    kpis["ac_unkept_hours"] = schedule.kwh(np.any(unkept, axis=0))
    if modelled is not in_ac:
        held = list(_strains(record, modelled, held=True))
    elif _is_local(schedule, feeder, held):
        kpis["local_optimum"] = 1
    if feeder.phases == 1 and any(any(entry.get("phase", ())) for entry in schedule.power.values()):
        warnings.append(_BALANCED)
    return Summary(kpis=kpis, tables=tables | _binding_limits(schedule, held), warnings=warnings)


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
        steps = each.binding_steps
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
