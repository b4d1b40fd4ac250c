"""Tables with a row for each day and a column for each step."""

import re
from dataclasses import replace

import numpy as np

from ecopt.files.series.dates import DAY
from ecopt.files.series.time_columns import has_clock
from ecopt.files.tables.cells import Flags, Ints, fold
from ecopt.files.tables.kinds import Kind, kind_of, kinds_of
from ecopt.files.tables.table import SeriesTable
from ecopt.files.tables.units import without_unit

_COUNTED = re.compile(r"(?:h|he|hour|stunde|uur|ora|hora|q|period|interval)? ?0?(\d{1,3})")
_TIME_OF_DAY = re.compile(r"[ T]+\d\d?[:.]\d\d([:.]\d\d(\.0+)?)?( ?[AP]M)?\s*$")


def unfolded(table: SeriesTable) -> SeriesTable | None:
    """The same table with a row for each step, if it is one of days."""
    dates = table.of_kind(Kind.STAMP)
    if not dates or len(table.names) < 5:
        return None
    bare = [without_unit(name) for name in table.names]
    times = {column: name for column, name in enumerate(bare) if kind_of(name) == Kind.CLOCK}
    counted = len(times) < 4
    if counted:
        times = {c: match[1] for c, name in enumerate(bare) if (match := _COUNTED.fullmatch(fold(name)))}
        in_order = list(map(int, times.values())) == list(range(1, len(times) + 1))
        if not in_order or len(times) not in (24, 25, 48, 50, 96, 100) or has_clock(table.cells[:, dates[0]]):
            return None
    steps = list(times)
    if times[steps[-1]].zfill(5) < times[steps[-2]].zfill(5) < times[steps[0]].zfill(5):
        steps.reverse()
    others = [column for column in table.of_kind(Kind.STAMP, Kind.TEXT) if column not in times]
    clocks = np.tile(np.array([times[column] for column in steps], dtype=object), len(table.lines))
    values = table.cells[:, steps].ravel()
    days = table.cells[:, others]
    for column in (others.index(c) for c in dates if c in others):  # a spreadsheet adds a time to a date
        days[:, column] = [_TIME_OF_DAY.sub("", cell) for cell in days[:, column]]
    cells = np.column_stack([np.repeat(days, len(steps), axis=0), clocks, values])
    # Counted steps past the end of a short day are empty, and must not reach into the next.
    kept = kinds_of(values) != Kind.EMPTY if counted else slice(None)
    unit = table.names[steps[0]].removeprefix(bare[steps[0]])
    return replace(
        table,
        names=[*(table.names[column] for column in others), "period", f"value{unit}"],
        kinds=[*(table.kinds[c] for c in others), Kind.NUMBER if counted else Kind.CLOCK, Kind.NUMBER],
        cells=cells[kept],
        lines=np.repeat(table.lines, len(steps))[kept],
    )


def padding(wall: Ints, lines: Ints, repeated: Flags, blank: Flags) -> Flags:
    """The autumn day has two rows: one blank after the repeated hour, and one blank before it."""
    found = np.zeros(len(wall), bool)
    for day in np.unique(wall[repeated] // DAY):
        today = wall // DAY == day
        rows, hour = np.unique(lines[today]), wall[today & repeated]
        if len(rows) == 2:
            found |= (lines == rows[0]) & (wall > hour.max()) | (lines == rows[1]) & (wall < hour.min())
    return found & blank
