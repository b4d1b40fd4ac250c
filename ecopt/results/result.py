"""The answer to one model. Its files and plots lie a layer above, and are imported when they are used."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import xarray as xr

from ecopt.audit.check import Check
from ecopt.audit.schedule import Schedule
from ecopt.case import Case
from ecopt.errors import ModelError, NoSolutionError
from ecopt.options import UNSTORED_SETTINGS, Settings
from ecopt.results.setpoints import setpoints_of
from ecopt.results.verdict import Verdict

if TYPE_CHECKING:
    from ecopt.report.plots import Plots

SOLVED = ("optimal", "within_gap")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """See docs/results.md. Without a solution `objective` is NaN, and reading `data` raises."""

    status: str
    objective: float = math.nan
    gap: float = math.nan
    seconds: float = 0.0
    kpis: dict[str, float] = field(default_factory=dict)
    checks: dict[str, Check] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    explanation: tuple[str, ...] = ()  # why there is no solution
    reductions: tuple[str, ...] = ()
    bills: dict[str, float] = field(default_factory=dict)  # by member, where costs are shared
    case: Case | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # that it was solved with
    scenario: dict[str, Any] = field(default_factory=dict)  # source, overrides, formulation and options
    declined: dict[str, str] = field(default_factory=dict)  # why each other method was not used
    schedule: Schedule | None = None
    own_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    _verdict: Verdict | None = None
    _units: dict[str, str] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Solved as far as was asked, and through every check."""
        return self.status in SOLVED and all(check.ok for check in self.checks.values())

    @property
    def verdict(self) -> Verdict:
        """The answer in words: the formulation's own, or else one from the costs and sizes."""
        from ecopt.report.answer import general_verdict

        return self._verdict or general_verdict(self)

    @property
    def units(self) -> dict[str, str]:
        """The unit of the objective and of each indicator. What is in "%" is held as a fraction."""
        from ecopt.report.words import units_of

        return units_of(self)

    @property
    def data(self) -> xr.Dataset:
        """Every variable and output, with units. Time is UTC, and the case's zone an attribute."""
        return self.required_schedule.data

    @property
    def costs(self) -> dict[str, xr.DataArray]:
        """Each term of the money ledger, with its dimensions."""
        return {name: term.amount.rename(name) for name, term in self.required_schedule.money.items()}

    @property
    def power(self) -> dict[str, xr.DataArray]:
        """Each entry of the power ledger as kW drawn: device × time."""
        return {name: entry.active.rename(name) for name, entry in self.required_schedule.power.items()}

    @property
    def setpoints(self) -> pd.DataFrame:
        """The kW that each steered device is to draw, negative where it supplies, by local time."""
        return setpoints_of(self.required_schedule)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Figures that are more than one number, by title."""
        return dict(self.own_tables)

    @property
    def plot(self) -> "Plots":
        """Plotly figures, such as `plot.dispatch()`, or `plot("name")` for any variable."""
        from ecopt.report.plots import Plots

        return Plots(self)

    def save(self, path: str | Path) -> None:
        """Write .nc, which `load` reads back, tables as .xlsx or .csv, or the report as .html."""
        from ecopt.files.export.spreadsheets import export_csv, export_xlsx
        from ecopt.files.inputs import protected
        from ecopt.files.stored.netcdf import save_result
        from ecopt.files.writing import output_kind, write_text
        from ecopt.report.page import page

        with protected(self.scenario.get("files", ())):
            if (kind := output_kind(path := Path(path))) == ".html":
                write_text(path, page(self))
            else:
                {".nc": save_result, ".xlsx": export_xlsx, ".csv": export_csv}[kind](self, path)

    def save_setpoints(self, path: str | Path) -> None:
        """Write `setpoints` alone as .csv, with ISO 8601 stamps at the start of each step."""
        from ecopt.files.export.setpoints import export_setpoints
        from ecopt.files.inputs import protected

        with protected(self.scenario.get("files", ())):
            export_setpoints(self, Path(path))

    @staticmethod
    def load(path: str | Path) -> "Result":
        """The result or study that was saved as .nc."""
        from ecopt.files.stored.netcdf import load_result

        return load_result(Path(path))

    def extended(
        self,
        *,
        kpis: Mapping[str, float] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        data: Mapping[str, xr.DataArray] | None = None,
        checks: Mapping[str, Check] | None = None,
        bills: Mapping[str, float] | None = None,
        warnings: Iterable[str] = (),
        verdict: Verdict | None = None,
        units: Mapping[str, str] | None = None,
    ) -> Self:
        """A copy with a formulation's own figures added."""
        if not isinstance(verdict, Verdict | None):
            raise ModelError(f"a verdict is made as ecopt.Verdict(text, outcome), and is not {verdict!r}")
        return replace(
            self,
            kpis=self.kpis | {name: float(value) + 0.0 for name, value in (kpis or {}).items()},
            checks={**self.checks, **(checks or {})},
            bills=self.bills | {name: float(value) for name, value in (bills or {}).items()},
            warnings=(*self.warnings, *warnings),
            own_tables={**self.own_tables, **(tables or {})},
            _verdict=verdict or self._verdict,
            _units=self._units | {name: str(unit) for name, unit in (units or {}).items()},
            schedule=replace(self.required_schedule, data=self.data.assign(data)) if data else self.schedule,
        )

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

    @property
    def required_schedule(self) -> Schedule:
        """The schedule, or an error that says why there is none."""
        if self.schedule is None:
            raise NoSolutionError(
                "; ".join([f"there is no solution: the status is '{self.status}'", *self.explanation])
            )
        return self.schedule

    def __getattr__(self, name: str) -> Any:
        former = {"_schedule": "schedule", "_solved": "required_schedule", "_tables": "own_tables"}
        return object.__getattribute__(self, former.get(name, name))

    def _repr_html_(self) -> str:
        from ecopt.report.notebook import result_html

        return result_html(self)

    def __repr__(self) -> str:
        failed = [name for name, check in self.checks.items() if not check.ok]
        audit = f"FAILED {', '.join(failed)}" if failed else f"{len(self.checks)} checks passed"
        details = self.explanation if self.schedule is None else (f"objective {self.objective:.9g}", audit)
        return f"<{type(self).__name__}: {', '.join([self.status, *details])}>"


def stated_settings(settings: Settings) -> dict[str, Any]:
    """Those that bear on the answer."""
    names = [each.name for each in fields(settings) if each.name not in UNSTORED_SETTINGS]
    return {name: getattr(settings, name) for name in names}


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
