"""The one reader of series, behind scenario files, the command and the Python API."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecopt.case import RawSeries
from ecopt.case.gaps import fill_gaps, gap_hint, line_of
from ecopt.case.schema import parse
from ecopt.errors import InputError, at
from ecopt.files.series.combining import joined
from ecopt.files.series.series_file import SeriesFile
from ecopt.files.tables.keys import SeriesKeys


@dataclass(frozen=True, eq=False, repr=False)
class FileSeries(RawSeries):
    """A series with no gaps, which a Case takes as it is. `values` is a pandas Series."""

    @property
    def filled_count(self) -> int:
        return 0 if self.filled is None else int(self.filled.sum())

    def to_dict(self) -> dict[str, Any]:
        """The series for JSON. `time` is in UTC, and None if there are no stamps or they have no zone."""
        time = None
        if isinstance(self.values.index, pd.DatetimeIndex) and self.values.index.tz is not None:
            utc = self.values.index.tz_convert(None).to_numpy()
            time = np.datetime_as_string(utc, unit="s", timezone="UTC").tolist()
        return {
            "time": time,
            "values": self.values.tolist(),
            "unit": self.unit,
            "column": self.values.name,
            "step_minutes": None if self.step is None else self.step.total_seconds() / 60,
            "filled": self.filled_count,
            "warnings": list(self.notes),
        }

    def summary(self) -> str:
        """A few lines by which a user can tell whether the file was understood."""
        values, rows = self.values, {"file": self.source, "column": str(self.values.name)}
        if isinstance(values.index, pd.DatetimeIndex):
            rows["start"] = f"{values.index[0]:%Y-%m-%d %H:%M %Z}"
        rows["steps"] = f"{len(values):,}"
        if self.step is not None:
            rows["steps"] += f" of {self.step.total_seconds() / 60:g} min"
            rows["end"] = f"{values.index[-1] + self.step:%Y-%m-%d %H:%M %Z}"
        rows["values"] = f"{values.min():.4g} to {values.max():.4g} {self.unit}, mean {values.mean():.4g}"
        if self.step is not None and self.unit == "kW":
            rows["energy"] = f"{values.sum() * self.step.total_seconds() / 3600:,.3f} kWh"
        if self.filled_count:
            rows["filled"] = f"{self.filled_count:,} of the steps"
        return "\n".join(f"{name:8}{text}" for name, text in rows.items())

    def __repr__(self) -> str:
        return f"<FileSeries '{self.values.name}' of {self.source}: {len(self.values)} values in {self.unit}>"


def read_series(
    path: str | PathLike[str] | Sequence[str | PathLike[str]],
    column: str | int | Sequence[str | int] | None = None,
    timezone: str | None = None,
    **keys: Any,
) -> FileSeries:
    """Read a CSV or xlsx file, or several that follow each other, as kW or as a price per kWh.

    The other keys settle what a file leaves unclear, and are listed in docs/reading-files.md.
    """
    given = parse(SeriesKeys, {"column": column, "timezone": timezone, **keys}, "read_series")
    parts = []
    for each in [path] if isinstance(path, str | PathLike) else path:
        with at(each):
            parts.append(SeriesFile(Path(each), given, str(each)).series(given))
    raw = joined(parts, given.duplicates)
    with at(raw.source):
        if raw.unit is None:
            hint = 'give unit, such as "kW", "kWh" or "EUR/MWh"'
            raise InputError(f"does not state the unit of '{raw.values.name}'; {hint}")
        if raw.values.isna().all():
            raise InputError(f"the column '{raw.values.name}' is empty")
        values, filled = fill_gaps(raw.values.to_numpy(), given.fill)
        if (gaps := np.isnan(values)).any():
            first = int(gaps.argmax())
            stamp = raw.values.index[first]
            when = f" for {stamp:%Y-%m-%d %H:%M %Z}" if isinstance(stamp, pd.Timestamp) else ""
            more = f" and {gaps.sum() - 1:,} more" if gaps.sum() > 1 else ""
            line = "" if raw.lines is None else f"{line_of(raw.lines[first])}: "
            hint = gap_hint(stamp, given.fill, price="/" in raw.unit)
            raise InputError(f"{line}has no value{when}{more}; {hint}")
    filled = filled if raw.filled is None else filled | raw.filled
    series = pd.Series(values, raw.values.index, name=raw.values.name)
    raw = replace(raw, values=series, filled=filled, fill=given.fill, keep_weekdays=given.keep_weekdays)
    raw = replace(raw, from_year=raw.from_year or given.from_year)
    return FileSeries(**vars(raw))
