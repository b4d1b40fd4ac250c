"""A three-phase feeder with one battery and no wear, from DistOPF's LinDistFlow for Pyomo, solved by HiGHS.

DistOPF's energy balance takes a capacity of 1 pu, so the base power is the battery's. Its tariff has one
price, so the two of the case are added here.
"""

import distopf
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from distopf.pyomo_models import constraints
from distopf.pyomo_models.lindist import create_lindist_model

PARTS = (
    "p_flow_constraints q_flow_constraints voltage_drop_constraints swing_bus_constraints voltage_limits "
    "cvr_load_constraints battery_power_limits battery_soc_limits battery_energy_constraints "
    "battery_net_p_bat_equal_phase_constraints battery_constant_q_constraints_p_control"
)


def solve(case):
    base_kw = case.batteries.capacity_kwh.item()
    m = create_lindist_model(_case(case, base_kw))
    for part in PARTS.split():
        getattr(constraints, f"add_{part}")(m)
    m.bought, m.sold = (pyo.Var(m.time_set, domain=pyo.NonNegativeReals) for _ in range(2))
    heads = [each for each in m.branch_phase_set if each[0] == 1]
    m.meter = pyo.Constraint(
        m.time_set, rule=lambda m, t: m.bought[t] - m.sold[t] == sum(m.p_flow[*each, t] for each in heads)
    )
    buy, sell = (case.tariff[key].values * base_kw * case.time.step_hours for key in ("buy", "sell"))
    m.cost = pyo.Objective(expr=sum(buy[t] * m.bought[t] - sell[t] * m.sold[t] for t in m.time_set))
    pyo.SolverFactory("appsi_highs").solve(m)
    return pyo.value(m.cost)


def _case(case, base_kw):
    feeder, members, battery = case.feeder, case.members, case.batteries.isel(battery=0)
    number = pd.Series(1 + np.arange(len(feeder.bus_index)), feeder.bus_index)
    bases = {"s_base": 1e3 * base_kw, "v_ln_base": feeder.voltage_v / np.sqrt(3), "phases": "abc"}
    base_ohm, lines = bases["v_ln_base"] ** 2 / bases["s_base"], feeder.lines
    branches = pd.DataFrame(
        {"fb": number[lines.parent.values].values, "tb": number[lines.line.values].values}
    )
    for key in "rx":
        own, zero = (lines[name].values / base_ohm for name in (f"{key}_ohm", f"{key}0_ohm"))
        for pair in ("aa", "ab", "ac", "bb", "bc", "cc"):
            branches[f"{key}_{pair}"] = (zero + own * (2 if pair[0] == pair[1] else -1)) / 3
    branches = branches.assign(type="line", name=lines.line.values, status="", z_base=base_ohm, **bases)

    buses = pd.DataFrame({"id": number.values, "name": number.index, "bus_type": "PQ"}, number.index)
    buses = buses.assign(v_min=feeder.buses.v_min_pu.values, v_max=feeder.buses.v_max_pu.values, **bases)
    buses = buses.assign(
        cvr_p=0, cvr_q=0, load_shape=np.where(number.index.isin(members.bus.values), number.index, "")
    )
    buses.loc[number.index[0], "bus_type"] = "SWING"
    shapes = {"time": np.arange(len(case.time))}
    kvar = members.load_kw * np.tan(np.arccos(members.power_factor))
    for phase in "abc":
        own = members.phase == phase
        loaded = number.index.isin(members.bus.values[own]) * 1.0
        buses = buses.assign(**{f"pl_{phase}": loaded, f"ql_{phase}": loaded})
        buses[f"v_{phase}"] = feeder.slack_voltage_pu
        for bus in np.unique(members.bus):
            for key, power in (("p", members.load_kw - members.pv_kw), ("q", kvar)):
                shapes[f"{bus}.{phase}.{key}"] = power[own & (members.bus == bus)].sum("member") / base_kw
    keys = {"min_soc", "max_soc", "charge_efficiency", "discharge_efficiency"}
    cells = {key: battery[key].item() for key in keys} | {"start_soc": battery.initial_soc.item()}
    cells |= {"s_max": 3 * battery.charge_power_kw.item() / base_kw, "energy_capacity": 1, "phases": "abc"}
    batteries = pd.DataFrame(
        [{"id": number[battery.bus.item()], "name": "b", "control_variable": "P", **cells}]
    )
    return distopf.Case(
        branches,
        buses.reset_index(drop=True),
        bat_data=batteries,
        schedules=pd.DataFrame(shapes),
        n_steps=len(case.time),
        delta_t=case.time.step_hours,
    )
