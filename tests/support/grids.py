"""Random unbalanced feeders with their devices, and the IEEE European feeder with the street's homes."""

import os
from pathlib import Path

import numpy as np

import ecopt

TIME = {"start": "2026-06-01 10:00", "step_minutes": 60}


def random_grid(seed, steps=3, buses=7, *, phased=True, transformers=True):
    """The tables of a case. Transformers, ratios, shunts and empty lines stand anywhere in the tree."""
    rng = np.random.default_rng(seed)
    lines = []
    for bus in range(1, buses):
        r, x = rng.uniform(0.02, 0.08), rng.uniform(0, 0.05)
        line = {"from": str(rng.integers(max(bus - 3, 0), bus)), "to": str(bus), "r_ohm": r, "x_ohm": x}
        line |= {"r0_ohm": r * rng.uniform(1, 4), "x0_ohm": x * rng.uniform(1, 4)}
        kind = rng.uniform()
        if kind < 0.3 and transformers:
            line |= {"vector_group": f"Dyn{rng.choice([1, 5, 11])}", "ratio": rng.uniform(0.995, 1.005)}
        elif kind > 0.85:
            line |= dict.fromkeys(("r_ohm", "x_ohm", "r0_ohm", "x0_ohm"), 0)
        lines.append(line | ({"limit_kva": rng.uniform(25, 60)} if rng.uniform() < 0.5 else {}))

    def place():
        phase = str(rng.choice(["a", "b", "c", ""]))
        return {"bus": str(rng.integers(1, buses)), **({"phase": phase} if phase and phased else {})}

    def home():
        return place() | {"load_kw": rng.uniform(0, 1.5, steps), "power_factor": rng.uniform(0.9, 1)}

    return {
        "time": TIME | {"steps": steps},
        "tariff": {"buy": rng.uniform(0.2, 0.5, steps), "sell": rng.uniform(0.05, 0.15, steps)},
        "members": {f"m{n}": home() | {"pv_kw": rng.uniform(0, 25, steps)} for n in range(3)},
        "neighbours": {"next door": home()},
        "batteries": {"b": place() | {"capacity_kwh": 12, "power_kw": 8, "efficiency": 0.95}},
        "feeder": {
            "voltage_v": 400,
            "slack": "0",
            "slack_voltage_pu": 1.005,
            "phases": 3,
            "v_min_pu": 0.96,
            "v_max_pu": 1.03,
            "lines": lines,
            "shunts": [{"bus": str(rng.integers(buses)), "kw": 0.2, "kvar": -1.5}],
        },
    }


def long_feeder(buses, curtail, steps=2):
    """A home at every bus, with sun in every other step."""
    lines = [{"from": n // 2, "to": n, "r_ohm": 0.01, "x_ohm": 0, "limit_kva": 1e3} for n in range(1, buses)]
    sun = [600 / buses, 0] * (steps // 2)
    members = {n: {"bus": n, "pv_kw": sun, "curtail": curtail} for n in range(1, buses)}
    feeder = {"voltage_v": 400, "slack": 0, "lines": lines, "v_max_pu": 1.05 if curtail else 1.2}
    tariff = {"buy": 1, "sell": 1}
    return ecopt.Case(time=TIME | {"steps": steps}, tariff=tariff, members=members, feeder=feeder)


def european_street(start="2024-01-01", days=366):
    """The street's 29 homes in turn at the 55 connections, by the hour, and one degrading battery."""
    import pandapower.networks

    tables = ecopt.read_pandapower_case(pandapower.networks.ieee_european_lv_asymmetric())
    scenario = Path(os.environ["ECOPT_DATA"], "street", "one-battery.toml")
    hours = [f'time.start="{start} 00:00"', "time.step_minutes=60", f"time.steps={24 * days}"]
    street = ecopt.load_scenario(scenario, hours).case
    load, pv = street.members.load_kw.values, street.members.pv_kw.values
    members = {
        name: {key: each[key] for key in ("bus", "phase", "curtail")}
        | {"load_kw": load[n % len(load)], "pv_kw": 0.4 * pv[n % len(pv)], "power_factor": 0.95}
        for n, (name, each) in enumerate(tables["members"].items())
    }
    battery = {
        "bus": "899",
        "capacity_kwh": 200,
        "power_kw": 100,
        "efficiency": 0.95,
        "replacement_cost": 200,
    }
    return ecopt.Case(
        time=street.time,
        tariff={key: street.tariff[key].values for key in ("buy", "sell")},
        members=members,
        batteries={"shared": battery},
        feeder=tables["feeder"] | {"slack_voltage_pu": 1.02, "v_min_pu": 0.95, "v_max_pu": 1.05},
    )
