"""The meters of a case, and the terms on which they share what they export. See docs/tariffs.md."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from ecopt.arrays import Floats
from ecopt.case.fees import OTHER_LINES, Itemised
from ecopt.case.schema import Flag, NonNegative, Price, Table, labels, named, over_time, parse
from ecopt.case.series import Frame
from ecopt.case.tariff import COMMON_TARIFF, check_peak_so_far, clock_minutes
from ecopt.errors import InputError, suggest

COMMON = "(common)"  # the meter of all that has none of its own
STATIC_KEYS = ("equal", "fixed")


class Sharing(Table):
    key: Literal["none", "equal", "fixed", "proportional", "optimal"]
    netted: Flag = True
    surplus: Literal["producers", "members"] = "producers"
    internal_price: Price = None
    incentives: Any = None
    grid_charging: Flag = True
    interval_minutes: Literal[5, 10, 15, 20, 30, 60] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.surplus == "members" and not (self.key in STATIC_KEYS and self.netted):
            raise InputError('surplus = "members" needs the key "equal" or "fixed", and netted = true')
        return self


class Incentive(Table):
    per_kwh: Price = 0.0
    spot_below: Price = None
    most_added: NonNegative | None = None


def read_sharing(given: Any, tariffs: Mapping[str, Itemised], frame: Frame) -> xr.Dataset:
    sharing = parse(Sharing, {"key": "none"} if given is None else given, "sharing", frame)
    common, rates = tariffs.get(COMMON_TARIFF), {}
    for name, table in named(sharing.incentives, "sharing.incentives").items():
        place = f"sharing.incentives.{name}"
        if name in OTHER_LINES or any(name in each.lines for each in tariffs.values()):
            raise InputError(f"{place}: the invoice already has a line of that name")
        rates[name] = over_time(_rate(parse(Incentive, table, place, frame), common, place), frame).values
    minutes = clock_minutes(sharing.interval_minutes, "sharing.interval_minutes", frame)
    if minutes and any(t.peaks_net_of_shared and (t.peak_minutes or 1) % minutes for t in tariffs.values()):
        raise InputError(
            "sharing.interval_minutes: peaks_net_of_shared needs peak_minutes of whole intervals"
        )
    price = sharing.internal_price
    if price is None:  # what the energy would have earned
        price = common.sell if common is not None and sharing.netted and sharing.key != "none" else 0.0
    return xr.Dataset(
        {
            **{key: getattr(sharing, key) for key in ("key", "netted", "surplus", "grid_charging")},
            "interval_minutes": minutes,
            "internal_price": over_time(price, frame),
            "incentives": (("incentive", "time"), np.reshape(list(rates.values()), (-1, len(frame.time)))),
        },
        {"incentive": labels(rates, "incentive")},
    )


def check_meters(members: xr.Dataset, tariffs: Mapping[str, Itemised], key: str, frame: Frame) -> None:
    known = [name for name in tariffs if name != COMMON_TARIFF]
    for name, tariff in members.tariff.to_series().items():
        if tariff not in (COMMON_TARIFF, *known):
            raise InputError(
                f"members.{name}.tariff: '{tariff}' is not in [tariffs]; {suggest(tariff, known)}"
            )
    for name, tariff in members.tariff[members.peak_so_far_kw > 0].to_series().items():
        check_peak_so_far(tariffs.get(tariff), f"members.{name}", frame)
    if COMMON in members.indexes["member"]:
        raise InputError(f"members: '{COMMON}' is the name of the common meter")
    if key != "none" and not members.own_meter.values.any():
        frame.warnings.append("sharing: has no effect, as no member has own_meter = true")
    for name in (name for name in known if name not in members.tariff.values):
        frame.warnings.append(f"tariffs.{name}: has no effect, as it is no member's tariff")


def meters_of(
    members: xr.Dataset, tariffs: xr.Dataset, sharing: xr.Dataset, peak_so_far_kw: float = 0
) -> xr.Dataset:
    """The members' own meters and last the common one, each with its tariff's row and its static key."""
    own = members.isel(member=members.own_meter.values)
    weights = np.r_[own.share.values if sharing.key.item() == "fixed" else own.share.values > 0, 0]
    columns = {
        "tariff_row": tariffs.indexes["tariff"].get_indexer([*own.tariff.values, COMMON_TARIFF]),
        "static_key": weights / (weights.sum() or 1),
        "receives": np.r_[own.share.values > 0, sharing.key.item() not in STATIC_KEYS],
        "peak_so_far_kw": np.r_[own.peak_so_far_kw.values, peak_so_far_kw],
    }
    index = labels([*own.member.values, COMMON], "meter")
    return xr.Dataset({key: ("meter", values) for key, values in columns.items()}, {"meter": index})


def by_meter(rates: xr.DataArray, meters: xr.Dataset) -> xr.DataArray:
    """The rates of each meter, from those of each tariff."""
    return rates.isel(tariff=meters.tariff_row).drop_vars("tariff")


def _rate(incentive: Incentive, common: Itemised | None, place: str) -> Floats:
    if incentive.spot_below is None:
        if incentive.most_added is not None or "per_kwh" not in incentive.model_fields_set:
            raise InputError(f"{place}: give per_kwh or spot_below; most_added goes with spot_below")
        return incentive.per_kwh
    if common is None or common.spot is None:
        raise InputError(f"{place}.spot_below: needs tariff.spot")
    return incentive.per_kwh + np.clip(incentive.spot_below - common.spot, 0, incentive.most_added)
