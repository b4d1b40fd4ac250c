"""Members of the community, and neighbours who only share its feeder."""

from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import AfterValidator, Field

from ecopt.case.schema import (
    Flag,
    Limit,
    Name,
    NonNegative,
    Number,
    Positive,
    Power,
    Ratio,
    Series,
    Table,
    parse_each,
    stack,
)
from ecopt.case.series import Frame
from ecopt.case.sizes import Size, range_columns
from ecopt.errors import InputError


def _not_zero(factor: float) -> float:
    if not factor:
        raise InputError("must not be 0; it is positive to draw reactive power, and negative to feed it in")
    return factor


class Neighbour(Table):
    bus: Name | None = None
    phase: Literal["a", "b", "c"] | None = None
    load_kw: Power = 0.0
    pv_kw: Power = 0.0
    power_factor: Ratio = 1.0
    pv_power_factor: Annotated[Number, Field(ge=-1, le=1), AfterValidator(_not_zero)] = 1.0
    reactive_kvar: Series = 0.0


class Member(Neighbour):
    pv_kwp: Size | None = None
    pv_min_power_factor: Ratio | None = None
    pv_inverter_kva: Positive | None = None
    inverter_kw: NonNegative | None = None
    curtail: Flag = True
    reactive_ratio: Number = 0.0
    import_limit_kw: Limit = np.inf
    export_limit_kw: Limit = np.inf
    flexible_kwh: NonNegative | None = None
    flexible_kw: Limit = np.inf
    shed_price: NonNegative | None = None
    flexibility_kw: NonNegative = 0.0
    activation_hours: Annotated[Positive, Field(le=168)] = 1.0
    rebound: Annotated[list[Number], Field(max_length=48)] = Field(default_factory=lambda: [0.65, 0.65])
    annual_cost: NonNegative = 0.0
    own_meter: Flag = False
    tariff: Name | None = None
    peak_so_far_kw: NonNegative = 0.0
    share: NonNegative = 1.0


def read_members(given: Any, frame: Frame) -> xr.Dataset:
    members = parse_each(Member, given, "members", frame)
    for name, member in members.items():
        if member.flexible_kwh is None:
            if "flexible_kw" in member.model_fields_set:
                raise InputError(f"members.{name}: flexible_kw needs flexible_kwh, the energy in all")
            member.flexible_kwh = 0.0
        stated = member.model_fields_set
        if {"activation_hours", "rebound"} & stated and "flexibility_kw" not in stated:
            raise InputError(f"members.{name}: activation_hours and rebound need flexibility_kw")
        if abs(member.pv_power_factor) < 1 and (member.pv_min_power_factor or member.pv_inverter_kva):
            raise InputError(
                f"members.{name}: pv_power_factor fixes the reactive power, "
                "which pv_min_power_factor and pv_inverter_kva make a decision; give one kind"
            )
        if member.tariff is not None and not member.own_meter:
            raise InputError(f"members.{name}: tariff needs own_meter = true")
        if member.peak_so_far_kw and not member.own_meter:
            raise InputError(f"members.{name}: peak_so_far_kw needs own_meter = true")
        if member.pv_kwp is not None:
            if "pv_kw" not in stated:
                raise InputError(f"members.{name}: pv_kwp needs pv_kw, the output of 1 kWp")
            member.pv_kw = member.pv_kw * member.pv_kwp
    data = stack(Member, members, "member", frame).rename(rebound_entry="rebound_period")
    return data.assign(range_columns("member", "pv_kwp", [each.pv_kwp for each in members.values()]))


def read_neighbours(given: Any, frame: Frame) -> xr.Dataset:
    return stack(Neighbour, parse_each(Neighbour, given, "neighbours", frame), "neighbour", frame)


def reactive_per_active(power_factor: xr.DataArray) -> xr.DataArray:
    """tan φ, for a lagging load."""
    return (1 - power_factor**2) ** 0.5 / power_factor


def load_reactive_ratio(owners: xr.Dataset) -> xr.DataArray:
    """The kvar drawn for each kW of the members' or the neighbours' load."""
    return owners.get("reactive_ratio", 0) + reactive_per_active(owners.power_factor)


def pv_reactive_ratio(owners: xr.Dataset) -> xr.DataArray:
    """The kvar fed in for each kW of their PV."""
    return owners.get("reactive_ratio", 0) - reactive_per_active(owners.pv_power_factor)


def further_kvar(owners: xr.Dataset) -> xr.DataArray | None:
    """The kvar that they draw whatever their kW, or None if none does."""
    return owners.reactive_kvar if owners.reactive_kvar.values.any() else None
