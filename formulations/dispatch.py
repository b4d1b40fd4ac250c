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
    blocks.devices(m, case, batteries={"wear": wear, "controller": controller})
    blocks.billing(m, case)
    blocks.connection_limits(m, case.connection)
    blocks.connection_limits(m, case.members)
    if case.feeder is not None:
        blocks.distflow(m, case.feeder, voltage_limits=voltage_limits, line_limits=line_limits)
    return m
