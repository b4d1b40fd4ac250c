"""A manager above a storage provider above prosumers (Tostado-Véliz et al.). See docs/trilevel.md."""

from contextlib import AbstractContextManager, nullcontext
from typing import Literal

import xarray as xr

from ecopt import Case, InputError, Model, Result, blocks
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
    """The model of a scheme. The weighted sum has no levels, as the manager counts every cost as its own."""
    m, members, has_battery = Model(case), case.members, bool(case.batteries.sizes["battery"])
    if not members.sizes["member"]:
        raise InputError("members: there are none, and this formulation needs prosumers")
    if terms.reactive_ratio is not None:
        members = members.assign(reactive_ratio=xr.full_like(members.reactive_ratio, terms.reactive_ratio))

    def decided_by(name: str, over: str) -> AbstractContextManager[object]:
        return nullcontext() if terms.scheme == "weighted-sum" else m.level(name, over=over)

    price = blocks.internal_price(m, case.tariff) if terms.scheme == "priced" else None
    if has_battery:
        with decided_by("provider", over="battery"):
            battery = blocks.storage(m, case.batteries)
            blocks.throughput_wear(m, battery, terms.wear_cost)
            if price is not None:
                blocks.internal_trade(m, battery, price)
    # The prosumers are below the provider as the paper states it, and beside it when both follow a price.
    above = m.level("provider") if has_battery and terms.scheme == "as-stated" else nullcontext()
    with above, decided_by("prosumers", over="member"):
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
