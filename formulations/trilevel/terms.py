"""The options of the trilevel community, and the figures that it reports."""

import math
from dataclasses import dataclass, replace

from ecopt import Case, InputError, Result, Verdict
from ecopt.errors import suggest
from ecopt.report import amount, duration

SCHEMES = ("as-stated", "weighted-sum", "priced")
_WHEN = {
    "as-stated": "the provider and the prosumers each pursue their own goal",
    "weighted-sum": "the manager decides for everyone",
    "priced": "prosumers and batteries follow the manager's best internal price",
}


@dataclass(frozen=True)
class Terms:
    scheme: str = "priced"
    satisfaction_value: float = 0.15
    wear_cost: float = 0.05
    reactive_ratio: float | None = None
    deficit_cap: float | None = None
    big_m: float | None = None

    def __post_init__(self) -> None:
        if self.scheme not in SCHEMES:
            raise InputError(f"options.scheme: '{self.scheme}' is unknown; {suggest(self.scheme, SCHEMES)}")
        for name in ("satisfaction_value", "wear_cost"):
            if not 0 <= (value := getattr(self, name)) < math.inf:
                raise InputError(f"options.{name}: {value!r} is not a price from 0 up")
        if self.deficit_cap is not None and self.scheme != "priced":
            raise InputError("options.deficit_cap: needs the scheme 'priced', as no other has payments")
        if self.big_m is not None and (self.scheme == "weighted-sum" or not self.big_m > 0):
            raise InputError("options.big_m: is a positive number, for a scheme that has followers")


def billed(result: Result, case: Case, terms: Terms) -> Result:
    """The result with its verdict, and with the bill as its objective, which the weighted sum's is not."""
    if math.isnan(result.objective):
        return result
    data, schedule = result.data, result.required_schedule
    own = ("imports", "exports", "peak_charge", "connection_import_penalty", "connection_export_penalty")
    bill = sum(float(cost.sum()) for name, cost in result.costs.items() if name in own)
    kpis = {"bill": bill, "throughput_kwh": schedule.kwh(data.throughput) if "throughput" in data else 0}
    if "internal_price" in data:
        kpis["deficit"] = bill - schedule.kwh(data.internal_price * (data.imports - data.exports))
    verdict, units = _verdict(kpis, case, terms), {"objective": case.currency}
    return replace(result.extended(kpis=kpis, verdict=verdict, units=units), objective=bill)


def _verdict(kpis: dict[str, float], case: Case, terms: Terms) -> Verdict:
    currency, span = case.currency, duration(case.time.hours)
    text = f"The community's bill is {amount(kpis['bill'], currency)} over {span} when {_WHEN[terms.scheme]}."
    if (deficit := kpis.get("deficit")) is not None:
        way = "less" if deficit > 0 else "more"
        text += f" The manager collects {amount(abs(deficit), currency)} {way} than that."
    assumptions = {
        "Flexible demand": f"worth {terms.satisfaction_value:g} {currency}/kWh to its member",
        "Wear": f"{terms.wear_cost:g} {currency} for each kWh into or out of the cells",
        "Ties": "" if terms.scheme == "weighted-sum" else "an indifferent follower does as the manager wants",
    }
    return Verdict(text, figure="bill", assumptions=assumptions)
