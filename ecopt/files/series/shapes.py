"""Files that are no table with time running down, rearranged into one."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ecopt.errors import InputError
from ecopt.files.series.layouts import Layout
from ecopt.files.tables.cells import fold
from ecopt.files.tables.grid import Grid
from ecopt.files.tables.kinds import Kind, kinds_of


def reshaped(grid: Grid, layouts: list[Layout]) -> tuple[Grid, Layout] | None:
    """By the first layout with a shape whose title opens the file."""
    opening = fold(" ".join(grid.cells[:4, :12].ravel())[:2000])
    for layout in layouts:
        if layout.shape and layout.has_title(opening):
            return (nem12(grid) if layout.shape == "nem12" else sideways(grid) or grid), layout
    return None


def sideways(grid: Grid) -> Grid | None:
    """A row for each series, below a row of stamps, or of the steps of a day that a title names."""
    kinds = kinds_of(grid.cells[:20])
    for top, row in enumerate(grid.cells[:20]):
        columns = 1 + np.flatnonzero(kinds[top, 1:] != Kind.EMPTY)
        if len(columns) < 3:
            continue
        days = grid.cells[:top][kinds[:top] == Kind.STAMP]
        if (kinds[top, columns] == Kind.STAMP).all():
            times = [["time", *row[columns]]]
        elif len(days) == 1 and (kinds[top, columns] == Kind.CLOCK).all():
            times = [["date", *days.repeat(len(columns))], ["time", *row[columns]]]
        elif len(days) == 1 and [_step_number(cell) for cell in row[columns]] == [
            *range(1, len(columns) + 1)
        ]:
            times = [["date", *days.repeat(len(columns))], ["period", *map(str, range(1, len(columns) + 1))]]
        else:
            continue
        series = grid.cells[top + 1 :, [0, *columns]]
        series = series[(kinds_of(series[:, 1:]) == Kind.NUMBER).any(axis=1)]
        cells = np.vstack([np.array(times, dtype=object), series]).T
        return replace(grid, cells=cells, lines=np.full(len(cells), grid.lines[top]))
    return None


def _step_number(cell: str) -> int | None:
    """Of "7", or of "H2Q3", the third quarter of the second hour."""
    if quarter := re.fullmatch(r"H([0-9]{1,2})Q([1-4])", cell.strip()):
        return 4 * (int(quarter[1]) - 1) + int(quarter[2])
    return int(cell) if re.fullmatch("[0-9]{1,3}", cell.strip()) else None


def nem12(grid: Grid) -> Grid:
    """AEMO's records as a long table: 200 opens a channel, 300 is a day, 400 flags some of its steps."""
    several = len({"".join(row[1:2]) for row in grid.cells if row[0].strip() == "200"}) > 1
    parts, lines = [np.array([["channel", "unit", "time", "value"]], dtype=object)], [grid.lines[:1]]
    channel, unit, spans = "", "", np.empty(0, object)
    for cells, line in zip(grid.cells, grid.lines, strict=True):
        row = [cell.strip() for cell in cells] + [""] * 9
        if row[0] == "200":
            if row[8] not in ("1", "5", "10", "15", "30", "60"):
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
