"""The model that users hold: it states a problem, solves it, and audits the answer."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.audit.ac_flow import with_ac_flow
from ecopt.audit.check import TOLERANCE, Check
from ecopt.audit.registry import audit
from ecopt.audit.schedule import Schedule
from ecopt.case.series import Floats
from ecopt.errors import ModelError
from ecopt.indicators.registry import summaries
from ecopt.model.assemble import program_of, schedule_of
from ecopt.model.levels import LevelledModel
from ecopt.model.program import Program
from ecopt.options import Settings
from ecopt.report.diagnosis import Diagnosis, diagnose
from ecopt.report.math_model import entries_of
from ecopt.report.math_pages import document
from ecopt.report.notebook import model_html
from ecopt.results.result import SOLVED, Result, stated_settings
from ecopt.solve.backends.other_solvers import require_solver
from ecopt.solve.chain import solve
from ecopt.solve.elastic import explain
from ecopt.solve.export import write_program
from ecopt.solve.levels.certificate import certify
from ecopt.solve.levels.driver import single_level, solve_levels
from ecopt.solve.methods.ac_safe import solve_ac_safe
from ecopt.solve.prices import require_priceable, shadow_prices
from ecopt.solve.solution import Job, Solution

# Is called with every model that is solved, so that a study's models can be shown.
before_solving: ContextVar["Callable[[Model], None] | None"] = ContextVar("before_solving", default=None)


class Model(LevelledModel):
    """An optimisation model of a case, or of nothing but its own variables. Keywords are settings."""

    _extensions: tuple[Callable[[Result], Result], ...] = ()

    def on_result(self, extend: Callable[[Result], Result]) -> None:
        """Pass each result that has a solution through `extend`, which adds indicators or a verdict."""
        self._extensions += (extend,)

    def solve(self, **settings: Any) -> Result:
        """Solve and audit. The model is left as it is, so it can grow and be solved again."""
        result = self._solve(settings)
        for extend in self._extensions if result.schedule is not None else ():
            if not isinstance(result := extend(result), Result):
                raise ModelError("on_result: the function must return the result, as `extended` does")
        return result

    def _solve(self, settings: dict[str, Any]) -> Result:
        if (notify := before_solving.get()) is not None:
            notify(self)
        started = perf_counter()
        job = Job(self._settings_with(settings), None if self.case is None else self.time)
        require_solver(job)
        require_priceable(job.settings)
        program, changed = program_of(self), {}
        if job.settings.write is not None:
            self._write(program, job, job.settings.write)
        if self._levels or len(self._products):
            return self._solve_levels(program, job, started)
        if self._network is not None and job.settings.voltage_model == "ac-safe":
            changed["lindistflow"] = feeder = self.stated.inputs["lindistflow"].assign_attrs(ac_safe=1)
            solution, program = solve_ac_safe(program, self._network, feeder, job)
        else:
            solution = solve(program, job)
        if solution.values is None:
            return self._unsolved(solution, program, job, started)
        schedule = self._schedule(program, solution)
        schedule = replace(schedule, inputs=schedule.inputs | changed)
        notes: list[str] = []
        if job.settings.shadow_prices:
            prices, notes = shadow_prices(self, program, solution, self.stated.sense, job)
            schedule = _with_data(schedule, prices)
        seconds = self._seconds(started)
        return self._audited(solution, solution.rolled or program, schedule, job, seconds).extended(
            warnings=notes
        )

    def write(self, path: str | Path) -> None:
        """Write the whole problem as a .lp or .mps file; one with levels as its single-level MILP."""
        self._write(program_of(self), Job(self.settings), path)

    def math(self, *, latex: bool = False) -> str:
        """One equation for each family, cost and goal, as Markdown or as a LaTeX document."""
        return document({"The model": entries_of(self)}, latex=latex)

    def diagnose(self) -> Diagnosis:
        """Sizes, coefficient ranges, unused variables and suspicious big-Ms."""
        return diagnose(self)

    def _repr_html_(self) -> str:
        return model_html(self)

    def _write(self, program: Program, job: Job, path: str | Path) -> None:
        if self._levels or len(self._products):
            program = single_level(self, program, job, path)
        write_program(program, path, self.stated.sense)

    def _solve_levels(self, program: Program, job: Job, started: float) -> Result:
        solution, reduction, doubts = solve_levels(self, program, job)
        if (values := solution.values) is None:
            return self._unsolved(solution, program, job, started)
        solution = replace(solution, values=values[: len(program.cost)])
        schedule, currency = schedule_of(self, program, values[: len(program.cost)]), self._currency
        schedule = replace(schedule, money=schedule.money | self._money_outside_ledger(values, currency))
        seconds = self._seconds(started)
        if not self._levels:
            return self._audited(solution, program, schedule, job, seconds)
        proof = certify(reduction, program, values, self.stated.sense, currency, job)
        if not proof.ok and solution.status in SOLVED:
            solution = replace(solution, status="unproven")
        record = xr.Dataset({name: _aligned(each, schedule) for name, each in proof.record.items()})
        schedule = _with_data(replace(schedule, inputs={**schedule.inputs, "levels": record}), proof.data)
        return self._audited(solution, program, schedule, job, seconds).extended(
            kpis=proof.kpis, checks=proof.checks, tables=proof.tables, warnings=(*doubts, *proof.warnings)
        )

    def _audited(
        self, solution: Solution, program: Program, schedule: Schedule, job: Job, seconds: float
    ) -> Result:
        assert solution.values is not None
        job.settings.progress("auditing")
        schedule = with_ac_flow(schedule)
        result = Result(
            status=solution.status,
            objective=self.stated.sense * solution.objective + 0.0,
            gap=solution.gap,
            seconds=seconds,
            checks={**audit(schedule), "constraints": _as_stated(program, solution.values)},
            warnings=self._case_warnings,
            reductions=tuple(sorted(solution.reductions)),
            case=self.case,
            settings=stated_settings(job.settings),
            schedule=schedule,
            own_tables=self._windows(solution),
        )
        for summary in summaries(schedule):
            result = result.extended(**vars(summary))
        return result

    def _unsolved(self, solution: Solution, program: Program, job: Job, started: float) -> Result:
        return Result(
            status=solution.status,
            seconds=self._seconds(started),
            warnings=self._case_warnings,
            explanation=self._why_not(solution, program, job),
            case=self.case,
            settings=stated_settings(job.settings),
        )

    def _windows(self, solution: Solution) -> dict[str, pd.DataFrame]:
        windows = solution.windows
        return (
            {}
            if windows is None
            else {"windows": windows.assign(objective=self.stated.sense * windows.objective)}
        )

    def _seconds(self, started: float) -> float:
        return self.build_seconds + perf_counter() - started

    @property
    def _case_warnings(self) -> tuple[str, ...]:
        if self.case is None:
            return ()
        entered = {entry.active.coords[0].name for entry in self.power.entries.values()}
        owned = {name: each.owner for name, each in self.case.devices.items() if name != "batteries"}
        left_out = [name for name, each in owned.items() if each.size and each.dims[0] not in entered]
        return (*self.case.warnings, *(f"{name}: this formulation leaves them out" for name in left_out))

    def _settings_with(self, changes: dict[str, Any]) -> Settings:
        settings = self.settings.changed(**changes)
        if self._network is not None:
            if settings.plain != self.settings.plain:
                raise ModelError("plain decides how the network is built; set it on the model, not on solve")
            if (settings.voltage_model != "linear") != self._network.squared:
                raise ModelError("voltage_model decides how the network is built; set it on the model")
        return settings

    def _schedule(self, program: Program, solution: Solution) -> Schedule:
        """With what the audit may take for granted."""
        assert solution.values is not None
        schedule = schedule_of(self, program, solution.values)
        if solution.windows is not None:
            schedule = schedule.as_rolled()
        if self.stated.goal is not None:
            return schedule
        least = solution.status == "optimal" and _charges_are_free(program, self.stated.charges)
        return replace(schedule, minimised_cost=solution.objective, least_charges=least)

    def _why_not(self, solution: Solution, program: Program, job: Job) -> tuple[str, ...]:
        if solution.explanation:
            return solution.explanation
        if solution.status == "infeasible":
            return tuple(explain(program, job))
        reasons = {
            "unbounded": "the objective has no bound; a variable that earns money lacks a limit",
            "time_limit": "the time limit came before the first schedule",
        }
        return (reasons.get(solution.status, "the solver stopped without an answer"),)


def _with_data(schedule: Schedule, arrays: dict[str, xr.DataArray]) -> Schedule:
    """The modeller's own names come first."""
    new = {name: _aligned(each, schedule) for name, each in arrays.items() if name not in schedule.data}
    return replace(schedule, data=schedule.data.assign(new))


