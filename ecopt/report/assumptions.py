"""What decides an answer beside the formulation: sizes, tariff, metering, wear and foresight."""

import numpy as np
import xarray as xr

from ecopt.audit.check import TOLERANCE
from ecopt.audit.schedule import Schedule
from ecopt.audit.sizing import built_size
from ecopt.audit.views import further_labels
from ecopt.case import Case
from ecopt.outcome.data import ResultData
from ecopt.report.declared import Record, main_case, recorded
from ecopt.report.words import counted, duration, joined, quantity, spoken

_MOST_NAMED = 3
_PAID_TWICE = ", on top of the capacity's yearly cost: if that buys the cells, they are paid for twice"


def assumptions(result: ResultData) -> dict[str, str]:
    """A text for each topic. The verdict's own come first, and take the place of those from the case."""
    main, found = main_case(result), {}
    if (schedule := main.schedule) is not None and (case := main.case) is not None:
        billed = bool(recorded(schedule, "retail", "billing"))
        found = {
            "Sizes": _sizes(schedule),
            "Tariff": _tariff(case) if billed else "",
            "Metering": _metering(case, schedule) if billed else "",
            "Wear": _wear(schedule, case.currency),
            "Controller": _controller(result, main),
            "Ties": _ties(main),
        }
    own = dict(result.own_verdict.assumptions) if result.own_verdict else {}
    if own.get("Wear") and _PAID_TWICE in found.get("Wear", ""):
        own["Wear"] += _PAID_TWICE
    return {topic: text for topic, text in {**own, **found, **own}.items() if text}


def chosen_sizes(result: ResultData) -> tuple[list[str], list[str]]:
    """What is built, such as "238 kWh of battery at bus 4", and the kinds of which nothing is."""
    built: list[str] = []
    unbuilt = []
    *_, (at, schedule) = further_labels(result.required_schedule)
    when = "".join(f" in {dim} {label}" for dim, label in at.items())
    for record in recorded(schedule, "battery_sizes", "pv_sizes", "size"):
        attrs = record.inputs.attrs
        if "kind" not in attrs and "pv_kwp" in record.inputs:
            kind, own = "PV size", _pv(record)
        elif "kind" not in attrs:
            kind, own = "battery size", _batteries(record)
        elif attrs["dim"] == "line":
            kind, own = "reinforcement", _ratings(record)
        elif attrs["variable"] not in ("battery_capacity", "battery_power", "pv_kwp"):
            kind, own = attrs["dim"].replace("_", " ") + " size", _other_devices(record)
        else:
            continue
        built += [record.named(each) + when for each in own]
        if not own:
            unbuilt.append(record.named(kind))
    return built, list(dict.fromkeys(unbuilt))


def _batteries(record: Record) -> list[str]:
    ranges, data = record.inputs, record.view.data
    free = (ranges.min_capacity_kwh.notnull() | ranges.min_power_kw.notnull()).values
    kwh = data.battery_capacity.sel(battery=ranges.battery).values
    if len(taken := np.flatnonzero(free & (kwh > TOLERANCE))) > _MOST_NAMED:
        return [f"{quantity(kwh[taken].sum())} kWh in {len(taken):,} batteries"]
    several = len(set(np.where(ranges.candidate_for == "", ranges.battery, ranges.candidate_for))) > 1
    return [_battery(ranges.isel(battery=row), data, several) for row in taken]


def _pv(record: Record) -> list[str]:
    kwp = record.view.data.pv_kwp.values
    if not (roofs := int((kwp > TOLERANCE).sum())):
        return []
    return [f"{quantity(kwp.sum())} kWp of PV" + (f" on {roofs:,} roofs" if roofs > 1 else "")]


def _ratings(record: Record) -> list[str]:
    """The ratings above the least allowed, which is what stands already."""
    kva = built_size(record.view, record.inputs)
    raised = kva.to_series()[(record.inputs.chosen & (kva > record.inputs.least + TOLERANCE)).values]
    return [f"a rating of {quantity(size)} kVA to bus '{bus}'" for bus, size in raised.items()]


def _other_devices(record: Record) -> list[str]:
    sizes = built_size(record.view, record.inputs).where(record.inputs.chosen, 0).to_series()
    dim, unit = record.inputs.attrs["dim"].replace("_", " "), record.inputs.attrs["unit"]
    if len(taken := sizes[sizes > TOLERANCE]) > _MOST_NAMED:
        return [f"{quantity(taken.sum())} {unit} over {len(taken):,} of the {dim}s"]
    return [f"{quantity(size)} {unit} of {dim} '{name}'" for name, size in taken.items()]


def _battery(ranges: xr.Dataset, data: xr.Dataset, named: bool) -> str:
    name = ranges.battery.item()
    kwh = data.battery_capacity.sel(battery=name).item()
    least, most, text = ranges.min_capacity_kwh, ranges.capacity_kwh, f"{quantity(kwh)} kWh"
    if least < most and np.isclose(kwh, [least, most]).any():
        text += " (the least allowed)" if np.isclose(kwh, least) else " (the most allowed)"
    if ranges.min_power_kw.notnull():
        text += f" and {quantity(data.battery_power.sel(battery=name).item())} kW"
    text += f" of battery '{ranges.candidate_for.item() or name}'" if named else " of battery"
    return f"{text} at bus {bus}" if (bus := ranges.bus.item()) else text


def _sizes(schedule: Schedule) -> str:
    *_, (_, last) = further_labels(schedule)
    parts = [each.named(text) for each in recorded(last, "storage") if (text := _storage(each))]
    for name, entry in schedule.power.items():
        if entry.attrs["role"] == "generation" and entry.attrs["billed"] and entry.active.values.any():
            peak = -entry.active.values.sum(axis=0).min()
            parts.append(f"{spoken(name)} that peaks at {quantity(peak)} kW")
    return "; ".join(parts)


