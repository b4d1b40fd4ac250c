"""The audit of inverters whose reactive power is a decision."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ecopt.audit.check import Finding, at_most
from ecopt.audit.registry import audit_of
from ecopt.audit.schedule import Schedule


@audit_of("pv_inverters", "battery_inverters")
def inverters(schedule: Schedule, given: xr.Dataset) -> Iterator[Finding]:
    allowed = abs(given.kw) * np.tan(np.arccos(given.min_power_factor))
    yield at_most("limits", "an inverter's reactive power", abs(given.kvar), allowed.fillna(np.inf))
    kva = np.hypot(given.kw, given.kvar)
    yield at_most("limits", "an inverter's apparent power", kva, given.rating_kva.fillna(np.inf))
