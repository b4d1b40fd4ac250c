"""Files that are no table with time running down, rearranged into one."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ecopt.arrays import Ints, Mask
from ecopt.errors import InputError
from ecopt.files.series.dates import DAY
from ecopt.files.series.layouts import Layout, recognise
from ecopt.files.series.time_columns import has_clock, runs_sideways
from ecopt.files.tables.cells import fold
from ecopt.files.tables.grid import Grid
from ecopt.files.tables.kinds import Kind, kind_of, kinds_of
from ecopt.files.tables.table import SeriesTable, find_table
from ecopt.files.tables.units import without_unit

_COUNTED = re.compile(r"(?:h|he|hour|stunde|uur|ora|hora|q|period|interval)? ?0?(\d{1,3})")
_TIME_OF_DAY = re.compile(r"[ T]+\d\d?[:.]\d\d([:.]\d\d(\.0+)?)?( ?[AP]M)?\s*$")


def table_and_layout(grid: Grid, layouts: list[Layout]) -> tuple[SeriesTable, Layout]:
    """A grid's table and its layout. One with a shape or a header is known by a title that opens the file."""
    opening = fold(" ".join(grid.cells[:4, :12].ravel())[:2000])
    for layout in layouts:
        if layout.header and layout.has_title(opening):
            cells = grid.cells.copy()
            cells[0] = (layout.header + [""] * cells.shape[1])[: cells.shape[1]]
            return find_table(replace(grid, cells=cells)), layout
        if layout.shape and layout.has_title(opening):
            return find_table(_nem12(grid) if layout.shape == "nem12" else _sideways(grid)), layout
    table = find_table(grid)
    if runs_sideways(table) and not table.of_kind(Kind.STAMP):
        table = find_table(_sideways(grid))
    return table, recognise(layouts, table.names, table.remarks)


def _sideways(grid: Grid) -> Grid:
    """The grid turned, if its series are rows below one of stamps, or of the steps of a day in a title."""
    kinds = kinds_of(grid.cells[:20])
    for top, row in enumerate(grid.cells[:20]):
        columns = 1 + np.flatnonzero(kinds[top, 1:] != Kind.EMPTY)
        if len(columns) < 3:
            continue
        days, counts = grid.cells[:top][kinds[:top] == Kind.STAMP], list(range(1, len(columns) + 1))
        if (kinds[top, columns] == Kind.STAMP).all():
            times = [["time", *row[columns]]]
        elif len(days) == 1 and (kinds[top, columns] == Kind.CLOCK).all():
            times = [["date", *days.repeat(len(columns))], ["time", *row[columns]]]
        elif len(days) == 1 and list(map(_step_number, row[columns])) == counts:
            times = [["date", *days.repeat(len(columns))], ["period", *map(str, counts)]]
        else:
            continue
        series = grid.cells[top + 1 :, [0, *columns]]
        series = series[(kinds_of(series[:, 1:]) == Kind.NUMBER).any(axis=1)]
        cells = np.vstack([np.array(times, dtype=object), series]).T
        return replace(grid, cells=cells, lines=np.full(len(cells), grid.lines[top]))
    return grid


def _step_number(cell: str) -> int | None:
    """The number of a step, written as "7", or as "H2Q3" for the third quarter of the second hour."""
    if quarter := re.fullmatch(r"H([0-9]{1,2})Q([1-4])", cell.strip()):
        return 4 * (int(quarter[1]) - 1) + int(quarter[2])
    return int(cell) if re.fullmatch("[0-9]{1,3}", cell.strip()) else None


def _nem12(grid: Grid) -> Grid:
    """AEMO's records as a long table: 200 opens a channel, 300 is a day, 400 flags some of its steps."""
    several = len({"".join(row[1:2]) for row in grid.cells if row[0].strip() == "200"}) > 1
    parts, lines = [np.array([["channel", "unit", "time", "value"]], dtype=object)], [grid.lines[:1]]
    channel, unit, spans = "", "", np.empty(0, object)
    for cells, line in zip(grid.cells, grid.lines, strict=True):
        row = [cell.strip() for cell in cells] + [""] * 9
        if row[0] == "200":
            if row[8].lstrip("0") not in ("1", "5", "10", "15", "30", "60"):
                raise InputError(f"line {line}: the NEM12 interval length {row[8]!r} is not 5, 15 or 30")
            channel, unit = f"{row[1]} {row[4]}" if several else row[4], row[7]
            clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1441, int(row[8]))]
            spans = np.array([f" {a} - {b}" for a, b in pairwise(clocks)], dtype=object)
        elif row[0] == "300":
            count = next((n for n, cell in enumerate(row[2:]) if cell[:1].isalpha()), None)
            if (count := len(list(filter(None, row[2:]))) if count is None else count) != len(spans):
                raise InputError(
                    f"line {line}: the NEM12 day has {count} values, where its record 200 needs {len(spans)}"
                )
            day = np.empty((count, 4), object)
            day[:, :2], day[:, 2] = (channel, unit), f"{row[1][:4]}-{row[1][4:6]}-{row[1][6:]}" + spans
            day[:, 3] = "" if row[2 + count] == "N" else row[2 : 2 + count]  # null data is written as 0
            parts.append(day)
            lines.append(np.full(count, line))
        elif row[0] == "400" and row[3] == "N" and (row[1] + row[2]).isdecimal() and len(parts) > 1:
            parts[-1][int(row[1] or 1) - 1 : int(row[2] or 0), 3] = ""
    if len(parts) == 1:
        raise InputError("is a NEM12 file with no record 300, which would hold the values")
    return replace(grid, cells=np.vstack(parts), lines=np.concatenate(lines))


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


def padding(wall: Ints, lines: Ints, repeated: Mask, blank: Mask) -> Mask:
    """The blanks that pad autumn's day to two rows: after the repeated hour in one, and before it in one."""
    found = np.zeros(len(wall), bool)
    for day in np.unique(wall[repeated] // DAY):
        today = wall // DAY == day
        rows, hour = np.unique(lines[today]), wall[today & repeated]
        if len(rows) == 2:
            found |= (lines == rows[0]) & (wall > hour.max()) | (lines == rows[1]) & (wall < hour.min())
    return found & blank
