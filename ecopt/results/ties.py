"""The figures of a result that its goal leaves open, as other optimal schedules show them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ecopt.arrays import Floats
from ecopt.program.program import Program
from ecopt.results.result import Result
from ecopt.solve.outer.lexicographic import Probe

_SAME = 1e-5  # relative, and absolute under 1


def with_ties(result: Result, program: Program, solve: Callable[[Program], Result]) -> Result:
    """`result` with the table "not unique", from two more optima that lie in opposite random directions."""
    if not result.ok or result.schedule is None:
        return result
    direction = _direction(program)
    others = [
        solve(replace(program, tie_breaks=(*program.tie_breaks, Probe(sign * direction)))) for sign in (1, -1)
    ]
    if any(each.schedule is None for each in others):
        return result.extended(warnings=["ties: the other optimal schedules were not found in time"])
    seen = pd.DataFrame(
        [
            each.kpis | {f"bill of {name}": bill for name, bill in each.bills.items()}
            for each in (result, *others)
        ]
    )
    table = pd.DataFrame({"value": seen.iloc[0], "lowest": seen.min(), "highest": seen.max()})
    differs = table.highest - table.lowest > _SAME * table.value.abs().clip(lower=1)
    return result.extended(tables={"not unique": table[differs].rename_axis("figure")})


def _direction(program: Program) -> Floats:
    """A weight for each device, which moves totals, and one for each of its steps, which moves peaks."""
    rng, weights = np.random.default_rng(0), np.zeros(len(program.cost))
    for family in (each for each in program.columns.values() if not each.traits.auxiliary):
        steady = rng.normal(size=[1 if index.name == "time" else len(index) for index in family.coords])
        weights[family.positions] = (steady + rng.normal(size=family.shape)).ravel()[family.cells]
    weights[program.exclusive[1]] = -weights[program.exclusive[0]]  # so that no overlap pays by itself
    return np.where(np.isfinite(program.upper - program.lower), weights, 0)
