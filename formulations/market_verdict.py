"""The cheapest scenario of a local market, in words."""

from collections.abc import Mapping

from ecopt import Result, Verdict
from ecopt.report.words import amount

_BUSINESSES = {"EC": "an energy cooperative", "PC": "a prosumer community", "CFA": "a flexibility aggregator"}
_GOALS = {"LSC": "local self-consumption", "MLC": "least cost", "P2P": "peer matching"}
_KNEW = "The benchmark reacts to each step; the others know all of each window beforehand"


def verdict(cases: Mapping[str, Result], cheapest: str, currency: str) -> Verdict | None:
    if not cases[cheapest].ok:
        return None
    kpis = cases[cheapest].kpis
    cost = amount(kpis["total_cost"], currency)
    if cheapest == "benchmark":
        text = f"No scenario is cheaper than the benchmark, a simple battery rule, at {cost}."
        return Verdict(text, figure="total_cost", assumptions={"Controller": _KNEW})
    business, _, goal = cheapest.partition("+")
    text = f"{cheapest}, {_BUSINESSES[business]} that seeks {_GOALS[goal]}, is cheapest: {cost}"
    if (extra := kpis.get("total_cost_vs_benchmark")) is not None:
        text += f", which is {amount(-extra, currency)} less than under a simple battery rule"
    return Verdict(f"{text}.", "good", figure="total_cost", assumptions={"Controller": _KNEW})