def _aligned(array: xr.DataArray, schedule: Schedule) -> xr.DataArray:
    """Zero at the labels that it lacks, as every variable is."""
    return array.reindex_like(schedule.data, fill_value=0.0)


def _charges_are_free(program: Program, charges: dict[str, tuple[str, ...]]) -> bool:
    """Whether nothing but their own rows holds up wear, peaks and penalties."""
    for name, own_rows in charges.items():
        columns = program.columns[name].positions
        foreign = np.ones(len(program.row_lower))
        for each in set(own_rows) & set(program.rows):
            foreign[program.rows[each].positions] = 0
        if program.lower[columns].any() or (foreign @ abs(program.matrix))[columns].any():
            return False
    return True


def _as_stated(program: Program, values: Floats) -> Check:
    """Every row, bound and integer of the unreduced model, a user's own too."""
    size = np.maximum(abs(program.matrix) @ np.abs(values), 1)
    outside = np.maximum(program.lower - values, values - program.upper)
    outside = np.maximum(outside, np.abs(values - np.round(values)) * program.integer)
    checks = [Check(True, 0.0)]
    for kind, families, errors, sizes in (
        ("constraint", program.rows, program.violation(values), size),
        ("variable", program.columns, outside, np.maximum(np.abs(values), 1)),
    ):
        for name, family in families.items():
            own = errors[family.positions]
            ok = bool((own <= TOLERANCE * sizes[family.positions]).all())
            checks.append(Check(ok, float(own.max(initial=0)), f"{kind} '{name}'"))
    return max(checks, key=lambda check: (not check.ok, check.worst))
