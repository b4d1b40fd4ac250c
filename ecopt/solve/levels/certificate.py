"""What a result with levels says of its followers: regret, duals, payments, and what their ties may do."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from time import monotonic

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats, Ints
from ecopt.audit.check import TOLERANCE, Check, worse
from ecopt.duality.reduction import Derived, Reduction, multipliers_of, part_followers
from ecopt.errors import ModelError
from ecopt.model.hierarchy import LowerLevel
from ecopt.program.program import Program
from ecopt.program.rows import Coords
from ecopt.solve.levels.best_response import BestResponse, best_response
from ecopt.solve.levels.bilevel import Bilevel
from ecopt.solve.levels.coupling import Breach, breaches
from ecopt.solve.levels.game import Game
from ecopt.solve.levels.pessimistic import Face, pessimistic
from ecopt.solve.solution import Job, Solution

_TIE_SECONDS = 10  # at least, and otherwise as long as the optimum took


@dataclass(eq=False)
class Certificate:
    ok: bool = True
    kpis: dict[str, float] = field(default_factory=dict)
    checks: dict[str, Check] = field(default_factory=dict)
    data: dict[str, xr.DataArray] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    record: dict[str, xr.DataArray] = field(default_factory=dict)  # for the audit "levels"


def certify(
    problem: Bilevel, stated: Program, values: Floats, sense: int, unit: str, job: Job
) -> Certificate:
    """`values` are those of the reduction's program, `sense` is the leader's, and `unit` that of money."""
    reduction, made, rows = problem.reduction, Certificate(), []
    seconds, overtime = max(monotonic() - job.started, _TIE_SECONDS), job.overtime()
    job = (overtime if job.seconds_left < overtime.seconds_left else job).changed(solver="highs", gap=None)
    job = replace(job, declined={})
    job.settings.progress("solving each follower alone")
    for number, derived in enumerate(reduction.levels):
        level, response = derived.level, best_response(reduction, derived.kkt, values, job)
        coords = level.coords if level.variables or level.owners else ()
        owner = part_followers(reduction.program, derived).clip(min=0)
        figures = {**_figures(level, coords, values), "regret": _by_follower(response.regret, owner, coords)}
        names = [f"{level.name}: {label}" for label in coords[0]] if coords else [level.name]
        rows.append(pd.DataFrame({kind: each.values.ravel() for kind, each in figures.items()}, names))
        for kind, each in figures.items():
            about = {"long_name": f"{kind} of level '{level.name}'", **({"units": unit} if unit else {})}
            made.data[f"{level.name}_{kind}"] = each.assign_attrs(about)
        made.data |= _duals(stated, derived, values)
        made.record |= _record(
            stated, derived, response, number, _by_follower(response.least, owner, coords), owner
        )
        if not response.solved:
            made.warnings.append(
                f"time ran out before level '{level.name}' was solved alone, so its regret is its duality gap"
            )
        if not response.ok:
            made.ok = False
            made.warnings.append(
                f"level '{level.name}' would gain {response.regret.sum():.4g} by a best response, "
                "so this schedule is not one that it would choose"
            )
    made.tables["followers"] = table = pd.concat(rows).rename_axis("follower")
    made.kpis["regret"] = float(table.regret.to_numpy().max(initial=0))
    made.checks["linearised_products"] = _figures_hold(reduction, values)
    if made.ok:
        game = problem.game_or_reason
        face, values = Face.of(reduction, game if isinstance(game, Game) else None, values)
        searching = _for(seconds, job)
        found = breaches(face, values, searching) if searching.seconds_left > 0 else []
        if found or searching.seconds_left > 0:
            _add_breaches(made, stated, found, sense)
        else:
            made.kpis["tie_violations"] = math.nan
            made.warnings.append(
                "time ran out in the search for best responses that violate a coupling constraint"
            )
        _add_pessimistic(made, face, values, sense, _for(seconds, job))
    return made


def _for(seconds: float, job: Job) -> Job:
    """At most so long from now."""
    return job.changed(time_limit=monotonic() - job.started + min(seconds, max(job.seconds_left, 0)))


def _by_follower(amounts: Floats, owner: Ints, coords: Coords) -> xr.DataArray:
    shape = [len(index) for index in coords]
    return xr.DataArray(np.bincount(owner, amounts, math.prod(shape)).astype(float).reshape(shape), coords)


def _figures(level: LowerLevel, coords: Coords, values: Floats) -> dict[str, xr.DataArray]:
    figures = {}
    for kind, terms in (("value", level.objective_terms), ("payments", level.payment_terms)):
        with suppress(ModelError):  # a goal that cannot be split among the followers
            if terms:
                figures[kind] = xr.DataArray(level.by_follower(terms, coords).at(values) + 0.0, coords)
    return figures


def _add_breaches(made: Certificate, stated: Program, found: list[Breach], sense: int) -> None:
    made.kpis["tie_violations"] = 0
    if not found:
        return
    violation = max((each.violation for each in found), key=np.count_nonzero)
    broken = {name: violation[family.positions] for name, family in stated.rows.items()}
    rows = {
        name: (np.count_nonzero(each), each.max(), stated.rows[name].traits.unit)
        for name, each in broken.items()
        if each.any()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["rows", "worst", "unit"]).rename_axis("constraint")
    made.tables["constraints that a tie can break"] = table = table.sort_values("rows", ascending=False)
    made.kpis["tie_violations"] = table.rows.sum()
    made.kpis["violating_tie_objective"] = worst = sense * max(each.objective for each in found) + 0.0
    name, (count, most, unit) = table.index[0], table.iloc[0]
    made.warnings.append(
        "this optimum is optimistic, and the leader's decision alone does not enforce it: another best "
        f"response violates the coupling constraint '{name}' in {count:,} of its rows, by up to "
        f"{f'{most:.4g} {unit}'.strip()}. The worst one found has the objective {worst:.6g}. "
        "Add a quantity limit or a quadratic term to the followers"
    )


def _add_pessimistic(made: Certificate, face: Face, values: Floats, sense: int, job: Job) -> None:
    job.settings.progress("finding the pessimistic objective")
    worst = pessimistic(face, values, job) if job.seconds_left > 0 else Solution("time_limit")
    found = math.inf if worst.status == "unbounded" else -worst.objective
    made.kpis["worst_tie_objective"] = sense * found + 0.0
    if math.isnan(found):
        otherwise = "time ran out" if worst.status == "time_limit" else f"its problem ended as {worst.status}"
        reason = "; ".join(worst.explanation) or otherwise
        made.warnings.append(f"the pessimistic objective, worst_tie_objective, is not known: {reason}")
    elif worst.status not in ("optimal", "unbounded"):
        made.warnings.append("worst_tie_objective is the worst that was found in time; there may be worse")


def _figures_hold(reduction: Reduction, values: Floats) -> Check:
    """What strong duality made linear, against the products themselves."""
    worst = Check(True, 0.0)
    for figure in reduction.figures:
        name, linear, stated = figure.name, figure.linear, figure.stated
        error = np.abs(linear.at(values) - stated.at(values)).max(initial=0)
        own = stated.products
        size = np.abs(own.weight * values[own.first] * values[own.second]).sum()
        size += np.abs(stated.at(values)).max(initial=0)
        found = Check(bool(error <= TOLERANCE * max(size, 1)), float(error), name if error else "")
        worst = worse(worst, found)
    return worst


def _duals(stated: Program, derived: Derived, values: Floats) -> dict[str, xr.DataArray]:
    duals, padded = {}, np.r_[derived.level.sense * values + 0.0, 0]
    for name in derived.level.rows:
        family = stated.rows[name]
        cells = padded[multipliers_of(derived.kkt, family)].reshape(family.shape)
        unit = {"units": f"objective per {family.traits.unit}"} if family.traits.unit else {}
        duals[f"{name}_dual"] = xr.DataArray(
            cells, family.coords, attrs={**unit, "long_name": f"dual of '{name}'"}
        )
    return duals


def _record(
    stated: Program,
    derived: Derived,
    response: BestResponse,
    number: int,
    least: xr.DataArray,
    follower_of_part: Ints,
) -> dict[str, xr.DataArray]:
    follower, slope = derived.kkt.follower, np.zeros(len(stated.cost))
    kept = follower.columns < len(slope)
    slope[follower.columns[kept]] = response.slope[kept]
    record = {
        f"least_{number}": least.assign_attrs(level=derived.level.name, size=float(response.size.sum()))
    }
    level, owner = derived.level, np.zeros(len(slope), dtype=np.int64)
    owner[follower.columns[kept]] = 1 + follower_of_part[follower.column_part[kept]]
    if least.dims:
        numbers = least.copy(data=np.arange(1.0, least.size + 1))
        record[f"followers_{number}"] = numbers.assign_attrs(level=level.name, followers_of="")
    for name, family in stated.columns.items():
        if slope[family.positions].any():
            if least.dims and level.over not in [index.name for index in family.coords]:
                attrs = {"level": level.name, "followers_of": name}
                record[f"followers_{number}_{len(record)}"] = family.labelled(owner).assign_attrs(attrs)
            attrs = {"level": derived.level.name, "variable": name}
            record[f"slope_{number}_{len(record)}"] = family.labelled(slope).assign_attrs(attrs)
    return record
