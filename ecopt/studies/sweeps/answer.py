"""One point solved, in this process or on a worker, and cut down to what a sweep keeps."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from inspect import isfunction
from typing import Any, get_type_hints

import xarray as xr

from ecopt.api import Model
from ecopt.errors import InputError, NoSolutionError, suggest
from ecopt.files.scenario.reader import Scenario
from ecopt.indicators.grid import unkept_limits
from ecopt.options import WarmStarts, holding, warm_starts
from ecopt.outcome.data import SOLVED
from ecopt.report.answer import lead_of
from ecopt.report.assumptions import assumptions
from ecopt.report.declared import plotted
from ecopt.report.privacy import Privacy
from ecopt.results.cases import CaseChoice, case_choice
from ecopt.results.result import Result, Study
from ecopt.studies import runner

BAD_INPUT = "bad_input"


@dataclass(frozen=True)
class Answer:
    summary: dict[str, Any]  # as `ecopt run --json` prints it, and the "context" of a sweep's verdict
    kept: xr.Dataset = field(default_factory=xr.Dataset)

    @classmethod
    def without_solution(cls, status: str, error: Exception) -> "Answer":
        return cls(Result(status=status, explanation=(str(error),)).to_dict())


@dataclass(frozen=True)
class Request:
    sweep: str  # tells its warm starts from another sweep's
    cases: tuple[str, ...]
    keep: tuple[str, ...]
    settings: dict[str, Any]  # these go before a scenario's own
    formulation: Callable[..., Any] | None = None  # in place of the scenario's

    def __call__(self, scenario: Scenario) -> Answer:
        choice = CaseChoice(self.cases) if self.cases else None
        try:
            starts = WarmStarts(starts_of(self.sweep), active=_is_one_model(scenario, self.formulation))
            with holding(warm_starts, starts), holding(case_choice, choice):
                result = runner.run(scenario, formulation=self.formulation, **self.settings)
        except InputError as error:
            return Answer.without_solution(BAD_INPUT, error)
        except NoSolutionError as error:
            return Answer.without_solution("failed", error)
        cases, summary = self._chosen(result, choice), _summary(result)
        if cases:
            summary["cases"] = {name: _summary(each) for name, each in cases.items()}
            parts = [own.expand_dims(case=[name]) for name in cases if (own := self._kept(cases[name]))]
            kept = xr.merge(parts, join="outer", compat="no_conflicts", combine_attrs=least_shareable)
            required = result.ok
        else:
            kept, required = self._kept(result), result.schedule is not None
        for name in self.keep:
            if required and name not in kept.data_vars:
                raise InputError(f"there is no variable '{name}' to keep; {suggest(name, result.data)}")
        return Answer(summary, kept)

    def _chosen(self, result: Result, choice: CaseChoice | None) -> dict[str, Result]:
        cases = result.cases if isinstance(result, Study) else {}
        if choice is None:
            return cases
        offered = dict.fromkeys([*choice.offered, *cases])
        for name in self.cases:
            if name not in offered and (result.ok or choice.offered):
                raise InputError(f"the formulation has no case '{name}'; {suggest(name, offered)}")
        return {name: each for name, each in cases.items() if name in self.cases}

    def _kept(self, result: Result) -> xr.Dataset:
        if result.schedule is None:
            return xr.Dataset()
        kept = result.data[[name for name in self.keep if name in result.data.data_vars]]
        if not kept:
            return kept
        privacy = Privacy(plotted(result), result.case)
        marked = {k: v.assign_attrs(shareable=int(privacy.variable(v) is v)) for k, v in kept.items()}
        return kept.assign(marked)


def least_shareable(attrs: Iterable[dict[Any, Any]], context: object = None) -> dict[Any, Any]:
    """The attributes of arrays that are joined: a page may hold the whole only if it may hold each part."""
    return min(attrs, key=lambda each: each.get("shareable", 0), default={})


def is_ok(summary: Mapping[str, Any]) -> bool:
    return summary["status"] in SOLVED and all(check["ok"] for check in summary["checks"].values())


def holds(summary: Mapping[str, Any]) -> bool:
    """Whether a point is solved and checked, and keeps in the AC flow each limit that it was to keep."""
    return is_ok(summary) and not unkept(summary)


def unkept(summary: Mapping[str, Any]) -> list[str]:
    """A sentence for each limit that a point, or one of its cases, was to keep and breaks."""
    own = (summary, *summary.get("cases", {}).values())
    return [sentence for each in own for sentence in each.get("context", {}).get("unkept_limits", ())]


def as_printed(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A summary without the context that a sweep adds."""
    printed = {key: each for key, each in summary.items() if key != "context"}
    if "cases" in printed:
        printed["cases"] = {name: as_printed(each) for name, each in printed["cases"].items()}
    return printed


def _summary(result: Result) -> dict[str, Any]:
    if result.schedule is None:
        return result.to_dict()
    schedule = plotted(result)
    context = {
        "main": result.main if isinstance(result, Study) else "",
        "assumptions": assumptions(result),
        "broken_limits": lead_of(result).broken_limits,
        "unkept_limits": unkept_limits(schedule),
        "investment": result.kpis.get("investment", schedule.paid_for("investment")),
    }
    return result.to_dict() | {"context": context}


@lru_cache(1)
def starts_of(sweep: str) -> dict[Any, Any]:
    """A sweep's warm starts. They outlive a task, so that a worker starts from its own last point."""
    return {}


def _is_one_model(scenario: Scenario, function: Callable[..., Any] | None) -> bool:
    """Whether a point is one solve. A later solve could otherwise inherit a neighbour's choice among ties."""
    plain = scenario.uncertainty is None and scenario.forecast is None
    function = function or scenario.function
    return plain and isfunction(function) and get_type_hints(function).get("return") is Model
