"""Audits of flat offers, which run every battery on its schedule and read the meters."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit import Finding, Schedule, at_most, audit_of, equal, within


@audit_of("flat_offer")
def flat_offer(schedule: Schedule, terms: xr.Dataset) -> Iterator[Finding]:
    data, baseline = schedule.data, terms.baseline
    drawn = {name: entry.active.values for name, entry in schedule.power.items()}
    batteries = schedule.inputs.get("storage", schedule.inputs.get("homes"))
    if batteries is not None and "storage" in drawn:
        drawn["storage"] = _run(schedule, batteries, drawn["storage"])[0]
    service, promised = _service(schedule, terms, drawn), _by_step(terms, data.offer.values)
    share, claimed = (data[key].sel(baseline.coords) for key in ("offer_share", "service"))
    yield equal("offer", "the service", claimed, service)
    yield from _delivery("offer", terms, service, share, promised)
    yield equal("offer", "the sum of the shares", promised, np.atleast_2d(share.values).sum(axis=0))
    due = -(promised * terms.price).sum() * schedule.step_hours
    yield equal("offer", "the pay for the offer", schedule.paid("flat_offer"), due)


@audit_of("heuristic_offer")
def heuristic_offer(schedule: Schedule, plan: xr.Dataset) -> Iterator[Finding]:
    terms, batteries, members = (schedule.inputs[key] for key in ("flat_offer", "homes", "prosumers"))
    drawn = {"load": members.load_kw.values, "pv": plan.curtailed.values - members.pv_kw.values}
    if batteries.sizes["battery"]:
        drawn["storage"], energy = _run(schedule, batteries, plan.battery_power.values)
        yield equal("heuristic", "the stored energy", plan.energy, energy)
    yield within("heuristic", "curtailment", plan.curtailed, 0, members.pv_kw * members.curtail)
    promised = _by_step(terms, plan.offer.values)
    yield from _delivery("heuristic", terms, _service(schedule, terms, drawn), plan.share, promised)


@audit_of("homes")
def homes(schedule: Schedule, given: xr.Dataset) -> Iterator[Finding]:
    meter, owner = given.demand.values.copy(), given.indexes["member"].get_indexer(given.owner.values)
    turn = pd.Series(owner).groupby(owner).cumcount().to_numpy()
    for now in (turn == each for each in np.unique(turn)):
        meter[owner[now]] += _run(schedule, given.isel(battery=now), -meter[owner[now]])[0]
    if "most_export" in given:
        meter = np.maximum(meter, -given.most_export.values)
        limit = schedule.inputs["prosumers"].export_limit_kw
        yield at_most("baseline", "the export with no offer", -given.baseline, limit)
    yield equal("baseline", "the meter with no offer", given.baseline, meter)
    if given.sizes.get("window", 1) > 1 and len(owner):
        planned = schedule.power["storage"].active
        power, energy = _run(schedule, given, planned.values)
        yield equal("bounds", "the battery's power", planned, power)
        yield equal("energy_balance", "the stored energy", schedule.data.energy, energy)


def _delivery(
    check: str, terms: xr.Dataset, service: xr.DataArray, share: xr.DataArray, promised: xr.DataArray
) -> Iterator[Finding]:
    yield within(check, "the share of the service", share, 0, service)
    yield at_most(check, "the offer", promised, _firm(terms, service))


def _firm(terms: xr.Dataset, service: xr.DataArray) -> Floats:
    """Each step's sum without the largest, which may drop out."""
    return np.sort(np.atleast_2d(service.values), axis=0)[::-1][int(terms.attrs["dropouts"]) :].sum(axis=0)


def _by_step(terms: xr.Dataset, offers: Floats) -> xr.DataArray:
    return terms.price.copy(data=np.append(offers, 0.0)[terms.offer_number.values.astype(int)])


