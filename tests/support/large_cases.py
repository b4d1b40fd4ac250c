"""Cases of real size, for the benchmarks. Cut short, they also serve the tests of the peers."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import ecopt
from ecopt.datasets import cigre_profiles as profiles
from peers.inputs import squared_voltage


def scenario(name, *overrides):
    return ecopt.load_scenario(name, overrides).case


def homes(count=50, kinds=3, hours=8760):
    """Synthetic homes with a battery each and no wear. With no `kinds`, all batteries differ."""
    rng = np.random.default_rng(1)
    tables = _community(rng, count, hours)
    shapes = [rng.uniform(*bounds, kinds or count) for bounds in ((0.25, 1), (0.9, 0.97))]
    ratio, efficiency = (np.resize(each, count) for each in shapes)
    batteries = {
        name: {"owner": name, "capacity_kwh": kwh, "power_kw": kwh * ratio[n], "efficiency": efficiency[n]}
        for n, (name, kwh) in enumerate(zip(tables["members"], rng.uniform(5, 15, count), strict=True))
    }
    return ecopt.Case(**tables, batteries=batteries)


def one_battery(tariff, wear=False, hours=8760):
    """The CIGRE community at 15 minutes, with Germany's prices of 2024: "retail", "spot" or "feed-in"."""
    year = pd.read_csv(Path(os.environ["ECOPT_DATA"], "cigre-year", "year.csv"))
    times, spot = np.arange(4 * hours) / 4, _prices_of_2024(hours).repeat(4)
    load, pv = (np.interp(times, np.arange(8760), each) for each in (year.load_16 + year.ev, 64 * year.pv))
    tariffs = {
        "retail": {"spot": spot, "vat": 0.19, "grid_fee": 0.15},
        "spot": {"buy": spot, "sell": spot},
        "feed-in": {"buy": 1.19 * spot + 0.05, "sell": 0.08},
    }
    battery = {"capacity_kwh": 120, "power_kw": 60, "efficiency": 0.95, "replacement_cost": 200 * wear}
    return ecopt.Case(
        time={"start": "2024-01-01 00:00", "step_minutes": 15, "steps": len(times)},
        tariff=tariffs[tariff],
        members={"all": {"load_kw": load, "pv_kw": pv, "curtail": False}},
        batteries={"shared": battery},
    )


def homes_in_2024(count=10, hours=8760):
    """The homes with different batteries, at a retail tariff on Germany's prices of 2024."""
    case = homes(count, 0, hours)
    return case.replace(tariff={"spot": _prices_of_2024(hours), "vat": 0.19, "grid_fee": 0.15})


def _prices_of_2024(hours):
    path = Path(os.environ["ECOPT_DATA"], "street", "prices.csv")
    return pd.read_csv(path, sep=";", decimal=",", thousands=".").iloc[:hours, 2].to_numpy() / 1000


def own_meters(count=20, hours=8760):
    """The homes with different batteries, each on a meter of its own."""
    rng = np.random.default_rng(1)
    tables, batteries = _community(rng, count, hours), {}
    for name, member in tables["members"].items():
        member["own_meter"] = True
        batteries[name] = {
            "owner": name,
            "capacity_kwh": rng.uniform(5, 15),
            "efficiency": rng.uniform(0.9, 0.97),
        }
    return ecopt.Case(**tables, batteries=batteries)


def street(members=50, buses=20, hours=8760, step_minutes=60):
    """Synthetic homes along a random feeder, whose far end needs its one degrading battery."""
    rng = np.random.default_rng(1)
    parents = np.maximum(np.arange(buses - 1) - rng.integers(0, 4, buses - 1), 0)
    lines = pd.DataFrame({"from": parents, "to": np.arange(1, buses), "r_ohm": 0.4 / buses / members})
    lines["x_ohm"] = lines.r_ohm / 2
    return _supported(rng, lines, "0", 400, members, hours, step_minutes)


def town(members=500, hours=8760, step_minutes=15):
    """Synthetic homes and one degrading battery on the 141-bus feeder."""
    return _supported(np.random.default_rng(1), _lines_141(), "1", 12_470, members, hours, step_minutes)


