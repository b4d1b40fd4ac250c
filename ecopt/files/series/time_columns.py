"""Which columns give a row's time, and their stamps."""

import re
from dataclasses import dataclass

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.errors import InputError, listed
from ecopt.files.series.columns import column_named
from ecopt.files.series.dates import DAY, LEAP_YEAR, Stamps, read_stamps
from ecopt.files.series.zones import zone_in
from ecopt.files.tables.cells import Texts, fold, plain, shape_of, words
from ecopt.files.tables.date_patterns import is_clock_interval, match_stamp
from ecopt.files.tables.kinds import Kind, kind_of
from ecopt.files.tables.numerals import read_numbers
from ecopt.files.tables.table import SeriesTable
from ecopt.files.tables.units import units_in

_START = words("start from begin beginning von ab beginn anfang van fra fran debut inizio dal desde mtu od")
_END = words("end ending to until bis ende tot til till slutt fin fine hasta")
_HOUR = words("hour hours hr stunde uur heure ora hora time timme")
_PERIOD = words("period periodo periode interval quarter")
_TIME = _HOUR | words(
    "date datetime timestamp stamp datum zeit uhrzeit zeitstempel tijd tijdstip dato tid data fecha horodate "
    "utc hourutc hourdk epoch unix mtu start from fra til"
)
_PARTS = (
    words("year jahr jaar annee anno ano"),
    words("month monat maand mois mese mes"),
    words("day tag dag jour giorno dia"),
    _HOUR - {"time"} | _PERIOD,
    words("minute minuut minuto"),
)
# The ways in which one number gives a date.
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}")
_PACKED = re.compile(r"[0-3]?\d[0-3]\d20\d\d")  # day and month in either order, then the year, with no marks
_COUNTED = re.compile(r"[2-9]\d{4}([.,]\d+)?|\d{9,10}(\.\d+)?|\d{12,13}")
_UNHEADED = re.compile(rf"{_COMPACT.pattern}|1\d{{9}}(000)?")


@dataclass(frozen=True)
class TimeColumn:
    """A stamp in one column, or its parts in several."""

    name: str
    columns: tuple[int, ...]

    @property
    def is_yearless(self) -> bool:
        return self.name == "month" and len(self.columns) > 2

    @property
    def is_start(self) -> bool:
        return bool(words(self.name) & _START)

    @property
    def is_end(self) -> bool:
        last = fold(self.name).rpartition(" ")[2]  # elsewhere, "do" is Portuguese for "of the"
        return (bool(words(self.name) & _END) or last == "do") and not self.is_start


def time_columns(table: SeriesTable) -> list[TimeColumn]:
    """Every way in which the table states a time."""
    named = [words(name) for name in table.names]
    numbers = table.of_kind(Kind.NUMBER)
    stamps = table.of_kind(Kind.STAMP) or [
        c
        for c in numbers
        if (named[c] & _TIME and _is_dated(table.cells[:, c])) or _opens_with_dates(table, c)
    ]
    if not stamps:
        year, month, day, hour, minute = (
            [c for c in numbers if len(named[c]) == 1 and named[c] <= part] for part in _PARTS
        )
        if len(month) == len(day) == len(hour) == 1 and len(year) < 2 > len(minute):
            return [TimeColumn("year" if year else "month", (*year, *month, *day, *hour, *minute))]
        return []
    dates = [c for c in stamps if not has_clock(table.cells[:, c])]
    clocks = table.of_kind(Kind.CLOCK) or [
        c for c in numbers if c not in stamps and named[c] & (_HOUR | _PERIOD) and len(named[c]) < 3
    ]
    if dates and not clocks:
        clocks = [c for c in numbers if _numbers_steps(table.cells[:400, c], table.cells[:400, dates[0]])][:1]
    groups: list[tuple[int, ...]] = [(c,) for c in stamps if c not in dates]
    if dates and clocks and len(dates) in (1, len(clocks)):
        groups += zip(dates * len(clocks), clocks, strict=False)
    else:
        groups = groups or [(c,) for c in dates]
    return [TimeColumn(" ".join(table.names[c] for c in group), group) for group in groups]


