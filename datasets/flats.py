"""A synthetic block of flats with own meters, and a roof of PV on the common one. Nothing is measured."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.signal import lfilter
from scipy.special import expit

from ecopt.arrays import Floats
from ecopt.case import RawSeries, TimeAxis
from ecopt.errors import at

_HOUSE_KWH = 250  # a year and flat, for the lift, the stairs and the pumps
_Positive = Annotated[float, Field(gt=0, le=1e6)]


def load(
    flats: Annotated[int, Field(ge=1, le=1000)] = 40,
    year: Annotated[int, Field(ge=1980, le=2100)] = 2024,
    step_minutes: Annotated[int, Field(ge=5, le=60, multiple_of=5)] = 60,
    timezone: str = "Europe/Vienna",
    latitude: Annotated[float, Field(ge=25, le=66)] = 48,
    flat_kwh: _Positive = 2500,
    heating: Annotated[float, Field(ge=0, le=0.9)] = 0.1,
    kwp_per_flat: Annotated[float, Field(ge=0, le=100)] = 1.5,
    kwh_per_kwp: _Positive = 1050,
    spot_mean: _Positive = 0.08,
    spot_swing: Annotated[float, Field(ge=0, le=1)] = 0.3,
    own_meters: bool = True,
    seed: Annotated[int, Field(ge=0)] = 1,
) -> dict[str, Any]:
    """The tables of a year. `heating` is the part of a flat's use that follows the cold."""
    with at("dataset"):
        time = TimeAxis.regular(f"{year}-01-01", step_minutes, None, f"{year + 1}-01-01", timezone)
    year_of = _Year(time, np.random.default_rng(seed))
    sun = year_of.sun(latitude)
    spot = year_of.spot(sun, spot_swing) * spot_mean

    def series(values: Floats, kwh: float) -> pd.Series:
        return pd.Series((values * kwh / values.sum() / time.step_hours).round(3), time.local)

    house = series(1 + 0.5 * year_of.bump(19, 3) + 0.3 * year_of.bump(7.5, 1.5), _HOUSE_KWH * flats)
    members = {
        "house": {"load_kw": house, "pv_kw": series(sun, kwh_per_kwp * kwp_per_flat * flats), "share": 0}
    }
    for number in range(1, flats + 1):
        kwh = flat_kwh * year_of.rng.uniform(0.5, 1.5)
        members[f"flat{number}"] = {"load_kw": series(year_of.flat(heating), kwh), "own_meter": own_meters}
    return {
        "time": {
            "start": f"{year}-01-01",
            "end": f"{year + 1}-01-01",
            "step_minutes": step_minutes,
            "timezone": timezone,
        },
        "tariff": {"spot": RawSeries(pd.Series(spot.round(5), time.local))},
        "members": members,
    }


class _Year:
    """Shapes over the steps of a year, with the weather that they share."""

    def __init__(self, time: TimeAxis, rng: np.random.Generator) -> None:
        self.time, self.rng, local = time, rng, time.local
        self.hour = (local.hour + local.minute / 60).to_numpy() + time.step_hours / 2
        self.day, self.weekend = local.day_of_year.to_numpy(), local.day_of_week >= 5
        self.cold = np.maximum(
            0.5 + 0.55 * np.cos(2 * np.pi * (self.day - 20) / 365) + 0.1 * self.noise(60), 0
        )

    def noise(self, hours: float) -> Floats:
        """Noise of variance 1 that forgets its past in about `hours`."""
        kept = np.exp(-self.time.step_hours / hours)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], self.rng.standard_normal(len(self.time)))

    def bump(self, hour: float | Floats, width: float) -> Floats:
        return np.exp(-0.5 * (((self.hour - hour + 12) % 24 - 12) / width) ** 2)

    def sun(self, latitude: float) -> Floats:
        """The light on a roof that faces south at 25°, where the sun is highest at noon of winter time."""
        offset = self.time.local[0].utcoffset()
        solar = (self.time.index + offset + self.time.step / 2).to_numpy()
        angle = 2 * np.pi * ((solar - solar.astype("datetime64[D]")) / np.timedelta64(1, "D") - 0.5)
        declination = -np.radians(23.44) * np.cos(2 * np.pi * (self.day + 10) / 365)
        height, on_roof = (
            np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(angle)
            for north in np.radians([latitude, latitude - 25])
        )
        clear = 0.15 + 0.85 * expit(1.6 * self.noise(14) + 1 - 1.5 * self.cold)
        return on_roof.clip(min=0) * height.clip(min=0) ** 0.3 * clear

    def spot(self, sun: Floats, swing: float) -> Floats:
        """Prices with a mean of 1: dear in the cold and in the rush hours, and cheap in the sun."""
        day = (
            np.where(self.weekend, 0.4, 1) * (0.7 * self.bump(8, 1.8) + self.bump(19, 2))
            - 1.3 * sun / sun.max()
        )
        shape = (2 + self.cold) * np.exp(swing * day + 0.12 * self.noise(100) + 0.05 * self.noise(2))
        return shape / shape.mean()

    def flat(self, heating: float) -> Floats:
        """The load of a household, which keeps its own hours and has peaks of its own."""
        early, late, at_home = self.rng.normal(7, 0.7), self.rng.normal(19, 1.2), self.rng.uniform(0.1, 0.8)
        awake = 0.7 * self.bump(np.where(self.weekend, early + 2.5, early), 1.2) + 1.5 * self.bump(late, 2.2)
        awake = awake + np.where(self.weekend, 0.8, at_home) * self.bump(13, 3)
        use = 0.35 + awake * np.exp(0.6 * self.noise(1))
        return (1 - heating) * use / use.mean() + heating * self.cold / self.cold.mean()
