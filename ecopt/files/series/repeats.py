"""Rows that share a stamp."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.errors import InputError
from ecopt.files.series.dates import DAY
from ecopt.files.series.zones import label


@dataclass(frozen=True)
class Repeats:
    kept: Ints  # one row for each moment, from old to new
    clashes: tuple[int, ...] = ()  # the first moment with two values, and their lines
    is_rule: bool = False  # half of the rows or more would lose their own value

    @classmethod
    def of(cls, utc: Ints, lines: Ints, values: Floats, keep: str | None, notes: list[str]) -> Self:
        rises, empty = np.diff(utc), np.isnan(values)
        if (rises > 0).all():
            return cls(np.arange(len(utc)))
        order = np.lexsort((empty if keep is None else -lines if keep == "last" else lines, utc))
        again = np.r_[False, np.diff(utc[order]) == 0]
        if again.any():
            notes.append(f"{again.sum():,} of its rows repeat a stamp and are left out")
        elif (back := rises < -2 * DAY).any():
            # A spreadsheet that swaps day and month up to the 12th leaves a whole year with no other sign.
            notes.append(f"line {lines[back.argmax() + 1]} goes back in time; rows are sorted by stamp")
        if not (clash := again & ~empty[order]).any():  # an empty row contradicts no other
            return cls(order[~again])
        pair = order[clash.argmax() - 1 :][:2]
        is_rule = 2 * clash.sum() >= max(len(utc), 8) and np.diff(values[order])[clash[1:]].any()
        return cls(order[~again], (utc[pair[0]], *sorted(lines[pair])), bool(is_rule))

    def refusal(self, zone: dt.tzinfo | None, fault: str | None) -> InputError:
        """It advises `duplicates` only if the kept rows have no `fault`, and stand for the others."""
        moment, first, second = self.clashes
        cause = f"line {second}: repeats {label(moment, zone)} of line {first}"
        if self.is_rule:
            return InputError(
                f"{cause}, as most stamps are repeated with other values; "
                "add the time of day if the stamps lack it, or pick one series with where"
            )
        # Clocks go back on a night in autumn, which is April in the south.
        at_change = re.search(r"-(04|10|11)-\d\d 0[0-4]", cause)
        clock = "give the timezone whose clock change repeats it, or if none does, " if at_change else ""
        if fault is not None:
            what, _, advice = fault.partition("; ")
            return InputError(f"{cause}, and without it: {what}; {clock}{advice or 'correct the stamps'}")
        keys = 'give duplicates = "first" or "last" to keep one, or pick one series with where'
        return InputError(f"{cause}; {clock}{keys}")