def choose(table: SeriesTable, name: str | None) -> tuple[TimeColumn, TimeColumn | None]:
    """The column of the stamps, and that of the intervals' ends if there is another."""
    found = time_columns(table)
    # The range of the whole export may stand in every row.
    varying = [
        each for each in found if (table.cells[:200, each.columns] != table.cells[0, each.columns]).any()
    ]
    ends = [each for each in varying or found if each.is_end]
    if name is not None:
        starts = [each for each in found if fold(each.name) == fold(name)][:1]
        if not starts:
            column = column_named(table.names, name, [each.name for each in found])
            starts = [each for each in found if column in each.columns][:1] or [TimeColumn(name, (column,))]
    else:
        starts = [each for each in varying or found if not each.is_end] or ends
    for prefer in (
        lambda each: zone_in(each.name) == "UTC",
        lambda each: each.is_start,
        lambda each: any(_leads(table, each, other) for other in found),
    ):
        starts = (list(filter(prefer, starts)) or starts) if len(starts) > 1 else starts
    if len(starts) > 1:
        raise InputError(
            f"has several columns of stamps; give time_column, one of {listed(s.name for s in starts)}"
        )
    start = starts[0]
    ends = [end for end in ends if not start.is_end and zone_in(end.name) in (None, zone_in(start.name))]
    return start, ends[0] if len(ends) == 1 else None


def runs_sideways(table: SeriesTable) -> bool:
    return sum(kind_of(name) == Kind.STAMP for name in table.names[:50]) > 2


def refuse_unread_times(table: SeriesTable) -> None:
    """Refuse to take rows in their order if something in the table looks like their time."""
    if runs_sideways(table):
        raise InputError("has its stamps side by side in one row; turn the table so that they run down")
    for column in table.of_kind(Kind.TEXT, Kind.CLOCK, Kind.STAMP):
        cell = table.cells[0, column].strip()
        if words(table.names[column]) & _TIME or re.search(r"\d[-./:]\d|\d{4}", cell):
            raise InputError(
                f"line {table.lines[0]}: {cell[:100]!r} is not a date; write stamps like 2024-01-31 00:00, "
                "or if the first row is the case's first step, give time_column = false"
            )


def stamps_of(table: SeriesTable, time: TimeColumn, date_order: str | None) -> tuple[Stamps, Ints | None]:
    """The stamps, and where steps are counted from 1 the seconds that have passed since each."""
    cells, lines = table.cells[:, time.columns[0]], table.lines
    if len(time.columns) > 2:
        parts = [table.cells[:, column] for column in time.columns]
        year, month, day, *clock = [np.full(len(lines), str(LEAP_YEAR), object)] * time.is_yearless + parts
        cells, date_order = year + "-" + month + "-" + day, None
        if len(clock) == 2:
            minutes = np.char.zfill(clock[1].astype(str), 2).astype(object)
            return read_stamps(cells + " " + clock[0] + ":" + minutes, lines, None), None
    elif table.kinds[time.columns[0]] == Kind.NUMBER and _PACKED.fullmatch(cells[0].strip()):
        digits = (cell.strip().zfill(8) for cell in cells)  # a spreadsheet drops the leading 0
        cells = np.array([f"{text[:2]}/{text[2:4]}/{text[4:]}" for text in digits], dtype=object)
    elif table.kinds[time.columns[0]] == Kind.NUMBER and not _COMPACT.fullmatch(cells[0].strip()):
        days = _counted(table, time.columns[0])
        if len(time.columns) == 1:
            return days, None
        cells = days.wall.astype("datetime64[s]").astype("datetime64[D]").astype(str).astype(object)
    if len(time.columns) == 1:
        return read_stamps(cells, lines, date_order), None
    clocks = table.cells[:, time.columns[-1]]
    if table.kinds[time.columns[-1]] == Kind.NUMBER and all(map(str.isdigit, map(str.strip, set(clocks)))):
        counts, _ = read_numbers(clocks, lines, ".", ".")
        if step := _counted_step(counts, table.names[time.columns[-1]]):
            return read_stamps(cells, lines, date_order), (counts.astype(np.int64) - 1) * step
    if is_clock_interval(shape_of(clocks[0])):  # which must not pass for a UTC offset
        clocks = np.array(re.sub(r" *- *", " - ", plain("\n".join(clocks))).split("\n"), dtype=object)
    return read_stamps(cells + " " + clocks, lines, date_order), None


