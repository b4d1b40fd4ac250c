"""What a result holds. Files and reports read this, and `ecopt.Result` adds the methods that call them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd
import xarray as xr

from ecopt.audit.check import Check
from ecopt.audit.schedule import Schedule
from ecopt.case import Case
from ecopt.errors import ModelError, NoSolutionError
from ecopt.indicators.ledgers import setpoints_of
from ecopt.outcome.verdict import Verdict

SOLVED = ("optimal", "within_gap")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultData:
    status: str
    """One of "optimal", "within_gap", "time_limit", "unproven", "infeasible", "unbounded" or "failed"."""
    objective: float = math.nan
    gap: float = math.nan
    """The proven relative distance from the optimum."""
    seconds: float = 0.0
    """From the case in memory to the solution, without the audit."""
    kpis: dict[str, float] = field(default_factory=dict)
    """The indicators by name. See docs/indicators.md."""
    checks: dict[str, Check] = field(default_factory=dict)
    """The audits' findings by name."""
    warnings: tuple[str, ...] = ()
    explanation: tuple[str, ...] = ()
    """Why there is no solution."""
    reductions: tuple[str, ...] = ()
    """The methods that the solve used."""
    bills: dict[str, float] = field(default_factory=dict)
    """By member, where costs are shared."""
    case: Case | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    """Those that it was solved with."""
    scenario: dict[str, Any] = field(default_factory=dict)
    """Its source, overrides, formulation and options."""
    declined: dict[str, str] = field(default_factory=dict)
    """Why each other method was not used."""
    schedule: Schedule | None = None
    own_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    own_verdict: Verdict | None = None
    own_units: dict[str, str] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Solved as far as was asked, and through every check."""
        return self.status in SOLVED and all(check.ok for check in self.checks.values())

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
            own_verdict=verdict or self.own_verdict,
            own_units=self.own_units | {name: str(unit) for name, unit in (units or {}).items()},
            schedule=replace(self.required_schedule, data=self.data.assign(data)) if data else self.schedule,
        )

    @property
    def required_schedule(self) -> Schedule:
        """The schedule, or an error that says why there is none."""
        if self.schedule is None:
            raise NoSolutionError(
                "; ".join([f"there is no solution: the status is '{self.status}'", *self.explanation])
            )
        return self.schedule

    def __repr__(self) -> str:
        failed = [name for name, check in self.checks.items() if not check.ok]
        audit = f"FAILED {', '.join(failed)}" if failed else f"{len(self.checks)} checks passed"
        details = self.explanation if self.schedule is None else (f"objective {self.objective:.9g}", audit)
        return f"<{type(self).__name__}: {', '.join([self.status, *details])}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudyData(ResultData):
    cases: Mapping[str, ResultData] = field(default_factory=dict)
    main: str = ""

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each case's objective and indicators side by side, and the study's own tables."""
        figures = {name: {"objective": each.objective, **each.kpis} for name, each in self.cases.items()}
        order = sorted(figures.values(), key=len, reverse=True)
        rows = list(dict.fromkeys(key for each in order for key in each))
        return {"cases": pd.DataFrame(figures).loc[rows], **self.own_tables}
