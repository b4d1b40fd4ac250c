"""The answer to one model, and to several. Files and plots are imported on first use, to start fast."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ecopt.options import UNSTORED_SETTINGS, Settings, current_settings, holding, settings, warm_starts
from ecopt.outcome.data import ResultData, StudyData
from ecopt.outcome.verdict import Verdict
from ecopt.results.cases import by_case, case_choice, worst_checks
from ecopt.solve.solution import worst_status

if TYPE_CHECKING:
    from ecopt.report.plots import Plots

_SKIPPED = "skipped"
# The fields that a study takes from its main case.
_OF_MAIN = ("objective", "reductions", "declined", "bills", "case", "settings", "schedule", "own_units")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ResultData):
    """An audited answer: see docs/results.md. With no solution, `objective` is NaN and `data` raises."""

    @property
    def verdict(self) -> Verdict:
        """The answer in words: the formulation's own, or else one from the costs and sizes."""
        from ecopt.report.answer import verdict_of

        return verdict_of(self)

    @property
    def units(self) -> dict[str, str]:
        """The unit of the objective and of each indicator. What is in "%" is held as a fraction."""
        from ecopt.report.words import units_of

        return units_of(self)

    @property
    def plot(self) -> "Plots":
        """Plotly figures, such as `plot.dispatch()`, or `plot("name")` for any variable."""
        from ecopt.report.plots import Plots

        return Plots(self)

    def save(self, path: str | Path, *, member_series: bool = False) -> None:
        """Write .nc, which `load` reads back, tables as .xlsx or .csv, or the report as .html.

        The report holds no member's own load or meter series, unless `member_series` is set.
        """
        from ecopt.files.export.csv_files import export_csv
        from ecopt.files.export.xlsx import export_xlsx
        from ecopt.files.stored.netcdf import save_result
        from ecopt.files.writing import output_kind, protected, write_text
        from ecopt.report.page import page

        with protected(self._inputs_near(path)):
            if (kind := output_kind(path := Path(path))) == ".html":
                write_text(path, page(self, member_series))
            else:
                {".nc": save_result, ".xlsx": export_xlsx, ".csv": export_csv}[kind](self, path)

    def save_setpoints(self, path: str | Path) -> None:
        """Write `setpoints` alone as .csv, with ISO 8601 stamps at the start of each step."""
        from ecopt.files.export.setpoints import export_setpoints
        from ecopt.files.writing import protected

        with protected(self._inputs_near(path)):
            export_setpoints(self, Path(path))

    def _inputs_near(self, target: str | Path) -> list[Path]:
        """The files that the scenario read. A stored result has only their names."""
        return [Path(target).parent / file for file in self.scenario.get("files", ())]

    @staticmethod
    def load(path: str | Path) -> "Result":
        """The result or study that was saved as .nc."""
        from ecopt.files.stored.netcdf import load_result

        return load_result(Path(path), Result, Study)

    def to_dict(self) -> dict[str, Any]:
        """What `ecopt run --json` prints. A number that is not finite is None."""
        return {
            "status": self.status,
            "objective": _number(self.objective),
            "gap": _number(self.gap),
            "kpis": {name: _number(value) for name, value in self.kpis.items()},
            "checks": {
                name: {"ok": each.ok, "worst": _number(each.worst)} for name, each in self.checks.items()
            },
            "seconds": self.seconds,
            **({"bills": self.bills} if self.bills else {}),
            **({"filled_steps": filled} if (filled := self.case and self.case.filled) else {}),
            "warnings": list(self.warnings),
            "explanation": list(self.explanation),
            "verdict": asdict(self.verdict),
            "units": self.units,
        }

    def _repr_html_(self) -> str:
        from ecopt.report.notebook import result_html

        return result_html(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(StudyData, Result):
    """A result that holds `cases`. Its objective and data are those of its main case."""

    cases: dict[str, Result] = field(default_factory=dict)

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
        """A study with the worst status, gap and checks of its cases. An infeasible baseline only warns."""
        cases = {name: each for name, each in cases.items() if each.status != _SKIPPED}
        if not cases:
            return cls(status=_SKIPPED)
        if case_choice.get() is not None:
            main = main if main in cases else next(iter(cases))
            baselines = [name for name in baselines if name != main]
        lost = [name for name in baselines if name in cases and cases[name].status == "infeasible"]
        counted = {name: each for name, each in cases.items() if name not in lost}
        notes = {
            name: (*each.warnings, *(each.explanation if name in lost else ()))
            for name, each in cases.items()
        }
        return cls(
            status=worst_status(each.status for each in counted.values()),
            gap=float(pd.Series([each.gap for each in counted.values()], dtype=float).max()),
            seconds=sum(each.seconds for each in cases.values()),
            kpis={**(kpis or {}), **cases[main].kpis},
            checks=worst_checks(cases),
            warnings=by_case(notes),
            explanation=by_case({name: each.explanation for name, each in counted.items()}),
            cases=cases,
            main=main,
            own_tables=dict(tables or {}),
            **{name: getattr(cases[main], name) for name in _OF_MAIN},
        )

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "cases": {name: each.to_dict() for name, each in self.cases.items()}}


def stated_settings(settings: Settings) -> dict[str, Any]:
    """The settings that bear on the answer."""
    names = [each.name for each in fields(settings) if each.name not in UNSTORED_SETTINGS]
    return {name: getattr(settings, name) for name in names}


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
