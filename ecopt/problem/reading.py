"""From a solution to its result: label, audit and summarise."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.check import TOLERANCE, Check, worse
from ecopt.audit.registry import audit, simulated
from ecopt.audit.schedule import Schedule
from ecopt.case import Case
from ecopt.case.state import tariff_tables
from ecopt.errors import ModelError
from ecopt.indicators.registry import summaries
from ecopt.model.core import ModelCore
from ecopt.options import CASE_PARAMETERS
from ecopt.problem.followers import LevelLabels, with_followers
from ecopt.problem.labelling import Labelling, with_data
from ecopt.problem.played import broken_limits, waived
from ecopt.problem.prices import price_arrays
from ecopt.program.program import Program
from ecopt.results.recheck import binding
from ecopt.results.result import Result, stated_settings
from ecopt.solve.elastic import explain
from ecopt.solve.solution import Job, Solution

_REASONS = {
    "unbounded": "the objective has no bound; a variable that earns money lacks a limit",
    "time_limit": "the time limit came before the first schedule",
}


class Reader:
    """Makes the results of one model's program, as the model is now."""

    def __init__(self, m: ModelCore, extensions: tuple[Callable[[Result], Result], ...] = ()) -> None:
        self.labelling, self.extensions = Labelling(m), extensions
        self.levels = {name: LevelLabels.of(level) for name, level in m.hierarchy.levels.items()}
        self.has_goal, self.warnings = m.has_goal, _warnings(m)
        self.epigraphs = dict(m.stated.charges)  # variables that only price something, and their constraints
        self._changeable = tuple(m.stated.parameters.of_case)
        # The unit of the objective, if that is a cost.
        self._money = "" if m.case is None or (self.has_goal and not self.levels) else m.case.currency

    def result(self, program: Program, solution: Solution, job: Job, seconds: float) -> Result:
        """The audited result, or one that explains why there is no solution."""
        if (case := self.labelling.case) is not None:
            for key in self._changeable:
                case = _with_values(case, key, program.columns[key].labelled(program.lower))
        result = without_schedule(program, solution, job, seconds, case)
        result = replace(result, warnings=(*self.warnings, *result.warnings))
        if (values := solution.values) is None:
            return result
        solved = solution.rolled or program
        tangent = solved.linearised(values, job.settings)
        schedule = self.schedule(program, solution)
        if tangent is not solved:
            schedule = replace(schedule, data=schedule.data.assign_attrs(ac_safe=1))
        objective = program.sense * solution.objective + 0.0
        result = replace(result, objective=objective, gap=solution.gap, schedule=schedule)
        if self.levels:
            result = with_followers(result, self.levels, program, solution, self._money)
        elif job.settings.shadow_prices:
            arrays, notes = price_arrays(program, solution, job, self._money or "objective")
            result = replace(result, schedule=with_data(schedule, arrays)).extended(warnings=notes)
        job.settings.progress("auditing")
        result = _audited(result, waived(tangent, program, values) if solution.played else tangent, values)
        if solution.played:
            result = result.extended(**broken_limits(tangent, values, job))
        result = with_findings(result, program, solution, self._money)
        for extend in self.extensions:
            if not isinstance(result := extend(result), Result):
                raise ModelError("on_result: the function must return the result, as `extended` does")
        return result

    def schedule(self, program: Program, solution: Solution) -> Schedule:
        """The labelled solution, with what the audit may take for granted."""
        assert solution.values is not None
        schedule = self.labelling.schedule(program, solution.values)
        if solution.rolled is not None:
            schedule = schedule.as_rolled()
        if solution.played:
            schedule = replace(schedule, data=schedule.data.assign_attrs(played=1))
        if self.has_goal or self.levels:
            return schedule
        in_cycles = solution.windows is not None and solution.rolled is None
        pressed_down = solution.status == "optimal" and not in_cycles and program.hessian is None
        least = pressed_down and _epigraphs_are_tight(program, self.epigraphs, solution.shared)
        return replace(schedule, minimised_cost=solution.objective, least_charges=least)