def _storage(record: Record) -> str:
    batteries = record.inputs.isel(battery=record.inputs.capacity_kwh.values > TOLERANCE)
    if not (count := batteries.sizes["battery"]):
        return ""
    kw = batteries.discharge_power_kw
    if "battery_capacity" in record.view.data:
        chosen = record.view.data.get("battery_power", kw).where(batteries.min_power_kw.notnull())
        kw = np.fmin(chosen.fillna(kw), batteries.power_per_kwh * batteries.capacity_kwh)
    power = f" and {quantity(float(kw.sum()))} kW" if np.isfinite(kw).all() else ""
    trip = _span(100 * batteries.charge_efficiency * batteries.discharge_efficiency)
    size = f"{quantity(float(batteries.capacity_kwh.sum()))} kWh{power}{' in all' if count > 1 else ''}"
    return f"{counted(count, 'battery', 'batteries')} of {size}, {trip} % round trip"


def _tariff(case: Case) -> str:
    tariff, lines, unit = case.tariff, case.tariffs, case.currency
    text = f"buy at {_span(tariff.buy)} and sell at {_span(tariff.sell)} {unit}/kWh"
    peak = float(tariff.peak_charge_per_kw_month.max())
    more = {
        f"{quantity(peak)} {unit}/kW on each month's peak": peak,
        "a stepped capacity fee": lines.peaks.values.any(),
        "fixed fees": lines.per_day.values.any() or lines.per_month.values.any(),
        counted(lines.sizes["tariff"] - 1, "other tariff", "other tariffs"): lines.sizes["tariff"] > 1,
    }
    extras = [name for name, present in more.items() if present]
    return f"{text}, with {joined(extras)}" if extras else text


def _metering(case: Case, schedule: Schedule) -> str:
    if not recorded(schedule, "meters"):
        return "one meter for the whole community, netted in each step"
    meters = counted(int(case.members.own_meter.sum()), "member has its own meter", "members have own meters")
    key = case.sharing.key.item()
    return f"{meters}; " + ("nothing is shared" if key == "none" else f"energy is shared by the {key} key")


def _wear(schedule: Schedule, currency: str) -> str:
    _, first = next(further_labels(schedule))
    calls = [each for each in recorded(first, "storage") if each.inputs.battery.size]
    texts = [_wear_of(each.view, each.inputs, currency) for each in calls]
    return "; ".join(map(Record.named, calls, texts) if len(set(texts)) > 1 else texts[:1])


def _wear_of(schedule: Schedule, batteries: xr.Dataset, currency: str) -> str:
    if _is_paid(schedule, "throughput_wear"):
        return f"priced by the kWh into and out of the cells{_paid_twice(batteries)}"
    if not (worn := batteries.replacement_cost.values > 0).any():
        return "not counted"
    full_cycle = np.nanmax(batteries.stress.values[worn], axis=1)
    cycles = f"a life of {_span(1 / full_cycle)} full cycles" if full_cycle.all() else "no limit on cycles"
    curve = f"{cycles}, {_span(batteries.replacement_cost[worn])} {currency}/kWh to replace"
    if not _is_paid(schedule, "wear"):
        return f"left out of the cost ({curve})"
    return f"by depth of cycle, {curve}{_paid_twice(batteries.isel(battery=worn))}"


def _is_paid(view: Schedule, term: str) -> bool:
    """Whether a storage call's view has this cost: its own, or that of a call with no storage."""
    others = tuple(
        f"{each.attrs.get('call')}_" for key, each in view.inputs.items() if key.endswith("_storage")
    )
    return any(f"_{name}".endswith(f"_{term}") and not name.startswith(others) for name in view.money)


def _paid_twice(batteries: xr.Dataset) -> str:
    """A remark on batteries whose wear is priced, if a capacity to be chosen also has a yearly cost."""
    sized = batteries.min_capacity_kwh.notnull() & (batteries.cost_per_kwh_year > 0)
    return _PAID_TWICE if sized.any() else ""


def _controller(result: ResultData, main: ResultData) -> str:
    ruled = any(str(name).endswith("rule_power") for name in main.data)
    if ruled or result.scenario.get("options", {}).get("controller") == "rule":
        return "the batteries follow a rule that sees only the present step"
    if "windows" in main.own_tables and (window := main.settings.get("window_hours")):
        ahead = main.settings.get("look_ahead_hours") or 0
        if main.data.attrs.get("played"):
            return f"plans {duration(window)} at a time on a forecast, and is billed as it happened"
        return f"plans {duration(window)} at a time, and knows the next {duration(window + ahead)} exactly"
    if "probability" in result.data and main is not result:
        return "knows which scenario has come and all of it, except for the decisions that all share"
    return "knows the whole period in advance (perfect foresight)"


def _ties(main: ResultData) -> str:
    """What the optimum leaves open. Stores can stand in for each other, so it seldom says which works."""
    if (differing := main.own_tables.get("not unique")) is not None:
        names = joined([name.replace("_", " ") for name in differing.index[:_MOST_NAMED]])
        more = f", and in {len(differing) - _MOST_NAMED} more" if len(differing) > _MOST_NAMED else ""
        return f"schedules of the same cost differ in {names}{more}" if len(differing) else ""
    entries = main.required_schedule.power.values()
    if sum(len(each.active) for each in entries if each.attrs["role"] == "storage") < 2:
        return ""
    return "the cost is unique, but peaks and members' bills may not be; ties = true finds those that are not"


def _span(values: xr.DataArray | np.ndarray) -> str:
    return " to ".join(dict.fromkeys(quantity(float(each(values))) for each in (np.min, np.max)))
