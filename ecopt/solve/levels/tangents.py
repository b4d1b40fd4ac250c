"""A convex quadratic goal by its tangents, for the linear methods."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.duality.growth import add_columns, add_rows, entries
from ecopt.model.quadratic import Products
from ecopt.program.program import Program
from ecopt.program.rows import parts_of
from ecopt.solve.linear import solve_linear
from ecopt.solve.method import Solve
from ecopt.solve.solution import PROVEN_GAP, Job, Solution

_MOST_ROUNDS = 60


def solve_convex(program: Program, products: Products, job: Job, solve: Solve = solve_linear) -> Solution:
    """The best point that was met, with a proven bound. Its status is "failed" if a gap is left.

    Each independent block of the Hessian gets a column that lies above its tangents.
    """
    if not len(products):
        return solve(program, job)
    width, hessian = len(program.cost), products.hessian(len(program.cost))
    curved = np.unique(hessian.indices)
    hessian = hessian[curved][:, curved]
    count, block, _ = parts_of(sp.csr_array((0, len(curved))), hessian)
    cuts, above = add_columns(program, {}, np.zeros(count), np.inf)
    cuts = replace(cuts, cost=np.r_[program.cost, np.ones(count)])
    best, bound = Solution("failed", objective=np.inf), -np.inf
    for _ in range(_MOST_ROUNDS):
        if (found := solve(cuts, job)).values is None:
            if best.values is None:  # with too few tangents, "unbounded" says nothing
                return Solution("failed" if found.status == "unbounded" else found.status)
            break
        values, bound = found.values[:width], max(bound, found.bound)
        slope = hessian @ values[curved]
        height = np.bincount(block, slope * values[curved] / 2, count)
        if (objective := program.cost @ values + program.offset + height.sum()) < best.objective:
            best = Solution("failed", values, float(objective))
        if replace(best, bound=bound).gap <= PROVEN_GAP / 10:
            break
        shape = (count, width + count)
        tangents = entries(
            np.r_[slope, -np.ones(count)], np.r_[block, np.arange(count)], np.r_[curved, above], shape
        )
        low = height > found.values[above]
        cuts = add_rows(cuts, {}, tangents[low], -np.inf, height[low])
    return replace(best, bound=bound).graded(job.settings, job.unproven)
