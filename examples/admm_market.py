"""A community market cleared by ADMM. Each home solves its own model, and tells only what it trades."""

import numpy as np

import ecopt
from ecopt import blocks

RHO = 0.05  # money per kW² of a trade's distance from its target


def home(case: ecopt.Case, name: str) -> ecopt.Model:
    batteries = case.batteries.isel(battery=case.batteries.owner.values == name)
    m = ecopt.Model(case)
    price, target = (m.add_parameter(0, key, coords=[m.time.index]) for key in ("price", "target"))
    blocks.prosumers(m, case.members.sel(member=[name]))
    if batteries.sizes["battery"]:
        blocks.storage(m, batteries)
    bought = m.add_variables(-50, 50, [m.time.index], name="bought", unit="kW")
    m.power.add("market", -bought, role="generation")
    blocks.retail(m, case.tariff)
    m.cost("trade", price * bought * m.time.step_hours)
    m.cost("penalty", RHO / 2 * (bought - target) ** 2)
    return m


def clear(case: ecopt.Case, tolerance: float = 1e-5) -> dict[str, ecopt.Result]:
    homes = {name: home(case, name) for name in case.members.member.values}
    price, targets = (case.tariff.buy + case.tariff.sell).values / 2, np.zeros((len(homes), len(case.time)))
    for _ in range(1000):
        for m, target in zip(homes.values(), targets, strict=True):
            m.parameters["price"].value, m.parameters["target"].value = price, target
        results = {name: m.solve() for name, m in homes.items()}
        bought = np.array([each.data.bought.values for each in results.values()])
        if np.abs(bought - targets).max() < tolerance:
            return results
        excess = bought.mean(axis=0)
        price, targets = price + RHO * excess / case.time.step_hours, bought - excess
    raise RuntimeError("the market has not cleared")
