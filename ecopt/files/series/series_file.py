"""One parsed file, from which any of its series can be taken."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Ints
from ecopt.case import RawSeries
from ecopt.case.units import standard
from ecopt.errors import InputError, listed, suggest
from ecopt.files.series import columns
from ecopt.files.series.combining import added, without_empty_ends
from ecopt.files.series.file_times import RowTimes
from ecopt.files.series.layouts import fitting, providers, read_layouts
from ecopt.files.series.readings import differences, is_total_of, refuse_readings
from ecopt.files.series.shapes import table_and_layout, unfolded
from ecopt.files.series.stated_unit import stated_unit
from ecopt.files.series.steps import Steps
from ecopt.files.series.time_columns import refuse_unread_times, time_columns
from ecopt.files.tables.cells import fold, refuse_rows
from ecopt.files.tables.grid import read_grid
from ecopt.files.tables.keys import SeriesKeys
from ecopt.files.tables.kinds import Kind
from ecopt.files.tables.numerals import read_numbers
from ecopt.files.tables.units import as_unit, without_unit
from ecopt.files.text import beside
from ecopt.outcome.paths import without_folders


class SeriesFile:
    """A parsed file. The path of a layout starts from `folder`."""

    def __init__(self, path: Path, keys: SeriesKeys, source: str, folder: Path = Path()) -> None:
        layouts = providers() if keys.layout is None else read_layouts(beside(folder, keys.layout))
        table, self.layout = table_and_layout(read_grid(path, keys), layouts)
        self.source = without_folders(source)
        self.table = unfolded(table) or table
        self._day_rows = self.table is not table
        self._taken = {column for time in time_columns(self.table) for column in time.columns}
        self._values = columns.value_columns(self.table, self._taken)
        self._row_times: dict[object, RowTimes] = {}
        self._labels: dict[object, tuple[str, pd.Categorical] | None] = {}

    def names(self, keys: SeriesKeys) -> dict[str, dict[str, Any]]:
        """The series of a wide or a long table by name, each with the keys that select it."""
        if long := self._long(keys, self._rows(keys)):
            title, labels = long
            if keys.column is None:
                return {name: {"column": name} for name in labels.categories}
            return {name: {"where": {**(keys.where or {}), title: name}} for name in labels.categories}
        if keys.column is not None:
            raise InputError("is no long table, so columns and column cannot both be given")
        empty = [c for c in self.table.of_kind(Kind.EMPTY) if self.table.names[c] != str(c + 1)]
        names = [self.table.names[column] for column in sorted(self._values + empty)]
        found = {without_unit(name): {"column": name} for name in names}
        if len(found) < len(names):
            twice = pd.Index(map(without_unit, names))
            raise InputError(f"has two columns for '{twice[twice.duplicated()][0]}'; rename one")
        return found

    def series(self, keys: SeriesKeys, default_zone: str | None = None, *, plain: bool = False) -> RawSeries:
        """A series in kW or as a price per kWh, if the unit and the step are known. Gaps are NaN.

        A `plain` series may state a unit that is none of these, such as gCO2/kWh.
        """
        if keys.cumulative is None and self.layout.cumulative is not None:
            keys = keys.model_copy(update={"cumulative": self.layout.cumulative})
        wanted = keys.column if isinstance(keys.column, list) else [keys.column]
        parts = [self._series(keys, name, default_zone, plain) for name in wanted]
        raw = parts[0] if len(parts) == 1 else added(parts, idle_is_empty=not keys.cumulative)
        return raw if keys.fill == "zero" else without_empty_ends(raw)

    def _series(
        self, keys: SeriesKeys, wanted: str | None, default_zone: str | None, plain: bool
    ) -> RawSeries:
        notes = list(self.table.notes)
        column, rows, name = self._select(keys, wanted, notes)
        values, typed = self._numbers(column, rows, keys)
        unit = self._unit(keys, column, rows, typed, notes, plain)
        factor, target, per_step = (1.0, None, False) if unit is None else standard(unit)
        steps, zone, ends, filled = Steps.of_rows(values, self.table.lines[rows]), None, False, None
        if times := self._times(keys):
            zone = times.zone(keys.timezone, default_zone, notes)
            if total := keys.stamps is None and self._total(values, rows, times):
                keys = keys.model_copy(update={"stamps": "end"})
                notes.append(
                    f"each value is the rise of '{total}' up to its row, so its stamps end their steps"
                )
            steps, ends = times.steps(rows, values, zone, keys, energy=per_step)
            notes += steps.notes
        if year := times.typical_year if times else None:
            notes.append(f"is a typical year, shown as {year} and laid on a case by its dates")
        if keys.cumulative:
            steps, filled = differences(steps, unit, keys.fill, ends=ends)
        elif keys.cumulative is None:
            refuse_readings(steps.values, unit)
        values, index = steps.values, steps.index(zone) if times else None
        if times and times.column.is_yearless and zone is None:  # the case's zone will hold
            index = steps.index(None).tz_localize(None)
        if steps.step or not per_step:
            with np.errstate(over="ignore"):
                values, unit = values * factor / (steps.lengths / 3600 if per_step else 1), target
            refuse_rows(np.isinf(values), steps.lines, "the value is too large")
        return RawSeries(
            pd.Series(values, index, name=name),
            unit,
            source=self.source,
            lines=steps.lines,
            step=pd.Timedelta(seconds=steps.step) if steps.step else None,
            filled=filled,
            from_year=year,
            notes=tuple(f"{self.source}: {note}" for note in notes),
        )

    def _total(self, values: Floats, rows: Ints, times: RowTimes) -> str | None:
        """The column of a running total whose rises are these values, where the stamps' ends are unstated."""
        first = np.argsort(times.wall(rows[:500]), kind="stable")
        for column in self._values if times.leaves_marks_open and 1 < len(self._values) < 10 else ():
            with suppress(InputError):
                if is_total_of(self._numbers(column, rows[first], SeriesKeys())[0], values[first]):
                    return self.table.names[column]
        return None

    def _times(self, keys: SeriesKeys) -> RowTimes | None:
        """The rows' stamps, or None if the rows are taken in their order."""
        if keys.time_column is False:
            return None
        if keys.time_column is None and not self._taken:
            refuse_unread_times(self.table)
            return None
        memo = (keys.time_column, keys.date_order)
        if memo not in self._row_times:
            self._row_times[memo] = RowTimes(self.table, self.layout, keys, day_rows=self._day_rows)
        return self._row_times[memo]

    def _rows(self, keys: SeriesKeys) -> Ints:
        return np.flatnonzero(columns.rows_where(self.table, keys.where or {}))

    def _select(self, keys: SeriesKeys, wanted: str | None, notes: list[str]) -> tuple[int, Ints, str]:
        """The column, its rows and its name. In a long table `wanted` may name the rows."""
        table, layout, rows, label = self.table, self.layout, self._rows(keys), None
        wanted = wanted and columns.with_suffix(table, layout, wanted)
        long = self._long(keys, rows)
        if long is not None:
            title, labels = long
            names = list(labels.categories)
            if wanted is not None and (wanted in names or not columns.matching(table.names, wanted)):
                label, wanted = layout.series_name(wanted), None
            label = label or (layout.series if layout.series in names else None)
            if label is None and len(names) > 1:
                raise InputError(
                    f"holds a series for each of {listed(names)}; give one as column, "
                    f'a list of those to add, or pick with where = {{ "{title}" = ... }}'
                )
            if len(found := columns.matching(names, label or names[0])) != 1:
                raise InputError(f"has no column or '{title}' called '{label}'; {suggest(label, names)}")
            rows = rows[labels.codes == found[0]]
            others = [name for name in names if name not in (*layout.series_words.values(), names[found[0]])]
            if layout.series_words and others:
                notes.append(f"the rows of {listed(others)} under '{title}' are not read")
        elif wanted is not None and not columns.matching(table.names, wanted):
            # A long table of one series, such as the prices of one area.
            for column in table.of_kind(Kind.TEXT):
                if {fold(text) for text in pd.unique(table.cells[rows, column])[:2]} == {fold(wanted or "")}:
                    label, wanted = wanted, None
        if wanted is None:
            values = [
                c for c in self._values if table.names[c] not in (keys.time_column, *(keys.where or ()))
            ]
            column = columns.default_column(table, self.layout, values)
        else:
            offered = () if wanted in table.names else columns.offered_names(table.names, self._values)
            column = columns.column_named(table.names, wanted, offered)
        return column, rows, label or table.names[column]

    def _long(self, keys: SeriesKeys, rows: Ints) -> tuple[str, pd.Categorical] | None:
        """The name and the texts of the column that tells a long table's series apart, if it is one."""
        memo = (keys.time_column, keys.date_order, str(keys.where))
        if memo not in self._labels:
            times = self._times(keys)
            wall = None if times is None else times.wall(rows)
            others = set(self.table.of_kind(Kind.TEXT, Kind.NUMBER)) - self._taken - set(self._values)
            self._labels[memo] = columns.series_labels(self.table, self.layout, sorted(others), rows, wall)
        return self._labels[memo]

    def _numbers(self, column: int, rows: Ints, keys: SeriesKeys) -> tuple[Floats, set[str]]:
        table = self.table
        others = (table.cells[:2000, other] for other in self._values[:50])
        usual = self.layout.decimal or table.usual_decimal
        values, typed = read_numbers(
            table.cells[rows, column], table.lines[rows], keys.decimal, usual, others, fillable=True
        )
        if self.layout.zero_status and (empty := np.flatnonzero(np.isnan(values))).size:
            for other in table.of_kind(Kind.TEXT):
                status = columns.labels_of(table.cells[rows[empty], other])
                zero = [bool(fitting(self.layout.zero_status, text)) for text in status.categories]
                values[empty[np.array(zero)[status.codes]]] = 0
        return values, typed

    def _unit(
        self, keys: SeriesKeys, column: int, rows: Ints, typed: set[str], notes: list[str], plain: bool
    ) -> str | None:
        unit = keys.unit and (as_unit(keys.unit) or keys.unit)
        try:
            stated = stated_unit(self.table, self.layout, column, rows, typed)
        except InputError:  # which the key is there to settle
            if unit is None and not plain:
                raise
            return unit
        if unit and stated not in (None, unit):
            notes.append(f"states {stated}, and is read as {unit}")
        return stated if unit is None else unit
