"""A meter's running total, whose differences are the energy."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints, Mask
from ecopt.case.gaps import Fill, fill_gaps
from ecopt.case.units import standard
from ecopt.errors import InputError
from ecopt.files.series.steps import Steps


def refuse_readings(values: Floats, unit: str | None) -> None:
    """Refuse values that hardly ever fall, unless they could be a short or an even ramp."""
    if unit is not None and not standard(unit)[2]:
        return
    known = values[~np.isnan(values)]
    changes = np.diff(known)
    rises, falls = changes[changes > 0], int((changes < 0).sum())
    if len(changes) < 3 or len(rises) < max(3 * falls, 1):
        return
    uneven = len(changes) > 40 and len(np.unique(changes.round(9))) > 10 and len(rises) >= 10 * falls
    # A glitch must not move the measures of the level and of the rise.
    small = np.median(rises) < np.median(known) / 200 if falls else changes.mean() < known[0] / 200
    if uneven or small:
        raise InputError(
            f"{'hardly ever' if falls else 'never'} falls, like the readings of a meter; "
            "give cumulative = true or false"
        )


def is_total_of(readings: Floats, values: Floats) -> bool:
    """Whether each value is a meter's rise since the row before, in any unit, and not its next rise."""
    rises = np.diff(readings)
    known = np.isfinite(rises + values[1:] + values[:-1])
    rises, ending, starting = rises[known], values[1:][known], values[:-1][known]
    if len(rises) < 6 or (rises < 0).any() or not (rises.any() and ending.sum() > 0):
        return False
    scale = ending.sum() / rises.sum()
    if scale * readings[0] <= 1.01 * values[0]:  # a spreadsheet's own sum, which shows nothing
        return False
    return bool(4 * np.abs(scale * rises - ending).sum() < np.abs(scale * rises - starting).sum())


def differences(steps: Steps, unit: str | None, fill: Fill | None, *, ends: bool) -> tuple[Steps, Mask]:
    """The energy between readings, and where it is made up. A linear fill keeps the meter's total."""
    firsts = np.flatnonzero(steps.opens_row)  # a long row stands in several steps, and is one reading
    values, lines, spans = steps.values[firsts], steps.lines[firsts], np.diff(firsts, append=len(steps.lines))
    if unit is None or not standard(unit)[2] or len(values) < 2:
        raise InputError("cumulative needs at least two readings in Wh, kWh or MWh; give unit")
    known = np.flatnonzero(~np.isnan(values))
    changes = np.diff(values[known])
    if (falls := np.flatnonzero(changes < 0)).size:
        place = f"line {lines[known[falls[0] + 1]]}: the meter's reading falls"
        if len(falls) > 1 and 3 * len(falls) > (changes > 0).sum():
            raise InputError(f"{place}, too often for a running total; give cumulative = false")
        if fill is None:
            raise InputError(
                f'{place}, by a glitch, a reset or a new meter; give fill = "linear" to bridge it'
            )
        values[known[_glitches(values[known], falls)]] = np.nan
    values, filled = fill_gaps(values, "linear" if fill == "linear" else None)
    energy = np.diff(values)
    energy[energy < 0] = np.nan  # what a meter counted across its restart is not known
    steps, spans = (steps[spans[0] :], spans[1:]) if ends else (steps[: -spans[-1]], spans[:-1])
    steps = replace(steps, values=energy.repeat(spans), lines=lines[1:].repeat(spans))
    return steps, (filled[1:] | filled[:-1]).repeat(spans)


def _glitches(readings: Floats, falls: Ints) -> Mask:
    """The readings that leave the total and jump back to it. After other falls the meter counts anew."""
    wrong = np.zeros(len(readings), bool)
    for at in falls:
        if wrong[at]:
            continue
        high, low = readings[at : at + 2]
        back = at + 1 + int((readings[at + 1 :] >= high).argmax())
        since = at - int((readings[at::-1] <= low).argmax())
        dip = back > at + 1 and readings[back] - readings[back - 1] >= (high - low) / 2
        spike = since < at and readings[since + 1] - readings[since] >= (high - low) / 2 and low > high / 1e9
        if dip and not (spike and at - since < back - at - 1):
            wrong[at + 1 : back] = True
        elif spike:
            wrong[since + 1 : at + 1] = True
    return wrong
