"""Solving a model again after its parameters have changed, with no rebuild."""

from collections.abc import Hashable
from copy import copy
from dataclasses import fields, replace
from typing import Any

import xarray as xr

from ecopt.arrays import Floats
from ecopt.case import Case
from ecopt.model.assemble import at_parameters, schedule_of, stated_program
from ecopt.model.internals import edit_stamp
from ecopt.model.levels import LevelledModel
from ecopt.model.quadratic import is_convex
from ecopt.options import CASE_PARAMETERS, WarmStarts, holding, warm_starts
from ecopt.problem.pipeline import Pipeline
from ecopt.program.program import Program
from ecopt.results.deferred import Deferred
from ecopt.results.result import Result
from ecopt.solve.backends.persistent import PersistentHighs
from ecopt.solve.pairs import overlapping
from ecopt.solve.solution import Solution

PERSISTENT = "persistent solver"
_MOST_ENTRIES = 50_000  # beyond this, the chain's reductions save more than a loaded matrix does


class Compiled:
    """A model's program and its solver, for as long as nothing but the parameters' values changes."""

    def __init__(self, m: LevelledModel) -> None:
        self._stamp, self._program = _stamp(m), stated_program(m)
        self._model = _snapshot(m)
        self._linear, self._starts = not m.hierarchy, WarmStarts({})
        program, products = self._program, m.hierarchy.products
        self._hessian = products.hessian(len(program.cost)) if len(products) else None
        self._simple = (
            not (m.hierarchy.levels or program.integer.any() or program.tie_breaks)
            and 0 < program.matrix.nnz <= _MOST_ENTRIES
            and (self._hessian is None or is_convex(self._hessian))
        )
        self._highs: PersistentHighs | None = None

    def stands_for(self, m: LevelledModel) -> bool:
        return _stamp(m) == self._stamp

    def solve(self, m: LevelledModel, **settings: Any) -> Result:
        self._model.settings = m.settings
        pipeline, program = Pipeline(self._model, **settings), at_parameters(m, self._program)
        solution = self._warm(program, pipeline)
        if solution is None and not self._linear:
            return self._with_case(Pipeline(m, **settings).run(program), program.lower)
        if solution is None:
            with holding(warm_starts, warm_starts.get() or self._starts):
                solution = pipeline.solution(program)
        if (values := solution.values) is None:
            return self._with_case(pipeline.result(program, solution), program.lower)
        pipeline.stop_clock()
        # Shadow prices and the AC flow add to the data, so it then waits for the whole result.
        alone = not (pipeline.job.settings.shadow_prices or m.stated.networks or solution.rolled)
        return Deferred(
            solution.status,
            m.stated.sense * solution.objective + 0.0,
            solution.gap,
            lambda: self._with_case(pipeline.result(program, solution), values),
            (lambda: schedule_of(self._model, program, values).data) if alone else None,
        )

    def _warm(self, program: Program, pipeline: Pipeline) -> Solution | None:
        """From the last basis. What needs more than one plain run of HiGHS is left to the solve chain."""
        asked = pipeline.job.settings
        special = (asked.plain, asked.window_hours, asked.look_ahead_hours, asked.time_limit, asked.write)
        own_solver = (asked.methods, asked.without, asked.solver_options, asked.solver_log)
        if not self._simple or pipeline.ac_safe or asked.solver != "highs" or any((*special, *own_solver)):
            return None
        self._highs = self._highs or PersistentHighs(program, self._hessian)
        found = self._highs.solve(program)
        if found is None or found.values is None or overlapping(program, found.values).any():
            return None
        return replace(found, reductions=frozenset({PERSISTENT}))

    def _with_case(self, result: Result, values: Floats) -> Result:
        """With the case that the parameters' values make."""
        case, parameters = self._model.case, self._model.stated.parameters
        for name in parameters.of_case if case is not None else ():
            cells = parameters.cells[name]
            array = xr.DataArray(values[cells.columns].reshape(cells.values.shape), cells.coords)
            assert case is not None
            case = _changed(case, CASE_PARAMETERS[name], name, array)
        return replace(result, case=case)


def _changed(case: Case, table: str, key: str, array: xr.DataArray) -> Case:
    own = getattr(case, table).copy(deep=True)
    own[key].loc[dict(array.indexes)] = array
    if table == "tariff":
        own = {name: each.values.tolist() for name, each in own.items()}
    return case.replace(**{table: own})


def _stamp(m: LevelledModel) -> Hashable:
    stated = m.stated
    counts = (stated.edits, len(stated.tie_breaks), len(stated.exclusive), len(stated.outputs), len(m.power))
    kept = map(id, (stated.goal, *stated.inputs.values(), *m.hints.values()))
    return counts, tuple(kept), edit_stamp(m.linopy)


def _snapshot(m: LevelledModel) -> LevelledModel:
    """What a result is made from later, though the model may have grown by then."""
    kept = copy(m)
    kept.stated, kept.hierarchy, kept.power = _detached(m.stated), _detached(m.hierarchy), copy(m.power)
    kept.stated.parameters, kept.stated.money = _detached(m.stated.parameters), copy(m.stated.money)
    kept.stated.money.terms, kept.power.entries = dict(m.stated.money.terms), dict(m.power.entries)
    return kept


def _detached(record: Any) -> Any:
    """A dataclass with containers of its own."""
    own = {each.name: getattr(record, each.name) for each in fields(record)}
    return replace(record, **{k: copy(v) for k, v in own.items() if isinstance(v, dict | list | set)})
