"""Batteries: sizes, efficiencies, the ends of the horizon, and wear. Their blocks are in `ecopt.blocks`."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from ecopt.case.device import Device
from ecopt.case.schema import (
    Count,
    Flag,
    Fraction,
    Holds,
    Name,
    NonNegative,
    Positive,
    Ratio,
    padded,
)
from ecopt.case.series import Frame
from ecopt.case.sizes import Range, Size
from ecopt.case.wear import exponent_of, stress_by_segment
from ecopt.errors import InputError

_STRESS = {
    "long_name": "share of life that one cycle to the deep end of a segment uses",
    "formula": "((segment / segments) ** stress_exponent / cycle_life).where(segment <= segments, 0)",
}


class Battery(Device, table="batteries", dim="battery"):
    candidate_buses: Annotated[list[Name], Field(min_length=1)] | None = None
    capacity_kwh: Size
    power_kw: Size | None = Field(None, exclude=True)
    power_per_kwh: Positive | None = None
    charge_power_kw: NonNegative | None = None
    discharge_power_kw: NonNegative | None = None
    min_power_factor: Ratio | None = None
    inverter_kva: Positive | None = None
    efficiency: Ratio = Field(1.0, exclude=True)
    charge_efficiency: Ratio | None = None
    discharge_efficiency: Ratio | None = None
    self_discharge_per_hour: Annotated[NonNegative, Field(lt=1)] = 0.0
    min_soc: Fraction = 0.0
    max_soc: Fraction = 1.0
    initial_soc: Fraction | None = None
    final_soc: Fraction | None = None
    recover: Flag = False
    cyclic: Flag | None = Field(None, exclude=True)
    replacement_cost: NonNegative = 0.0
    cycle_life: Positive | None = None
    segments: Annotated[Count, Field(le=100)] = 8
    stress: Annotated[Any, Holds("table")] = None
    annual_cost: NonNegative = 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.min_soc > self.max_soc:
            raise InputError(f"min_soc {self.min_soc:g} is above max_soc {self.max_soc:g}")
        for key in ("initial_soc", "final_soc"):
            soc = getattr(self, key)
            measured = key == "initial_soc" and not self.cyclic
            if soc is not None and soc < self.min_soc and not (measured and self.recover):
                remedy = (
                    "; with recover = true, it charges up as fast as the limits allow" if measured else ""
                )
                raise InputError(f"{key} {soc:g} is below min_soc {self.min_soc:g}{remedy}")
            if soc is not None and soc > self.max_soc:
                raise InputError(f"{key} {soc:g} is above max_soc {self.max_soc:g}")
        if self.cyclic is False and self.initial_soc is None:
            raise InputError("cyclic = false needs initial_soc; a free start would be energy from nothing")
        if self.cyclic and self.initial_soc is not None:
            if self.final_soc not in (None, self.initial_soc):
                raise InputError(
                    f"is cyclic, but initial_soc is {self.initial_soc:g} and final_soc {self.final_soc:g}"
                )
            self.final_soc = self.initial_soc
        stated = self.model_fields_set
        if {"segments", "stress"} & stated and not {"replacement_cost", "cycle_life"} & stated:
            raise InputError("segments and stress need replacement_cost, which turns degradation on")
        if self.cycle_life is not None:
            shape = {} if self.stress is None else self.stress
            if not isinstance(shape, Mapping) or set(shape) - {"exponent"}:
                raise InputError("cycle_life sets the curve's height, so stress can only give its exponent")
            self.stress = {**shape, "coefficient": 1 / self.cycle_life}
        if self.bus is not None and self.candidate_buses is not None:
            raise InputError("give bus or candidate_buses, not both")
        if len(set(self.candidate_buses or [])) < len(self.candidate_buses or []):
            raise InputError("candidate_buses names a bus twice")
        for key in ("charge_efficiency", "discharge_efficiency"):
            if getattr(self, key) is None:
                setattr(self, key, self.efficiency)
        free = isinstance(self.capacity_kwh, Range) and self.capacity_kwh.least < self.capacity_kwh
        if free and self.final_soc is not None and self.final_soc < (self.initial_soc or 0):
            raise InputError(
                "final_soc is below initial_soc, so a capacity that is to be chosen would be bought for the "
                "charge that comes in it"
            )
        if self.candidate_buses and not isinstance(self.capacity_kwh, Range):
            self.capacity_kwh = Range.of(self.capacity_kwh, self.capacity_kwh, 0.0)
        self._complete_power()
        return self

    def _complete_power(self) -> None:
        """The most power each way: its own key or `power_kw`, within `power_per_kwh`."""
        power = np.inf if self.power_kw is None else self.power_kw
        by_ratio = np.inf if self.power_per_kwh is None else self.power_per_kwh * self.capacity_kwh
        if isinstance(power, Range):
            if (self.charge_power_kw, self.discharge_power_kw) != (None, None):
                raise InputError("a power that is to be chosen holds both ways; give power_kw alone")
            if by_ratio < power.least:
                raise InputError("power_per_kwh allows less than the min of power_kw")
        for key in ("charge_power_kw", "discharge_power_kw"):
            own = getattr(self, key)
            setattr(self, key, min(float(power) if own is None else own, by_ratio))

    @classmethod
    def dataset(cls, devices: Mapping[str, Self], frame: Frame) -> xr.Dataset:
        """A battery with no `initial_soc` (NaN) is cyclic. `stress` is NaN past a battery's own segments.

        Where a size is to be chosen, its key holds the most, and `min_...` is not NaN.
        """
        sites = _sites(devices)
        batteries: dict[str, Any] = {name: battery for name, (_, battery) in sites.items()}
        curves = [
            stress_by_segment(b.stress, b.segments, f"batteries.{n}.stress") for n, b in batteries.items()
        ]
        groups = [name if devices[name].candidate_buses else "" for name, _ in sites.values()]
        data, stress = super().dataset(batteries, frame), padded(curves, least=1)
        data["candidate_for"] = "battery", np.array(groups, dtype=object)
        data = data.assign_coords(segment=np.arange(1, stress.shape[1] + 1))
        stated = [each.stress is not None or each.replacement_cost > 0 for each in batteries.values()]
        with np.errstate(divide="ignore"):
            cycle_life = np.where(stated, 1 / np.array([curve[-1] for curve in curves]), np.nan)
        exponents = np.array([exponent_of(each.stress) for each in batteries.values()], float)
        data["stress_exponent"] = "battery", exponents
        return data.assign(
            stress=(("battery", "segment"), stress, _STRESS), cycle_life=("battery", cycle_life)
        )


def _sites(batteries: Mapping[str, Battery]) -> dict[str, tuple[str, Battery]]:
    """A battery for each candidate bus, with the name that the user gave."""
    sites = {name: (name, battery) for name, battery in batteries.items() if not battery.candidate_buses}
    for name, battery in batteries.items():
        for bus in battery.candidate_buses or []:
            if (site := f"{name} at {bus}") in sites:
                raise InputError(f"batteries.{name}: its candidate '{site}' has the name of another battery")
            sites[site] = (name, battery.model_copy(update={"bus": bus}))
    return sites
