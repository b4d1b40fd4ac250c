"""Constant power that the community promises the grid operator, and the goals of Burgio et al. (2021)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable

from ecopt import Model, block, norm
from ecopt.case import window_steps
from ecopt.errors import InputError, ModelError

from .dantzig_wolfe.method import service_hint
from .heuristic.homes import Direction, sign_of
from .heuristic.pooling import check_terms
from .home_blocks import HomeModel


@dataclass(frozen=True, eq=False)
class FlatOffer:
    """An offer in kW. `power` is one number, or one for each start. The rest is over time, and 0 outside."""

    power: Variable
    service: LinearExpression  # of each member
    total: LinearExpression
    active: xr.DataArray  # whether a step lies in a window


@block
def flat_offer(
    m: Model,
    baseline: xr.DataArray,
    *,
    start: Any = None,
    hours: float | None = None,
    direction: Direction = "up",
    price: Any = None,
    dropouts: int = 0,
    additional: bool = False,
    most_share: xr.DataArray | None = None,
) -> FlatOffer:
    """The kW that the meters' summed service reaches in every step of `hours` from `start`.

    `baseline` is the kW drawn with no offer: member × time, or over time for the community's one meter.
    Upward service is export plus avoided import, or with `additional` the change from the baseline, and no
    meter's is negative. A list of starts gives an offer for each. `price` is paid for each kW and hour.
    The offer holds when any `dropouts` members give nothing, and counts no member above its `most_share`.
    """
    sign = sign_of(direction)
    check_terms(dropouts=dropouts)
    baseline, window = _checked(m, baseline, dropouts), _window_of_step(m, start, hours)
    by_member, active = "member" in baseline.dims, window >= 0
    demand = m.power.by_member(baseline.member) if by_member else m.power.total()
    allowed = sign * baseline if additional else (sign * baseline).clip(min=0)
    service = allowed - sign * demand
    service = service if active.all() else service * active.astype(float)

    starts = m.time.index[active.values & (np.diff(window, prepend=-1) != 0)].rename("start")
    several = bool(np.ndim(start))
    power = m.add_variables(
        0, coords=[starts] if several else None, name="offer", unit="kW", description="flat offer"
    )
    by_step = power.isel(start=window.clip(min=0)).to_linexpr().drop_vars("start") if several else power
    promised = by_step * active.astype(float)
    m.add_constraints(
        service >= 0,
        name="offer_service",
        mask=active,
        unit="kW",
        description="no meter works against the offer",
        explain=lambda amount, member="the community": (
            f"{member} must {'import' if sign > 0 else 'export'} {amount:.4g} kW more than in its baseline"
        ),
    )
    total = service.sum("member") if by_member else service
    counted = service if most_share is None else _capped(m, service, most_share * active)
    reliable = counted.sum("member") if by_member else counted
    if dropouts:
        reliable = reliable - _sum_largest(m, counted, dropouts, active)
    m.add_constraints(
        reliable - promised >= 0, name="offer_covered", mask=active, unit="kW", description="the offer is met"
    )

    rate = _rate(m, price)
    if price is not None:
        m.cost("flat_offer", promised * (rate * -m.time.step_hours), payee="grid operator")
    terms = {"sign": sign, "dropouts": int(dropouts), "additional": int(additional)}
    m.record(
        "flat_offer", xr.Dataset({"baseline": baseline, "offer_number": window, "price": rate}, attrs=terms)
    )
    m.output("service", service, unit="kW", description="service at the meter")
    shares = partial(_shares, like=baseline)
    m.output("offer_share", shares, of=[counted, promised], unit="kW", description="part of the offer")
    if by_member:
        rows = m.named("offer_service")
        m.hints[rows] = service_hint(rows, summed=not dropouts and most_share is None)
    return FlatOffer(power, service, total, active)


def _checked(m: Model, baseline: xr.DataArray, dropouts: int) -> xr.DataArray:
    if not isinstance(baseline, xr.DataArray) or set(baseline.dims) - {"member"} != {"time"}:
        raise ModelError("flat_offer: the baseline must be a DataArray over member × time, or over time")
    if not baseline.get_index("time").equals(m.time.index) or not np.isfinite(baseline.values).all():
        raise ModelError("flat_offer: the baseline must have a number for every step of the model")
    if "member" in baseline.dims:
        owners = m.power.owners
        if strangers := [name for name in baseline.member.values if name not in owners]:
            raise ModelError(
                f"flat_offer: '{strangers[0]}' is no member with power in the ledger; add its devices first"
            )
    elif dropouts:
        raise ModelError("flat_offer: dropouts need a baseline for each member")
    baseline = baseline.transpose(..., "time")
    return xr.DataArray(
        baseline.values, [baseline.get_index(dim) for dim in baseline.dims], attrs={"units": "kW"}
    )


def _window_of_step(m: Model, start: Any, hours: float | None) -> xr.DataArray:
    """The number of each step's window in the order of time, or -1."""
    steps = np.sort(window_steps(m.time, start, hours), axis=0)
    if (clash := np.flatnonzero(steps[1:, 0] <= steps[:-1, -1])).size:
        when = m.time.label(m.time.index[steps[clash[0] + 1, 0]])
        raise InputError(f"start: the offer from {when} begins before the one before it has ended")
    window = np.full(len(m.time), -1)
    window[steps] = np.arange(len(steps))[:, None]
    return xr.DataArray(window, [m.time.index])


