"""The limits that broke when plans were played on what really happened."""

from typing import Any

import numpy as np
import pandas as pd

from ecopt.arrays import Floats
from ecopt.program.devices import Devices
from ecopt.program.program import Program, steps_of
from ecopt.solve.elastic import shortfall_of, shortfalls
from ecopt.solve.solution import Job


def waived(played: Program, stated: Program, values: Floats) -> Program:
    """The program without the shared limits that broke, which are reported. A device keeps its own rows."""
    broken = ~played.physical & (shortfall_of(played, values) > 0)
    for devices in stated.find(Devices):
        broken[devices.rows] = False
    return played.freed(broken)


def broken_limits(program: Program, values: Floats, job: Job) -> dict[str, Any]:
    """For `Result.extended`: the hours in which any constraint was broken, and a row for each that was."""
    assert job.time is not None
    short, rows, step_hours = shortfall_of(program, values), {}, job.time.step_hours
    steps = np.where(short > 0, steps_of(program.rows, len(short), job.time.index), -1)

    def hours(positions: Any) -> float:
        return step_hours * np.count_nonzero(np.unique(steps[positions]) >= 0)

    for name, family in program.rows.items():
        if worst := short[family.positions].max(initial=0):
            rows[name] = {"hours": hours(family.positions), "worst": worst, "unit": family.traits.unit}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("constraint")
    return {
        "kpis": {"broken_limit_hours": hours(slice(None))},
        "units": {"broken_limit_hours": "h"},
        "tables": {"broken limits": table} if rows else {},
        "warnings": [f"as it happened, {each}" for each in shortfalls(program, values, job.time)],
    }
