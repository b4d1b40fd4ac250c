"""What every peer derives from a case."""

import numpy as np


def downstream(feeder):
    """line × bus: 1 where a bus draws its power through a line."""
    fed = np.linalg.inv(feeder.incidence[:, 1:].toarray()).T
    return np.hstack([np.zeros((len(fed), 1)), fed])


def net_load(case):
    return (case.members.load_kw - case.members.pv_kw).values.sum(axis=0)


def segment_prices(batteries):
    """The wear of each kWh delivered: battery × segment."""
    scale = batteries.replacement_cost * batteries.segments / batteries.discharge_efficiency
    return np.diff(batteries.stress.values, prepend=0) * scale.values[:, None]


def demand_by_bus(case):
    """kW and kvar with the batteries idle: bus × time."""
    buses = case.feeder.bus_index
    active, reactive = np.zeros((2, len(buses), len(case.time)))
    for devices in (case.members, case.neighbours):
        at, load = buses.get_indexer(devices.bus.values), devices.load_kw.values
        np.add.at(active, at, load - devices.pv_kw.values)
        np.add.at(reactive, at, load * np.tan(np.arccos(devices.power_factor.values))[:, None])
    return active, reactive


def squared_voltage(case):
    """With the batteries idle, bus × time; and its fall for each kW that a battery draws, bus × battery."""
    feeder, (active, reactive) = case.feeder, demand_by_bus(case)
    path, scale = downstream(feeder), 2e3 / feeder.voltage_v**2
    r, x = ((path.T * feeder.lines[key].values) @ path * scale for key in ("r_ohm", "x_ohm"))
    idle = feeder.slack_voltage_pu**2 - r @ active - x @ reactive
    return idle, r[:, feeder.bus_index.get_indexer(case.batteries.bus.values)]


def voltage_room(case):
    """`fall` @ the batteries' kW must lie between `least` and `most`, for the limited buses but the slack."""
    (idle, fall), buses = squared_voltage(case), case.feeder.buses
    held = buses.limited.values & fall.any(axis=1)
    scale = fall[held].max(axis=1, keepdims=True)
    least, most = (
        (idle - limit.values[:, None] ** 2)[held] / scale for limit in (buses.v_max_pu, buses.v_min_pu)
    )
    return fall[held] / scale, least, most
