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
_NAT = np.iinfo(np.int64).min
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
    index = pd.DatetimeIndex(stamps.wall.astype("datetime64[s]"))
    clear = _unambiguous_utc(stamps.wall, zone)
    utc = np.where(stated, utc, clear)
    odd, skipped = np.flatnonzero((clear == _NAT) & ~stated), np.zeros(len(utc), bool)
    if odd.size:
        both = [index[odd].tz_localize(zone, np.full(len(odd), dst), "NaT").asi8 for dst in (True, False)]
        skipped[odd] = both[0] == both[1]
        utc[odd] = np.where(_is_second_pass(stamps.wall, odd), np.maximum(*both), np.minimum(*both))
        if skipped.any():
            before = (index[skipped] - pd.Timedelta(days=1)).tz_localize(zone, "NaT", "shift_backward")
            utc[skipped] = before.as_unit("s").asi8 + DAY
    return utc, skipped


def _unambiguous_utc(wall: Ints, zone: dt.tzinfo) -> Ints:
    """NaT for a time that is skipped or repeated. pandas 2 asks the zone about each stamp, which is slow."""

    def localised(seconds: Ints) -> Ints:
        index = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
        return np.asarray(index.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").asi8)

    codes, days = pd.factorize(wall // DAY)
    opens, closes = localised(days * DAY), localised((days + 1) * DAY)
    steady = (opens != _NAT) & (closes == opens + DAY)
    utc = wall + np.where(steady, opens - days * DAY, 0)[codes]
    utc[~steady[codes]] = localised(wall[~steady[codes]])
    return np.asarray(utc)


def _is_second_pass(wall: Ints, rows: Ints) -> Mask:
    """In the hour that autumn repeats, a stamp is the later one if the clock has been there or past it."""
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


def label(seconds: int | np.integer, zone: dt.tzinfo | None) -> str:
    local = dt.datetime.fromtimestamp(0, dt.UTC) + dt.timedelta(seconds=int(seconds))
    return f"{local.astimezone(zone or dt.UTC):%Y-%m-%d %H:%M %Z}"
