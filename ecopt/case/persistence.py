"""The forecast that tomorrow will be as today was, or next week as this one."""

import math
from collections.abc import Collection

import numpy as np

from ecopt.case.case import Case
from ecopt.case.time_axis import steps_in
from ecopt.errors import InputError, suggest

PERIOD_HOURS = {"day": 24, "week": 168}
DEFAULT_SERIES = ("members.load_kw", "members.pv_kw", "neighbours.load_kw", "neighbours.pv_kw")


def persisted(case: Case, period: str, series: Collection[str] | None, sight_hours: float) -> list[Case]:
    """The case with its `series` as they were 1, 2... periods before, as many as a plan sees ahead.

    With no such week yet, the latest day that every plan knows stands in, and before that the first step.
    """
    if period not in PERIOD_HOURS:
        raise InputError(f"forecast.persistence: '{period}' is unknown; {suggest(period, PERIOD_HOURS)}")
    tables = {"members": case.members, "neighbours": case.neighbours, **case.devices, "data": case.data}
    known = [f"{name}.{key}" for name, table in tables.items() for key in table if "time" in table[key].dims]
    names = [series] if isinstance(series, str) else series
    for name in (name for name in names or () if name not in known):
        raise InputError(f"forecast.series: '{name}' is no series of the case; {suggest(name, known)}")
    chosen = [name.split(".", 1) for name in (DEFAULT_SERIES if names is None else names) if name in known]
    length, day = (steps_in(case.time, hours, "forecast.persistence") for hours in (PERIOD_HOURS[period], 24))
    steps = np.arange(len(case.time))
    sight = min(math.ceil(sight_hours / case.time.step_hours - 1e-9), len(steps))
    cases = []
    for lag in range(length, sight + length, length):
        source = np.where(steps >= lag, steps - lag, steps - min(day * math.ceil(sight / day), lag)).clip(
            min=0
        )
        changed = {name: tables[name].copy() for name, key in chosen if tables[name][key].size}
        for name, key in (each for each in chosen if each[0] in changed):
            array = tables[name][key]
            changed[name][key] = array.copy(data=array.values.take(source, array.dims.index("time")))
        cases.append(case.replace(**changed))
    return cases
