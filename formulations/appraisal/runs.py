"""The runs of an appraisal: each controller, and the same community under it with no battery."""

import math
from collections.abc import Callable
from functools import partial

import xarray as xr

from ecopt import Case, InputError, Model, Result, Study, settings
from ecopt.blocks.goals import gentlest_use
from ecopt.options import current_settings
from ecopt.studies.backtest import planned_on

from ..dispatch import dispatch

MAIN = "day_ahead"
_WINDOW_HOURS, _LOOK_AHEAD_HOURS = 24, 12  # without the second, a battery is empty at every midnight
_FORESIGHT_SECONDS = 600  # a year of capacity steps may never be proven


def comparable(case: Case) -> tuple[Case, list[str]]:
    """Every controller starts with empty batteries and may end as it likes, so that none gets free energy."""
    batteries = case.batteries
    if not (batteries.sizes["battery"] and case.members.sizes["member"]):
        raise InputError("an appraisal needs members and a battery")
    chosen = (
        batteries.min_power_kw.notnull(),
        batteries.candidate_for != "",
        case.members.min_pv_kwp.notnull(),
    )
    if any(each.any() for each in chosen):
        raise InputError(
            'an appraisal needs given sizes and sites but for capacity_kwh; "dispatch" can choose them first'
        )
    stated = (batteries.initial_soc > batteries.min_soc) | batteries.final_soc.notnull()
    note = "initial_soc and final_soc are not used: an appraisal starts at min_soc, and leaves the end free"
    empty = batteries.assign(initial_soc=batteries.min_soc, final_soc=batteries.final_soc * math.nan)
    return with_batteries(case, empty), [note] * bool(stated.any())


def with_batteries(case: Case, batteries: xr.Dataset | None) -> Case:
    """It keeps what came up when the scenario's files were read."""
    changed = case.replace(batteries=batteries)
    changed.warnings = case.warnings
    return changed


def baselines(case: Case) -> dict[str, Result]:
    """Rolling costs the other flexible devices something too, which is not the battery's doing."""
    bare = with_batteries(case, None)
    with settings(window_hours=None, look_ahead_hours=0):
        model = dispatch(bare)
    # One at a time, so that a sweep of any case gets them.
    solved = Study.solve_each(no_battery=lambda: model)
    if set(model.power.names("load", "shedding", "storage", "generation")) - {"load", "pv"}:
        for name, planned in _planners(bare).items():
            solved |= Study.solve_each(**{f"no_battery_{name}": planned})
    return solved


def baseline_of(controller: str, cases: dict[str, Result]) -> Result:
    return cases.get(f"no_battery_{controller}", cases["no_battery"])


def controllers(case: Case) -> dict[str, Callable[[], Model]]:
    return {"rule": partial(rule, case), **_planners(case), "foresight": partial(foresight, case)}


def _planners(case: Case) -> dict[str, Callable[[], Model]]:
    """Persistence needs a yesterday, in whole steps."""
    steps_a_day = 24 / case.time.step_hours
    has_yesterday = math.isclose(steps_a_day, round(steps_a_day)) and len(case.time) >= 2 * steps_a_day
    fits = has_yesterday and current_settings().voltage_model != "ac-safe"
    return ({"forecast": partial(on_forecast, case)} if fits else {}) | {MAIN: partial(day_ahead, case)}


def rule(case: Case) -> Model:
    with settings(window_hours=None, look_ahead_hours=0):
        return dispatch(case, controller="rule")


def day_ahead(case: Case) -> Model:
    window, ahead = windows(case)
    with settings(window_hours=window, look_ahead_hours=ahead, shadow_prices=False):
        return _sparing(case)


def on_forecast(case: Case) -> Model:
    window, ahead = windows(case)
    with settings(window_hours=window, look_ahead_hours=ahead, shadow_prices=False):
        m: Model = planned_on(_sparing, case, persistence="day", foresight=False)
    return m


def foresight(case: Case) -> Model:
    seconds = current_settings().time_limit or _FORESIGHT_SECONDS
    with settings(window_hours=None, look_ahead_hours=0, time_limit=seconds):
        return _sparing(case)


def windows(case: Case) -> tuple[float, float]:
    """The hours of a plan, and those that it sees beyond."""
    given = current_settings()
    if given.window_hours is not None:
        return given.window_hours, given.look_ahead_hours
    return case.time.rounded_up(_WINDOW_HOURS), given.look_ahead_hours or case.time.rounded_up(
        _LOOK_AHEAD_HOURS
    )


def _sparing(case: Case) -> Model:
    """Where wear has no price, a cycle that earns nothing is as good as none, and would shorten the life."""
    m = dispatch(case)
    if (case.batteries.replacement_cost == 0).any():
        gentlest_use(m, m.blocks["storage"])
    return m
