"""One formulation over several scenarios, with decisions that must be taken before the outcome is known."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from time import perf_counter

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.api import Model
from ecopt.arrays import Floats
from ecopt.audit.registry import audit
from ecopt.audit.schedule import Schedule
from ecopt.audit.uncertainty import cvar
from ecopt.case import Case
from ecopt.case.schema import labels
from ecopt.errors import InputError, is_number
from ecopt.model.assemble import program_of
from ecopt.problem.pipeline import Pipeline
from ecopt.program.program import Program
from ecopt.program.stacking import column_starts, extensive_form, with_cvar
from ecopt.results.result import Result, Study
from ecopt.solve.solution import Solution
from ecopt.solve.timeline import unwrapped


def under_uncertainty(
    formulation: Callable[[Case], Model],
    scenarios: Mapping[str, tuple[float, Case]],
    *,
    shared: Collection[str] = (),
    cvar_weight: float = 0.0,
    cvar_level: float = 0.95,
) -> Result:
    """The best expected objective over `scenarios`, each a probability and a case. See docs/uncertainty.md.

    Sizes and sites are the same in all scenarios, and so are the variables named in `shared`.
    """
    started, probability = perf_counter(), _probabilities(scenarios, cvar_weight, cvar_level)
    models = {name: formulation(case) for name, (_, case) in scenarios.items()}
    first = _alike(models)
    pipeline = Pipeline(first)
    programs = {name: program_of(m) for name, m in models.items()}
    sizes = [name for name, each in next(iter(programs.values())).columns.items() if each.traits.foresight]
    tied = list(dict.fromkeys([*sizes, *([shared] if isinstance(shared, str) else shared)]))
    whole = extensive_form(programs, probability, tied)
    if cvar_weight:
        whole = with_cvar(whole, programs, probability, cvar_weight, cvar_level)
    solution = pipeline.solution(whole)
    seconds = perf_counter() - started
    if solution.values is None:
        return replace(pipeline.result(whole, solution), seconds=seconds)
    cases = {
        name: _own_result(models[name], program, solution, solution.values[start:], tied)
        for (name, program), start in zip(programs.items(), column_starts(programs), strict=False)
    }
    terms = {"cvar_weight": cvar_weight, "cvar_level": cvar_level, "sense": first.stated.sense}
    study = _study(cases, probability, tied, terms, solution)
    return replace(study, seconds=seconds, declined=pipeline.declined(solution))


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


def _alike(models: Mapping[str, Model]) -> Model:
    first = next(iter(models.values()))
    for name, m in models.items():
        if not isinstance(m, Model):
            raise InputError(
                "uncertainty needs a formulation that is one model, such as dispatch, and no study"
            )
        refused = {
            "levels or a quadratic goal": m.hierarchy,
            "ac-safe": Pipeline(m).ac_safe,
            "shadow_prices": m.settings.shadow_prices,
        }
        for what in (what for what, present in refused.items() if present):
            raise InputError(f"uncertainty cannot be combined with {what}")
        if not m.time.index.equals(first.time.index) or m.stated.sense != first.stated.sense:
            raise InputError(f"scenario '{name}' differs from the first in its steps or its goal")
    return first


def _own_result(m: Model, program: Program, whole: Solution, values: Floats, tied: list[str]) -> Result:
    values = values[: len(program.cost)]
    objective = float(program.cost @ values + program.offset)
    rolled = None if whole.rolled is None else unwrapped(program, m.time)
    bound = objective - whole.gap * max(abs(objective), 1)
    own = replace(whole, values=values, objective=objective, bound=bound, rolled=rolled)
    result = Pipeline(m).result(program, replace(own, notes=()), tied)
    tables = {name: each for name, each in result.own_tables.items() if name != "windows"}
    return replace(result, seconds=0.0, own_tables=tables)


def _study(
    cases: dict[str, Result],
    probability: Floats,
    tied: list[str],
    terms: dict[str, float],
    solution: Solution,
) -> Study:
    index, sense = labels(cases, "scenario"), terms["sense"]
    data = xr.concat([each.data for each in cases.values()], index, join="outer", fill_value=0.0)
    weights = xr.DataArray(probability, [index], attrs={"long_name": "probability"})
    objectives = np.array([each.objective for each in cases.values()])
    record = xr.Dataset(
        {
            "probability": weights,
            "objective": weights.copy(data=objectives),
            "total": sense * solution.objective,
            **terms,
        },
        {"shared": labels(tied, "shared")},
    )
    schedule = Schedule(data.assign(probability=weights), {"uncertainty": record}, {}, {})
    study = Study.of(cases, str(index[probability.argmax()]))
    expected, bills = (
        (probability @ pd.DataFrame([getattr(each, key) for each in cases.values()]).dropna(axis=1)).to_dict()
        for key in ("kpis", "bills")
    )
    risk = {"cvar": sense * cvar(sense * objectives, probability, terms["cvar_level"])}
    return replace(
        study,
        objective=float(record.total),
        gap=solution.gap,
        kpis={"expected_objective": float(probability @ objectives), **risk, **expected},
        bills=bills,
        warnings=(*study.warnings, *solution.notes),
        checks=study.checks | audit(schedule),
        schedule=schedule,
        own_tables={} if solution.windows is None else {"windows": solution.windows},
    )
