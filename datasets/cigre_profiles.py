"""Synthetic hourly profiles for a year in mid-Norway. Nothing here is measured."""

import numpy as np

from ecopt.arrays import Floats

DAYS = 365
_DAY, _HOUR = np.divmod(np.arange(DAYS * 24), 24)
_WINTER = np.cos(2 * np.pi * (_DAY - 20) / DAYS)  # 1 in late January, -1 in late July
_WEEKEND = (_DAY + 3) % 7 >= 5  # the year starts on a Thursday


def cold(rng: np.random.Generator) -> Floats:
    """The need for heating, which all loads and the price share: the season, and spells of some days."""
    return np.asarray(np.maximum(0.45 + 0.55 * _WINTER + 0.08 * _noise(rng, 60), 0))


def homes(rng: np.random.Generator, cold: Floats, kwh: float, peak_kw: float) -> Floats:
    """Electrically heated homes, with a morning and an evening peak."""
    day = 1 + 0.3 * _bump(np.where(_WEEKEND, 10, 7.5), 1.5) + 0.55 * _bump(20, 2.2) - 0.15 * _bump(3, 2)
    return _fitted((0.65 + cold) * day * np.exp(0.075 * _noise(rng, 2)), kwh, peak_kw)


def chargers(rng: np.random.Generator, kwh: float, peak_kw: float) -> Floats:
    """Two charging points, where cars arrive by day and stay for some hours."""
    arrivals = rng.random((2, len(_HOUR))) < 0.004 + 0.04 * _bump(11, 3) + 0.06 * _bump(17, 2)
    busy = np.minimum(sum(share * np.roll(arrivals, n, axis=1) for n, share in enumerate([1, 1, 0.5])), 1)
    load: Floats = peak_kw * busy.mean(axis=0)
    return load * min(1.0, kwh / float(load.sum()))


def pv(rng: np.random.Generator, kwh: float, peak_kw: float) -> Floats:
    """The sun's height at 63° north and 10° east, dimmed by clouds."""
    latitude, declination = np.radians(63), -np.radians(23.44) * np.cos(2 * np.pi * (_DAY + 10) / DAYS)
    angle = np.radians(15 * (_HOUR + 0.5 - 12) + 10)
    height = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(angle)
    clear = 0.15 + 0.85 / (1 + np.exp(-1.6 * _noise(rng, 14)))
    return _fitted(np.maximum(height, 0) * clear, kwh, peak_kw)


def spot(rng: np.random.Generator, cold: Floats, mean: float, peak: float) -> Floats:
    """A hydropower market: dear in the cold, and a little dearer in working hours."""
    day = 1 + np.where(_WEEKEND, 0.08, 0.25) * (_bump(8, 2.5) + 0.8 * _bump(17, 2.5))
    shape = (1.2 + cold) * day * np.exp(0.1 * _noise(rng, 100) + 0.09 * _noise(rng, 2))
    return _fitted(shape, mean * len(shape), peak)


def _bump(hour: float | Floats, width: float) -> Floats:
    distance = (_HOUR - hour + 12) % 24 - 12
    return np.asarray(np.exp(-0.5 * (distance / width) ** 2))


def _noise(rng: np.random.Generator, hours: float) -> Floats:
    """Noise of variance 1 that forgets its past in about `hours`."""
    memory = np.exp(-np.arange(len(_HOUR)) / hours)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(_HOUR))) * np.fft.rfft(memory))
    return np.asarray((noise - noise.mean()) / noise.std())


def _fitted(shape: Floats, total: float, peak: float) -> Floats:
    """The power of `shape` that has this sum and this peak, found by bisection."""
    shape, low, high = shape / shape.max(), 0.1, 10.0
    for _ in range(30):
        exponent = (low + high) / 2
        low, high = (exponent, high) if peak * (shape**exponent).sum() > total else (low, exponent)
    return np.asarray(peak * shape**exponent)
