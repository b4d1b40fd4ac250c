"""Missing values, which are filled only on request."""

import datetime as dt
from typing import Literal, get_args

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Mask
from ecopt.errors import require_known

Fill = Literal["zero", "previous", "linear"]


def fill_gaps(values: Floats, how: Fill | None) -> tuple[Floats, Mask]:
    """The values, and which of them are made up. Only zeros reach past the first and the last known one."""
    if how is None:
        return values, np.zeros(len(values), bool)
    require_known([how], get_args(Fill), "fill:")
    series = pd.Series(values)
    if how == "zero":
        series = series.fillna(0)
    else:
        series = (series.ffill if how == "previous" else series.interpolate)(limit_area="inside")
    filled = series.to_numpy()
    return filled, np.isnan(values) & ~np.isnan(filled)


def gap_hint(stamp: object, fill: Fill | None, *, price: bool) -> str:
    """What to do about a gap at `stamp`. One at a clock change more likely shows a wrong zone."""
    if fill is not None:
        return "remove the empty rows at its ends" + ("" if price else ', or give fill = "zero"')
    hint = "to fill gaps, give fill = " + ("" if price else '"zero", ') + '"previous" or "linear"'
    clock = clock_hint(stamp) if isinstance(stamp, pd.Timestamp) else None
    return f"{clock}, or else {hint}" if clock else hint


def clock_hint(gap: pd.Timestamp) -> str | None:
    """The other zone that would close a gap, if it lies at a clock change."""
    if gap.tzinfo is None:
        return None
    # A file that counts 24 hours in every day lacks the last hour of autumn's long one.
    if (gap - pd.Timedelta(hours=23 if gap.hour == 23 else 1)).utcoffset() > gap.utcoffset():
        return offset_hint(gap.tzinfo)
    fixed = gap.tzinfo.utcoffset(None) is not None
    if fixed and gap.month in (3, 9, 10) and gap.dayofweek == 6 and 1 <= gap.hour <= 3:
        return "if the file's clock keeps summer time, give the timezone of its place"
    return None


def standard_time(zone: dt.tzinfo) -> dt.tzinfo:
    """The zone's clock with no summer time."""
    return dt.timezone(min(zone.utcoffset(dt.datetime(2025, month, 1)) or dt.timedelta() for month in (1, 7)))


def offset_hint(zone: dt.tzinfo) -> str:
    offset = str(standard_time(zone)).removeprefix("UTC") or "UTC"
    return f'only if the file\'s clock has no summer time, give timezone = "{offset}"'


def line_of(line: int | np.integer) -> str:
    """A file's line for a message. A step with no row has minus the line of the row before it."""
    return f"line {line}" if line > 0 else f"line {-line} and the next"
