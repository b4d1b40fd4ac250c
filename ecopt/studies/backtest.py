"""A formulation planned on a forecast, and billed on what then happened. See docs/forecasts.md."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt import options
from ecopt.api import Model, before_solving
from ecopt.arrays import Floats, Mask
from ecopt.case import Case
from ecopt.case.persistence import PERIOD_HOURS, persisted
from ecopt.case.schema import labels
from ecopt.errors import InputError, ModelError, suggest
from ecopt.model.affine import Affine
from ecopt.model.assemble import program_of
from ecopt.model.internals import column_count
from ecopt.problem.pipeline import Pipeline
from ecopt.program.program import Program, steps_of
from ecopt.program.rows import widened
from ecopt.results.recheck import binding
from ecopt.results.result import Result
from ecopt.solve.chain import solve
from ecopt.solve.elastic import shortfall_of, shortfalls
from ecopt.solve.playback.loop import Loop
from ecopt.solve.playback.planner import same_matrix
from ecopt.solve.playback.plant import DEVICE, METER, STORAGE, Targets
from ecopt.solve.solution import Job
from ecopt.solve.timeline import unwrapped

_FOLLOW = ("setpoints", "meter")
_WINDOW_HOURS = 24


def backtest(
    formulation: Callable[[Case], Any],
    case: Case,
    forecast: Case | None = None,
    *,
    persistence: str | None = None,
    series: Collection[str] | None = None,
    follow: str = "setpoints",
    foresight: bool = True,
    **settings: Any,
) -> Result:
    """Plan each window on `forecast`, or on the last "day" or "week" of `series`, and play it on `case`.

    Devices `follow` their planned "setpoints", or storage steers the "meter". Other keywords are settings.
    """
    with options.settings(**settings):
        made = planned_on(
            formulation,
            case,
            forecast,
            persistence=persistence,
            series=series,
            follow=follow,
            foresight=foresight,
        )
        return made.solve() if isinstance(made, Model) else made


def planned_on(
    formulation: Callable[[Case], Any],
    case: Case,
    forecast: Case | None = None,
    *,
    persistence: str | None = None,
    series: Collection[str] | None = None,
    follow: str = "setpoints",
    foresight: bool = True,
) -> Any:
    """The model whose `solve` is the back-test, or a study in which every model that rolls has had one."""
    if follow not in _FOLLOW:
        raise InputError(f"forecast.follow: '{follow}' is unknown; {suggest(follow, _FOLLOW)}")
    if forecast is None and persistence is None:
        raise InputError('forecast: give the series that the planner sees, or persistence = "day" or "week"')
    if series is not None and persistence is None:
        raise InputError("forecast.series: names what persistence forecasts, so it needs persistence")
    if forecast is not None and not forecast.time.index.equals(case.time.index):
        raise InputError("forecast: its steps differ from the case's")
    given, step = options.current_settings(), case.time.step_hours
    window = given.window_hours or case.time.rounded_up(_WINDOW_HOURS)
    seen, period = [forecast or case], len(case.time)
    if persistence is not None:
        seen = persisted(seen[0], persistence, series, window + given.look_ahead_hours)
        period = round(PERIOD_HOURS[persistence] / step)
    started = perf_counter()
    with options.settings(window_hours=window, workers=None, scheduler=None):
        planners = zip(*(_rolling_models(formulation, each) for each in seen), strict=False)
        seconds, outer = perf_counter() - started, before_solving.get()

        def attach(m: Model) -> None:
            if m.settings.window_hours is not None and m.solved_by is None:
                m.solved_by = _Backtest(next(planners, ()), period, follow, foresight, 0.0, True).solve
            if outer is not None:
                outer(m)

        with options.holding(before_solving, attach):
            made = formulation(case)
    if isinstance(made, Model):
        made.solved_by = _Backtest(next(planners, ()), period, follow, foresight, seconds, False).solve
    return made


def _rolling_models(formulation: Callable[[Case], Any], case: Case) -> list[Model]:
    """A study has to be solved to show its models."""
    solved: list[Model] = []
    with options.holding(before_solving, solved.append):
        made = formulation(case)
    rolling = [each for each in solved if each.settings.window_hours is not None and each.solved_by is None]
    return rolling + [made] * isinstance(made, Model)


@dataclass(frozen=True, eq=False)
class _Backtest:
    planners: Sequence[Model]  # by how many periods ahead each is known
    period: int
    follow: str
    foresight: bool
    seconds: float  # that the planners took to build
    in_study: bool

    def solve(self, m: Model, **settings: Any) -> Result:
        pipeline = Pipeline(m, **settings)
        self._require_fit(m, pipeline)
        job, sense, stated = pipeline.job, m.stated.sense, program_of(m)
        program = unwrapped(stated, m.time)
        forecasts = [unwrapped(program_of(each), m.time) for each in self.planners]
        planners, notes = self.planners, []
        if not all(same_matrix(forecasts[0], each) for each in forecasts[1:]):
            planners, forecasts = planners[-1:], forecasts[-1:]
            notes.append(
                f"the series change this model's matrix, so all of a plan sees those of {len(self.planners)} "
                "periods before, and not only its far end"
            )
        targets, errors = _targets(m, planners, len(program.cost), self.follow)
        loop = Loop(program, *_devices(m, program), targets, forecasts, self.period, errors)
        solution, planned = loop.run(job)
        if solution.values is None or solution.windows is None:
            return pipeline.result(program, solution)
        kpis = {"planned_cost": sense * planned}
        if self.foresight:
            job.settings.progress("solving with foresight")
            whole = job.changed(window_hours=None, look_ahead_hours=0).restarted()
            best = solve(replace(program, tie_breaks=()), whole)
            kpis |= {} if best.values is None else {"foresight_cost": sense * best.objective}
            notes += [f"the status with foresight is '{best.status}'"] * (best.status != "optimal")
        broken, hours = _broken_limits(program, solution.values, job)
        notes += [f"as it happened, {each}" for each in shortfalls(program, solution.values, m.time)]
        # The audit holds the devices to their own rows. The limits that they share are reported instead.
        waived = ~(loop.device_rows | program.physical) & (shortfall_of(program, solution.values) > 0)
        held = program.freed(waived)
        windows = solution.windows.assign(planned=sense * solution.windows.planned)
        result = pipeline.result(held, replace(solution, rolled=held, windows=windows))
        schedule = replace(result.required_schedule, data=result.data.assign_attrs(played=1))
        result = replace(result, schedule=schedule, checks=binding(result.checks, schedule))
        money = "" if m.case is None or m.has_goal else m.case.currency
        return replace(result, seconds=result.seconds + self.seconds).extended(
            kpis=kpis | {"broken_limit_hours": hours},
            units=dict.fromkeys(kpis, money) | {"broken_limit_hours": "h"},
            tables={"broken limits": broken} if len(broken) else {},
            warnings=notes,
        )

    def _require_fit(self, m: Model, pipeline: Pipeline) -> None:
        m.time.refuse_weights("a forecast")
        refused = {
            "levels or a quadratic goal": m.hierarchy,
            "ac-safe": pipeline.ac_safe,
            "shadow_prices": pipeline.job.settings.shadow_prices,
            "a model that does not roll": pipeline.job.settings.window_hours is None,
            "a model with no power ledger, which has no setpoints": not len(m.power),
        }
        for what in (what for what, present in refused.items() if present):
            raise InputError(f"forecast: cannot be combined with {what}")
        if not self.planners or (self.in_study and not all(_same_devices(m, each) for each in self.planners)):
            raise ModelError("forecast: this study makes other models of the forecast than of the case")


def _same_devices(first: Model, second: Model) -> bool:
    """But for their series. A study may choose its later cases by its earlier results."""
    tables = [{} if m.case is None else m.case.devices for m in (first, second)]
    given = [{name: each.drop_dims("time", errors="ignore") for name, each in own.items()} for own in tables]
    return given[0].keys() == given[1].keys() and all(
        each.equals(given[1][name]) for name, each in given[0].items()
    )


def _devices(m: Model, program: Program) -> tuple[Mask, Mask]:
    """The columns and rows that were stated before the power ledger was read, but for mere charges."""
    rows, columns = np.zeros(len(program.row_lower), dtype=bool), np.zeros(len(program.cost), dtype=bool)
    for name in m.stated.device_rows & set(program.rows):
        rows[program.rows[name].positions] = True
    columns[program.matrix[rows].indices] = True
    for entry in m.power.entries.values():
        columns[entry.active.columns] = True
    for name in m.stated.charges:
        columns[program.columns[name].positions] = False
    free = program.lower != program.upper
    columns &= free & (steps_of(program.columns, len(free), m.time.index) >= 0)
    return columns, (rows | program.physical) & (abs(program.matrix) @ (free & ~columns) == 0)


def _targets(m: Model, planners: Sequence[Model], width: int, follow: str) -> tuple[Targets, Floats]:
    """Each device's power, and under "meter" each meter's reading. Also every forecast's error in them."""
    steps, none = len(m.time), np.zeros((len(planners), 1))
    parts = [
        (entry.active.matrix(width), STORAGE if entry.role == "storage" else DEVICE, none)
        for entry in m.power.entries.values()
        if entry.active.terms is not None
    ]
    if follow == "meter":
        for (terms, true), *seen in zip(*(_meters(each) for each in (m, *planners)), strict=True):
            parts.append((widened(terms, width), METER, true - np.array([each for _, each in seen])))
    parts = parts or [(sp.csr_array((steps, width)), DEVICE, none)]
    terms = sp.vstack([each for each, _, _ in parts], "csr")
    weights = np.concatenate([np.full(each.shape[0], weight) for each, weight, _ in parts])
    errors = np.hstack([np.broadcast_to(error, (len(planners), each.shape[0])) for each, _, error in parts])
    used = np.flatnonzero(np.diff(terms.indptr))
    return Targets(terms[used], used % steps, weights[used]), errors[:, used]


