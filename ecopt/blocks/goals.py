"""What a community strives for. The first goal is the objective, and each later one breaks its ties."""

from typing import Any

import xarray as xr
from linopy import Variable

from ecopt.blocks.block_offers import BlockOffers
from ecopt.blocks.copper_plate import copper_plate
from ecopt.blocks.flexible_load import FlexibleLoad
from ecopt.blocks.storage import Storage
from ecopt.model.core import ModelCore, block


@block
def least_cost(m: ModelCore, *, keep_integers: bool = False) -> None:
    """The sum of the money ledger."""
    if _has_goal(m):
        m.break_ties(m.total_cost, keep_integers=keep_integers)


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


@block
def least_shedding(m: ModelCore, shed: Variable) -> None:
    """The least kWh of load that is shed."""
    _pursue(m, shed, False)


@block
def gentlest_use(m: ModelCore, battery: Storage) -> None:
    """Among equally good schedules, one that discharges the fewest kWh, and then in the shallowest cycles."""
    for variable in (battery.discharge, battery.energy):
        m.break_ties(variable, keep_integers=True)


@block
def no_paid_charging(m: ModelCore, battery: Storage, tariff: xr.Dataset) -> None:
    """The least cost, but no negative price draws the battery's charge from the grid in place of PV."""
    paid = (-tariff.buy).clip(min=0) * (battery.charge.upper.sum("battery") > 0)
    if paid.any():
        imports = copper_plate(m).imports * m.time.step_hours
        m.minimize(m.total_cost + (imports * (paid * m.time.weight)).sum())
        m.break_ties(imports * (paid > 0).astype(float))


@block
def drops_at_a_cost(m: ModelCore, offers: BlockOffers, price: float) -> None:
    """The least cost, if a block that drops were charged the `price` per kWh that the accounts pay for it."""
    m.minimize(m.total_cost + (offers.drop * m.time.weight).sum() * (2 * price * offers.kwh))


@block
def activation_reward(m: ModelCore, load: FlexibleLoad, reward: xr.DataArray, drop_sign: float) -> None:
    """A member earns `reward` for each rise that it starts, and `drop_sign` times that for each drop."""
    m.cost("reward", (load.rise + load.drop * drop_sign) * -reward)


@block
def fewest_activations(m: ModelCore, load: FlexibleLoad) -> None:
    """Among equally good schedules, one that starts the fewest rises and drops."""
    m.break_ties(load.rise + load.drop)


def _has_goal(m: ModelCore) -> bool:
    return m.has_goal or "least_cost" in m.blocks


def _pursue(m: ModelCore, goal: Any, keep_integers: bool) -> None:
    if _has_goal(m):
        m.break_ties(goal, keep_integers=keep_integers)
    else:
        m.minimize(goal)
