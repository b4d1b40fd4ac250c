"""The residential feeder of the CIGRE low-voltage benchmark, with a synthetic year.

The community, its battery and its tariff follow Berg et al. (2023). The loads, the PV and the
prices are drawn from a seed, so results are like the paper's in kind and not in number.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecopt.arrays import Floats
from ecopt.case import RawSeries
from ecopt.errors import InputError

from . import cigre_profiles as profiles

# bus: (kWh in the year, peak kW)
_LOADS = {
    "10": (41_500, 14.25),
    "14": (126_600, 49.4),
    "15": (156_200, 52.25),
    "16": (114_200, 33.25),
    "17": (157_400, 44.65),
}


def load(seed: int = 3, pv_kwp: float = 64) -> dict[str, Any]:
    """The CIGRE low-voltage feeder with a synthetic year, as tables: `Case(**load())`."""
    if seed < 0:
        raise InputError(f"dataset.seed: must not be negative, and is {seed}")
    rng = np.random.default_rng(seed)
    stamps = pd.date_range("2015-01-01", periods=profiles.DAYS * 24, freq="h", tz="UTC")

    def synthetic(values: Floats, unit: str = "kW", scale: float = 1.0) -> RawSeries:
        # Rounded, so that a platform's last digits do not reach the result.
        return RawSeries(pd.Series(values.round(5), stamps), unit, scale, source="synthetic CIGRE year")

    def consumer(bus: str, values: Floats) -> dict[str, Any]:
        return {"bus": bus, "load_kw": synthetic(values), "power_factor": 0.99}

    cold = profiles.cold(rng)
    loads = {bus: consumer(bus, profiles.homes(rng, cold, *size)) for bus, size in _LOADS.items()}
    pv = synthetic(profiles.pv(rng, 1004, 0.916), scale=pv_kwp)
    return {
        "time": {"start": "2015-01-01 00:00", "step_minutes": 60, "steps": len(stamps), "timezone": "UTC"},
        "tariff": {
            "spot": synthetic(profiles.spot(rng, cold, 0.05, 0.15), "EUR/kWh"),
            "vat": 0.25,
            "grid_fee": 0.04126,
        },
        "feeder": {
            "voltage_v": 400,
            "slack": "0",
            "lines": pd.read_csv(Path(__file__).with_name("cigre-lines.csv")),
            "v_min_pu": 0.92,
            "v_max_pu": 1.08,
            "limited_buses": ["16", "17"],
        },
        "members": {
            "homes": {**loads.pop("16"), "pv_kw": pv, "curtail": False},
            "chargers": consumer("16", profiles.chargers(rng, 13_200, 22.3)),
        },
        "batteries": {
            "shared": {
                "bus": "16",
                "capacity_kwh": 120,
                "power_kw": 60,
                "efficiency": 0.95,
                "cyclic": True,
                "replacement_cost": 200,
                "segments": 8,
            }
        },
        "neighbours": {f"bus{bus}": table for bus, table in loads.items()},
    }
