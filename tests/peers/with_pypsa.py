"""A community in PyPSA, with its components added in bulk and the model passed to HiGHS in memory."""

import logging

import numpy as np
import pandas as pd
import pypsa

from peers.inputs import net_load, segment_prices, voltage_room

_AMPLE_KW = 1e5


def homes(case):
    return _optimised(_with_batteries(case))


def with_binaries(case, seconds):
    """The objective and the gap after at most so many seconds in HiGHS, with flows kept exclusive.

    There is a binary only where it can matter: for a battery at a price under zero, and for the meter where
    selling is dearer than buying.
    """
    n, buy, sell = _with_batteries(case), case.tariff.buy.values, case.tariff.sell.values
    m, power = (
        n.optimize.create_model(include_objective_constant=False),
        case.batteries.charge_power_kw.values,
    )
    meter, most = m["Generator-p"], np.abs(net_load(case)).max() + power.sum()
    for name, steps, first, second, limit in (
        (
            "charging",
            np.minimum(buy, sell) < 0,
            m["StorageUnit-p_store"],
            m["StorageUnit-p_dispatch"],
            power.max(),
        ),
        ("buying", sell > buy, meter.sel(name="buy", drop=True), -meter.sel(name="sell", drop=True), most),
    ):
        if steps.any():
            one, other = (each.isel(snapshot=steps) for each in (first, second))
            on = m.add_variables(coords=one.coords, binary=True, name=name)
            m.add_constraints(one <= limit * on)
            m.add_constraints(other + limit * on <= limit)
    m.solve(
        "highs", io_api="direct", log_to_console=False, set_names=False, time_limit=seconds, mip_rel_gap=1e-7
    )
    info = m.solver_model.getInfo()
    if m.termination_condition != "optimal" and not len(m.binaries):
        return np.nan, np.nan
    return info.objective_function_value, info.mip_gap if len(m.binaries) else 0.0


def _with_batteries(case):
    """A storage unit for each battery."""
    n, batteries = _community(case), case.batteries
    n.add(
        "StorageUnit",
        batteries.battery.values,
        bus="community",
        p_nom=batteries.charge_power_kw.values,
        max_hours=(batteries.capacity_kwh / batteries.charge_power_kw).values,
        efficiency_store=batteries.charge_efficiency.values,
        efficiency_dispatch=batteries.discharge_efficiency.values,
        cyclic_state_of_charge=True,
    )
    return n


def voltage_as_import_cap(case):
    """A storage unit for each segment, behind a link. With one battery, the voltage band bounds the meter."""
    _, least, most = voltage_room(case)
    net, one = net_load(case), case.batteries.squeeze("battery")
    n, (price,) = (
        _community(case, net + least.max(axis=0), net + most.min(axis=0)),
        segment_prices(case.batteries),
    )
    power = one.charge_power_kw.item()
    n.add("Bus", "battery")
    n.add("Link", "inverter", bus0="community", bus1="battery", p_nom=power, p_min_pu=-1)
    n.add(
        "StorageUnit",
        [f"segment {number}" for number in range(len(price))],
        bus="battery",
        p_nom=power,
        max_hours=one.capacity_kwh.item() / len(price) / power,
        efficiency_store=one.charge_efficiency.item(),
        efficiency_dispatch=one.discharge_efficiency.item(),
        marginal_cost=price,
        cyclic_state_of_charge=True,
    )
    return _optimised(n)


def _community(case, least=-_AMPLE_KW, most=_AMPLE_KW):
    logging.disable(logging.WARNING)
    n, steps = pypsa.Network(), case.time.index
    n.set_snapshots(steps)
    n.snapshot_weightings.loc[:] = case.time.step_hours
    n.add("Bus", "community")
    n.add("Load", "members", bus="community", p_set=pd.Series(net_load(case), steps))
    for name, side in (("buy", (0, _AMPLE_KW)), ("sell", (-_AMPLE_KW, 0))):
        low, high = (pd.Series(np.clip(each, *side) / _AMPLE_KW, steps) for each in (least, most))
        price = pd.Series(case.tariff[name].values, steps)
        n.add(
            "Generator",
            name,
            bus="community",
            p_nom=_AMPLE_KW,
            p_min_pu=low,
            p_max_pu=high,
            marginal_cost=price,
        )
    return n


def _optimised(n):
    n.optimize(
        solver_name="highs",
        io_api="direct",
        log_to_console=False,
        include_objective_constant=False,
        set_names=False,
    )
    return float(n.objective)
