"""The business models of a local market, each for any goal (Korõtko et al., 2023)."""

import xarray as xr

from ecopt import Case, Model, blocks

from . import goals
from .terms import Goal, Terms

_GOALS = {"LSC": blocks.self_consumption, "MLC": blocks.least_cost, "P2P": blocks.peer_matching}


def rule_based(case: Case) -> Model:
    """The benchmark: batteries take the surplus and serve the deficit, with no look ahead."""
    start = case.batteries.initial_soc.fillna(case.batteries.min_soc)
    m, battery = _devices(case, case.batteries.assign(initial_soc=start))
    if battery is None:
        return _completed(m, case, "MLC", None, Terms())
    blocks.self_consumption_rule(m, battery)
    _completed(m, case, "MLC", None, Terms())
    goals.no_paid_charging(m, battery, case.tariff)
    return m


def cooperative(case: Case, goal: Goal, terms: Terms) -> Model:
    """Only the batteries are steered."""
    m, battery = _devices(case, case.batteries)
    return _completed(m, case, goal, battery, terms)


def prosumer_community(case: Case, goal: Goal, terms: Terms, starts: xr.DataArray | None = None) -> Model:
    """Flexible load is steered too, unless the members have chosen their own `starts`."""
    m, battery = _devices(case, case.batteries)
    if starts is None:
        blocks.flexible_load(
            m, case.members, during_rebound=terms.during_rebound, settled_every_hours=terms.window_hours
        )
    else:
        blocks.given_activations(
            m, case.members, starts, price=terms.flexibility_price, during_rebound=terms.during_rebound
        )
    return _completed(m, case, goal, battery, terms)


def aggregator(case: Case, terms: Terms) -> Model:
    """Members and batteries sell blocks of flexibility, at least cost."""
    m, battery = _devices(case, case.batteries)
    offers = blocks.block_offers(
        m,
        case.members,
        battery,
        block_kw=terms.block_kw,
        block_hours=terms.block_hours,
        price=terms.block_price,
        settled_every_hours=terms.window_hours,
    )
    _completed(m, case, "MLC", battery, terms, offers)
    if terms.reward == "rise":
        goals.drops_at_a_cost(m, offers, terms.block_price)
    return m


def _devices(case: Case, batteries: xr.Dataset) -> tuple[Model, blocks.Storage | None]:
    m = Model(case)
    blocks.prosumers(m, case.members)
    blocks.load_shedding(m, case.members)
    blocks.devices(m, case)
    if not batteries.sizes["battery"]:
        return m, None
    blocks.cycle_degradation(m, battery := blocks.storage(m, batteries))
    return m, battery


def _completed(
    m: Model,
    case: Case,
    goal: Goal,
    battery: blocks.Storage | None,
    terms: Terms,
    offers: blocks.BlockOffers | None = None,
) -> Model:
    blocks.retail(m, case.tariff)
    if battery is not None and not terms.grid_charging:
        # A feeder can force curtailing, and the least cost gains nothing by faking a deficit.
        forced = goal == "MLC" and case.feeder is not None
        blocks.no_arbitrage(m, battery, exempt=offers, after_curtailing=forced)
    blocks.connection_limits(m, case.connection)
    blocks.connection_limits(m, case.members)
    if case.feeder is not None:
        blocks.distflow(m, case.feeder)
    _GOALS[goal](m)
    if goal == "LSC" and (shed := m.blocks.get("load_shedding")) is not None:
        m.break_ties(shed)  # this goal would otherwise shed load for nothing
    if battery is not None and not terms.grid_charging:
        blocks.earliest_use(m, battery, keep_integers=True)
    if goal != "MLC":
        blocks.least_cost(m, keep_integers=True)
    return m
