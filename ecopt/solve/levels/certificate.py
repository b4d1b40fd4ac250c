"""What a result with levels says of its followers: regret, duals, payments, and the worst tie-break."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.audit.check import TOLERANCE, Check
from ecopt.case.series import Floats
from ecopt.duality.reduction import Derived, Reduction, multipliers_of, part_followers
from ecopt.errors import ModelError
from ecopt.model.hierarchy import LowerLevel
from ecopt.model.internals import Coords, Ints
from ecopt.model.program import Program
from ecopt.solve.levels.best_response import BestResponse, best_response
from ecopt.solve.levels.pessimistic import worst_tie
from ecopt.solve.solution import Job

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
    reduction: Reduction, stated: Program, values: Floats, sense: int, unit: str, job: Job
) -> Certificate:
    """`values` are those of the reduction's program, `sense` is the leader's, and `unit` that of money."""
    made, rows, seconds = Certificate(), [], max(monotonic() - job.started, _TIE_SECONDS)
    stop, job = job.settings.stop, Job(job.settings.changed(solver="highs", time_limit=None, gap=None))
    for number, derived in enumerate(reduction.levels):
        level, follower = derived.level, derived.kkt.follower
        reply = best_response(reduction.program, follower, values, job)
        coords = level.coords if level.variables or level.owners else ()
        owner = part_followers(reduction.program, derived).clip(min=0)
        figures = {**_figures(level, coords, values), "regret": _by_follower(reply.regret, owner, coords)}
        names = [f"{level.name}: {label}" for label in coords[0]] if coords else [level.name]
        rows.append(pd.DataFrame({kind: each.values.ravel() for kind, each in figures.items()}, names))
        for kind, each in figures.items():
            about = {"long_name": f"{kind} of level '{level.name}'", **({"units": unit} if unit else {})}
            made.data[f"{level.name}_{kind}"] = each.assign_attrs(about)
        made.data |= _duals(stated, derived, values)
        made.record |= _record(
            stated, derived, reply, number, _by_follower(reply.least, owner, coords), owner
        )
        if not reply.ok:
            made.ok = False
            made.warnings.append(
                f"level '{level.name}' would gain {reply.regret.sum():.4g} by another reply, "
                "so this schedule is not one that it would choose"
            )
    made.tables["followers"] = table = pd.concat(rows).rename_axis("follower")
    made.kpis["regret"] = float(table.regret.to_numpy().max(initial=0))
    made.checks["linearised_products"] = _figures_hold(reduction, values)
    if made.ok:
        _add_worst_tie(
            made, reduction, values, sense, Job(job.settings.changed(time_limit=seconds, stop=stop))
        )
    return made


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


def _add_worst_tie(made: Certificate, reduction: Reduction, values: Floats, sense: int, job: Job) -> None:
    job.settings.progress("finding the worst tie-break")
    worst = worst_tie(reduction, values, job)
    found = math.inf if worst.status == "unbounded" else -worst.objective
    made.kpis["worst_tie_objective"] = sense * found + 0.0
    if math.isnan(found):
        made.warnings.append("the objective under the followers' worst tie-break could not be found")
    elif worst.status not in ("optimal", "unbounded"):
        made.warnings.append("worst_tie_objective is the worst that was found; there may be worse")


def _figures_hold(reduction: Reduction, values: Floats) -> Check:
    """What strong duality made linear, against the products themselves."""
    worst = Check(True, 0.0)
    for name, linear, stated in reduction.figures:
        error = np.abs(linear.at(values) - stated.at(values)).max(initial=0)
        own = stated.products
        size = np.abs(own.weight * values[own.first] * values[own.second]).sum()
        size += np.abs(stated.at(values)).max(initial=0)
        found = Check(bool(error <= TOLERANCE * max(size, 1)), float(error), name if error else "")
        worst = max(worst, found, key=lambda check: (not check.ok, check.worst))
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
    reply: BestResponse,
    number: int,
    least: xr.DataArray,
    follower_of_part: Ints,
) -> dict[str, xr.DataArray]:
    follower, slope = derived.kkt.follower, np.zeros(len(stated.cost))
    kept = follower.columns < len(slope)
    slope[follower.columns[kept]] = reply.slope[kept]
    record = {f"least_{number}": least.assign_attrs(level=derived.level.name, size=float(reply.size.sum()))}
    level, owner = derived.level, np.zeros(len(slope), dtype=np.int64)
    owner[follower.columns[kept]] = 1 + follower_of_part[follower.column_part[kept]]
    if least.dims:
        numbers = least.copy(data=np.arange(1.0, least.size + 1))
        record[f"followers_{number}"] = numbers.assign_attrs(level=level.name, followers_of="")
    for name, family in stated.columns.items():
        if slope[family.positions].any():
            if least.dims and level.over not in [index.name for index in family.coords]:
                cells = np.zeros(family.shape)
                cells.flat[family.cells] = owner[family.positions]
                attrs = {"level": level.name, "followers_of": name}
                record[f"followers_{number}_{len(record)}"] = xr.DataArray(cells, family.coords, attrs=attrs)
            cells = np.zeros(family.shape)
            cells.flat[family.cells] = slope[family.positions]
            attrs = {"level": derived.level.name, "variable": name}
            record[f"slope_{number}_{len(record)}"] = xr.DataArray(cells, family.coords, attrs=attrs)
    return record
