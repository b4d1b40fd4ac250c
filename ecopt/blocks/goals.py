"""What a community strives for. The first goal is the objective, and each later one breaks its ties."""

from typing import Any

from ecopt.blocks.copper_plate import copper_plate
from ecopt.blocks.storage import Storage
from ecopt.model.core import ModelCore, block


@block
def least_cost(m: ModelCore, *, keep_integers: bool = False) -> None:
    """The least sum of the money ledger."""
    if _has_goal(m):
        m.break_ties(m.total_cost, keep_integers=keep_integers)
    m.hints["least_cost"] = True


@block
def self_consumption(m: ModelCore, *, keep_integers: bool = False) -> None:
    """The least kWh of own production that is exported or curtailed."""
    _pursue(m, (copper_plate(m).exports + m.power.total("curtailment")) * m.time.step_hours, keep_integers)


@block
def peer_matching(m: ModelCore, *, keep_integers: bool = False) -> None:
    """The least kWh that find no peer: imported or shed, exported or curtailed."""
    meter, given_up = copper_plate(m), m.power.total("curtailment") - m.power.total("shedding")
    _pursue(m, (meter.imports + meter.exports + given_up) * m.time.step_hours, keep_integers)


@block
def earliest_use(m: ModelCore, battery: Storage, *, keep_integers: bool = False) -> None:
    """Charge and discharge as early and as much as can be, as a simple controller does."""
    steps_left = len(m.time) - m.time.position
    _pursue(m, (battery.charge + battery.discharge) * -steps_left, keep_integers)


def _has_goal(m: ModelCore) -> bool:
    return m.has_goal or "least_cost" in m.hints


def _pursue(m: ModelCore, goal: Any, keep_integers: bool) -> None:
    if _has_goal(m):
        m.break_ties(goal, keep_integers=keep_integers)
    else:
        m.minimize(goal)
