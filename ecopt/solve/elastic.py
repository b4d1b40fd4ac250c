"""Why a model is infeasible: the least that its limits would have to give."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ecopt.case import TimeAxis
from ecopt.case.series import Floats
from ecopt.model.program import Family, Program
from ecopt.solve.methods.exclusive import solve_program
from ecopt.solve.slacks import with_slacks
from ecopt.solve.solution import Job

_SHORT = 1e-6


def nearest_point(program: Program, job: Job) -> Floats | None:
    """The values that break rows the least. Physical rows give way only if nothing else helps."""
    costless = replace(program, cost=np.zeros_like(program.cost), offset=0.0)
    for soft in (~program.physical, np.ones_like(program.physical)):
        solution = solve_program(with_slacks(costless, soft, 1), job)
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
    shortfall = program.violation(values)
    shortfall[shortfall < _SHORT * program.row_scale] = 0
    return [
        sentence
        for name, family in program.rows.items()
        for sentence in _sentences(f"constraint '{name}'", "is short by", family, shortfall, job.time)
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
