"""Heat pumps that fill a thermal store, or keep a building within its comfort band."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ecopt.case.device import Device
from ecopt.case.schema import Fraction, NonNegative, Number, Positive, Power, Ratio, Series
from ecopt.errors import InputError, listed

_KELVIN = 273.15
_HIGHEST_COP = 8  # the ideal one has no bound as the outdoor air nears the supply's temperature
_STORE = {"heat_kw", "store_kwh", "store_loss_per_hour"}
_BUILDING = {"loss_kw_per_k", "inertia_kwh_per_k", "min_c", "max_c"}


class HeatPump(Device, table="heat_pumps", dim="heat_pump"):
    """A building's keys are NaN for a pump with a store."""

    power_kw: Positive
    cop: Series = np.nan
    outdoor_c: Series = np.nan
    supply_c: Number = Field(35.0, exclude=True)
    carnot_fraction: Ratio = Field(0.45, exclude=True)
    heat_kw: Power = 0.0
    store_kwh: NonNegative = 0.0
    store_loss_per_hour: Fraction = 0.0
    loss_kw_per_k: Positive | None = None
    inertia_kwh_per_k: Positive | None = None
    min_c: Series = np.nan
    max_c: Number | None = None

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
        if "cop" not in stated:
            ideal = self.carnot_fraction * (self.supply_c + _KELVIN)
            self.cop = np.maximum(ideal / np.maximum(self.supply_c - self.outdoor_c, ideal / _HIGHEST_COP), 1)
        elif stated & {"supply_c", "carnot_fraction"} or np.min(self.cop) <= 0:
            raise InputError("cop must be above 0, and takes the place of supply_c and carnot_fraction")
        return self
