"""Several results that answer one question."""

from collections.abc import Callable, Collection, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ecopt.audit.check import Check
from ecopt.options import current_settings, holding, settings, warm_starts
from ecopt.results.result import Result

_WORST_FIRST = ("infeasible", "unbounded", "failed", "time_limit", "unproven", "within_gap", "optimal")
_SKIPPED = "skipped"


@dataclass(frozen=True)
class CaseChoice:
    """The cases that a sweep asks for. The others have no solution, and `Study.of` leaves them out."""

    wanted: tuple[str, ...]
    offered: list[str] = field(default_factory=list)


case_choice: ContextVar[CaseChoice | None] = ContextVar("case_choice", default=None)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Result):
    """A result that holds `cases`. Its objective and data are those of its main case."""

    cases: dict[str, Result] = field(default_factory=dict)
    main: str = ""

    @staticmethod
    def solve_each(**builders: Callable[[], Any]) -> dict[str, Result]:
        """Build and solve one model after another. Progress and written files carry each case's name."""
        outer, starts, choice = current_settings(), warm_starts.get(), case_choice.get()
        results = dict.fromkeys(builders, Result(status=_SKIPPED))
        if choice is not None:
            choice.offered.extend(builders)
            if len(builders) > 1:  # one that is solved by itself may be needed for the next
                builders = {name: build for name, build in builders.items() if name in choice.wanted}
        for number, (name, build) in enumerate(builders.items(), 1):
            if outer.stop():
                results[name] = Result(status="time_limit", explanation=("stopped before it began",))
                continue

            def progress(message: str, case: str = f"{name} ({number} of {len(builders)})") -> None:
                outer.progress(f"{case}: {message}")

            path = None if outer.write is None else Path(outer.write)
            progress("solving")
            write = path and path.with_stem(f"{path.stem}-{name}")
            with settings(progress=progress, write=write), holding(case_choice, None):
                model = build()
                with holding(warm_starts, starts and replace(starts, case=name, active=True)):
                    results[name] = model.solve()
        return results

    @classmethod
    def of(
        cls,
        cases: Mapping[str, Result],
        main: str,
        *,
        kpis: Mapping[str, float] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        baselines: Collection[str] = (),
    ) -> "Study":
        """Status, gap and checks are the worst of all cases, but an infeasible baseline is only a warning."""
        cases = {name: each for name, each in cases.items() if each.status != _SKIPPED}
        if not cases:
            return cls(status=_SKIPPED)
        if main not in cases and case_choice.get() is not None:
            main = next(iter(cases))
        baselines = [name for name in baselines if name != main] if case_choice.get() else baselines
        lost = [name for name in baselines if name in cases and cases[name].status == "infeasible"]
        counted = {name: each for name, each in cases.items() if name not in lost}
        notes = {
            name: (*each.warnings, *(each.explanation if name in lost else ()))
            for name, each in cases.items()
        }
        return cls(
            status=min((each.status for each in counted.values()), key=_WORST_FIRST.index),
            objective=cases[main].objective,
            gap=float(pd.Series([each.gap for each in counted.values()], dtype=float).max()),
            seconds=sum(each.seconds for each in cases.values()),
            kpis={**(kpis or {}), **cases[main].kpis},
            checks=worst_checks(cases),
            warnings=_by_case(notes),
            explanation=_by_case({name: each.explanation for name, each in counted.items()}),
            reductions=cases[main].reductions,
            declined=cases[main].declined,
            bills=cases[main].bills,
            case=cases[main].case,
            settings=cases[main].settings,
            cases=dict(cases),
            main=main,
            schedule=cases[main].schedule,
            own_tables=dict(tables or {}),
            _units=cases[main]._units,
        )

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each case's objective and indicators side by side, and the study's own tables."""
        figures = {name: {"objective": each.objective, **each.kpis} for name, each in self.cases.items()}
        order = sorted(figures.values(), key=len, reverse=True)
        rows = list(dict.fromkeys(key for each in order for key in each))
        return {"cases": pd.DataFrame(figures).loc[rows], **self.own_tables}

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "cases": {name: each.to_dict() for name, each in self.cases.items()}}


def worst_checks(cases: Mapping[str, Result]) -> dict[str, Check]:
    """Each check from the case where it came out worst."""
    checks: dict[str, Check] = {}
    for case, result in cases.items():
        for name, check in result.checks.items():
            found = Check(check.ok, check.worst, f"{case}: {check.where}" if check.where else "")
            checks[name] = worse(checks.get(name, found), found)
    return checks


def worse(first: Check, second: Check) -> Check:
    return max(first, second, key=lambda each: (not each.ok, each.worst))


def _by_case(messages: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    """Each message once, after the cases that it concerns unless it concerns all."""
    concerned: dict[str, list[str]] = {}
    for case, own in messages.items():
        for message in own:
            concerned.setdefault(message, []).append(case)
    return tuple(
        message if len(names) == len(messages) else f"{', '.join(names)}: {message}"
        for message, names in concerned.items()
    )
