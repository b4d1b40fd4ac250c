"""Laws that compare the optima of a case and of a changed copy."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ecopt.case.device import declared
from ecopt.errors import EcoptError
from ecopt.solve.chain import solve
from ecopt.testing import variants
from ecopt.testing.trial import Broken, Trial, below, differ
from ecopt.testing.variants import Place

_PRICE_FACTOR = 3
_ROOM = 1e-6  # pu, between a schedule and the limit that is drawn around it
_ROOM_KW = 1e-3  # a limit near the solver's tolerance would leave a MILP unproven
_FLOWING = 1e-6  # kW


def fast_equals_plain(trial: Trial) -> bool:
    """The optimum is the same with every fast path off."""
    return _same(trial, trial.variant(trial.tables, plain=True), "with plain=True")


def rolling(trial: Trial) -> bool:
    """Rolling windows find a schedule wherever one long solve does."""
    if not (trial.solved and trial.is_one_program) or len(time := trial.case.time) < 2 or time.weights:
        return False
    hours = max(len(time) // 3, 1) * time.step_hours
    job = trial.job.changed(window_hours=hours, gap=0.5)
    if (status := solve(replace(trial.program, tie_breaks=()), job).status) in ("infeasible", "failed"):
        raise Broken(f"the optimum is {trial.outcome}, but windows of {hours:g} hours end as {status}")
    return True


def free_energy_is_kept(trial: Trial) -> bool:
    """Rolling windows store PV that would earn nothing, where an ideal battery has room for it."""
    if not (trial.is_one_program and trial.tables.get("batteries")) or trial.model.has_goal:
        return False
    if (steps := len(trial.case.time)) < 2 or trial.fault is not None or not trial.tables.get("members"):
        return False
    sunny = trial.variant(variants.with_sun_then_load(trial.tables))
    others = [table for table in declared() if table != "batteries" and sunny.tables.get(table)]
    if others and differ(sunny.cost, 0):  # the other devices may be what costs
        with suppress(EcoptError, AttributeError, LookupError, ValueError):  # the formulation needs them
            sunny = sunny.variant({key: each for key, each in sunny.tables.items() if key not in others})
    if differ(sunny.cost, 0):  # storing is not free in this formulation
        return False
    rolled = sunny.model.solve(window_hours=trial.case.time.step_hours).objective
    if below(sunny.cost, rolled):
        raise Broken(f"PV in the first of {steps} steps can serve the last, but windows pay {rolled:.7g}")
    return True


def no_gift_of_charge(trial: Trial) -> bool:
    """A battery whose capacity is chosen is not bought for the charge that it starts with."""
    if not trial.solved or trial.case.time.sequence or "battery_capacity" not in trial.schedule.data:
        return False
    batteries, data = trial.case.batteries, trial.schedule.data
    last = data.energy.isel(time=-1, drop=True)
    gift = (batteries.initial_soc * data.battery_capacity - last).where(
        batteries.min_capacity_kwh < batteries.capacity_kwh
    )
    if below(0, kwh := float(gift.fillna(0).max())):
        raise Broken(f"a battery that is being sized ends with {kwh:.4g} kWh less than it was given")
    return bool(gift.notnull().any())


def renaming(trial: Trial) -> bool:
    """The optimum does not depend on the names or the order of members, devices and buses."""
    return _same(trial, trial.variant(variants.renamed(trial.tables)), "with other names in another order")


def price_scaling(trial: Trial) -> bool:
    """Three times every price gives three times the cost. Another goal may also stay as it is."""
    scaled = trial.variant(variants.with_prices_times(trial.tables, _PRICE_FACTOR))
    allowed = [_PRICE_FACTOR * trial.cost]
    if not trial.has_model or trial.model.has_goal:
        allowed.append(trial.cost)
    if all(differ(scaled.cost, each) for each in allowed):
        raise Broken(f"the optimum is {trial.outcome}, but {scaled.outcome} with every price tripled")
    return trial.solved


def half_step(trial: Trial) -> bool:
    """Halving the step changes nothing, but for what is gained by deciding twice as often."""
    step = {"hours": trial.case.time.step_hours, "minutes": trial.tables["time"]["step_minutes"]}
    lengths = ((str(place[-1]).rpartition("_"), value) for place, value in variants.leaves(trial.tables))
    in_steps = [np.divide(value, step[unit]) for (what, _, unit), value in lengths if what and unit in step]
    if trial.has_levels or any(np.any(each % 1) for each in in_steps):  # a part of a step is smeared over it
        return False
    if any(str(place[-1]).endswith("_per_hour") and value for place, value in variants.leaves(trial.tables)):
        return False  # a loss by the hour depends on when within a step the energy came
    finer = trial.variant(variants.with_half_steps(trial.tables, trial.case))
    return _no_worse(
        trial, finer, "with steps half as long", lambda flow: flow.coarsen(time=2).reduce(np.sum)
    )


def split_battery(trial: Trial) -> bool:
    """Two halves of a battery do what it does, but for charging one from the other."""
    if trial.has_levels or not (names := list(trial.tables.get("batteries", {}))):
        return False
    halves = [names[0], f"half of {names[0]}"]
    split = trial.variant(variants.with_battery_split(trial.tables, *halves))

    def joined(flow: xr.DataArray) -> xr.DataArray:
        return flow.sel(battery=halves).sum("battery") if "battery" in flow.dims else flow * 0

    return _no_worse(trial, split, f"with battery '{names[0]}' split in two", joined)


def tighter_limit(trial: Trial) -> bool:
    """A tighter limit on the connection, a member or the voltage never lowers the cost."""
    if not (trial.solved and (groups := _limits_around(trial, 0.8))):
        return False
    changes = groups[len(trial.case.time) % len(groups)]  # one for each case, as a build is dear
    tighter = trial.variant(variants.changed(trial.tables, changes))
    if below(tighter.cost, trial.cost):
        raise Broken(f"the optimum is {trial.outcome}, but {tighter.outcome} with {_listed(changes)}")
    return True


def kept_limit(trial: Trial) -> bool:
    """A limit that the best schedule keeps anyway costs nothing."""
    if not trial.solved or not (trial.is_one_program or trial.has_levels):
        return False
    groups = _limits_around(trial, 1)

    def with_limits(changes: dict[Place, Any]) -> Trial:
        return trial.variant(variants.changed(trial.tables, changes))

    whole = {place: value for changes in groups for place, value in changes.items()}
    if below(trial.cost, with_limits(whole).cost):
        changes = next(each for each in (*groups, whole) if below(trial.cost, with_limits(each).cost))
        held = with_limits(changes).outcome
        raise Broken(f"the optimum is {trial.outcome} and keeps {_listed(changes)}, but these make it {held}")
    return bool(whole)


def _same(trial: Trial, other: Trial, how: str) -> bool:
    if differ(trial.cost, other.cost):
        raise Broken(f"the optimum is {trial.outcome}, but {other.outcome} {how}")
    return trial.solved


def _no_worse(trial: Trial, finer: Trial, how: str, joined: Callable[[xr.DataArray], xr.DataArray]) -> bool:
    """The finer case may gain only by integers, or by a schedule whose `joined` flows would run both ways."""
    if below(finer.cost, trial.cost):
        if not finer.has_model or finer.program.integer.any():
            return False
        data = finer.schedule.data
        for pair in finer.model.stated.exclusive:
            if (np.minimum(*(joined(data[name]).values for name in pair)) > _FLOWING).any():
                return False
    return _same(trial, finer, how)


def _limits_around(trial: Trial, share: float) -> list[dict[Place, Any]]:
    """Groups of limits that allow a share of what the schedule reaches, and are no looser than the case's."""
    schedule, tables, groups = trial.schedule, trial.tables, []
    if not schedule.power:
        return []
    meters: dict[Place, Any] = {("connection",): schedule.net_demand()}
    if not trial.has_levels:  # a follower's limit can help its leader
        members = trial.case.members.indexes["member"][:1]
        meters |= {("members", name): schedule.demand_by("owner", members)[0] for name in members}
    for place, net in meters.items():
        stated = tables.get(place[0], {}) if len(place) == 1 else tables[place[0]][place[1]]
        reached = {"import_limit_kw": net.max(), "export_limit_kw": -net.min()}
        limits = {key: round(max(kw, 0) * share + _ROOM_KW, 6) for key, kw in reached.items()}
        limits = {key: np.minimum(stated.get(key, np.inf), kw).tolist() for key, kw in limits.items()}
        groups.append({(*place, key): kw for key, kw in limits.items()})
    if "feeder" in tables and "voltage" in schedule.data:
        voltage, feeder = schedule.data.voltage.values, tables["feeder"]
        slack = feeder.get("slack_voltage_pu", 1.0)
        low, high = (slack + (float(each) - slack) * share for each in (voltage.min(), voltage.max()))
        least = max(feeder.get("v_min_pu", 0), round(low - _ROOM, 7))
        most = min(feeder.get("v_max_pu", 2), round(high + _ROOM, 7))
        groups.append({("feeder", "v_min_pu"): least, ("feeder", "v_max_pu"): most})
    return groups


def _listed(changes: dict[Place, Any]) -> str:
    return " and ".join(f"{'.'.join(place)} = {value}" for place, value in changes.items())