def five_batteries(hours=8760):
    """The 141-bus feeder with its published loads, shaped by real series, and five communities on it."""
    folder = Path(os.environ["ECOPT_DATA"])
    year = pd.read_csv(folder / "cigre-year" / "year.csv")
    nodes = pd.read_csv(folder / "feeders" / "feeder141" / "nodes.csv")
    shapes = year.filter(like="load_").pipe(lambda loads: loads / loads.max()).to_numpy()[:hours]
    year = year[:hours]
    neighbours = {
        f"bus{row + 1}": {
            "bus": str(row + 1),
            "load_kw": shapes[:, row % 5] * node.d_P * 1e3,
            "power_factor": node.d_P / np.hypot(node.d_P, node.d_Q),
        }
        for row, node in nodes[nodes.d_P > 0].iterrows()
    }
    sizes = {"87": 1200, "52": 1000, "80": 800, "69": 600, "130": 400}
    members = {
        bus: {
            "bus": bus,
            "load_kw": (year.load_16 + year.ev).to_numpy() * kwh / 120,
            "pv_kw": year.pv.to_numpy() * 64 * kwh / 120,
            "curtail": False,
        }
        for bus, kwh in sizes.items()
    }
    return _with_binding_limit(
        time={"start": "2015-01-01 00:00", "step_minutes": 60, "steps": hours},
        tariff={"spot": year.price.to_numpy(), "vat": 0.25, "grid_fee": 0.04126},
        members=members,
        neighbours=neighbours,
        batteries={bus: _degrading(bus, kwh) for bus, kwh in sizes.items()},
        feeder={"voltage_v": 12_470, "slack": "1", "lines": _lines_141(), "v_max_pu": 1.08},
    )


def _community(rng, count, hours, step_minutes=60):
    def stepped(hourly):
        return np.interp(np.arange(hours * 60 // step_minutes) * step_minutes / 60, np.arange(8760), hourly)

    cold = profiles.cold(rng)
    sun, spot = stepped(profiles.pv(rng, 1000, 0.9)), stepped(profiles.spot(rng, cold, 0.09, 0.4))
    members = {
        f"home{number}": {
            "load_kw": stepped(profiles.homes(rng, cold, kwh, kwh / 2000)),
            "pv_kw": sun * rng.choice([0, 5, 8, 10]),
            "curtail": False,
        }
        for number, kwh in enumerate(rng.uniform(4_000, 16_000, count))
    }
    time = {"start": "2015-01-01 00:00", "step_minutes": step_minutes, "steps": len(sun)}
    return {"time": time, "tariff": {"spot": spot, "vat": 0.25, "grid_fee": 0.05}, "members": members}


def _supported(rng, lines, slack, voltage_v, members, hours, step_minutes):
    tables, buses = _community(rng, members, hours, step_minutes), lines["to"].astype(str).to_numpy()
    for member, bus in zip(tables["members"].values(), rng.choice(buses, members), strict=True):
        member["bus"] = bus
    tables["feeder"] = {"voltage_v": voltage_v, "slack": slack, "lines": lines, "v_max_pu": 1.08}
    case = ecopt.Case(**tables)
    weakest = case.feeder.bus_index[squared_voltage(case)[0].min(axis=1).argmin()]
    tables |= {"members": case.members, "batteries": {"shared": _degrading(weakest, 2 * members)}}
    return _with_binding_limit(**tables)


def _degrading(bus, kwh):
    return {"bus": bus, "capacity_kwh": kwh, "power_kw": kwh / 2, "efficiency": 0.95, "replacement_cost": 200}


def _lines_141():
    path = Path(os.environ["ECOPT_DATA"], "feeders", "feeder141", "lines.csv")
    return ecopt.read_lines(path, unit="pu", base_kva=10_000, voltage_v=12_470).drop(columns="limit_kva")


def _with_binding_limit(**tables):
    """The lowest voltage allowed is what 40 % of the batteries' power can hold in the worst step."""
    case = ecopt.Case(**tables)
    idle, fall = squared_voltage(case)
    lowest = (idle.min(axis=1) + 0.4 * fall @ case.batteries.discharge_power_kw.values).min()
    return case.replace(members=case.members, feeder={**tables["feeder"], "v_min_pu": lowest**0.5})
