"""Bilevel models of a community at any size, on the public API. Real series come from ECOPT_DATA."""

import os
from functools import cache
from pathlib import Path

import numpy as np

import ecopt
from ecopt import blocks

WEAR = 0.01  # EUR for each kWh into or out of the cells
_SEPTEMBER = 6119  # the first hour of any horizon but the year


def data(*parts):
    return Path(os.environ["ECOPT_DATA"], *parts)


@cache
def _riga():
    return ecopt.load_scenario(data("riga", "scenario.toml")).case


def riga_homes(count, steps):
    """Metered loads at the prices of 2021. No two homes have the same PV and battery."""
    riga, first = _riga(), 0 if steps == 8760 else _SEPTEMBER
    load, plant = riga.members.load_kw.values[:count], riga.members.pv_kw.sel(member="plant").values
    hours = slice(first, first + steps)
    spot = riga.tariff.sell.values[hours].clip(0)
    return _homes(riga.time.local[hours], spot, load[:, hours], load.mean(axis=1), plant[hours] / plant.max())


def drawn_homes(seed, count=2, steps=4, minutes=60):
    rng = np.random.default_rng(seed)
    load, sun = rng.uniform(0.2, 3, (count, steps)).round(1), rng.uniform(-0.2, 0.4, steps).clip(0).round(2)
    time = {"start": "2024-06-01 10:00", "step_minutes": minutes, "steps": steps}
    return _homes(time, rng.uniform(0.02, 0.3, steps).round(2), load, load.mean(axis=1), sun)


def _homes(time, spot, load, mean_kw, sun):
    members, batteries = {}, {}
    for number, (own, size) in enumerate(zip(load, mean_kw, strict=True)):
        name, kwh = f"m{number:02}", round(2 + size * (3 + number % 4), 1)
        members[name] = {"load_kw": own, "pv_kw": sun * size * (0, 9, 4)[number % 3], "curtail": False}
        cells = {
            "capacity_kwh": kwh,
            "power_kw": kwh / (2 + number % 3),
            "efficiency": 0.92 + number % 5 / 100,
        }
        batteries[f"of {name}"] = {"owner": name, **cells}
    tariff = {"buy": 1.21 * spot + 0.05, "sell": spot}
    return ecopt.Case(time=time, tariff=tariff, members=members, batteries=batteries)


def _devices(m, case):
    """Each member's net power, and the wear of its battery."""
    blocks.prosumers(m, case.members)
    battery, cells = blocks.storage(m, case.batteries), case.batteries
    wear = (battery.charge * cells.charge_efficiency + battery.discharge / cells.discharge_efficiency) * WEAR
    return m.power.by_member(case.members.member), wear


def _own_meters(m, net):
    least, most = m.bounds(net)
    bought = m.add_variables(0, most.clip(0), name="bought", unit="kW")
    sold = m.add_variables(0, (-least).clip(0), name="sold", unit="kW")
    m.exclusive(bought, sold)
    m.add_constraints(bought - sold - net == 0, name="own_meter", unit="kW")
    return bought, sold


def bills_alone(case):
    """What each member pays on the retail tariff, with its wear."""
    m = ecopt.Model(case)
    net, wear = _devices(m, case)
    bought, sold = _own_meters(m, net)
    blocks.copper_plate(m)
    m.cost("energy", bought * case.tariff.buy - sold * case.tariff.sell)
    m.cost("wear", wear)
    costs = m.solve().costs
    return costs["energy"].sum("time") + costs["wear"].sum("time").values


def community_prices(case, *, each=False, cap=0.7, counts_wear=True):
    """A manager sets hourly prices that cap the imports, balance its budget and leave nobody worse off."""
    m = ecopt.Model(case)
    coords = [case.members.indexes["member"], m.time.index][0 if each else 1 :]
    price = m.add_variables(0, 0.5, coords, name="price", unit="EUR/kWh")
    with m.level("members", over="member") as members:
        net, wear = _devices(m, case)
        m.cost("wear", wear)
        m.cost("energy", price * net, payee=m)
    meter = blocks.retail(m, case.tariff)
    idle_peak = (case.members.load_kw - case.members.pv_kw).sum("member").max().item()
    m.add_constraints(meter.imports <= cap * idle_peak, name="import_cap", unit="kW")
    m.add_constraints(members.payment - m.total_cost == 0, name="budget_balance", unit="EUR")
    m.add_constraints(members.value <= bills_alone(case), name="no_worse_off", unit="EUR")
    m.minimize(m.total_cost + wear.sum() * counts_wear)
    return m


def tariff_design(case):
    """An energy fee and a peak fee that recover the grid's cost, at most 2 % more, and make it least."""
    m, month = ecopt.Model(case), min(len(case.time) / 730, 1)
    energy_fee = m.add_variables(0, 0.1, name="energy_fee", unit="EUR/kWh")
    peak_fee = m.add_variables(0, 15, name="peak_fee", unit="EUR/kW")
    with m.level("members", over="member") as members:
        net, wear = _devices(m, case)
        bought, sold = _own_meters(m, net)
        coords = [case.members.indexes["member"], m.time.months]
        peak = m.add_variables(0, bought.upper.max("time"), coords, name="peak", unit="kW")
        m.add_constraints(bought - peak.sel(month=m.time.month) <= 0, name="own_peak", unit="kW")
        m.cost("energy", (bought - sold) * case.tariff.sell)
        m.cost("wear", wear)
        m.cost("energy_fee", energy_fee * bought, payee=m)
        m.cost("peak_fee", peak_fee * (peak * month), payee=m)
    booked = m.add_variables(0, coords=[m.time.months], name="booked", unit="kW")
    m.add_constraints(blocks.copper_plate(m).imports - booked.sel(month=m.time.month) <= 0, name="joint_peak")
    grid_cost = booked.sum() * (10 * month) + 0.02 * case.members.load_kw.sum().item()
    m.add_constraints(members.payment - grid_cost >= 0, name="cost_recovery", unit="EUR")
    m.add_constraints(members.payment - 1.02 * grid_cost <= 0, name="no_profit", unit="EUR")
    m.minimize(grid_cost)
    return m
