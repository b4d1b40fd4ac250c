"""Programs with followers in the solve chain: reduced to one level, solved, graded and certified."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.duality.follower import Follower
from ecopt.duality.ranges import propagated
from ecopt.duality.reduction import Reduction, reduce_levels
from ecopt.duality.waste import may_waste
from ecopt.model.followers import Followers
from ecopt.program.program import Program, name_of
from ecopt.solve.elastic import explain
from ecopt.solve.levels import alternating, high_point, price_branching, price_search
from ecopt.solve.levels.certificate import certified
from ecopt.solve.levels.restricted import solve_restricted
from ecopt.solve.levels.search import Search
from ecopt.solve.levels.support import FEWEST_TIES, with_fewest_ties
from ecopt.solve.levels.tree import solve_problem
from ecopt.solve.linear import solve_linear
from ecopt.solve.method import Required, Solve
from ecopt.solve.solution import PROVEN_GAP, Job, Solution

# For a game in prices. Each improves the search's answer or bound, and says why it may not have settled it.
METHODS = {
    price_search.PRICE_SEARCH: price_search.search_prices,
    high_point.HIGH_POINT: high_point.support_high_point,
    alternating.ALTERNATING: alternating.alternate,
    price_branching.PRICE_BRANCHING: price_branching.branch_on_prices,
}
OPTIONAL = (*METHODS, FEWEST_TIES)


class Bilevel(Required):
    """The method for programs with followers. Its solution's duals are those of the followers' rows."""

    name = "levels"

    def declines(self, program: Program, job: Job) -> str | None:
        return None if program.find(Followers) or program.hessian is not None else "it has no followers"

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        job.settings.progress("deriving the followers' KKT conditions")
        search = Search(reduction := reduce_levels(program), job)
        for name, improve in METHODS.items():
            if not search.is_settled and job.uses(name):
                job.note(name, search.misfit() or improve(search, job))
        found = search.answer
        if not search.is_settled:
            found = solve_problem(search.complementarity, job, found).trimmed(reduction.program)
        found = _with_fewest_ties(search, found, job)
        found = _graded(search, replace(found, reductions=frozenset(search.used)), job)
        if (values := found.values) is None:
            return found
        values = _with_unseen_responses(reduction, values, job)
        return certified(search, replace(found, values=values), job).trimmed(program)


def _with_unseen_responses(reduction: Reduction, values: Floats, job: Job) -> Floats:
    """The values, with a best response of each level whose dual alone is used, as a robust adversary's.

    Dual feasibility alone leaves its variables anywhere, and nothing else depends on them.
    """
    program = reduction.program
    curved = [] if program.hessian is None else program.hessian.indices
    for follower in (each.kkt.follower for each in reduction.levels if each.relaxed):
        foreign = program.matrix[np.delete(np.arange(len(program.row_lower)), follower.rows)]
        seen = np.r_[foreign.nonzero()[1], program.cost.nonzero()[0], curved]
        if not np.isin(follower.columns, seen).any():
            cost, others = np.zeros(len(values)), np.delete(np.arange(len(values)), follower.columns)
            cost[follower.columns] = follower.slope(values)
            best = solve_restricted(program.fixed(others, values).with_objective(cost), job.finishing())
            values = values if best.values is None else best.values
    return values


def _graded(search: Search, solution: Solution, job: Job) -> Solution:
    """The solution, as "unproven" with reasons where the KKT conditions may have missed an answer."""
    reduction = search.reduction
    # Even followers that obey may leave no schedule.
    if solution.status == "infeasible" and (reasons := explain(reduction.stated, job)):
        return replace(solution, explanation=tuple(reasons))
    # The high-point relaxation holds whatever the followers are, so an answer that meets it needs no more.
    safe = replace(solution, bound=search.high_point)
    if solution.values is not None and (graded := safe.graded(job.settings)).status != "time_limit":
        return graded if solution.status == "optimal" and _doubts(reduction, job) else solution
    doubts = [] if search.high_point == np.inf else _doubts(reduction, job)
    if solution.status == "unproven":
        doubts.append("the solver's tolerances left a gap that branching could not close")
    if solution.status == "unbounded" and any(each.relaxed for each in reduction.levels):
        doubts.append("dual feasibility alone does not make a follower optimal")
    if solution.status == "infeasible":
        reason = "no decision of the leader has a best response of its followers that keeps the leader's rows"
        solution = replace(solution, explanation=(reason,))
    if doubts and solution.status not in ("time_limit", "failed"):
        if solution.values is None:
            doubts.append(f"as it was stated, the model is {solution.status}")
        solution = replace(safe, status="unproven", explanation=tuple(doubts))
    return solution if solution.values is None else replace(solution, notes=tuple(doubts))


def _with_fewest_ties(search: Search, solution: Solution, job: Job) -> Solution:
    if solution.values is None or not job.uses(FEWEST_TIES):
        return solution
    game = search.game_or_reason
    if isinstance(game, str) or not len(game.prices):
        job.note(FEWEST_TIES, game if isinstance(game, str) else "the followers see no price")
        return solution
    job.settings.progress("choosing the prices with the fewest ties")
    if not search.has_fewest_ties:
        known, room = game.from_kkt(solution.values), PROVEN_GAP / 10 * max(abs(solution.objective), 1)
        found = with_fewest_ties(game, known.values, known.duals, job)
        if found is None or abs(found.objective - solution.objective) > room:
            job.note(FEWEST_TIES, "its LP gave no prices with the same objective in time")
            return solution
        solution = replace(solution, values=game.to_kkt(found), objective=found.objective)
    search.used.add(FEWEST_TIES)
    return solution


def _doubts(reduction: Reduction, job: Job) -> list[str]:
    """The reasons why the KKT conditions may have cut off a better answer."""
    doubts, stated, program = [], reduction.stated, reduction.program
    exclusive = np.hstack([each.level.exclusive for each in reduction.levels])
    box = np.array([program.lower, program.upper])
    if exclusive.size:  # from the stated rows alone, which hold for a follower with binaries too
        box[:, : len(stated.cost)] = propagated(stated)
    for each in reduction.levels:
        name, follower = each.level.name, each.kkt.follower
        if (guess := each.guess) is not None:
            doubts.append(f"level '{name}' has the guessed big_m {guess:g}, which may cut off the optimum")
        own = exclusive[:, np.isin(exclusive, follower.columns).all(axis=0)]
        risky = own[:, may_waste(program, follower, own, box)] if own.size else own
        if risky.size and not _fixed_and_exclusive(program, follower, risky, job):
            first, second = (name_of(program.columns, column) for column in risky[:, 0])
            doubts.append(
                f"level '{name}' might gain from '{first}' and '{second}' at once, at some decision of the "
                "leader. Its KKT conditions cannot forbid that, so a better decision may have been missed"
            )
    return doubts


def _fixed_and_exclusive(program: Program, follower: Follower, pairs: Ints, job: Job) -> bool:
    """Whether the parts with these pairs see no variable, and gain nothing from overlapping flows.

    Such a part is the same LP at every decision, and its exclusive optima are those with binaries.
    """
    parts = follower.column_part[np.searchsorted(follower.columns, pairs[0])]
    own_columns, own_rows = np.isin(follower.column_part, parts), np.isin(follower.row_part, parts)
    if follower.curvature.nnz or follower.prices[own_columns].nnz or follower.parameters[own_rows].nnz:
        return False
    exclusive = program.exclusive[:, np.isin(program.exclusive, follower.columns).all(axis=0)]
    alone = replace(follower.alone(), exclusive=np.searchsorted(follower.columns, exclusive))
    alone, job = alone.part(own_columns, own_rows), job.changed(gap=None).quiet()
    relaxed = solve_linear(replace(alone, exclusive=alone.exclusive[:, :0]), job)
    if relaxed.status != "optimal":
        return relaxed.status == "infeasible"
    return replace(solve_linear(alone, job), bound=relaxed.objective).gap <= PROVEN_GAP
