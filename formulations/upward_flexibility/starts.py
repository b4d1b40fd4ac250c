"""The offer for many starts over the horizon, with many windows to a model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ecopt import InputError, Result, Study, current_settings
from ecopt.case import whole_steps, window_steps

from .models import best_offer
from .windows import Windows

_MANY_HOMES = 200  # from which one window at a time is solved fastest
_CELLS = 20_000  # homes × steps in one model of many windows


def offers_by_start(windows: Windows, minutes: float) -> tuple[pd.DataFrame, dict[str, Result]]:
    """The best offer and the heuristic's for starts `minutes` apart, and each model's status and checks."""
    time, homes, hours = windows.case.time, windows.case.members.sizes["member"], windows.request.hours
    if hours is None:
        raise InputError("every_minutes: needs hours, the length of each offer")
    first = window_steps(time, None, hours)
    starts = np.arange(0, len(time) - first.size + 1, whole_steps(time, minutes / 60, "every_minutes"))
    size = 1 if homes >= _MANY_HOMES else max(_CELLS // (homes * first.size), 1)
    waiting = np.split(starts, range(size, len(starts), size))[::-1]
    offers, parts = np.full((len(time), 2), np.nan), {}
    while waiting:
        batch = waiting.pop()
        name = f"the starts from {time.label(time.index[batch[0]])}"
        current_settings().progress(name)
        result, plan = best_offer(windows.cut(first + batch[:, None]), windows.request, even=False)
        if result.status == "infeasible":
            # Limits that no schedule can keep cost only the windows that they concern.
            waiting += np.array_split(batch, 2)[::-1] if len(batch) > 1 else []
            continue
        if result.schedule is not None:
            offers[batch] = np.c_[np.atleast_1d(result.data.offer.values), plan.offer.values]
        parts[name] = replace(result, case=None, schedule=None)
    return pd.DataFrame(offers, time.local.rename("start"), ["best_kw", "heuristic_kw"]).iloc[starts], parts


def with_starts(study: Study, offers: pd.DataFrame, parts: dict[str, Result]) -> Study:
    """The study with the offers by start. The models behind them count in its status, checks and time."""
    whole, lost = Study.of(study.cases | parts, "best"), offers.index[offers.best_kw.isna()]
    note = f"there is no offer at {len(lost):,} of {len(offers):,} starts, the first at {lost.min()}"
    return replace(study, status=whole.status, checks=whole.checks, seconds=whole.seconds).extended(
        kpis={f"{name}_offer_kw": offers.best_kw.agg(name) for name in ("min", "mean", "max")},
        tables={"offer by start": offers},
        warnings=[note] if len(lost) else [],
    )
