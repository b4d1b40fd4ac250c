"""Series joined in time, added up, or cut to their values."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ecopt.case import RawSeries
from ecopt.errors import InputError, at, listed
from ecopt.files import limits


def without_empty_ends(raw: RawSeries) -> RawSeries:
    """A series from its first value to its last. An export of a running year has rows for days to come."""
    known = np.flatnonzero(raw.values.notna())
    if raw.step is None or not known.size or known[-1] - known[0] + 1 == len(raw.values):
        return raw
    kept = slice(known[0], known[-1] + 1)
    if raw.lines is not None and (np.delete(raw.lines, kept) < 0).any():
        return raw  # an empty row far from the others is a damaged one
    values = raw.values.iloc[kept]
    span = f"{values.index[0]:%Y-%m-%d %H:%M} to {values.index[-1] + raw.step:%Y-%m-%d %H:%M}"
    left = f"its {len(raw.values) - len(values):,} empty steps beyond are left out"
    notes = (*raw.notes, f"{raw.source}: has values from {span}, and {left}")
    lines = None if raw.lines is None else raw.lines[kept]
    filled = None if raw.filled is None else raw.filled[kept]
    return replace(raw, values=values, lines=lines, filled=filled, notes=notes)


def added(parts: list[RawSeries], *, idle_is_empty: bool) -> RawSeries:
    """The sum of one file's series, such as a meter's registers for two tariffs."""
    first, names = parts[0], [str(part.values.name) for part in parts]
    if len(set(names)) < len(names):
        raise InputError(f"column names one series twice, in {listed(names)}")
    if len({(part.unit, part.step) for part in parts}) > 1:
        raise InputError(f"{listed(names)} differ in their units or steps, so they cannot be added")
    index = first.values.index if first.step is None else _steps_over(parts, first.step)
    values = np.full((len(parts), len(index)), np.nan)
    lines, filled = np.full(len(index), np.nan), np.zeros(len(index), bool)
    for row, part in zip(values, parts, strict=True):
        if ((places := index.get_indexer(part.values.index)) < 0).any():
            raise InputError(f"{listed(names)} differ in their stamps, so they cannot be added")
        assert part.lines is not None
        row[places], lines[places] = part.values, np.fmax(lines[places], part.lines)
        filled[places] |= False if part.filled is None else part.filled
    notes, empty = list(dict.fromkeys(note for part in parts for note in part.notes)), np.isnan(values)
    if idle_is_empty and (idle := empty & ~empty.all(axis=0)).any():
        values[idle] = 0
        notes.append(f"{first.source}: in {idle.any(axis=0).sum():,} steps an empty column is added as 0")
    lines = pd.Series(lines).ffill().to_numpy(np.int64)
    total = pd.Series(values.sum(axis=0), index, name=" + ".join(names))
    return replace(first, values=total, lines=lines, filled=filled, notes=tuple(notes))


def joined(parts: list[RawSeries], duplicates: str | None) -> RawSeries:
    """Files that follow each other as one series, in the longest step that fits them all."""
    if len(parts) == 1:
        return parts[0]
    if not parts:
        raise InputError("the list of files is empty")
    first = parts[0]
    for part in parts:
        if part.step is None:
            raise InputError(f"{part.source}: needs stamps, to be joined with other files")
        zones_differ = (part.values.index.tz is None) != (first.values.index.tz is None)
        if part.from_year != first.from_year or zones_differ:
            raise InputError(f"{part.source}: a typical year cannot be joined with another year")
        if part.unit != first.unit or (part.unit is None and part.step != first.step):
            raise InputError(f"{part.source}: its unit is not that of {first.source}; give unit")
    for early, late in pairwise(sorted(parts, key=lambda part: part.values.index[0])):
        if duplicates is None and late.values.index[0] < early.values.index[-1] + early.step:
            assert late.lines is not None
            until = f"{early.values.index[-1] + early.step:%Y-%m-%d %H:%M %Z}"
            raise InputError(
                f"{late.source}, line {late.lines[0]}: overlaps {early.source}, which runs to {until}; "
                'give duplicates = "first" or "last" to say which of the listed files counts'
            )
    source = " and ".join(part.source for part in parts)
    offsets = [(part.values.index[0] - first.values.index[0]).value for part in parts]
    step = pd.Timedelta(math.gcd(*offsets, *(pd.Timedelta(part.step).value for part in parts)))
    with at(source):
        index = _steps_over(parts, step)
    values, filled = np.full(len(index), np.nan), np.zeros(len(index), bool)
    for part in parts[:: -1 if duplicates == "first" else 1]:
        own = np.repeat(np.arange(len(part.values)), part.step // step)
        known = np.flatnonzero(part.values.notna().to_numpy()[own])
        places = (part.values.index[0] - index[0]) // step + known
        values[places] = part.values.to_numpy()[own[known]]
        filled[places] = False if part.filled is None else part.filled[own[known]]
    notes = tuple(note for part in parts for note in part.notes)
    series = pd.Series(values, index, name=first.values.name)
    return replace(first, values=series, source=source, lines=None, step=step, filled=filled, notes=notes)


def _steps_over(parts: list[RawSeries], step: pd.Timedelta) -> pd.DatetimeIndex:
    """The steps from the earliest start of the parts to their latest end."""
    start = min(part.values.index[0] for part in parts)
    count = (max(part.values.index[-1] + part.step for part in parts) - start) // step
    limits.within(count, limits.STEPS, "steps")
    return pd.date_range(start, periods=count, freq=step, name="time")
