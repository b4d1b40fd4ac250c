"""Why a model is infeasible: the least that its limits would have to give."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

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
    """The program with a slack on each finite side of each `soft` row, in the unit of its variables."""
    side, rows = np.nonzero(soft & np.isfinite([program.row_lower, program.row_upper]))
    weights = np.where(side, -1, 1) * program.row_scale[rows]
    slacks = sp.csr_array((weights, (rows, np.arange(len(rows)))), (len(soft), len(rows)))
    return program.with_columns(slacks, np.full(len(rows), float(price)), np.inf)


def nearest_point(program: Program, job: Job) -> Floats | None:
    """The values that break rows the least. Physical rows give way only if nothing else helps."""
    found = _elastic(program, (), job, partial(run_chain, chain=(Conic(), *GENERAL)))
    return found.trimmed(program).values


def explain(program: Program, job: Job) -> list[str]:
    """A sentence for each family and device that falls short, at its worst step."""
    crossed = np.maximum(program.lower - program.upper, 0)
    if crossed.any():
        return list(_sentences("variable", "has its bounds crossed by", program.columns, crossed, job.time))
    job.settings.progress("finding out why the model is infeasible")
    if (values := nearest_point(program, job)) is None:
        return []
    return shortfalls(program, values, job.time)


def least_broken(program: Program, job: Job, inner: Solve) -> Solution:
    """The cheapest of the schedules that break rows the least, with a note if it breaks any."""
    linear = with_epigraph(program)
    found = _elastic(linear, (TieBreak(linear.cost), *linear.tie_breaks), job, inner).trimmed(program)
    if found.values is None:
        return found
    objective = program.objective(found.values)
    notes = ("limits were broken",) if found.objective > _SHORT else ()
    return replace(found, objective=objective, bound=objective, notes=notes)


def _elastic(program: Program, tie_breaks: tuple[TieBreak, ...], job: Job, inner: Solve) -> Solution:
    """The least sum of slacks: on the limits alone, or else on the physical rows too."""
    costless = program.with_objective(0 * program.cost)
    costless = replace(costless, tie_breaks=tie_breaks, structures=tuple(program.find(Cones)))
    for soft in (~program.physical, np.ones_like(program.physical)):
        if (found := inner(with_slacks(costless, soft, 1), job)).status != "infeasible":
            break
    return found


def shortfall_of(program: Program, values: Floats) -> Floats:
    """How far each row is missed, and zero where that is rounding."""
    shortfall = program.violation(values)
    return np.where(shortfall < _SHORT * program.row_scale, 0, shortfall)


def shortfalls(program: Program, values: Floats, time: TimeAxis | None) -> list[str]:
    return list(_sentences("constraint", "is short by", program.rows, shortfall_of(program, values), time))


def _sentences(
    kind: str, verb: str, families: Mapping[str, Family], amounts: Floats, time: TimeAxis | None
) -> Iterator[str]:
    for name, family in families.items():
        own, traits = amounts[family.positions], family.traits
        if not own.any():
            continue
        device = next((dim for dim in family.dims if dim != "time"), "")
        table = pd.DataFrame({"device": family.along(device), "step": family.along("time"), "amount": own})
        for _, short in table[own != 0].groupby("device"):
            labels = family.labels(short.amount.idxmax())
            stamp, amount = labels.pop("time", None), short.amount.max()
            if traits.explain is not None:
                text = traits.explain(amount, **labels)
            else:
                about = f" ({traits.description})" if traits.description else ""
                place = "".join(f" for {dim} '{label}'" for dim, label in labels.items())
                text = f"{kind} '{name}'{about}{place} {verb} {amount:.4g} {traits.unit}".rstrip()
            if stamp is not None:
                text += f" at {time.label(stamp) if time and isinstance(stamp, pd.Timestamp) else stamp}"
            if (steps := short.step.nunique()) > 1:
                text += f", the worst of {steps:,} steps"
            yield text
