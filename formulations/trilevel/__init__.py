"""A manager above a storage provider above prosumers (Tostado-Véliz et al.). See docs/trilevel.md."""

from typing import Literal

from ecopt import Case, Model, Result
from ecopt.blocks import (
    connection_limits,
    deficit_limit,
    distflow,
    internal_price,
    internal_trade,
    prosumers,
    retail,
    satisfaction,
    storage,
    throughput_wear,
)
from ecopt.duality import complementarity

from .terms import Terms, billed, with_verdict


def trilevel(
    case: Case,
    *,
    scheme: Literal["as-stated", "weighted-sum", "priced"] = "priced",
    satisfaction_value: float = 0.15,
    wear_cost: float = 0.05,
    reactive_ratio: float | None = None,
    deficit_cap: float | None = None,
    big_m: float | None = None,
) -> Result:
    """A manager, a storage provider and prosumers, for the least bill. See docs/trilevel.md."""
    terms = Terms(scheme, satisfaction_value, wear_cost, reactive_ratio, deficit_cap, big_m)
    return with_verdict(billed(community(case, terms).solve()), terms)


def community(case: Case, terms: Terms) -> Model:
    m, members = Model(case), terms.members(case)
    price = internal_price(m, case.tariff) if terms.scheme == "priced" else None
    with terms.provider(m):
        if case.batteries.sizes["battery"]:
            battery = storage(m, case.batteries)
            throughput_wear(m, battery, terms.wear_cost)
            if price is not None:
                internal_trade(m, battery, price)
    with terms.prosumers(m):
        homes = prosumers(m, members)
        satisfaction(m, homes, terms.satisfaction_value)
        connection_limits(m, members)
        if price is not None:
            internal_trade(m, homes, price)
    retail(m, case.tariff)
    connection_limits(m, case.connection)
    if case.feeder is not None:
        distflow(m, case.feeder)
    if terms.deficit_cap is not None:
        deficit_limit(m, m.levels.values(), terms.deficit_cap)
    for level in m.levels.values() if terms.big_m is not None else ():
        complementarity(m, level, terms.big_m)
    return m
