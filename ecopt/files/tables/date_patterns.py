"""The spellings of dates, clock times and intervals, as patterns on a cell's shape."""

import re
from functools import lru_cache

from ecopt.files.tables.cells import LONGEST, fold

OFFSET_HOURS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "WEST", "BST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    "EEST": 3,
}
# English, German, Dutch, French, Italian, Spanish and the Scandinavian languages.
_MONTHS = (
    "january januar janner januari janvier gennaio enero",
    "february februar februari fevrier febbraio febrero",
    "march marz mrz maart mrt mars marts marzo",
    "april avril aprile abril",
    "may mai mei maj maggio mayo",
    "june juni juin giugno junio",
    "july juli juillet luglio julio",
    "august augustus augusti aout agosto",
    "september septembre settembre septiembre",
    "october oktober octobre ottobre octubre",
    "november novembre noviembre",
    "december dezember desember decembre dicembre diciembre",
)

_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_YEAR = r"(?P<year>0000|00)"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[.日]?",
    rf"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)(?P=mark) ?{_YEAR}\.?",
    rf"(?P<day>00?)(?:\.|st|nd|rd|th)?[- /]?{_NAME},?[- /]?{_YEAR}",
    rf"{_NAME} (?P<day>00?)(?:st|nd|rd|th)?,? (?P<year>0000)",
)
_CLOCK = (
    r"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<seconds>00)(?:[.,](?P<tenths>0)0*)?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?| Uhr|h)?"
)
_ZONE = (
    r"(?: ?\(?(?:(?:UTC|GMT)?(?P<sign>[-+])(?P<offset_hour>00?)(?::?(?P<offset_minute>00))?"
    rf"|(?P<zone>{'|'.join(OFFSET_HOURS)}))\)?)?(?:\[[\w/]+\])?"
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_COMPACT = (
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?:[:T _]?(?P<hour>00):?(?P<minute>00)?:?(?P<seconds>00)?)?"
)

_STAMPS = [
    re.compile(rf"\s*{pattern}{_ZONE}\s*", re.IGNORECASE)
    for pattern in (*(rf"{_WEEKDAY}{date}(?:(?:[T_]|,? +| kl\.? ){_CLOCK})?" for date in _DATES), _COMPACT)
]
_CLOCK_ALONE = re.compile(rf"\s*{_CLOCK}{_ZONE}\s*", re.IGNORECASE)
_UNTIL = re.compile(r" - |-|/| to | bis ")


@lru_cache(maxsize=4096)
def match_stamp(shape: str) -> tuple[re.Match[str], re.Match[str] | None] | None:
    """Where the parts of a stamp stand in a shape, and those of its end if it is an interval."""
    if len(shape) > LONGEST or "00" not in shape:
        return None
    whole = _stamp(shape, 0, len(shape))
    # "00:00-01:00" is an offset after an ISO date, and otherwise an interval.
    iso = whole and whole["minute"] and (whole.re is _STAMPS[0] or whole["seconds"])
    if whole and (whole["sign"] != "-" or iso or re.search("UTC|GMT", shape)):
        return whole, None
    for until in _UNTIL.finditer(shape):
        start = _stamp(shape, 0, until.start())
        end = _stamp(shape, until.end(), len(shape)) or _CLOCK_ALONE.fullmatch(shape, until.end())
        if start and end and (start["hour"] or end.re is not _CLOCK_ALONE):
            return start, end
    return (whole, None) if whole else None


def is_clock(shape: str) -> bool:
    """Whether a shape is a time of day, or an interval between two."""
    return len(shape) <= LONGEST and (bool(_CLOCK_ALONE.fullmatch(shape)) or is_clock_interval(shape))


def is_clock_interval(shape: str) -> bool:
    parts = shape.split("-")
    return len(parts) == 2 and all(_CLOCK_ALONE.fullmatch(part) for part in parts)


def month_named(name: str) -> int | None:
    word = fold(name)
    months = [n for n, names in enumerate(_MONTHS, 1) if any(each.startswith(word) for each in names.split())]
    return months[0] if len(months) == 1 else None


def _stamp(shape: str, start: int, end: int) -> re.Match[str] | None:
    for pattern in _STAMPS:
        match = pattern.fullmatch(shape, start, end)
        if match and ("name" not in pattern.groupindex or month_named(match["name"])):
            return match
    return None
