"""What decides an answer beside the formulation: sizes, tariff, metering, wear and foresight."""

import numpy as np
import xarray as xr

from ecopt.audit.check import TOLERANCE
from ecopt.audit.schedule import Schedule
from ecopt.case import Case
from ecopt.outcome.data import ResultData, StudyData
from ecopt.report.words import counted, duration, joined, quantity

_MOST_NAMED = 3


def assumptions(result: ResultData) -> dict[str, str]:
    """By topic. The verdict's own come first, and take the place of those from the case."""
    main, found = main_case(result), {}
    if (schedule := main.schedule) is not None and (case := main.case) is not None:
        billed = bool({"retail", "billing"} & set(schedule.inputs))
        found = {
            "Sizes": _sizes(schedule),
            "Tariff": _tariff(case) if billed else "",
            "Metering": _metering(case, schedule) if billed else "",
            "Wear": _wear(schedule, case.currency),
            "Controller": _controller(result, main),
        }
    own = result.own_verdict.assumptions if result.own_verdict else {}
    return {topic: text for topic, text in {**own, **found, **own}.items() if text}


def main_case(result: ResultData) -> ResultData:
    """The one that a study's schedule, and so its inputs, come from."""
    if isinstance(result, StudyData) and result.main in result.cases:
        return main_case(result.cases[result.main])
    return result


def chosen_sizes(result: ResultData) -> tuple[list[str], list[str]]:
    """What is built, such as "238 kWh of battery at bus 4", and the kinds of which nothing is."""
    built: list[str] = []
    unbuilt = []
    if (schedule := result.schedule) is None:
        return [], []
    data = schedule.data
    if (ranges := schedule.inputs.get("battery_sizes")) is not None:
        free = (ranges.min_capacity_kwh.notnull() | ranges.min_power_kw.notnull()).values
        kwh = data.battery_capacity.sel(battery=ranges.battery).values
        taken = np.flatnonzero(free & (kwh > TOLERANCE))
        if len(taken) > _MOST_NAMED:
            built.append(f"{quantity(kwh[taken].sum())} kWh in {len(taken):,} batteries")
        else:
            built += [_battery(ranges.isel(battery=row), data, len(taken) > 1) for row in taken]
        unbuilt += ["battery size"] * (not len(taken))
    if "pv_sizes" in schedule.inputs:
        kwp = data.pv_kwp.values
        if roofs := int((kwp > TOLERANCE).sum()):
            built.append(f"{quantity(kwp.sum())} kWp of PV" + f" on {roofs:,} roofs" * (roofs > 1))
        unbuilt += ["PV size"] * (not roofs)
    return built, unbuilt


def _battery(ranges: xr.Dataset, data: xr.Dataset, named: bool) -> str:
    name = ranges.battery.item()
    kwh = data.battery_capacity.sel(battery=name).item()
    least = ranges.min_capacity_kwh
    most = ranges.capacity_kwh
    text = f"{quantity(kwh)} kWh"
    if least < most:
        text += " (the least allowed)" * bool(np.isclose(kwh, least))
        text += " (the most allowed)" * bool(np.isclose(kwh, most))
    if ranges.min_power_kw.notnull():
        text += f" and {quantity(data.battery_power.sel(battery=name).item())} kW"
    text += f" as '{ranges.candidate_for.item() or name}'" if named else " of battery"
    return f"{text} at bus {bus}" if (bus := ranges.bus.item()) else text


def _sizes(schedule: Schedule) -> str:
    parts = []
    if (batteries := schedule.inputs.get("storage")) is not None:
        batteries = batteries.isel(battery=batteries.capacity_kwh.values > TOLERANCE)
        if count := batteries.sizes["battery"]:
            kw = batteries.discharge_power_kw
            if "battery_sizes" in schedule.inputs:
                chosen = schedule.data.get("battery_power", kw).where(batteries.min_power_kw.notnull())
                kw = np.fmin(chosen.fillna(kw), batteries.power_per_kwh * batteries.capacity_kwh)
            power = f" and {quantity(float(kw.sum()))} kW" if np.isfinite(kw).all() else ""
            trip = _span(100 * batteries.charge_efficiency * batteries.discharge_efficiency)
            size = f"{quantity(float(batteries.capacity_kwh.sum()))} kWh{power}{' in all' * (count > 1)}"
            parts.append(f"{counted(count, 'battery', 'batteries')} of {size}, {trip} % round trip")
    if (members := schedule.inputs.get("prosumers")) is not None and members.pv_kw.values.any():
        parts.append(f"PV that peaks at {quantity(members.pv_kw.sum('member').max().item())} kW")
    return "; ".join(parts)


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
    if "meters" not in schedule.inputs:
        return "one meter for the whole community, netted in each step"
    meters = counted(int(case.members.own_meter.sum()), "member has its own meter", "members have own meters")
    key = case.sharing.key.item()
    return f"{meters}; " + ("nothing is shared" if key == "none" else f"energy is shared by the {key} key")


def _wear(schedule: Schedule, currency: str) -> str:
    if (batteries := schedule.inputs.get("storage")) is None or not batteries.sizes["battery"]:
        return ""
    if "throughput_wear" in schedule.money:
        return "priced by the kWh into and out of the cells"
    if not (worn := batteries.replacement_cost.values > 0).any():
        return "not counted"
    full_cycle = np.nanmax(batteries.stress.values[worn], axis=1)
    cycles = f"a life of {_span(1 / full_cycle)} full cycles" if full_cycle.all() else "no limit on cycles"
    curve = f"{cycles}, {_span(batteries.replacement_cost[worn])} {currency}/kWh to replace"
    return f"by depth of cycle, {curve}" if "wear" in schedule.money else f"left out of the cost ({curve})"


def _controller(result: ResultData, main: ResultData) -> str:
    if "rule_power" in main.data or result.scenario.get("options", {}).get("controller") == "rule":
        return "the batteries follow a rule that sees only the present step"
    if "windows" in main.own_tables and (window := main.settings.get("window_hours")):
        ahead = main.settings.get("look_ahead_hours") or 0
        if main.data.attrs.get("played"):
            return f"plans {duration(window)} at a time on a forecast, and is billed as it happened"
        return f"plans {duration(window)} at a time, and knows the next {duration(window + ahead)} exactly"
    if "probability" in result.data and main is not result:
        return "knows which scenario has come and all of it, except for the decisions that all share"
    return "knows the whole period in advance (perfect foresight)"


def _span(values: xr.DataArray | np.ndarray) -> str:
    return " to ".join(dict.fromkeys(quantity(float(each(values))) for each in (np.min, np.max)))