def _rate(m: Model, price: Any) -> xr.DataArray:
    rate = xr.DataArray(0.0 if price is None else price)
    if rate.dims == ("time",) and getattr(stamps := rate.get_index("time"), "tz", None):
        rate = rate.assign_coords(time=stamps.tz_convert(None))
    over_time = rate.dims == ("time",) and m.time.index.isin(rate.get_index("time")).all()
    if rate.dtype.kind not in "fi" or (rate.ndim and not over_time):
        raise ModelError("flat_offer: the price must be a number or a DataArray over the model's time")
    values = rate.sel(time=m.time.index).values if over_time else np.full(len(m.time), rate.item())
    return xr.DataArray(values.astype(float), [m.time.index])


def _capped(m: Model, service: LinearExpression, most: xr.DataArray) -> LinearExpression:
    m.record("offer_caps", xr.Dataset({"most_share": most}))
    counted = m.add_variables(0, most, name="counted_service", unit="kW", description="service that counts")
    m.add_constraints(
        service - counted >= 0, name="offer_counted", unit="kW", description="only given service counts"
    )
    return counted.to_linexpr()


def _sum_largest(m: Model, service: LinearExpression, count: int, active: xr.DataArray) -> LinearExpression:
    """The epigraph of the sum of each step's `count` largest services."""
    free = xr.where(active, np.inf, 0)
    level = m.add_variables(0, free, name="dropout_level", unit="kW", description="service that may be lost")
    lost, below = count * level, service - level
    if count > 1:
        coords = [service.indexes["member"], m.time.index]
        above = m.add_variables(
            0, free, coords, name="dropout_excess", unit="kW", description="service above it"
        )
        lost, below = lost + above.sum("member"), below - above
    m.add_constraints(
        below <= 0, name="offer_dropout", mask=active, unit="kW", description="any home may be the one lost"
    )
    return lost


def _shares(service: xr.DataArray, promised: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """The offer, split in proportion to each meter's service."""
    own = service.clip(min=0).reindex_like(like).transpose(*like.dims)
    total = own.sum("member") if "member" in own.dims else own
    return own * (promised / total.where(total > 0, 1))


@block
def even_service(m: Model, home: HomeModel, offer: FlatOffer, best_kw: float) -> None:
    """Hold the offer at its best, and let the homes give as little beyond it as they can.

    The goal's weights let a battery even out the service, but never curtail PV to that end.
    """
    held = offer.power >= best_kw * (1 - 1e-10)
    m.add_constraints(held, name="offer_held", unit="kW", description="the offer stays at its best")
    discharged = 0.0 if home.battery is None else home.battery.discharge.sum()
    curtailed = 0.0 if home.prosumers.curtailed is None else home.prosumers.curtailed.sum()
    m.minimize(offer.total.sum() + 2 * curtailed + 0.5 * discharged)


@block
def mean_service(m: Model, offer: FlatOffer) -> LinearExpression:
    """The mean of the summed service in kW, flat or not, for `maximize`."""
    m.record("mean_service", xr.Dataset())
    given = m.add_variables(
        0, xr.where(offer.active, np.inf, 0), name="given", unit="kW", description="service"
    )
    m.add_constraints(
        offer.total - given >= 0,
        name="service_given",
        mask=offer.active,
        unit="kW",
        description="it is given",
    )
    return given.sum() / int(offer.active.sum())


@block
def rms_deviation(m: Model, offer: FlatOffer, target_kw: float) -> LinearExpression:
    """The root mean square by which the summed service misses a target in kW, for `minimize`."""
    m.record("rms_deviation", xr.Dataset({"target_kw": target_kw, "active": offer.active}))
    missed = (offer.total - target_kw) * offer.active.astype(float)
    return norm(missed, dim="time", name="deviation_norm") / int(offer.active.sum()) ** 0.5
