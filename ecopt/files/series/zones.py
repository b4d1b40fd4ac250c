"""From the clock on the wall to UTC."""

import datetime as dt
import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ecopt.arrays import Ints, Mask
from ecopt.case.time_axis import check_zone
from ecopt.errors import InputError
from ecopt.files.series.dates import DAY, Stamps
from ecopt.files.tables.cells import plain, words
from ecopt.files.tables.kinds import Kind
from ecopt.files.tables.table import SeriesTable

NO_ZONE = 'the stamp has no zone; give timezone, such as "Europe/Berlin" or "UTC"'
_REGIONS = {
    **dict.fromkeys(("cet", "cest", "mez", "mesz"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest"), "Europe/Helsinki"),
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
}
_ZONE_WORD = r"(?:time[ _]?|zeit|tijd)zone|tz"
_OFFSET = r"([-+])(1[0-4]|0?\d)(?::?([0-5]\d))?(?!\d)"


def zone_named(name: str) -> dt.tzinfo:
    """An IANA name, a fixed offset such as "+01:00" or "UTC+1", or "CET/CEST"."""
    if fixed := re.fullmatch(rf"(?:UTC|GMT)?{_OFFSET}", name):
        offset = dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return dt.timezone(-offset if fixed[1] == "-" else offset)
    if re.fullmatch("[A-Z]+/[A-Z]+", name):
        name = _REGIONS.get(name.partition("/")[0].lower(), name)
    check_zone(name)
    return ZoneInfo(name)


def keeps_summer_time(header: str) -> bool:
    """Whether a column's name says so. "CET" alone may be a clock that does not."""
    return bool(words(header) & {"cest", "mesz", "eest", "bst", "europe", "america", "australia"})


def zone_in(header: str) -> str | None:
    """The zone that a column's name states."""
    if fixed := re.search(rf"(?:UTC|GMT) ?({_OFFSET})", plain(header), re.IGNORECASE):
        return fixed[1]
    if named := re.search(r"\b(?:Europe|America|Asia|Africa|Australia|Atlantic|Pacific)/[\w/]+", header):
        return named[0]
    found = words(header)
    if regions := sorted(found & _REGIONS.keys()):
        return _REGIONS[regions[0]]
    return "UTC" if found & {"utc", "gmt", "hourutc", "timeutc"} else None


def zone_beside(table: SeriesTable) -> str | None:
    """The zone that a column of zones states, or a title such as "All times in UTC"."""
    texts = [
        text
        for column in table.of_kind(Kind.TEXT)
        if re.fullmatch(_ZONE_WORD, table.names[column], re.IGNORECASE)
        for text in pd.unique(table.cells[:, column])[:10]
    ]
    texts += re.findall(
        rf"(?:{_ZONE_WORD}|times (?:are )?in)\W+(\S+)", "\n".join(table.remarks), re.IGNORECASE
    )
    zones = set(map(zone_in, texts))
    return zones.pop() if len(zones) == 1 else None


def to_utc(stamps: Stamps, zone: dt.tzinfo | None) -> tuple[Ints, Mask]:
    """Seconds since 1970, and which stamps the spring change skips, which are taken as standard time.

    The stamps run from old to new.
    """
    stated = ~np.isnan(stamps.offset)
    utc = stamps.wall - np.where(stated, stamps.offset, 0).astype(np.int64)
    if zone is None or stated.all():
        return utc, np.zeros(len(utc), bool)
    # The zone is asked about each day, and about each stamp only on the days of a clock change.
    codes, days = pd.factorize(stamps.wall // DAY)
    before = _offsets(days * DAY, zone, fold=0)[codes]
    after = _offsets((days + 1) * DAY, zone, fold=1)[codes]
    changing = before != after
    before[changing], after[changing] = (_offsets(stamps.wall[changing], zone, fold) for fold in (0, 1))
    skipped = (before < after) & ~stated
    if (odd := np.flatnonzero((before != after) & ~stated)).size:
        later = odd[_is_second_pass(stamps.wall, odd) & ~skipped[odd]]
        before[later] = after[later]
    return np.where(stated, utc, stamps.wall - before), skipped


def _offsets(wall: Ints, zone: dt.tzinfo, fold: int) -> Ints:
    """Seconds ahead of UTC. In a skipped or repeated hour, `fold` is 0 before the change and 1 after it."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(wall), fixed.total_seconds(), np.int64)
    offsets = [zone.utcoffset(time.replace(fold=fold)) for time in wall.astype("datetime64[s]").tolist()]
    return pd.to_timedelta(offsets).as_unit("s").asi8


def _is_second_pass(wall: Ints, rows: Ints) -> Mask:
    """Which stamps of autumn's repeated hour are the later ones: the clock has been there or past it."""
    times = wall[rows]
    # Each run of such rows stands alone, since joined exports may hold the night twice.
    breaks = (np.diff(rows) > 1) | (np.abs(np.diff(times)) > DAY)
    runs, second = np.split(np.arange(len(rows)), np.flatnonzero(breaks) + 1), np.zeros(len(rows), bool)
    for run in runs:
        second[run[1:]] = times[run[1:]] <= np.maximum.accumulate(times[run[:-1]])
    opening = runs[0]
    if rows[0] == 0 and not second[opening].any():
        if len(opening) == len(wall):
            raise InputError(
                "lies wholly in the hour that the clock change repeats; add UTC offsets to the stamps"
            )
        second[opening] = True  # the file starts in the second pass
    return second
