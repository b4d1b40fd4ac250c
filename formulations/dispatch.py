"""The general formulation."""

from typing import Literal

from ecopt import Case, Model, blocks


def dispatch(
    case: Case,
    *,
    wear: bool = True,
    voltage_limits: bool = True,
    line_limits: bool = True,
    flexibility: bool = True,
    controller: Literal["optimal", "rule"] = "optimal",
) -> Model:
    """The least cost for all that the case holds. All that has no meter of its own is billed as one."""
    m = Model(case)
    blocks.prosumers(m, case.members)
    blocks.load_shedding(m, case.members)
    if flexibility:
        blocks.flexible_load(m, case.members)
    blocks.devices(m, case)
    if case.batteries.sizes["battery"]:
        batteries = case.batteries
        if controller == "rule":  # which cannot close a cycle
            batteries = batteries.assign(initial_soc=batteries.initial_soc.fillna(batteries.min_soc))
        battery = blocks.storage(m, batteries)
        if controller == "rule":
            blocks.self_consumption_rule(m, battery, wear=wear)
        elif wear:
            blocks.cycle_degradation(m, battery)
    blocks.billing(m, case)
    blocks.connection_limits(m, case.connection)
    blocks.connection_limits(m, case.members)
    if case.feeder is not None:
        blocks.lindistflow(m, case.feeder, voltage_limits=voltage_limits, line_limits=line_limits)
    return m
