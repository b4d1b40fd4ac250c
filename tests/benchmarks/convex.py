"""Convex models against CVXPY with Clarabel, each timed from its data to its solution.

python tests/benchmarks/convex.py [--agents 50] [--days 30] [--rounds 3]
"""

import argparse
import sys
from statistics import median
from time import perf_counter

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

import ecopt

KWH, KW, KVA, EFFICIENCY, HOURS = 20, 10, 10, 0.95, 0.25


def market(count, steps=24):
    """Each agent has a quadratic cost and a ramp, and each pair of a seller and a buyer a fee."""
    rng, sellers = np.random.default_rng(0), count // 2
    shape = 1 + 0.5 * np.sin(np.arange(steps) * np.pi / 12 + rng.uniform(0, 6, (count, 1)))
    return {
        "curve": rng.uniform(0.002, 0.01, (count, 1)),
        "slope": np.r_[rng.uniform(0.05, 0.15, sellers), -rng.uniform(0.2, 0.4, count - sellers)][:, None],
        "most": rng.uniform(5, 20, (count, 1)) * shape,
        "fee": rng.uniform(0, 0.03, (sellers, count - sellers)),
    }


def market_with_ecopt(curve, slope, most, fee):
    m = ecopt.Model(ecopt.Case(time={"start": "2026-06-01", "step_minutes": 60, "steps": most.shape[1]}))
    agent, time = pd.RangeIndex(len(most), name="agent"), m.time.index
    sides = {"seller": agent[: len(fee)].rename("seller"), "buyer": agent[len(fee) :].rename("buyer")}
    power = m.add_variables(0, xr.DataArray(most, [agent, time]), name="power")
    trade = m.add_variables(0, coords=[*sides.values(), time], name="trade")
    for (side, index), other in zip(sides.items(), reversed(sides), strict=True):
        own = power.sel(agent=index.values).rename(agent=side)
        m.add_constraints(trade.sum(other) == own, name=f"{side}_balance")
    change = power - m.previous(power)
    m.add_constraints(change <= 1, name="ramp_up")
    m.add_constraints(change >= -1, name="ramp_down")
    curve, slope = (xr.DataArray(each[:, 0], [agent]) for each in (curve, slope))
    m.cost("energy", curve * power**2 + slope * power)
    m.cost("fees", xr.DataArray(fee, list(sides.values())) * trade)
    return solved(m)


def market_with_cvxpy(curve, slope, most, fee):
    (sellers, buyers), power = fee.shape, cp.Variable(most.shape, bounds=[0, most])
    trade = cp.Variable((fee.size, most.shape[1]), nonneg=True)
    sums = sp.vstack(
        [sp.kron(sp.eye(sellers), np.ones((1, buyers))), sp.kron(np.ones((1, sellers)), sp.eye(buyers))]
    )
    change = power - power[:, np.roll(np.arange(most.shape[1]), 1)]
    cost = cp.sum(curve.T @ cp.square(power)) + cp.sum(slope.T @ power) + cp.sum(fee.ravel() @ trade)
    return cp.Problem(cp.Minimize(cost), [sums @ trade == power, change <= 1, change >= -1]).solve("CLARABEL")


def stores(days, count=10):
    """Stores earn from a price for energy and one for reactive power, and share an inverter's rating."""
    rng, day = np.random.default_rng(0), np.arange(days * 96) * np.pi / 48
    return {
        "price": 0.2 + 0.08 * np.sin(2 * day) + rng.uniform(0, 0.05, len(day)),
        "reward": rng.uniform(0.005, 0.03, (count, len(day))),
    }


def stores_with_ecopt(price, reward):
    m = ecopt.Model(ecopt.Case(time={"start": "2026-06-01", "step_minutes": 15, "steps": len(price)}))
    coords = [pd.RangeIndex(len(reward), name="store"), m.time.index]
    charge, discharge = (m.add_variables(0, KW, coords, name=name) for name in ("charge", "discharge"))
    energy, kvar = m.add_variables(0, KWH, coords, name="energy"), m.add_variables(coords=coords, name="kvar")
    gain = HOURS * (EFFICIENCY * charge - discharge / EFFICIENCY)
    m.add_constraints(energy == m.previous(energy) + gain, name="balance")
    m.add_constraints(ecopt.norm(charge - discharge, kvar) <= KVA, name="rating")
    m.add_constraints((charge - discharge).sum("store") <= 0.6 * KW * len(reward), name="connection")
    m.cost("energy", HOURS * xr.DataArray(price, coords[1:]) * (charge - discharge))
    m.cost("support", -HOURS * xr.DataArray(reward, coords) * kvar)
    return solved(m)


def stores_with_cvxpy(price, reward):
    charge, discharge, energy = (cp.Variable(reward.shape, bounds=[0, most]) for most in (KW, KW, KWH))
    kvar, net = cp.Variable(reward.shape), charge - discharge
    gain = HOURS * (EFFICIENCY * charge - discharge / EFFICIENCY)
    rows = [
        energy == energy[:, np.roll(np.arange(len(price)), 1)] + gain,
        cp.SOC(np.full(reward.size, KVA), cp.vstack([cp.vec(net, "C"), cp.vec(kvar, "C")])),
        cp.sum(net, axis=0) <= 0.6 * KW * len(reward),
    ]
    cost = HOURS * (cp.sum(net @ price) - cp.sum(cp.multiply(reward, kvar)))
    return cp.Problem(cp.Minimize(cost), rows).solve("CLARABEL")


def solved(m):
    result = m.solve()
    if not (result.ok and result.status == "optimal"):
        sys.exit(str(result))
    return result.objective


def compare(title, forms, data, rounds):
    seconds, objectives = ([], []), [0, 0]
    for _ in range(rounds):
        for n, form in enumerate(forms):
            started = perf_counter()
            objectives[n] = form(**data)
            seconds[n].append(perf_counter() - started)
    if not np.isclose(*objectives, rtol=1e-6):
        sys.exit(f"{title}: the objectives differ, {objectives}")
    own, peer = map(median, seconds)
    print(f"{title}: ecopt {own:.2f} s, CVXPY {peer:.2f} s; {own / peer:.2f} × its time; {objectives[0]:.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for key, default in (("--agents", 50), ("--days", 30), ("--rounds", 3)):
        parser.add_argument(key, type=int, default=default)
    given = parser.parse_args()
    markets, circles = (market_with_ecopt, market_with_cvxpy), (stores_with_ecopt, stores_with_cvxpy)
    for form in circles:  # imports are not timed
        form(**stores(1, 1))
    compare(f"{given.agents} agents for a day", markets, market(given.agents), given.rounds)
    compare(f"10 stores for {given.days} days", circles, stores(given.days), given.rounds)
