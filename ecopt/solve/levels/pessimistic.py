"""The leader's objective if its followers, among equally good replies, choose the worst for it.

That is a problem with levels again: the followers lead within their optimal faces, and what they do not see
of the leader, such as its meter, follows at the least cost.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.case.series import Floats
from ecopt.duality.dual_bounds import bound_multipliers
from ecopt.duality.follower import Follower
from ecopt.duality.kkt import with_dual
from ecopt.duality.pairs import Pairs
from ecopt.duality.ranges import propagated
from ecopt.duality.reduction import Reduction
from ecopt.duality.waste import may_waste
from ecopt.model.affine import Affine
from ecopt.model.internals import Mask
from ecopt.model.program import Program
from ecopt.model.quadratic import Products, Quadratic
from ecopt.solve.levels.big_m import FEW_PAIRS, with_bounds
from ecopt.solve.levels.problem import Problem, scaled
from ecopt.solve.levels.relaxation import TIGHT, bounds_of
from ecopt.solve.levels.tree import solve_problem
from ecopt.solve.solution import Job, Solution


def worst_tie(reduction: Reduction, values: Floats, job: Job) -> Solution:
    """The solution's objective is the negative of the leader's. It has failed where there is no method."""
    program, leader = _faces(reduction, values)
    products = reduction.products
    if len(products):
        # A convex goal has no easy maximum, so its variables must not be among the ties.
        curved = np.unique(np.r_[products.first, products.second])
        held = curved[leader[curved]]
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[held] = upper[held] = values[held]
        offset = program.offset + products.weight @ (values[products.first] * values[products.second])
        program = replace(program, lower=lower, upper=upper, offset=float(offset))
        if _can_move(program, curved, values, job):
            return Solution("failed")
    program = _with_decided_fixed(program)
    recourse = _recourse(program, leader & (program.lower < program.upper))
    exclusive = program.exclusive[:, np.isin(program.exclusive, recourse.columns).all(axis=0)]
    if exclusive.size and may_waste(program, recourse, exclusive, propagated(program)).any():
        return Solution("failed")
    program, kkt = with_dual(replace(program, cost=-program.cost, offset=-program.offset), recourse)
    problem = Problem(program, kkt.pairs + Pairs.of_columns(program.exclusive))
    if len(problem.pairs) > FEW_PAIRS:
        box, unstated = propagated(program), np.tile([[-np.inf], [np.inf]], len(recourse.rows))
        bound_multipliers(program, kkt, box, unstated, any_will_do=True)
        problem = with_bounds(problem, [kkt], [kkt], box, job, binaries=False)
    return solve_problem(problem, job)


def _faces(reduction: Reduction, values: Floats) -> tuple[Program, Mask]:
    """The program with all fixed that a follower sees, and the leader's own columns.

    One optimal dual describes a whole optimal face: every slack with a multiplier stays at zero.
    """
    program, width = reduction.program, len(values)
    bounds, fixed, leader = bounds_of(program), program.integer.copy(), np.ones(width, dtype=bool)
    unit = scaled(Problem(program))[1]
    for each in reduction.levels:
        kkt, pairs = each.kkt, each.kkt.pairs
        fixed[kkt.follower.seen] = fixed[kkt.multipliers] = True
        leader[kkt.follower.columns] = leader[each.stand_ins] = False
        tight = np.abs(values / unit)[pairs.place[1]] > 10 * TIGHT
        bounds[:, pairs.stacked(width)[0, tight]] = pairs.bound[0, tight]
    bounds[:, np.flatnonzero(fixed)] = values[fixed]
    # Rows that are settled stay as they are, whatever their rounding.
    settled = width + np.flatnonzero(abs(program.matrix) @ (bounds[0, :width] < bounds[1, :width]) == 0)
    bounds[:, settled] = [[-np.inf], [np.inf]]
    (lower, upper), (row_lower, row_upper) = bounds[:, :width], bounds[:, width:]
    return replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper), leader


def _with_decided_fixed(program: Program) -> Program:
    """Of two exclusive columns, one that is held above zero closes the other."""
    upper = program.upper.copy()
    upper[program.exclusive[::-1][program.lower[program.exclusive] > 1e-7]] = 0
    return replace(program, upper=upper)


def _recourse(program: Program, free: Mask) -> Follower:
    """The leader's free columns as a follower, without the parts that cost nothing."""
    cost = Quadratic(Affine((), np.zeros(()), sp.csr_array(program.cost[None])), Products.of())
    rows = np.arange(len(program.row_lower))
    whole = Follower.of("recourse", program, np.flatnonzero(free), rows, cost)
    costly = np.isin(whole.column_part, whole.column_part[whole.cost != 0])
    return Follower.of("recourse", program, whole.columns[costly], rows, cost)


def _can_move(program: Program, columns: np.ndarray, values: Floats, job: Job) -> bool:
    """A polyhedron that is flat in a random direction is a point, in those columns."""
    direction = np.zeros(len(values))
    direction[columns] = np.random.default_rng(0).uniform(1, 2, len(columns))
    for sign in (1, -1):
        found = solve_problem(Problem(replace(program, cost=sign * direction)), job).values
        if found is None or not np.allclose(found[columns], values[columns], rtol=1e-6, atol=1e-6):
            return True
    return False
