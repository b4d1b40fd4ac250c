"""The pessimistic objective: the leader's if each follower takes, of its best responses, the worst for it.

That is a bilevel problem again: the followers lead within their optimal faces, and what they do not see
of the leader, such as its meter, follows at the least cost.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Mask
from ecopt.audit.check import TOLERANCE
from ecopt.duality.dual_bounds import bound_multipliers
from ecopt.duality.follower import Follower
from ecopt.duality.kkt import with_dual
from ecopt.duality.pairs import Pairs
from ecopt.duality.ranges import propagated
from ecopt.duality.reduction import Reduction
from ecopt.duality.waste import may_waste
from ecopt.model.affine import Affine
from ecopt.model.quadratic import Products, Quadratic
from ecopt.program.program import Program
from ecopt.solve.bounds import bounds_of, relative_violation, within_bounds
from ecopt.solve.levels.big_m import FEW_PAIRS, with_bounds
from ecopt.solve.levels.complementarity import Complementarity, scale_factors
from ecopt.solve.levels.game import Game
from ecopt.solve.levels.relaxation import TIGHT
from ecopt.solve.levels.restricted import Restricted, solve_restricted
from ecopt.solve.levels.tree import solve_problem
from ecopt.solve.pairs import meter_rows
from ecopt.solve.solution import Job, Solution


@dataclass(frozen=True, eq=False)
class Face:
    """All best responses to one decision, with what the followers see fixed."""

    program: Program
    values: Floats  # the optimistic one
    leader: Mask  # its own columns
    coupling: Mask  # its own rows
    physical: Mask  # rows that define or balance something, and are no limit

    @classmethod
    def of(cls, reduction: Reduction, game: Game | str, values: Floats) -> "Face":
        """The face of a solution in the reduction's columns. That of a linear game needs no multipliers."""
        if isinstance(game, Game) and game.is_linear:
            values = (reaction := game.from_kkt(values)).values
            program = game.optimal_face(reaction).fixed(game.program.integer, values)
        else:
            program = _kkt_face(reduction, values)
        stated = reduction.stated
        leader = np.arange(len(program.cost)) < len(stated.cost)
        coupling = np.arange(len(program.row_lower)) < len(stated.row_lower)
        for each in reduction.levels:
            leader[each.kkt.follower.columns] = leader[each.stand_ins] = False
            coupling[each.kkt.follower.rows] = False
        money = stated.matrix[:, np.concatenate([each.stand_ins for each in reduction.levels])]
        balances = stated.physical | ((stated.row_lower == stated.row_upper) & (np.diff(money.indptr) == 0))
        physical = np.pad(balances, (0, len(coupling) - len(balances)))
        return cls(program.relaxed(), values, leader, coupling, physical)


def pessimistic(face: Face, job: Job) -> Solution:
    """The best response that is worst for the leader, with the negative of the leader's objective."""
    program, values = face.program, face.values
    if (hessian := program.hessian) is not None:
        # A convex goal has no easy maximum, so its variables must not be among the ties.
        curved = np.unique(hessian.indices)
        program = program.fixed(curved[face.leader[curved]], values)
        program = replace(program, hessian=None, offset=program.offset + values @ (hessian @ values) / 2)
        if _can_move(program, curved[program.lower[curved] < program.upper[curved]], values, job):
            return Solution("failed", explanation=("the quadratic goal depends on the followers' ties",))
    small = Restricted.of(_around(program, values))
    program, free = small.program, face.leader[small.columns]
    recourse = _recourse(program, free)
    if _may_overlap(program, recourse):
        recourse = _recourse(program, free & ~_meters(program, free))
    if _may_overlap(program, recourse):
        return Solution("failed", explanation=("the leader's own exclusive flows might pay to overlap",))
    program = replace(program, cost=-program.cost, offset=-program.offset)
    if not len(recourse.columns) and (found := solve_restricted(program, job)).status != "infeasible":
        return found
    program, kkt = with_dual(program, recourse, "recourse")
    problem = Complementarity(program, kkt.pairs + Pairs.of_columns(program.exclusive))
    if len(problem.pairs) > FEW_PAIRS:
        box, unstated = propagated(program), np.tile([[-np.inf], [np.inf]], len(recourse.rows))
        bound_multipliers(kkt, box, unstated, any_will_do=True)
        problem = with_bounds(problem, [kkt], [kkt], box, job, binaries=False)
    return solve_problem(problem, job)


def _around(program: Program, values: Floats) -> Program:
    """The program with each row moved by the solution's own rounding, as a face has no room for that."""
    activity = program.matrix @ values
    shift = activity - activity.clip(program.row_lower, program.row_upper)
    shift[relative_violation(program, values) > TOLERANCE] = 0
    return replace(program, row_lower=program.row_lower + shift, row_upper=program.row_upper + shift)


def _kkt_face(reduction: Reduction, values: Floats) -> Program:
    """The program with all fixed that a follower sees.

    One optimal dual describes a whole optimal face: every slack with a multiplier stays at zero.
    """
    program, width = reduction.program, len(values)
    bounds, fixed = bounds_of(program), program.integer.copy()
    unit = scale_factors(program)[1]
    for each in reduction.levels:
        kkt, pairs = each.kkt, each.kkt.pairs
        fixed[kkt.follower.seen] = fixed[kkt.multipliers] = True
        tight = np.abs(values / unit)[pairs.place[1]] > 10 * TIGHT
        bounds[:, pairs.stacked(width)[0, tight]] = pairs.bound[0, tight]
    bounds[:, np.flatnonzero(fixed)] = values[fixed]
    # Rows that are settled stay as they are, whatever their rounding.
    settled = width + np.flatnonzero(abs(program.matrix) @ (bounds[0, :width] < bounds[1, :width]) == 0)
    bounds[:, settled] = [[-np.inf], [np.inf]]
    return within_bounds(program, bounds)


def _recourse(program: Program, free: Mask) -> Follower:
    """The leader's free columns as a follower, without the parts that cost nothing."""
    cost = Quadratic(Affine((), np.zeros(()), sp.csr_array(program.cost[None])), Products.of())
    rows = np.arange(len(program.row_lower))
    whole = Follower.of(program, np.flatnonzero(free), rows, cost)
    costly = np.isin(whole.column_part, whole.column_part[whole.cost != 0])
    return Follower.of(program, whole.columns[costly], rows, cost)


def _may_overlap(program: Program, recourse: Follower) -> bool:
    exclusive = program.exclusive[:, np.isin(program.exclusive, recourse.columns).all(axis=0)]
    return bool(exclusive.size and may_waste(program, recourse, exclusive, propagated(program)).any())


def _meters(program: Program, free: Mask) -> Mask:
    """Columns that leave the leader no choice: alone in an equation, or an exclusive pair in opposition."""
    own = abs(program.matrix[program.row_lower == program.row_upper]).sign()
    settled = free & ((own @ free == 1) @ own > 0)
    settled[meter_rows(program, free)[1]] = True
    return settled


def _can_move(program: Program, columns: np.ndarray, values: Floats, job: Job) -> bool:
    """Whether the columns can take other values, which one random direction shows."""
    if not len(columns):
        return False
    direction = np.zeros(len(values))
    direction[columns] = np.random.default_rng(0).uniform(1, 2, len(columns))
    for sign in (1, -1):
        found = solve_problem(Complementarity(replace(program, cost=sign * direction)), job).values
        if found is None or not np.allclose(found[columns], values[columns], rtol=1e-6, atol=1e-6):
            return True
    return False