def without_schedule(
    program: Program, solution: Solution, job: Job, seconds: float, case: Case | None
) -> Result:
    """The status and the account of the solve, and the reasons if it found no solution."""
    reasons = solution.explanation
    if solution.values is not None:
        reasons = reasons if solution.status == "failed" else ()
    elif not reasons and solution.status == "infeasible":
        reasons = tuple(explain(program, job))
    elif not reasons:
        reasons = (_REASONS.get(solution.status, "the solver stopped without an answer"),)
    if solution.status == "failed" and not reasons:
        reasons = (f"the solver stopped at a gap of {solution.gap:.2g}, and could not close it",)
    return Result(
        status=solution.status,
        seconds=seconds,
        warnings=solution.notes,
        explanation=reasons,
        reductions=tuple(sorted(solution.reductions)),
        declined={name: reason for name, reason in job.declined.items() if name not in solution.reductions},
        case=case,
        settings=stated_settings(job.settings),
    )


def with_findings(result: Result, program: Program, solution: Solution, money: str) -> Result:
    """The result with what the methods have reported, and with objectives in the modeller's sense."""
    found, tables = solution.findings, dict(solution.findings.tables)
    if (windows := solution.windows) is not None:
        signed = windows.columns.intersection(["planned", "objective"])
        tables["windows"] = windows.assign(**{name: program.sense * windows[name] for name in signed})
    return result.extended(
        kpis={**found.kpis, **{name: program.sense * value for name, value in found.objectives.items()}},
        units=dict.fromkeys(found.objectives, money) if solution.played else {},
        tables=tables,
        checks=found.checks,
    )


def _with_values(case: Case, key: str, array: xr.DataArray) -> Case:
    """The case with a parameter's values. It has no place for a further dimension, and then stays."""
    own = getattr(case, table := CASE_PARAMETERS[key]).copy(deep=True)
    if set(array.dims) != set(own[key].dims):
        return case
    own[key].loc[dict(array.indexes)] = array
    if table == "tariff" and case.tariffs.sizes["tariff"]:
        tariff, change = tariff_tables(case.tariffs)["tariff"], own[key] - case.tariff[key]
        tariff[key] = tariff[key] + (change / (1 + tariff["vat"]) if key == "buy" else change)
        return case.replace(tariff=tariff | {"peak_so_far_kw": float(own.get("peak_so_far_kw", 0))})
    if table == "tariff":
        own = {name: each.values.tolist() for name, each in own.items()}
    return case.replace(**{table: own})


def _audited(result: Result, program: Program, values: Floats) -> Result:
    schedule = result.required_schedule
    schedule = replace(schedule, data=schedule.data.assign(simulated(schedule)))
    checks = {**result.checks, **audit(schedule), "constraints": _as_stated(program, values)}
    result = replace(result, checks=checks, schedule=schedule)
    for summary in summaries(schedule):
        result = result.extended(**vars(summary))
    return replace(result, checks=binding(result.checks, schedule))


def _warnings(m: ModelCore) -> tuple[str, ...]:
    if m.case is None:
        return ()
    entered = {entry.active.coords[0].name for entry in m.power.entries.values()}
    owned = {name: each.owner for name, each in m.case.devices.items()}
    left_out = [name for name, each in owned.items() if each.size and each.dims[0] not in entered]
    return (
        *m.case.warnings,
        *m.power.warnings,
        *(f"{name}: this formulation leaves them out" for name in left_out),
    )


def _epigraphs_are_tight(
    program: Program, epigraphs: Mapping[str, tuple[str, ...]], shared: Collection[str]
) -> bool:
    """Whether each epigraph variable, such as wear or a peak, is bounded only by its own constraints."""
    for name, own_rows in epigraphs.items():
        columns = program.columns[name].positions
        foreign = np.ones(len(program.row_lower))
        for each in set(own_rows) & set(program.rows):
            foreign[program.rows[each].positions] = 0
        if name in shared or program.lower[columns].any() or (foreign @ abs(program.matrix))[columns].any():
            return False
    return True


def _as_stated(program: Program, values: Floats) -> Check:
    """The check of every row, bound, integer and demand of the unreduced model, a user's own too."""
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
    for name, missed in program.violations(values).items():
        worst = float(missed.max(initial=0))
        checks.append(Check(worst <= TOLERANCE, worst, f"constraint '{name}'"))
    return worse(*checks)
