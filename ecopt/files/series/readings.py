"""A meter's running total, whose differences are the energy."""

import numpy as np

from ecopt.case.gaps import Fill, fill_gaps
from ecopt.case.series import Floats
from ecopt.case.units import standard
from ecopt.errors import InputError
from ecopt.files.tables.cells import Flags, Ints


def refuse_readings(values: Floats, unit: str | None) -> None:
    """Values that never fall are refused, unless they could be a short or an even ramp."""
    if unit is not None and not standard(unit)[2]:
        return
    known = values[~np.isnan(values)]
    rises = np.diff(known)
    if len(rises) > 2 and rises.min() >= 0 < rises.mean():
        uneven = len(rises) > 40 and len(np.unique(rises.round(9))) > 10
        if uneven or rises.mean() < known[0] / 200:
            raise InputError("never falls, like the readings of a meter; give cumulative = true or false")


def differences(values: Floats, unit: str | None, lines: Ints, fill: Fill | None) -> tuple[Floats, Flags]:
    """The energy between readings, and where it is made up. A linear fill keeps the meter's total."""
    if unit is None or not standard(unit)[2] or len(values) < 2:
        raise InputError("cumulative needs at least two readings in Wh, kWh or MWh; give unit")
    known = ~np.isnan(values)
    if (falls := np.diff(values[known]) < 0).any():
        raise InputError(
            f"line {lines[known][1:][falls.argmax()]}: the meter's reading falls; if the meter was "
            'exchanged, split the file there and give both parts with fill = "linear"'
        )
    values, filled = fill_gaps(values, "linear" if fill == "linear" else None)
    return np.diff(values), filled[1:] | filled[:-1]
