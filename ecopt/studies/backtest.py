"""A formulation planned on a forecast, and billed on what then happened. See docs/forecasts.md."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ecopt import options
from ecopt.case import Case
from ecopt.case.persistence import PERIOD_HOURS, persisted
from ecopt.errors import InputError, ModelError, require_known
from ecopt.problem.problem import Change, Problem, handler
from ecopt.program.devices import Devices, Forecast
from ecopt.results.result import Result
from ecopt.studies.stating import Formulation, problems_of, run_formulation

_FOLLOW = ("setpoints", "meter")
_WINDOW_HOURS = 24


def backtest(
    formulation: Formulation,
    case: Case,
    forecast: Case | None = None,
    *,
    persistence: str | None = None,
    series: Collection[str] | None = None,
    follow: str = "setpoints",
    foresight: bool = True,
    **settings: Any,
) -> Result:
    """Plan each window on `forecast`, or on the last "day" or "week" of `series`, and play it on `case`.

    Devices `follow` their planned "setpoints", or storage steers the "meter". Without `foresight`, the
    optimum on the true series is not solved for comparison. Other keywords are settings.
    """
    require_known([follow], _FOLLOW, "forecast.follow:")
    if forecast is None and persistence is None:
        raise InputError('forecast: give the series that the planner sees, or persistence = "day" or "week"')
    if series is not None and persistence is None:
        raise InputError("forecast.series: names what persistence forecasts, so it needs persistence")
    if forecast is not None and not forecast.time.index.equals(case.time.index):
        raise InputError("forecast: its steps differ from the case's")
    given = options.current_settings().changed(**settings)
    window = given.window_hours or case.time.rounded_up(_WINDOW_HOURS)
    seen, period = [forecast or case], len(case.time)
    if persistence is not None:
        seen = persisted(seen[0], persistence, series, window + given.look_ahead_hours)
        period = round(PERIOD_HOURS[persistence] / case.time.step_hours)
    terms, outer = Forecast((), period, follow, foresight), handler.get() or Problem.solve
    with options.settings(**settings | {"window_hours": window}):
        with options.settings(write=None):
            stated = [problems_of(formulation, each) for each in seen]
        if any(returned is not None and not _rolls(returned) for _, returned in stated):
            raise InputError(
                "forecast: cannot be combined with a model that does not roll, or that has a forecast already"
            )
        forecasts = zip(*(filter(_rolls, problems) for problems, _ in stated), strict=False)
        is_study = stated[0][1] is None

        def plan(problem: Problem) -> Result:
            if not _rolls(problem):
                return outer(problem)
            own = next(forecasts, ())
            if not own or (is_study and not all(_same_devices(problem.case, each.case) for each in own)):
                raise ModelError("forecast: this study makes other models of the forecast than of the case")
            return outer(planned_on(problem, own, terms))

        with options.holding(handler, plan):
            return run_formulation(formulation, case)


def planned_on(problem: Problem, forecasts: Sequence[Problem], terms: Forecast) -> Problem:
    """The problem that is planned on the forecasts' programs, and played on its own."""
    if not problem.program.find(Devices):
        raise InputError(
            "forecast: cannot be combined with a model with no power ledger, which has no setpoints"
        )
    forecast = replace(terms, programs=tuple(each.program for each in forecasts))
    restatements = [each.restated for each in (problem, *forecasts) if each.restated is not None]
    return replace(
        problem,
        program=replace(problem.program, structures=(*problem.program.structures, forecast)),
        build_seconds=sum(each.build_seconds for each in (problem, *forecasts)),
        restated=partial(_restated, restatements, terms) if len(restatements) > len(forecasts) else None,
        read_data=None,
    )


def _restated(restatements: list[Callable[[Change], Problem]], terms: Forecast, change: Change) -> Problem:
    problem, *forecasts = (restate(change) for restate in restatements)
    return planned_on(problem, forecasts, terms)


def _rolls(problem: Problem) -> bool:
    return problem.settings.window_hours is not None and not problem.program.find(Forecast)


def _same_devices(first: Case | None, second: Case | None) -> bool:
    """Whether two cases' devices differ only in their series. A study may choose cases by earlier results."""
    tables = [{} if case is None else case.devices for case in (first, second)]
    one, other = ({name: each.drop_dims("time", errors="ignore") for name, each in t.items()} for t in tables)
    return one.keys() == other.keys() and all(each.equals(other[name]) for name, each in one.items())
