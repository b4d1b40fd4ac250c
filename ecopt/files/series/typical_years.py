"""Typical years, whose rows have no year or take each month from another."""

from dataclasses import replace

import numpy as np

from ecopt.files.series.dates import DAY, Stamps

COMMON_YEAR, LEAP_YEAR = 2001, 2004  # which stand in for the missing one


def in_one_year(stamps: Stamps, *, yearless: bool) -> tuple[Stamps, int] | None:
    """The stamps on their dates in one year, and that year, if they are a typical year's."""
    if not yearless and np.count_nonzero(np.abs(np.diff(stamps.wall)) > 300 * DAY) < 2:
        return None
    months = (stamps.wall - stamps.ends_days).astype("datetime64[s]").astype("datetime64[M]")
    into, month = stamps.wall - months.astype("datetime64[s]").astype(np.int64), months.astype(np.int64) % 12
    year = LEAP_YEAR if ((month == 1) & (into - stamps.ends_days >= 28 * DAY)).any() else COMMON_YEAR
    wall = (month + 12 * (year - 1970)).astype("datetime64[M]").astype("datetime64[s]").astype(
        np.int64
    ) + into
    rises = np.diff(wall)
    if yearless or ((rises > 0) & (rises <= DAY)).all():
        return replace(stamps, wall=wall), year
    return None
