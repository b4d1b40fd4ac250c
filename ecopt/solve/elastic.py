"""Why a model is infeasible: the least that its limits would have to give."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats, Mask
from ecopt.case import TimeAxis
from ecopt.program.cones import Cones, with_epigraph
from ecopt.program.program import Family, Program, TieBreak
from ecopt.solve.method import Solve, run_chain
from ecopt.solve.methods.exclusive import GENERAL
from ecopt.solve.outer.conic import Conic
from ecopt.solve.solution import Job, Solution

_SHORT = 1e-6


def with_slacks(program: Program, soft: Mask, price: float) -> Program:
    """A column for each finite side of each `soft` row, in the unit of that row's variables."""
    below, above = (
        np.flatnonzero(soft & np.isfinite(each)) for each in (program.row_lower, program.row_upper)
    )
    rows, sign = np.r_[below, above], np.r_[np.ones(len(below)), -np.ones(len(above))]
    slacks = sp.csr_array(
        (sign * program.row_scale[rows], (rows, np.arange(len(rows)))), (len(soft), len(rows))
    )
    return program.with_columns(slacks, np.full(len(rows), float(price)), np.inf)


def nearest_point(program: Program, job: Job) -> Floats | None:
    """The values that break rows the least. Physical rows give way only if nothing else helps."""
    costless = replace(program.with_objective(0 * program.cost), structures=tuple(program.find(Cones)))
    for soft in (~program.physical, np.ones_like(program.physical)):
        solution = run_chain(with_slacks(costless, soft, 1), job, (Conic(), *GENERAL))
        if solution.status != "infeasible":
            return None if solution.values is None else solution.values[: len(program.cost)]
    return None


def explain(program: Program, job: Job) -> list[str]:
    """A sentence for each family and device that falls short, at its worst step."""
    crossed = np.maximum(program.lower - program.upper, 0)
    if crossed.any():
        return [
            sentence
            for name, family in program.columns.items()
            for sentence in _sentences(
                f"variable '{name}'", "has its bounds crossed by", family, crossed, job.time
            )
        ]
    job.settings.progress("finding out why the model is infeasible")
    if (values := nearest_point(program, job)) is None:
        return []
    return shortfalls(program, values, job.time)


def least_broken(program: Program, job: Job, inner: Solve) -> Solution:
    """The cheapest of the schedules that break rows the least, with a note if it breaks any."""
    width, found, linear = len(program.cost), Solution("infeasible"), with_epigraph(program)
    goals, cones = (TieBreak(linear.cost), *linear.tie_breaks), tuple(linear.find(Cones))
    costless = replace(linear.with_objective(0 * linear.cost), tie_breaks=goals, structures=cones)
    for soft in (~linear.physical, np.ones_like(linear.physical)):
        if (found := inner(with_slacks(costless, soft, 1), job)).status != "infeasible":
            break
    if found.values is None:
        return found
    objective = program.objective(found.values[:width])
    notes = ("limits were broken",) * (found.objective > _SHORT)
    return replace(found, values=found.values[:width], objective=objective, bound=objective, notes=notes)


def shortfall_of(program: Program, values: Floats) -> Floats:
    """How far each row is missed, and zero where that is rounding."""
    shortfall = program.violation(values)
    return np.where(shortfall < _SHORT * program.row_scale, 0, shortfall)


def shortfalls(program: Program, values: Floats, time: TimeAxis | None) -> list[str]:
    shortfall = shortfall_of(program, values)
    return [
        sentence
        for name, family in program.rows.items()
        for sentence in _sentences(f"constraint '{name}'", "is short by", family, shortfall, time)
    ]


def _sentences(subject: str, verb: str, family: Family, amounts: Floats, time: TimeAxis | None) -> list[str]:
    own, traits = amounts[family.positions], family.traits
    if not (entries := np.flatnonzero(own)).size:
        return []
    device = next((str(index.name) for index in family.coords if index.name != "time"), "")
    table = pd.DataFrame({"device": family.along(device), "step": family.along("time"), "amount": own}).iloc[
        entries
    ]
    sentences = []
    for _, short in table.groupby("device"):
        labels = family.labels(short.amount.idxmax())
        stamp, amount = labels.pop("time", None), short.amount.max()
        if traits.explain is not None:
            text = traits.explain(amount, **labels)
        else:
            about = f" ({traits.description})" if traits.description else ""
            place = "".join(f" for {dim} '{label}'" for dim, label in labels.items())
            text = f"{subject}{about}{place} {verb} {amount:.4g} {traits.unit}".rstrip()
        if stamp is not None:
            text += f" at {time.label(stamp) if time and isinstance(stamp, pd.Timestamp) else stamp}"
        if (steps := short.step.nunique()) > 1:
            text += f", the worst of {steps:,} steps"
        sentences.append(text)
    return sentences
