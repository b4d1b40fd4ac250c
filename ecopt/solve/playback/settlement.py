"""What follows from the devices' actions: meter readings, peaks, shares and penalties."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Mask
from ecopt.program.program import Program
from ecopt.solve.elastic import least_broken
from ecopt.solve.method import Solve
from ecopt.solve.pairs import meter_rows
from ecopt.solve.parts import Cutter
from ecopt.solve.solution import Job, Solution


def settle(program: Program, known: Mask, values: Floats, job: Job, inner: Solve) -> Solution:
    """The cheapest values of the columns that are not `known`. A limit that is broken already stays so."""
    program = program.linearised(values, job.settings)  # which is exact, as the devices' power is known
    free = ~known & (program.lower != program.upper)
    values = np.where(free, 0, values)
    rows, pairs, weights = meter_rows(program, free)
    values[pairs] = ((program.row_lower - program.matrix @ values)[rows] / weights).clip(min=0)
    free[pairs] = False
    found = Solution("optimal")
    if (columns := np.flatnonzero(free)).size:
        rows = np.flatnonzero(np.diff(program.matrix[:, columns].indptr))
        part = Cutter(program).part(columns, rows, values)
        demands = tuple(each for each in part.structures if each.violations(values[columns]))
        part = replace(part, tie_breaks=(), structures=demands)
        found = inner(part, job.restarted())
        if found.status == "infeasible":
            found = least_broken(part, job.restarted(), inner)
        if found.values is None:
            return found
        values[columns] = found.values
    return replace(found, values=values)
