"""One formulation over several scenarios, with decisions that must be taken before the outcome is known."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.registry import audit
from ecopt.audit.schedule import Schedule
from ecopt.audit.uncertainty import cvar
from ecopt.case import Case
from ecopt.case.schema import labels
from ecopt.errors import InputError, is_number
from ecopt.problem.problem import Change, Problem, submit
from ecopt.problem.reading import with_findings, without_schedule
from ecopt.program.program import Program
from ecopt.program.stacking import SCENARIO, extensive_form, places_in_stack, with_cvar
from ecopt.results.cases import worst_checks
from ecopt.results.result import Result, Study
from ecopt.solve.solution import Findings, Job, Solution
from ecopt.studies.stating import Formulation, problem_of


@dataclass(frozen=True, eq=False)
class Terms:
    """What joins the scenarios."""

    probability: pd.Series  # by scenario
    shared: tuple[str, ...]
    cvar_weight: float
    cvar_level: float


def under_uncertainty(
    formulation: Formulation,
    scenarios: Mapping[str, tuple[float, Case]],
    *,
    shared: Collection[str] = (),
    cvar_weight: float = 0.0,
    cvar_level: float = 0.95,
) -> Result:
    """The best expected objective over `scenarios`, each a probability and a case. See docs/uncertainty.md.

    Sizes and sites are the same in all scenarios, and so are the variables named in `shared`.
    """
    probability = pd.Series(_probabilities(scenarios, cvar_weight, cvar_level), labels(scenarios, SCENARIO))
    names = (shared,) if isinstance(shared, str) else tuple(shared)
    problems = [problem_of(formulation, case, "uncertainty") for _, case in scenarios.values()]
    return submit(stack(problems, Terms(probability, names, cvar_weight, cvar_level)))


def stack(problems: list[Problem], terms: Terms) -> Problem:
    """The two-stage problem of these scenarios, in its extensive form."""
    first, programs = problems[0], [each.program for each in problems]
    for name, each in zip(terms.probability.index, problems, strict=True):
        same_steps = first.case is None or (
            each.case is not None and each.case.time.index.equals(first.case.time.index)
        )
        if not same_steps or each.program.sense != first.program.sense:
            raise InputError(f"scenario '{name}' differs from the first in its steps or its goal")
    sizes = [name for name, each in first.program.columns.items() if each.traits.foresight]
    tied = replace(terms, shared=tuple(dict.fromkeys([*sizes, *terms.shared])))
    program = extensive_form(programs, terms.probability, tied.shared)
    if terms.cvar_weight:
        program = with_cvar(program, programs, terms.cvar_weight, terms.cvar_level)
    return Problem(
        program,
        partial(_read, program, problems, tied),
        first.settings,
        first.case,
        sum(each.build_seconds for each in problems),
        first.minimises_cost,
        partial(_restated, [each.restated for each in problems if each.restated], terms),
        first.afterwards,
    )


def _probabilities(scenarios: Mapping[str, tuple[float, Case]], weight: float, level: float) -> Floats:
    for name, (probability, _) in scenarios.items():
        if not (is_number(probability) and 0 < probability <= 1):
            raise InputError(
                f"scenario '{name}': its probability must be above 0 and at most 1, not {probability!r}"
            )
    given = np.array([probability for probability, _ in scenarios.values()], dtype=float)
    if abs(given.sum() - 1) > 1e-3:  # so that thirds may be rounded
        raise InputError(f"the scenarios' probabilities add up to {given.sum():g}, and not to 1")
    if not (0 <= weight <= 1 and 0 <= level < 1):
        raise InputError(
            f"cvar_weight {weight:g} must be from 0 to 1, and cvar_level {level:g} from 0 to below 1"
        )
    return given / given.sum()


def _restated(scenarios: list[Callable[[Change], Problem]], terms: Terms, change: Change) -> Problem:
    problems = [restate(change) for restate in scenarios]
    # A coalition may lack the device whose variable is shared.
    shared = tuple(name for name in terms.shared if name in problems[0].program.columns)
    return stack(problems, replace(terms, shared=shared))


def _read(
    program: Program, problems: list[Problem], terms: Terms, solution: Solution, job: Job, seconds: float
) -> Result:
    first = problems[0]
    whole = without_schedule(program, solution, job, seconds, first.case)
    if solution.values is None:
        return whole
    places, cases = places_in_stack([each.program for each in problems]), {}
    for number, (name, problem) in enumerate(zip(terms.probability.index, problems, strict=True)):
        own = _of_scenario(solution, problem.program, number, *places[number], terms)
        result = problem.read(own, job, 0.0)
        tables = {key: each for key, each in result.own_tables.items() if key != "windows"}
        cases[name] = replace(result, own_tables=tables)
    study = _study(cases, replace(terms, shared=()) if solution.played else terms, program.sense, solution)
    study = replace(study, seconds=seconds, declined=whole.declined, explanation=whole.explanation)
    unit = first.case.currency if first.minimises_cost and first.case is not None else ""
    return with_findings(study, program, solution, unit)


def _of_scenario(
    whole: Solution, program: Program, number: int, columns: slice, rows: slice, terms: Terms
) -> Solution:
    """One scenario's part. Its duals are conditional: those of the whole over its probability."""
    assert whole.values is not None
    probability, objective = terms.probability.iloc[number], program.objective(whole.values[columns])
    if (rolled := whole.rolled) is not None:
        sides = {"row_lower": rolled.row_lower[rows], "row_upper": rolled.row_upper[rows]}
        rolled = replace(program, matrix=rolled.matrix[rows][:, columns], **sides)  # type: ignore[arg-type]
    with xr.set_options(keep_attrs=True):
        prices = tuple(each / probability for each in whole.prices[number : number + 1])
    return replace(
        whole,
        values=whole.values[columns],
        objective=objective,
        bound=objective - whole.gap * max(abs(objective), 1),
        # A follower's duals are of its own objective, which no probability weighs.
        duals=None if whole.duals is None else whole.duals[rows] / (1 if whole.responses else probability),
        prices=prices,
        rolled=rolled,
        shared=terms.shared,
        notes=(),
        findings=Findings(),
    )


