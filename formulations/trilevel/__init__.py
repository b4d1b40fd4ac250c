"""A manager above a storage provider above prosumers (Tostado-Véliz et al.). See docs/trilevel.md."""

from typing import Literal

from ecopt import Case, Model, Result, blocks
from ecopt.duality import complementarity

from .terms import Terms, billed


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
    return billed(community(case, terms).solve(), case, terms)


def community(case: Case, terms: Terms) -> Model:
    m, members = Model(case), terms.members(case)
    price = blocks.internal_price(m, case.tariff) if terms.scheme == "priced" else None
    with terms.provider(m):
        if case.batteries.sizes["battery"]:
            battery = blocks.storage(m, case.batteries)
            blocks.throughput_wear(m, battery, terms.wear_cost)
            if price is not None:
                blocks.internal_trade(m, battery, price)
    with terms.prosumers(m):
        homes = blocks.prosumers(m, members)
        blocks.satisfaction(m, homes, terms.satisfaction_value)
        blocks.connection_limits(m, members)
        if price is not None:
            blocks.internal_trade(m, homes, price)
    blocks.retail(m, case.tariff)
    blocks.connection_limits(m, case.connection)
    if case.feeder is not None:
        blocks.distflow(m, case.feeder)
    if terms.deficit_cap is not None:
        blocks.deficit_limit(m, m.levels.values(), terms.deficit_cap)
    if terms.big_m is not None:
        for level in m.levels.values():
            complementarity(m, level, terms.big_m)
    return m
