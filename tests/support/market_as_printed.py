"""One window of each local-market problem, as the paper prints it: linopy, a binary for every choice.

Hourly, with one battery and a rebound of two hours. It shares no code with ecopt's blocks.
"""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from ecopt.program.program import Program
from ecopt.solve.backends.highs import highs_model

BIG = 10_000


def window(case, steps):
    """Plain arrays over hour, and member."""
    hours = pd.RangeIndex(len(case.time.index[steps]), name="hour")
    members = pd.RangeIndex(case.members.sizes["member"], name="member")
    data = xr.Dataset(coords={"hour": hours, "member": members})
    for key in ("load_kw", "pv_kw"):
        data[key] = (("member", "hour"), case.members[key].values[:, steps])
    data["size"] = ("member", case.members.flexibility_kw.values)
    return data.assign({key: ("hour", case.tariff[key].values[steps]) for key in ("buy", "sell")})


def community(data, battery, start_kwh, goal, flexibility=None, block_kw=100, price=0.02):
    """`flexibility` is None, "steered" or "blocks"."""
    m, hours = linopy.Model(), [data.indexes["hour"]]
    power, efficiency = battery.charge_power_kw.item(), battery.charge_efficiency.item()
    imports, exports, importing, exporting = _exclusive(m, hours, BIG, "grid")
    charge, discharge, charging, discharging = _exclusive(m, hours, power, "battery")
    m.add_constraints(discharging + exporting <= 1)
    m.add_constraints(charging + importing <= 1)
    net, reward = (data.load_kw - data.pv_kw).sum("member"), 0
    if flexibility is not None:
        flexible = data.isel(member=data["size"].values > 0)
    if flexibility == "steered":
        net = _load_change(m, flexible, _activation(m, flexible)).sum("member") + net
    if flexibility == "blocks":
        coords = [flexible.indexes["member"], *hours]
        rise, drop = (m.add_variables(coords=coords, binary=True) for _ in range(2))
        up, down = (m.add_variables(0, _open(data), integer=True) for _ in range(2))
        extra_in, extra_out = (m.add_variables(0, power, hours) for _ in range(2))
        m.add_constraints(rise <= up)
        m.add_constraints(drop <= down)
        m.add_constraints(sum(_earlier(each, lag) for each in (up, down) for lag in range(3)) <= 1)
        m.add_constraints((rise * flexible["size"]).sum("member") + extra_in == block_kw * up)
        m.add_constraints((drop * flexible["size"]).sum("member") + extra_out == block_kw * down)
        m.add_constraints(charging + down <= 1)
        m.add_constraints(discharging + up <= 1)
        charge, discharge = charge + extra_in, discharge + extra_out
        m.add_constraints(charge + discharge <= power)
        net = _load_change(m, flexible, rise - drop).sum("member") + net
        reward = price * block_kw * (up - down)
    capacity = battery.capacity_kwh.item()
    energy = m.add_variables(battery.min_soc.item() * capacity, capacity, hours, name="energy")
    first = xr.where(data.hour == 0, start_kwh, 0)
    m.add_constraints(energy - _earlier(energy, 1) - efficiency * charge + discharge / efficiency == first)
    m.add_constraints(imports - exports - charge + discharge == net)
    m.add_objective(_goal(data, goal, imports, exports, reward))
    return m


def members(data, goal, price=0.01):
    """All members side by side; nothing joins them."""
    m = linopy.Model()
    imports, exports, _, _ = _exclusive(m, [data.indexes["member"], data.indexes["hour"]], BIG, "grid")
    x = _activation(m, data)
    m.add_constraints(imports - exports - _load_change(m, data, x) == data.load_kw - data.pv_kw)
    m.add_objective(_goal(data, goal, imports, exports, x * data["size"] * price))
    return m


def load_after(data, x):
    return data.load_kw + data["size"] * (
        x - 0.65 * (x.shift(hour=1, fill_value=0) + x.shift(hour=2, fill_value=0))
    )


def solve(m, gap=0.0, **options):
    m.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=gap, mip_abs_gap=1e-8, **options)
    return m.objective.value if m.status == "ok" else np.nan


def solve_apart(m, gap=0.0):
    """Each member's part as a MILP of its own, cut from one build. The objectives, and HiGHS's seconds."""
    matrices = m.matrices
    owner = np.empty(matrices.vlabels.max() + 1, dtype=int)
    for variable in m.variables.data.values():
        owner[variable.labels.transpose("member", ...).values.T] = np.arange(variable.sizes["member"])
    owner, objectives, seconds = owner[matrices.vlabels], [], 0.0
    lower, upper = (
        np.where(matrices.sense == sense, end, matrices.b) for sense, end in (("<", -np.inf), (">", np.inf))
    )
    for member in range(owner.max() + 1):
        own = owner == member
        part = matrices.A.tocsc()[:, own].tocsr()
        rows = np.diff(part.indptr) > 0
        program = Program(
            matrices.c[own],
            matrices.lb[own],
            matrices.ub[own],
            matrices.vtypes[own] != "C",
            part[rows],
            lower[rows],
            upper[rows],
        )
        highs = highs_model(program)
        highs.setOptionValue("mip_rel_gap", gap)
        highs.run()
        objectives.append(highs.getInfo().objective_function_value)
        seconds += highs.getRunTime()
    return np.array(objectives), seconds


def _goal(data, goal, imports, exports, reward):
    cost = imports * data.buy - exports * data.sell - reward
    return {"LSC": 1 * exports, "P2P": imports + exports, "MLC": cost}[goal].sum()


def _exclusive(m, coords, most, name):
    flows = [m.add_variables(0, coords=coords, name=f"{name}{side}") for side in range(2)]
    switches = [m.add_variables(coords=coords, binary=True) for _ in range(2)]
    for flow, switch in zip(flows, switches, strict=True):
        m.add_constraints(flow <= most * switch)
    m.add_constraints(switches[0] + switches[1] <= 1)
    return *flows, *switches


def _open(data):
    return (data.hour < data.sizes["hour"] - 2).astype(float)


def _earlier(values, lag):
    return (1 * values).shift(hour=lag).fillna(0)


def _activation(m, data):
    most = xr.ones_like(data.load_kw) * _open(data)
    x = m.add_variables(-most, most, integer=True, name="x")
    for lag in (1, 2):
        m.add_constraints(x + _earlier(x, lag) <= 1)
        m.add_constraints(x + _earlier(x, lag) >= -1)
    return x


def _load_change(m, data, x):
    change = (x - 0.65 * (_earlier(x, 1) + _earlier(x, 2))) * data["size"]
    m.add_constraints(change >= -data.load_kw)
    return change