def _counted_step(counts: Floats, name: str) -> int | None:
    """The seconds in a step, where a day's are counted from 1. None for hours counted from 0."""
    low, high = counts.min(), counts.max()
    for steps in (24, 48, 96):
        shortest = steps if words(name) & _HOUR else steps - steps // 24  # a file of the spring day alone
        if low > 0 and shortest <= high <= steps + steps // 24:
            return DAY // steps
    if high > 23 or (low == 1 == counts[0]) or not words(name) & _HOUR:
        raise InputError(f"'{name}' does not show how it counts the steps of a day; write them as 00:00")
    return None


def _counted(table: SeriesTable, column: int) -> Stamps:
    """A spreadsheet's days since 1900 in local time, or seconds or milliseconds since 1970 in UTC."""
    counts, _ = read_numbers(table.cells[:, column], table.lines, None, table.usual_decimal)
    for low, high, seconds in ((2e4, 1e5, DAY), (3e8, 7e9, 1), (3e11, 7e12, 1e-3)):
        fits = (counts > low) & (counts < high)
        if fits.all() and seconds == DAY:  # five decimals of a day are good to a minute
            return Stamps.of(np.round((counts - 25_569) * 1440).astype(np.int64) * 60, table.lines)
        if fits.all():
            return Stamps.of(np.round(counts * seconds).astype(np.int64), table.lines, offset=0)
        if fits[0]:
            break
    row = fits.argmin()
    raise InputError(f"line {table.lines[row]}: {table.cells[row, column]!r} is not a date")


def _is_dated(cells: Texts) -> bool:
    ways = (_COMPACT, _PACKED, _COUNTED)
    return all(any(way.fullmatch(cell.strip()) for way in ways) for cell in cells[[0, -1]])


def _opens_with_dates(table: SeriesTable, column: int) -> bool:
    """Whether a first column holds dates such as 20250101, or with no header also Unix time."""
    cells = [plain(cell).strip().removesuffix(".0") for cell in table.cells[:50, column]]
    way = _UNHEADED if table.names[column] == "1" else _COMPACT
    alone = len(table.of_kind(Kind.NUMBER)) < 2
    dated = sum(way.fullmatch(cell) is not None for cell in cells) > 0.9 * len(cells)
    return column == 0 and dated and not alone and not units_in(table.names[0])


def _numbers_steps(cells: Texts, dates: Texts) -> bool:
    """Whether a column numbers the steps of a day from 1, whatever it is called."""
    numbers = {cell.strip().lstrip("0") for cell in cells}
    is_count = len(numbers) > 22 and numbers == set(map(str, range(1, len(numbers) + 1)))
    return is_count and len(numbers) <= 100 and 2 * len(set(dates)) < len(dates)


def has_clock(cells: Texts) -> bool:
    for cell in cells[:: len(cells) // 7 + 1].tolist() + cells[:3].tolist():
        moment = match_stamp(shape_of(cell))
        if moment[0]["hour"] if moment else re.search(r"\d[.,]\d*[1-9]|\d{9}", cell):
            return True
    return False


def _leads(table: SeriesTable, start: TimeColumn, end: TimeColumn) -> bool:
    """Whether most rows of `end` repeat the next row of `start`."""
    same = table.cells[1:51, start.columns[-1]] == table.cells[:-1][:50, end.columns[-1]]
    return start != end and 2 * int(same.sum()) > same.size
