"""Heat pumps that fill a thermal store, or keep a building within its comfort band."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from linopy import Variable
from pydantic import Field, model_validator

from ecopt.case.device import Device
from ecopt.case.schema import Fraction, NonNegative, Number, Positive, Power, Ratio, Series
from ecopt.case.sizes import Range, Size, is_chosen
from ecopt.errors import InputError, listed
from ecopt.model.core import ModelCore, block

_KELVIN = 273.15
_HIGHEST_COP = 8  # the ideal one has no bound as the outdoor air nears the supply's temperature
_STORE = {"heat_kw", "store_kwh", "store_loss_per_hour", "initial_kwh"}
_BUILDING = {"loss_kw_per_k", "inertia_kwh_per_k", "min_c", "max_c"}


class HeatPump(Device, table="heat_pumps", dim="heat_pump"):
    """A heat pump for a store or for a building. With a store, the building's keys are NaN."""

    skipped_laws = ("half_step",)  # heat that comes later in a step loses less

    power_kw: Annotated[Size, Field(gt=0)]
    cop: Series = Field(np.nan, examples=[3, 2.5])
    outdoor_c: Series = np.nan
    supply_c: Number = Field(35.0, exclude=True)
    carnot_fraction: Ratio = Field(0.45, exclude=True)
    heat_kw: Power = Field(0.0, examples=[2, 0.5])
    store_kwh: Size = 0.0
    initial_kwh: NonNegative | None = None
    store_loss_per_hour: Fraction = 0.0
    loss_kw_per_k: Positive | None = None
    inertia_kwh_per_k: Positive | None = None
    min_c: Series = np.nan
    max_c: Number | None = None
    initial_c: Number | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        stated = self.model_fields_set
        if bool(stated & _STORE) == bool(stated & _BUILDING):
            raise InputError(
                "give either heat_kw, perhaps with a store, or a building's loss_kw_per_k and band"
            )
        needed = {*_BUILDING, "outdoor_c"} if stated & _BUILDING else {"heat_kw"}
        if missing := (needed | ({"outdoor_c"} if "cop" not in stated else set())) - stated:
            raise InputError(f"needs {listed(sorted(missing))} too")
        if self.max_c is not None and np.max(self.min_c) > self.max_c:
            raise InputError(f"min_c is above max_c {self.max_c:g}")
        if self.initial_c is not None and not stated & _BUILDING:
            raise InputError("initial_c is a building's; a store's heat at the start is initial_kwh")
        surely = self.store_kwh.least if isinstance(self.store_kwh, Range) else self.store_kwh
        if (self.initial_kwh or 0) > surely:
            raise InputError(f"initial_kwh {self.initial_kwh:g} is above store_kwh, or its min, {surely:g}")
        if (
            isinstance(self.power_kw, Range)
            and self.initial_c is not None
            and self.initial_c < np.ravel(self.min_c)[0]
        ):
            raise InputError("initial_c is below min_c, and to recover from there needs a given power_kw")
        if "cop" not in stated:
            ideal = self.carnot_fraction * (self.supply_c + _KELVIN)
            self.cop = np.maximum(ideal / np.maximum(self.supply_c - self.outdoor_c, ideal / _HIGHEST_COP), 1)
        elif stated & {"supply_c", "carnot_fraction"} or np.min(self.cop) <= 0:
            raise InputError("cop must be above 0, and takes the place of supply_c and carnot_fraction")
        return self


@dataclass(frozen=True, eq=False)
class HeatPumps:
    """Heat pumps' variables, heat_pump × time. A building's `heat` is its inertia times its °C."""

    power: Variable
    heat: Variable


@HeatPump.modelled_by
@block
def heat_pumps(m: ModelCore, pumps: xr.Dataset) -> HeatPumps | None:
    """Heat pumps whose stored heat decays exponentially. It starts as measured, or else as it ends."""
    if not pumps.sizes["heat_pump"]:
        return None
    m.record("heat_pumps", pumps)
    inertia, hours = pumps.inertia_kwh_per_k, m.time.step_hours
    stores = pumps.store_loss_per_hour < 1  # one that loses all within an hour holds nothing
    rate = (pumps.loss_kw_per_k / inertia).fillna(-np.log1p(-pumps.store_loss_per_hour * stores))
    kept = np.exp(-rate * hours)
    gained = ((1 - kept) / rate.where(rate > 0)).fillna(hours)  # kWh left at the step's end from each kW
    # Air above the band does not count, as nothing here cools.
    drawn = pumps.heat_kw - (pumps.loss_kw_per_k * np.minimum(pumps.outdoor_c, pumps.max_c)).fillna(0)
    least, most = (pumps.min_c * inertia).fillna(0), (pumps.max_c * inertia).fillna(pumps.store_kwh * stores)
    initial = (pumps.initial_c * inertia).fillna(pumps.initial_kwh)
    if initial.notnull().any():
        if m.time.unordered:
            m.time.refuse_weights("a heat pump's initial_c or initial_kwh")
        coasting = _trajectory(initial, kept, -drawn * gained)
        at_full_power = _trajectory(initial, kept, (pumps.power_kw * pumps.cop - drawn) * gained)
        # A building that starts outside its band returns to it as fast as it can.
        cold = (initial < least.isel(time=0, drop=True)) & ((at_full_power < least).cumprod("time") > 0)
        warm = (initial > most) & ((coasting > most).cumprod("time") > 0)
        least, most = least.where(~cold, at_full_power), xr.where(warm, coasting, most)

    coords = m.coords(pumps, "heat_pump")
    power = m.add_variables(
        0, pumps.power_kw, coords, name="heat_pump_power", unit="kW", description="its electricity"
    )
    heat = m.add_variables(
        least, most, coords, name="stored_heat", unit="kWh", description="heat that is held"
    )
    m.add_constraints(
        m.previous(heat, initial) * kept + power * (pumps.cop * gained) - heat == drawn * gained,
        name="heat_balance",
        unit="kWh",
        description="held heat follows the pump, the demand and the losses",
        explain=lambda amount, heat_pump, **_: f"heat pump '{heat_pump}' is {amount:.4g} kWh of heat short",
    )
    for variable, key, unit in ((power, "power_kw", "kW"), (heat, "store_kwh", "kWh")):
        if (chosen := is_chosen(pumps, "heat_pump", key)).any():
            m.add_constraints(
                variable - m.size(pumps, key) <= 0,
                name=f"heat_pump_within_{key}",
                mask=chosen,
                unit=unit,
                description="within the size built",
                physical=True,
            )
    if (building := inertia.notnull()).any():
        indoor = heat * (1 / inertia).where(building, 0)
        m.output("indoor_temperature", indoor.where(building), unit="°C", description="temperature indoors")
    m.power.add("heat_pumps", power, at=pumps, role="load")
    return HeatPumps(power, heat)


def _trajectory(initial: xr.DataArray, kept: xr.DataArray, gain: xr.DataArray) -> xr.DataArray:
    """heat[t] = kept × heat[t − 1] + gain[t], from `initial`."""
    from scipy.signal import lfilter  # it takes a second to import

    def run(start: float, factor: float, gains: np.ndarray) -> np.ndarray:
        return np.asarray(lfilter([1], [1, -factor], gains, zi=[factor * start])[0])

    dims: dict[str, Any] = {"input_core_dims": [[], [], ["time"]], "output_core_dims": [["time"]]}
    return xr.DataArray(xr.apply_ufunc(run, initial, kept, gain, vectorize=True, **dims))
