"""A number, a list or a stamped series, laid on the time axis in the case's units."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats, Ints, Mask
from ecopt.case.align import Source
from ecopt.case.gaps import Fill, fill_gaps, gap_hint, line_of, standard_time
from ecopt.case.time_axis import TimeAxis, to_utc
from ecopt.case.units import to_kw, to_price
from ecopt.errors import InputError, is_number

Kind = Literal["power", "price", "plain"]


@dataclass(frozen=True, eq=False)
class RawSeries:
    """A series with its unit and keys, before a case converts it and lays it on its steps."""

    values: Any
    unit: str | None = None
    scale: float = 1.0
    exchange_rate: float | None = None  # the case's currency for one of the series'
    source: str = ""  # for messages, as are the file's `lines`
    lines: Ints | None = None
    step: pd.Timedelta | None = None  # by default the least distance between two stamps
    fill: Fill | None = None
    filled: Mask | None = None  # the values that a reader has filled already
    from_year: int | None = None  # the year of the series that stands for every year of the case
    notes: tuple[str, ...] = ()  # become the case's warnings
    clip_negative: bool = False  # after `scale`, so that one net meter can give both load and PV
    offset: float = 0.0  # in the case's unit, after `scale` and before `clip_negative`
    keep_weekdays: bool | None = None  # whether `from_year` takes the nearest same weekday for the same date


@dataclass
class Frame:
    """What every series of a case is laid on, and what came up in doing so."""

    time: TimeAxis
    currency: str
    warnings: list[str] = field(default_factory=list)
    filled: dict[str, int] = field(default_factory=dict)
    place: str = ""  # of the table being read
    by_weekday: bool = False  # whether a tariff that was read goes by the weekday


def lay_out(
    given: Any, frame: Frame, key: str, kind: Kind, *, signed: bool = False, endless: bool = False
) -> Floats:
    """One value for each step, or a single one (0-d) that holds in all."""
    raw = given if isinstance(given, RawSeries) else RawSeries(given)
    frame.warnings.extend(raw.notes)
    try:
        values, source = _on_own_steps(raw, frame)
        hours = source.step / 3.6e12 if source else frame.time.step_hours
        if kind == "plain" and raw.unit is not None:
            raise InputError(f"is in {raw.unit}, where a plain number or degrees Celsius are needed")
        factor = (
            to_price(raw.unit, frame.currency, raw.exchange_rate)
            if kind == "price"
            else to_kw(raw.unit, hours)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.asarray(values * (raw.scale * factor) + raw.offset)
        if raw.clip_negative:
            values = np.asarray(np.maximum(values, 0))
        if source is None:
            for fault, found in _faults(values, signed, endless).items():
                if found:
                    raise InputError(f"has {fault}")
            return values
        positions, shares, firsts = source.pieces(frame.time, raw.from_year, bool(raw.keep_weekdays))
        may_matter = frame.by_weekday and key != "pv_kw" and kind != "plain" and raw.keep_weekdays is None
        if may_matter and raw.from_year and source.moves_weekdays(frame.time, raw.from_year):
            raise InputError(
                "from_year moves its weekdays, and the tariff goes by them; "
                "give keep_weekdays = true, or false to keep the dates"
            )
    except InputError as error:
        raise InputError(f"{error} ({raw.source})" if raw.source else error) from None
    # The last entry serves the position -1, outside the series.
    values, filled = fill_gaps(
        np.r_[np.where(source.rows >= 0, values[source.rows], np.nan), np.nan], raw.fill
    )
    if raw.filled is not None:
        filled[:-1] |= raw.filled[source.rows] & (source.rows >= 0)
    # Faults are sought before the mean, which would hide a negative value.
    for fault, found in _faults(values[positions], signed, endless).items():
        if found.any():
            steps = np.logical_or.reduceat(found, firsts)
            where = _where(raw, source, positions[found.argmax()], frame.time, fault, kind)
            raise InputError(f"has {fault} {_when(steps, frame.time)}{where}")
    if (made_up := np.logical_or.reduceat(filled[positions], firsts)).any():
        frame.filled[f"{frame.place}.{key}"] = int(made_up.sum())
        share = f"{made_up.sum():,} of {len(made_up):,} steps"
        first = frame.time.label(frame.time.index[made_up.argmax()])
        frame.warnings.append(f"{frame.place}.{key}: gaps are filled in {share}, the first at {first}")
    # Each step takes the mean of the source over its span, which conserves energy.
    return np.add.reduceat(values[positions] * shares, firsts)


def stamped(given: Any) -> pd.Series | None:
    """The series, if it has stamps."""
    if isinstance(given, xr.DataArray) and given.dims == ("time",) and "time" in given.coords:
        given = given.to_series()
        if isinstance(given.index, pd.DatetimeIndex) and given.index.tz is None:
            given = given.tz_localize("UTC")  # as in a case
    return given if isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex) else None


def _on_own_steps(raw: RawSeries, frame: Frame) -> tuple[Floats, Source | None]:
    values, time = _numbers(raw.values), frame.time
    if (series := stamped(raw.values)) is not None:
        if series.index.tz is None and raw.source and raw.from_year:  # a file's typical year
            series = series.tz_localize(standard_time(time.local.tz))
        elif series.index.tz is None and time.timezone != "UTC":
            raise InputError(
                f'has stamps with no zone; call .tz_localize("{time.timezone}") or .tz_localize("UTC")'
            )
        return values, Source.of(to_utc(series.index, time.timezone), raw.step, time)
    if raw.from_year is not None:
        raise InputError("from_year needs a series with stamps")
    if not values.ndim:
        return values, None
    if len(values) > len(time) and raw.lines is not None:
        frame.warnings.append(f"{raw.source}: only the first {len(time):,} of {len(values):,} rows are used")
    elif len(values) != len(time):
        raise InputError(f"has {len(values):,} values for {len(time):,} steps")
    return values, Source(time.index[0].value, time.step.value, np.arange(len(values)))


def _numbers(given: Any) -> Floats:
    if isinstance(given, dict) and "file" in given:
        raise InputError("only a scenario file names files; in Python, give ecopt.read_series(path, ...)")
    items = given if isinstance(given, list | tuple) else [given] if np.isscalar(given) else []
    for item in items:
        if not (is_number(item) or item is None):
            raise InputError(f"{item!r} is not a number")
    try:
        if getattr(getattr(given, "dtype", None), "kind", "f") in "bcmM":
            raise TypeError
        values = given.to_numpy(float, na_value=np.nan) if isinstance(given, pd.Series) else given
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("must be a number, a list of numbers or a series") from None
    if numbers.ndim > 1:
        raise InputError(f"must be one series, not a table of shape {numbers.shape}")
    return numbers


def _faults(values: Floats, signed: bool, endless: bool) -> dict[str, Mask]:
    return {
        "no value": np.isnan(values),
        "an infinite value": np.isinf(values) & (not endless),
        "a negative value": (values < 0) & (not signed),
    }


def _when(steps: Mask, time: TimeAxis) -> str:
    more = f" and {steps.sum() - 1:,} more" if steps.sum() > 1 else ""
    return f"at {time.label(time.index[steps.argmax()])}{more}"


def _where(raw: RawSeries, source: Source, position: int, time: TimeAxis, fault: str, kind: Kind) -> str:
    """The end of a message: the file, the line and the key that helps."""
    place = [raw.source] if raw.source else []
    if position < 0:
        span = ", ".join([*place, f"which runs from {source.span(time)}"])
        other_year = "" if raw.from_year else ", or from_year to lay one of its years on the case"
        zero = ', or if it is 0 outside, fill = "zero"' if kind == "power" else ""
        return f" ({span}); give time.start and time.end within that{other_year}{zero}"
    if raw.lines is not None and source.rows[position] >= 0:
        place.append(line_of(raw.lines[source.rows[position]]))
    hint = ""
    if fault == "no value":
        row, series = source.rows[position], stamped(raw.values)
        stamp = None if series is None or row < 0 else series.index[row]
        hint = f"; {gap_hint(stamp, raw.fill, price=kind != 'power')}"
    elif fault == "a negative value":
        hint = "; give scale = -1 to turn its sign, or clip_negative = true to take such values as 0"
    return f" ({', '.join(place)}){hint}" if place else ""
