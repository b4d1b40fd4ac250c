"""A battery's stress curve: the part of its life that a cycle of some depth uses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecopt.arrays import Floats
from ecopt.case.schema import Fraction, NonNegative, Positive, Table, parse
from ecopt.errors import InputError


class PowerLaw(Table):
    """By default an NMC cell, as in Berg et al. (2023), eq. 4."""

    coefficient: NonNegative = 5.24e-4
    exponent: Positive = 2.03


class CycleLife(Table):
    """A data sheet's cycles to the end of life at some depths."""

    depth: list[Fraction]
    cycles: list[Positive]


def exponent_of(curve: Any) -> float:
    """A power law's exponent, and NaN for any other curve."""
    is_law = curve is None or (isinstance(curve, Mapping) and "depth" not in curve)
    return float(PowerLaw(**(curve or {})).exponent) if is_law else np.nan


def stress_by_segment(curve: Any, segments: int, place: str) -> Floats:
    """The stress at the deep end of each of `segments` equal ranges of depth."""
    depth = np.arange(1, segments + 1) / segments
    if callable(curve):
        stress = np.array([curve(each) for each in depth], dtype=float)
    elif isinstance(curve, Mapping) and {"depth", "cycles"} & set(curve):
        life = parse(CycleLife, curve, place)
        known = np.r_[0, life.depth]
        if len(life.depth) != len(life.cycles) or (np.diff(known) <= 0).any() or known[-1] != 1:
            raise InputError(f"{place}: depth must rise to 1, with one count of cycles for each")
        stress = np.interp(depth, known, np.r_[0, 1 / np.array(life.cycles)])
    else:
        law = parse(PowerLaw, {} if curve is None else curve, place)
        stress = law.coefficient * depth**law.exponent
    slopes = np.diff(stress, prepend=0)
    concave = ~(np.diff(slopes, prepend=0) >= -1e-9 * np.abs(slopes).max()) | ~np.isfinite(stress)
    if concave.any():
        raise InputError(
            f"{place}: the curve must rise and be convex, and is not before depth {depth[concave.argmax()]:g}"
        )
    return stress