def _study(cases: dict[str, Result], terms: Terms, sense: int, solution: Solution) -> Study:
    index, probability = terms.probability.index, terms.probability.to_numpy()
    data = xr.concat([each.data for each in cases.values()], index, join="outer", fill_value=0.0)
    weights = xr.DataArray(probability, [index], attrs={"long_name": "probability"})
    objectives = np.array([each.objective for each in cases.values()])
    record = xr.Dataset(
        {
            "probability": weights,
            "objective": weights.copy(data=objectives),
            "total": sense * solution.objective,
            "cvar_weight": terms.cvar_weight,
            "cvar_level": terms.cvar_level,
            "sense": sense,
        },
        {"shared": labels(terms.shared, "shared")},
    )
    schedule = Schedule(data.assign(probability=weights), {"uncertainty": record}, {}, {})
    study = Study.of(cases, str(index[probability.argmax()]))
    risk = sense * cvar(sense * objectives, probability, terms.cvar_level)
    kpis = {"expected_objective": float(probability @ objectives), "cvar": risk}
    return replace(
        study,
        objective=float(record.total),
        gap=solution.gap,
        kpis=kpis | _expected(cases, probability, "kpis"),
        bills=_expected(cases, probability, "bills"),
        warnings=(*study.warnings, *solution.notes),
        checks=study.checks | audit(schedule),
        schedule=schedule,
    )


def _expected(cases: Mapping[str, Result], probability: Floats, key: str) -> dict[str, float]:
    """The expectation of each of the `kpis` or `bills` that all scenarios have."""
    figures = pd.DataFrame([getattr(each, key) for each in cases.values()]).dropna(axis=1)
    return (probability @ figures).to_dict()


def in_each_scenario(result: Result, change: Callable[[Result], Result]) -> Result:
    """A result changed by a function of one schedule. Under uncertainty, its bills are then expectations."""
    if not (isinstance(result, Study) and "uncertainty" in result.required_schedule.inputs):
        return change(result)
    cases = {name: change(each) for name, each in result.cases.items()}
    bills = _expected(cases, result.data.probability.values, "bills")
    return replace(result, cases=cases, bills=bills, checks=result.checks | worst_checks(cases))
