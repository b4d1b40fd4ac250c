"""A scenario's series tables, such as { file, column }, replaced by what they name."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from ecopt.case import RawSeries
from ecopt.case.schema import Flag, Number, Positive, parse
from ecopt.case.units import standard
from ecopt.errors import InputError, at, listed
from ecopt.files.series.combining import joined
from ecopt.files.series.series_file import SeriesFile
from ecopt.files.sessions import SessionKeys, stays_of
from ecopt.files.tables.keys import SeriesKeys
from ecopt.files.tables.units import as_unit
from ecopt.files.text import SUFFIXES, beside

_AFTER_READING = {"scale", "offset", "clip_negative", "exchange_rate", "fill", "from_year", "keep_weekdays"}
_DEAREST_KWH = 5  # in EUR and currencies of its size; a usual price above it is one per MWh, or in cents


class Reference(SeriesKeys):
    file: Any = None
    values: Any = None
    scale: Number = 1.0
    offset: Number = 0.0
    clip_negative: Flag = False
    exchange_rate: Positive | None = None

    @property
    def files(self) -> list[str]:
        return self.file if isinstance(self.file, list) else [] if self.file is None else [self.file]

    @model_validator(mode="after")
    def _names_paths(self) -> Self:
        if not all(isinstance(name, str) for name in self.files):
            raise InputError(f"file must be a path or a list of paths, not {self.file!r}")
        return self


class Sessions(SessionKeys):
    file: str


class Slot(NamedTuple):
    """A key of a table that holds a series."""

    place: str
    table: dict[str, Any]
    key: str
    kind: str


@dataclass
class Files:
    """The files of one scenario. Each is parsed once, and let go when its last series is taken."""

    folder: Path
    timezone: str | None  # of stamps that state none
    currency: Any
    exchange_rate: float | Mapping[str, float] | None
    notes: list[str] = field(default_factory=list)
    _parsed: dict[tuple[Any, ...], SeriesFile] = field(default_factory=dict)
    _converted: set[str] = field(default_factory=set)

    def parsed(self, name: str, keys: SeriesKeys) -> SeriesFile:
        memo = (name, keys.sheet, keys.encoding, keys.separator, keys.decimal, keys.layout)
        if memo not in self._parsed:
            self._parsed[memo] = SeriesFile(beside(self.folder, name), keys, name, self.folder)
        return self._parsed[memo]

    def stays(self, given: Mapping[str, Any], place: str) -> list[dict[str, Any]]:
        keys, notes = parse(Sessions, given, place), list[str]()
        with at(place), at(keys.file):
            stays = stays_of(beside(self.folder, keys.file), keys, self.timezone, notes)
        self.notes += [f"{keys.file}: {note}" for note in notes]
        return stays

    def resolve(self, slots: Iterable[Slot]) -> None:
        """Exchange the series tables in place."""
        wanted = []
        for slot in slots:
            if isinstance(given := slot.table[slot.key], str) and given.lower().endswith(SUFFIXES):
                raise InputError(f'{slot.place}: to read a file, write {{ file = "{given}" }}')
            if isinstance(given, Mapping):
                wanted.append((slot, parse(Reference, given, slot.place)))
        uses = Counter(name for _, reference in wanted for name in reference.files)
        read: dict[str, RawSeries] = {}
        for (place, table, key, kind), reference in wanted:
            with at(place):
                changes = reference.model_dump(include=_AFTER_READING, exclude_unset=True)
                if reference.file is None:
                    raw = _given(reference)
                else:
                    memo = kind + repr(reference.model_dump(exclude=_AFTER_READING - {"fill"}))
                    raw = read[memo] = read.get(memo) or self._read(reference, kind)
                    if raw.from_year:  # a typical year has only that one
                        changes.pop("from_year", None)
                table[key] = self._exchanged(replace(raw, **changes))
            uses.subtract(reference.files)
            self._parsed = {memo: file for memo, file in self._parsed.items() if uses[memo[0]]}

    def _read(self, reference: Reference, kind: str) -> RawSeries:
        if reference.values is not None:
            raise InputError("give file or values, not both")
        parts = []
        for name in reference.files:
            with at(name):
                raw = self.parsed(name, reference).series(reference, self.timezone, plain=kind == "plain")
                if raw.unit is None and kind != "plain":
                    self._refuse_unclear_unit(raw, reference, kind == "price")
            parts.append(raw)
        return joined(parts, reference.duplicates)

    def _refuse_unclear_unit(self, raw: RawSeries, reference: Reference, price: bool) -> None:
        """Refuse a series with no unit, if another is as likely as the scenario's."""
        unclear = f"does not state the unit of '{raw.values.name}'"
        if not price and raw.step not in (None, pd.Timedelta(hours=1)):
            raise InputError(f'{unclear}; give unit = "kW", or "kWh" for the energy in each step')
        if price and self.currency in ("EUR", "GBP", "CHF", "USD") and raw.values.count():
            usual = raw.values.abs().median() * abs(reference.scale) * (reference.exchange_rate or 1)
            if usual > _DEAREST_KWH:
                units = f'"{self.currency}/MWh" or "{self.currency}/kWh"'
                raise InputError(f"{unclear}, about {np.round(usual):g}; give unit = {units}")

    def _exchanged(self, raw: RawSeries) -> RawSeries:
        """A series with the scenario's exchange rate, if it is in another currency and has none."""
        stated = standard(raw.unit)[1].removesuffix("/kWh") if raw.unit else "kW"
        if stated in ("kW", self.currency) or raw.exchange_rate is not None or self.exchange_rate is None:
            return raw
        if isinstance(self.exchange_rate, Mapping):
            return replace(raw, exchange_rate=self.exchange_rate.get(stated))
        self._converted.add(stated)
        if len(self._converted) > 1:
            currencies = listed(sorted(self._converted))
            raise InputError(
                f"one exchange_rate cannot serve {currencies}; write it as {{ {stated} = ..., ... }}"
            )
        return replace(raw, exchange_rate=self.exchange_rate)


def _given(reference: Reference) -> RawSeries:
    if reference.values is None:
        raise InputError("give file or values")
    if spare := reference.model_fields_set - _AFTER_READING - {"values", "unit"}:
        raise InputError(f"{listed(sorted(spare))} can only go with file")
    raw = reference.values if isinstance(reference.values, RawSeries) else RawSeries(reference.values)
    return raw if reference.unit is None else replace(raw, unit=as_unit(reference.unit) or reference.unit)
