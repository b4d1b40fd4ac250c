"""The options of the trilevel community: who follows whom in each scheme, and the figures it reports."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace

import xarray as xr

from ecopt import Case, InputError, Model, Result, Verdict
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

    def members(self, case: Case) -> xr.Dataset:
        if not case.members.sizes["member"]:
            raise InputError("members: there are none, and this formulation needs prosumers")
        if self.reactive_ratio is None:
            return case.members
        return case.members.assign(
            reactive_ratio=xr.full_like(case.members.reactive_ratio, self.reactive_ratio)
        )

    def provider(self, m: Model) -> AbstractContextManager[object]:
        """No level in the weighted sum, where the manager counts every cost as its own."""
        if self.scheme == "weighted-sum" or not (m.case and m.case.batteries.sizes["battery"]):
            return nullcontext()
        return m.level("provider", over="battery")

    @contextmanager
    def prosumers(self, m: Model) -> Iterator[None]:
        """Below the provider as the paper states it, and beside it when both follow a price."""
        above = self.provider(m) if self.scheme == "as-stated" else nullcontext()
        with above, nullcontext() if self.scheme == "weighted-sum" else m.level("prosumers", over="member"):
            yield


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
