"""From a program to its result: write, solve, label, audit and summarise."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.check import TOLERANCE, Check, worse
from ecopt.audit.registry import audit, simulated
from ecopt.audit.schedule import Schedule
from ecopt.errors import ModelError
from ecopt.indicators.registry import summaries
from ecopt.model.assemble import schedule_of
from ecopt.model.levels import LevelledModel
from ecopt.outcome.data import SOLVED
from ecopt.program.program import Program
from ecopt.results.result import Result, stated_settings
from ecopt.solve.backends.other_solvers import require_solver
from ecopt.solve.chain import require_methods, solve
from ecopt.solve.elastic import explain
from ecopt.solve.export import write_program
from ecopt.solve.levels.certificate import certify
from ecopt.solve.levels.driver import BILEVEL, solve_levels
from ecopt.solve.levels.single_level import single_level
from ecopt.solve.prices import shadow_prices
from ecopt.solve.solution import Job, Solution

_REASONS = {
    "unbounded": "the objective has no bound; a variable that earns money lacks a limit",
    "time_limit": "the time limit came before the first schedule",
}


class Pipeline:
    """One solve of a model, under its settings with these changes."""

    def __init__(self, m: LevelledModel, **changes: Any) -> None:
        self._m, self._started, settings = m, perf_counter(), m.settings.changed(**changes)
        self._seconds: float | None = None
        if settings.parameters != m.settings.parameters:
            raise ModelError("parameters decides how the model is built; set it on the model, not on solve")
        for network in m.stated.networks:
            network.require(settings)
        self.job = Job(settings, None if m.case is None else m.time)
        self.ac_safe = bool(m.stated.networks) and settings.voltage_model == "ac-safe"

    def run(self, program: Program) -> Result:
        return self._bilevel(program) if self._m.hierarchy else self.result(program, self.solution(program))

    def solution(self, program: Program) -> Solution:
        self._prepare(program)
        return solve(program, self.job)

    def stop_clock(self) -> None:
        """For a result that is made later."""
        self._seconds = perf_counter() - self._started

    def write(self, program: Program, path: str | Path) -> None:
        m = self._m
        if not m.hierarchy:
            return write_program(program, path, m.stated.sense)
        single = single_level(m, program, self.job)
        return write_program(single.program, path, m.stated.sense, single.products, single.sos1)

    def schedule(self, program: Program, solution: Solution, shared: Collection[str] = ()) -> Schedule:
        """With what the audit may take for granted. Other scenarios hold up the variables in `shared`."""
        assert solution.values is not None
        schedule, stated = schedule_of(self._m, program, solution.values), self._m.stated
        currency, hierarchy = schedule.data.attrs.get("currency", ""), self._m.hierarchy
        money = hierarchy.money(solution.values, currency, set(self._m.cost_terms))
        schedule = replace(schedule, money=schedule.money | money)
        if solution.rolled is not None:
            schedule = schedule.as_rolled()
        if stated.goal is not None or hierarchy.levels:
            return schedule
        held = set(shared) & set(stated.charges) or (solution.windows is not None and solution.rolled is None)
        least = solution.status == "optimal" and not held and _charges_are_free(program, stated.charges)
        linear = not hierarchy  # a product may hold a charge up
        return replace(schedule, minimised_cost=solution.objective, least_charges=least and linear)

    def result(self, program: Program, solution: Solution, shared: Collection[str] = ()) -> Result:
        program = solution.corrected or program
        if solution.values is None:
            return self._unsolved(program, solution)
        schedule = self.schedule(program, solution, shared)
        if solution.corrected:
            schedule = replace(schedule, data=schedule.data.assign_attrs(ac_safe=1))
        if self.job.settings.shadow_prices:
            prices, notes = shadow_prices(self._m, program, solution, self.job)
            schedule = _with_data(schedule, prices)
            solution = replace(solution, notes=(*solution.notes, *notes))
        return self._audited(solution.rolled or program, solution, schedule)

    def declined(self, solution: Solution) -> dict[str, str]:
        return {name: reason for name, reason in self.job.declined.items() if name not in solution.reductions}

    def _prepare(self, program: Program) -> None:
        require_solver(self.job)
        brought = [method.name for each in program.structures for method in each.methods]
        require_methods(self.job.settings, [*BILEVEL, *brought])
        if self.job.time is not None and self.job.settings.window_hours is not None:
            self.job.time.refuse_weights("a rolling run, with window_hours,")
        if self.job.settings.write is not None:
            self.write(program, self.job.settings.write)

    def _bilevel(self, program: Program) -> Result:
        self._prepare(program)
        m, width = self._m, len(program.cost)
        job = self.job if m.hierarchy.levels else self.job.changed(shadow_prices=False)
        solution, problem, doubts = solve_levels(m, program, job)
        if (values := solution.values) is None:
            return self._unsolved(program, solution)
        solution = replace(solution, values=values[:width])
        if not m.hierarchy.levels:
            return self.result(program, solution)
        schedule, currency = self.schedule(program, solution), "" if m.case is None else m.case.currency
        proof = certify(problem, program, values, m.stated.sense, currency, self.job)
        if not proof.ok and solution.status in SOLVED:
            solution = replace(solution, status="unproven")
        record = xr.Dataset({name: _aligned(each, schedule) for name, each in proof.record.items()})
        schedule = _with_data(replace(schedule, inputs={**schedule.inputs, "levels": record}), proof.data)
        return self._audited(program, solution, schedule).extended(
            kpis=proof.kpis, checks=proof.checks, tables=proof.tables, warnings=(*doubts, *proof.warnings)
        )

    def _audited(self, program: Program, solution: Solution, schedule: Schedule) -> Result:
        assert solution.values is not None
        result, sense, windows = self._bare(solution), self._m.stated.sense, solution.windows
        self.job.settings.progress("auditing")
        schedule = replace(schedule, data=schedule.data.assign(simulated(schedule)))
        result = replace(
            result,
            objective=sense * solution.objective + 0.0,
            gap=solution.gap,
            checks={**audit(schedule), "constraints": _as_stated(program, solution.values)},
            schedule=schedule,
            own_tables={}
            if windows is None
            else {"windows": windows.assign(objective=sense * windows.objective)},
        )
        for summary in summaries(schedule):
            result = result.extended(**vars(summary))
        return result

    def _unsolved(self, program: Program, solution: Solution) -> Result:
        result, reasons = self._bare(solution), solution.explanation
        if not reasons and solution.status == "infeasible":
            reasons = tuple(explain(program, self.job))
        elif not reasons:
            reasons = (_REASONS.get(solution.status, "the solver stopped without an answer"),)
        return replace(result, explanation=reasons)

    def _bare(self, solution: Solution) -> Result:
        return Result(
            status=solution.status,
            seconds=self._m.build_seconds + (self._seconds or perf_counter() - self._started),
            warnings=(*_case_warnings(self._m), *solution.notes),
            reductions=tuple(sorted(solution.reductions)),
            declined=self.declined(solution),
            case=self._m.case,
            settings=stated_settings(self.job.settings),
        )


def _case_warnings(m: LevelledModel) -> tuple[str, ...]:
    if m.case is None:
        return ()
    entered = {entry.active.coords[0].name for entry in m.power.entries.values()}
    owned = {name: each.owner for name, each in m.case.devices.items() if name != "batteries"}
    left_out = [name for name, each in owned.items() if each.size and each.dims[0] not in entered]
    return (
        *m.case.warnings,
        *m.power.warnings,
        *(f"{name}: this formulation leaves them out" for name in left_out),
    )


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
    return worse(*checks)