def _meters(m: Model) -> Iterator[tuple[sp.csr_array, Floats]]:
    """The terms and the constant of the community's reading, and of each meter that a member has."""
    assert m.case is not None
    members, width = m.case.members, column_count(m.linopy)
    own = members.member.values[members.own_meter.values]
    storage = [each.owner for each in m.power.entries.values() if each.role == "storage"]
    # Storage behind a member's meter sees only that one.
    readings = [m.power.total()] * any((~each.isin(own)).any() for each in storage)
    readings += [m.power.by_member(labels(own, "member"))] if own.size else []
    for reading in map(Affine.of, readings):
        yield reading.matrix(width), reading.constant.ravel()


def _broken_limits(program: Program, values: Floats, job: Job) -> tuple[pd.DataFrame, float]:
    """A row for each constraint that was broken, and the hours in which any was."""
    assert job.time is not None
    short, rows, step = shortfall_of(program, values), {}, job.time.step_hours
    if not short.any():
        return pd.DataFrame(), 0.0
    steps = steps_of(program.rows, len(short), job.time.index)

    def hours(positions: Any) -> float:
        return step * np.unique(steps[positions][(short[positions] > 0) & (steps[positions] >= 0)]).size

    for name, family in program.rows.items():
        if worst := short[family.positions].max(initial=0):
            rows[name] = {"hours": hours(family.positions), "worst": worst, "unit": family.traits.unit}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("constraint"), hours(slice(None))
