"""Berg's community as the follower of a DSO that can only set a price. See docs/dso-price.md."""

import math
from typing import Any

from ecopt import Case, InputError, Model, Result, Study, Verdict, blocks
from ecopt.report import amount, duration

from .voltage_support import as_baseline


def community(m: Model, case: Case) -> blocks.Storage:
    """What the community decides and pays, whoever else is in the model."""
    blocks.prosumers(m, case.members)
    battery = blocks.storage(m, case.batteries)
    blocks.cycle_degradation(m, battery)
    blocks.retail(m, case.tariff)
    blocks.connection_limits(m, case.connection)
    return battery


def alone(case: Case, *, limits: bool, adder: Any = None) -> Model:
    """The community by itself, under a given adder, and with or without the feeder's limits as its own."""
    m = Model(case)
    battery = community(m, case)
    if adder is not None:
        blocks.battery_fee(m, battery, adder)
    blocks.distflow(m, case.feeder, voltage_limits=limits, line_limits=limits)
    return m


def priced(case: Case, cost_alone: float, lowest_price: float, highest_price: float) -> Model:
    """The least that the DSO pays through an adder on each battery's energy, if nobody is to lose by it."""
    m = Model(case)
    adder = blocks.battery_price(m, case.batteries, lowest_price, highest_price)
    with m.level("community") as follower:
        blocks.internal_trade(m, community(m, case), adder)
    blocks.distflow(m, case.feeder)
    blocks.participation(m, follower, cost_alone)
    m.minimize(-follower.payment)
    return m


def study(case: Case, *, lowest_price: float = 0.0, highest_price: float = 0.3) -> Study:
    """The DSO's least payment for voltage support by a price. See docs/dso-price.md."""
    if case.feeder is None:
        raise InputError("feeder: is missing, and a DSO's price needs a network")
    if not case.batteries.sizes["battery"]:
        raise InputError("batteries: there are none, and the DSO's price is on a battery's energy")
    if not -math.inf < lowest_price <= highest_price < math.inf:
        raise InputError("options.highest_price: is a finite price, and not below lowest_price")
    cases = Study.solve_each(community=lambda: alone(case, limits=False))
    cases |= Study.solve_each(with_dso=lambda: alone(case, limits=True))
    for name, each in cases.items():
        if not each.kpis:
            return Study.of(cases, name)
    cases["community"] = as_baseline(cases["community"])
    free = cases["community"].objective
    cases |= Study.solve_each(priced=lambda: priced(case, free, lowest_price, highest_price))
    kpis = {"remuneration": cases["with_dso"].objective - free}
    if not cases["priced"].kpis:
        return Study.of(cases, "priced", kpis=kpis)
    adder = cases["priced"].data.adder
    cases |= Study.solve_each(
        price_alone=lambda: alone(case, limits=False, adder=adder),
        price_and_limit=lambda: alone(case, limits=True, adder=adder),
    )
    cases["price_alone"] = as_baseline(cases["price_alone"])
    kpis["payment"] = cases["priced"].objective
    for name in (name for name in ("price_alone", "price_and_limit") if cases[name].kpis):
        kpis[f"{name}_payment"] = -float(cases[name].costs["adder"].sum())
        kpis[f"{name}_violation_hours"] = cases[name].kpis["violation_hours"]
    units = {name: case.currency for name in ("objective", *kpis) if not name.endswith("_hours")}
    verdict = _verdict(case, cases["priced"], kpis)
    return Study.of(cases, "priced", kpis=kpis).extended(verdict=verdict, units=units)


def _verdict(case: Case, optimum: Result, kpis: dict[str, float]) -> Verdict:
    """The answer in words, which leads with the scheme that holds the limits."""
    pay, fair = (amount(kpis[name], case.currency) for name in ("payment", "remuneration"))
    span = duration(case.time.hours)
    if not (optimum.kpis["tie_violations"] or kpis.get("price_alone_violation_hours")):
        text = f"With a price, the DSO pays {pay} for {span}; direct control costs it {fair}."
        return Verdict(text, "good", figure="payment")
    alone = f"The price alone would cost {pay} at best, but does not hold the limits."
    if "price_and_limit_payment" not in kpis:
        return Verdict(f"Direct control costs the DSO {fair} for {span}. {alone}", figure="remuneration")
    held = amount(kpis["price_and_limit_payment"], case.currency)
    text = (
        f"With a price and a quantity limit, the DSO pays {held} for {span}; direct control costs it {fair}."
    )
    return Verdict(f"{text} {alone}", figure="price_and_limit_payment")
