"""The models behind the upward-flexibility study, each on windows cut from a case."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ecopt import Case, Model, Result
from ecopt.blocks import connection_limits, copper_plate, distflow
from ecopt.case import restated

from .home_blocks import HomeModel, homes, no_burning
from .offer import FlatOffer, even_service, flat_offer, mean_service, rms_deviation
from .windows import Request, has_limits, six_steps

_KW = 1e-5  # under this, a difference is rounding


def offering(
    case: Case, request: Request, most_share: xr.DataArray | None = None
) -> tuple[Model, HomeModel, FlatOffer]:
    """Homes that make the best flat offer within the limits of their connections and their feeder."""
    m = Model(case)
    home = homes(m, case.members, case.batteries)
    if request.direction == "down":
        no_burning(m, home)
    terms: dict[str, Any] = {"direction": request.direction, "dropouts": request.dropouts}
    if (count := case.batteries.sizes.get("window", 1)) > 1:
        terms |= {"start": case.time.local[:: len(case.time) // count], "hours": case.time.hours / count}
    offer = flat_offer(m, home.baseline, most_share=most_share, **terms)
    copper_plate(m)
    connection_limits(m, case.connection)
    connection_limits(m, case.members)
    if case.feeder is not None:
        distflow(m, case.feeder)
    m.maximize(offer.power)
    return m, home, offer


def best_offer(case: Case, request: Request, *, even: bool = True) -> tuple[Result, xr.Dataset]:
    """The optimum, and the heuristic's plan, which is audited with it.

    If `even`, the homes give no more than the offer where they can help it.
    """
    plan = six_steps(case, request)
    if has_limits(case):
        # The heuristic knows no limits, so its offer is as much of its shares as they let through.
        limited = _solved(*offering(case, request, plan.share), even)
        if limited.schedule is None:
            return limited, plan
        plan = _limited_plan(plan, limited)
    m, home, offer = offering(case, request)
    m.record("heuristic_offer", plan[["offer", "share", "battery_power", "energy", "curtailed"]])
    result = _solved(m, home, offer, even)
    if even:
        case = restated(case)
        case.members = case.members.drop_vars(["baseline_demand_kw", "baseline_export_kw"], errors="ignore")
        result = replace(result, case=case)
    return result, plan


def mean_capacity(case: Case, request: Request) -> Model:
    """The paper's first problem: the most service on average, flat or not."""
    m, _, offer = offering(case, replace(request, dropouts=0))
    m.maximize(mean_service(m, offer))
    return m


def least_squares(case: Case, request: Request, target_kw: float) -> Model:
    """The paper's second problem: the service nearest to a flat target."""
    m, _, offer = offering(case, replace(request, dropouts=0))
    m.minimize(rms_deviation(m, offer, target_kw))
    return m


def _limited_plan(plan: xr.Dataset, result: Result) -> xr.Dataset:
    """The heuristic's `plan` with the offer and the schedules of a model that kept it within limits."""
    data = result.data
    changes = {"offer": np.atleast_1d(data.offer.values), "share": data.offer_share.values}
    changes["curtailed"] = data.get("curtailed", plan.curtailed * 0).values
    if "energy" in data:
        changes |= {"battery_power": result.power["storage"].values, "energy": data.energy.values}
    return plan.assign({name: plan[name].copy(data=values) for name, values in changes.items()})


def _gives_too_much(result: Result, home: HomeModel) -> bool:
    """Whether a home curtails for nothing, or adds to an excess that its battery could take."""
    data, sign = result.data, result.required_schedule.inputs["flat_offer"].sign
    excess = (data.service > _KW) & (data.service.sum("member") > result.objective + _KW)
    if "curtailed" in data and ((data.curtailed > _KW) & (excess | (sign > 0))).any():
        return True
    if home.battery is None:
        return False
    cells, stored = home.battery.batteries, sign * data.energy
    most_kw = cells.charge_power_kw if sign > 0 else cells.discharge_power_kw
    most_kwh = sign * (cells.max_soc if sign > 0 else cells.min_soc) * cells.capacity_kwh
    fullest = stored.copy(data=np.maximum.accumulate(stored.values[:, ::-1], axis=1)[:, ::-1])
    has_room = (sign * (data.charge - data.discharge) < most_kw - _KW) & (fullest < most_kwh - _KW)
    return bool((has_room.values & excess.reindex(member=cells.owner.values, fill_value=False).values).any())


def _solved(m: Model, home: HomeModel, offer: FlatOffer, even: bool) -> Result:
    """The best offer, evened out by a second goal if some home gives more than it must."""
    result = m.solve()
    if not (even and result.ok and _gives_too_much(result, home)):
        return result
    even_service(m, home, offer, result.objective)
    evened = m.solve()
    if not evened.ok:
        return result
    seconds = evened.seconds + result.seconds
    return replace(evened, status=result.status, objective=result.objective, gap=result.gap, seconds=seconds)
