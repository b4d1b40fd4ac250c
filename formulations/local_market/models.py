"""The business models of a local market, each for any goal (Korõtko et al., 2023)."""

import xarray as xr

from ecopt import Case, Model, blocks

from . import goals
from .terms import Goal, Terms

_GOALS = {"LSC": blocks.self_consumption, "MLC": blocks.least_cost, "P2P": blocks.peer_matching}


def market(case: Case, business: str, goal: Goal, terms: Terms, starts: xr.DataArray | None = None) -> Model:
    """The community under one business model.

    The "benchmark" leaves the batteries to a rule, and a cooperative, "EC", steers them. A prosumer
    community, "PC", steers flexible load too, unless its members have chosen their own `starts`. An
    aggregator, "CFA", sells blocks of flexibility from members and batteries.
    """
    m, members, batteries = Model(case), case.members, case.batteries
    battery = offers = None
    if by_rule := business == "benchmark":
        batteries = batteries.assign(initial_soc=batteries.initial_soc.fillna(batteries.min_soc))
    blocks.prosumers(m, members)
    blocks.load_shedding(m, members)
    blocks.devices(m, case)
    if batteries.sizes["battery"]:
        blocks.cycle_degradation(m, battery := blocks.storage(m, batteries))

    rebound, settled = terms.during_rebound, terms.window_hours
    if by_rule and battery is not None:
        blocks.self_consumption_rule(m, battery)
    elif starts is not None:
        blocks.given_activations(m, members, starts, price=terms.flexibility_price, during_rebound=rebound)
    elif business == "PC":
        blocks.flexible_load(m, members, during_rebound=rebound, settled_every_hours=settled)
    elif business == "CFA":
        kw, hours, price = terms.block_kw, terms.block_hours, terms.block_price
        offers = blocks.block_offers(
            m, members, battery, block_kw=kw, block_hours=hours, price=price, settled_every_hours=settled
        )

    blocks.retail(m, case.tariff)
    local_only = not (by_rule or terms.grid_charging)
    if battery is not None and local_only:
        # A feeder can force curtailing, and the least cost gains nothing by faking a deficit.
        forced = goal == "MLC" and case.feeder is not None
        blocks.no_arbitrage(m, battery, exempt=offers, after_curtailing=forced)
    blocks.connection_limits(m, case.connection)
    blocks.connection_limits(m, members)
    if case.feeder is not None:
        blocks.distflow(m, case.feeder)

    _GOALS[goal](m)
    if goal == "LSC" and (shed := m.blocks.get("load_shedding")) is not None:
        m.break_ties(shed)  # this goal would otherwise shed load for nothing
    if battery is not None and local_only:
        blocks.earliest_use(m, battery, keep_integers=True)
    if goal != "MLC":
        blocks.least_cost(m, keep_integers=True)
    if by_rule and battery is not None:
        goals.no_paid_charging(m, battery, case.tariff)
    if offers is not None and terms.reward == "rise":
        goals.drops_at_a_cost(m, offers, terms.block_price)
    return m