def _service(schedule: Schedule, terms: xr.Dataset, drawn: dict[str, Floats]) -> xr.DataArray:
    """Each meter's service, if the entries of the power ledger draw these kW."""
    baseline, sign, entries = terms.baseline, terms.attrs["sign"], schedule.power
    power = {name: entries[name].assign(active=(entries[name].active.dims, kw)) for name, kw in drawn.items()}
    run, members = replace(schedule, power=power), baseline.indexes.get("member")
    meter = run.net_demand() if members is None else run.demand_by("owner", members)
    reference = sign * baseline if terms.attrs["additional"] else np.maximum(sign * baseline, 0)
    return (reference - sign * meter) * (terms.offer_number >= 0)


def _run(schedule: Schedule, batteries: xr.Dataset, wanted: Floats) -> tuple[Floats, Floats]:
    """The net charging power and the energy of batteries that do as `wanted` as far as they can.

    This goes step by step on purpose, to share nothing with the rules that it checks.
    """
    size, hours = batteries.capacity_kwh.values, schedule.step_hours
    if "restart_soc" in batteries:
        level = batteries.restart_soc.values.T * size
    elif np.isnan(level := batteries.initial_soc.values[None] * size).any():
        level = np.where(np.isnan(level), schedule.data.energy.values[:, -1], level)
    low, high = batteries.min_soc.values * size, batteries.max_soc.values * size
    into, out = batteries.charge_efficiency.values, batteries.discharge_efficiency.values
    most_in, most_out = batteries.charge_power_kw.values, batteries.discharge_power_kw.values
    asked = wanted.reshape(len(size), len(level), -1).T  # step × window × battery
    power, energy = np.empty((2, *asked.shape))
    for step, each in enumerate(asked):
        charge = np.maximum(np.minimum(np.minimum(each, most_in), (high - level) / into / hours), 0)
        discharge = np.maximum(np.minimum(np.minimum(-each, most_out), (level - low) * out / hours), 0)
        energy[step] = level = level + (charge * into - discharge / out) * hours
        power[step] = charge - discharge
    return power.T.reshape(wanted.shape), energy.T.reshape(wanted.shape)


@audit_of("offer_caps")
def offer_caps(schedule: Schedule, caps: xr.Dataset) -> Iterator[Finding]:
    terms, data = schedule.inputs["flat_offer"], schedule.data
    yield at_most("offer", "the service that counts", data.counted_service, data.service)
    counted = np.minimum(data.service, caps.most_share).transpose(..., "time")
    promised = _by_step(terms, data.offer.values)
    yield at_most("offer", "the offer within its caps", promised, _firm(terms, counted))


@audit_of("mean_service")
def mean_service(schedule: Schedule, _: xr.Dataset) -> Iterator[Finding]:
    yield at_most("offer", "the service that counts", schedule.data.given, _summed_service(schedule))


@audit_of("rms_deviation")
def rms_deviation(schedule: Schedule, goal: xr.Dataset) -> Iterator[Finding]:
    missed = (_summed_service(schedule) - goal.target_kw).values[goal.active.values.astype(bool)]
    claimed = schedule.data.deviation_norm.values.flat[-1]
    yield at_most("offer", "the deviation", np.linalg.norm(missed), claimed)


@audit_of("own_use")
def own_use(schedule: Schedule, home: xr.Dataset) -> Iterator[Finding]:
    for flow, most in (("charge", home.surplus), ("discharge", -home.surplus)):
        yield at_most("bounds", f"the {flow} for own use", schedule.data[flow], most.clip(min=0))


@audit_of("no_burning")
def no_burning(schedule: Schedule, batteries: xr.Dataset) -> Iterator[Finding]:
    data, size = schedule.data, batteries.capacity_kwh
    start = (batteries.get("restart_soc", batteries.initial_soc) * size).values.reshape(len(size), -1, 1)
    gained = (data.charge - data.discharge) * batteries.room_per_kw
    counted = start + gained.values.reshape(*start.shape[:2], -1).cumsum(axis=2)
    counted = gained.copy(data=counted.reshape(gained.shape))
    yield equal("energy_balance", "the counted energy", data.counted_energy, counted)
    yield at_most("bounds", "the counted energy", counted, batteries.max_soc * size)


def _summed_service(schedule: Schedule) -> xr.DataArray:
    service = schedule.data.service
    return service.sum("member") if "member" in service.dims else service
