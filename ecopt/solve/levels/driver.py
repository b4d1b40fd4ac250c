"""A model with followers, or with a quadratic goal, solved and graded."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Ints
from ecopt.duality.follower import Follower
from ecopt.duality.ranges import propagated
from ecopt.duality.reduction import Reduction, reduce_levels
from ecopt.duality.waste import may_waste
from ecopt.errors import InputError, ModelError
from ecopt.model.levels import LevelledModel
from ecopt.program.program import Program, name_of
from ecopt.solve.chain import solve
from ecopt.solve.elastic import explain
from ecopt.solve.levels.alternating import Alternating
from ecopt.solve.levels.bilevel import Bilevel, BilevelMethod
from ecopt.solve.levels.high_point import HighPoint
from ecopt.solve.levels.price_branching import PriceBranching
from ecopt.solve.levels.price_search import PriceSearch
from ecopt.solve.levels.support import FEWEST_TIES, with_fewest_ties
from ecopt.solve.levels.tree import solve_problem
from ecopt.solve.solution import PROVEN_GAP, Job, Solution

METHODS: tuple[BilevelMethod, ...] = (PriceSearch(), HighPoint(), Alternating(), PriceBranching())

BILEVEL = (*(each.name for each in METHODS), FEWEST_TIES)


def solve_levels(m: LevelledModel, program: Program, job: Job) -> tuple[Solution, Bilevel, list[str]]:
    """The solution has the reduction's columns. The sentences say why it proves nothing, if so."""
    _refuse_settings(m, program, job)
    job.settings.progress("deriving the followers' KKT conditions")
    problem = Bilevel(reduction := reduce_levels(m, program), job)
    solution = _with_fewest_ties(problem, _run_chain(problem, job), job)
    solution = replace(solution, reductions=frozenset(problem.methods))
    # Even followers that obey may leave no schedule.
    if solution.status == "infeasible" and (reasons := explain(program, job)):
        return replace(solution, explanation=tuple(reasons)), problem, []
    # The high-point relaxation holds whatever the followers are, so an answer that meets it needs no more.
    safe = replace(solution, bound=problem.high_point)
    if solution.values is not None and (graded := safe.graded(job.settings)).status != "time_limit":
        doubtful = solution.status == "optimal" and _doubts(m, reduction, job)
        return graded if doubtful else solution, problem, []
    doubts = [] if problem.high_point == np.inf else _doubts(m, reduction, job)
    if solution.status == "unproven":
        doubts.append("the solver's tolerances left a gap that branching could not close")
    if solution.status == "unbounded" and any(not (each.paired or each.closed) for each in reduction.levels):
        doubts.append("dual feasibility alone does not make a follower optimal")
    if solution.status == "infeasible":
        reason = "no decision of the leader has a best response of its followers that keeps the leader's rows"
        solution = replace(solution, explanation=(reason,) * bool(m.hierarchy.levels))
    if doubts and solution.status not in ("time_limit", "failed"):
        if solution.values is None:
            doubts.append(f"as it was stated, the model is {solution.status}")
        solution = replace(safe, status="unproven", explanation=tuple(doubts))
    return solution, problem, doubts


def _run_chain(problem: Bilevel, job: Job) -> Solution:
    """Each method in turn until the gap is closed, and last the branching on complementarity pairs."""
    for method in METHODS:
        if problem.is_settled or not job.uses(method.name):
            continue
        if reason := method.declines(problem, job):
            job.note(method.name, reason)
        elif found := method.solve(problem, job):
            return found
        if method.name in problem.methods:
            job.declined.pop(method.name, None)
    if problem.is_settled:
        return problem.answer
    found = solve_problem(problem.complementarity, job, problem.answer)
    if found.values is None:
        return found
    return replace(found, values=found.values[: len(problem.reduction.program.cost)])


def _with_fewest_ties(problem: Bilevel, solution: Solution, job: Job) -> Solution:
    if solution.values is None or not problem.reduction.levels or not job.uses(FEWEST_TIES):
        return solution
    game = problem.game_or_reason
    if isinstance(game, str) or not len(game.prices):
        job.note(FEWEST_TIES, game if isinstance(game, str) else "the followers see no price")
        return solution
    job.settings.progress("choosing the prices with the fewest ties")
    found = (
        solution if problem.has_fewest_ties else with_fewest_ties(game, *game.from_kkt(solution.values), job)
    )
    if found is None or abs(found.objective - solution.objective) > PROVEN_GAP / 10 * max(
        abs(found.objective), 1
    ):
        job.note(FEWEST_TIES, "its LP gave no prices with the same objective in time")
        return solution
    problem.methods.add(FEWEST_TIES)
    return replace(solution, values=found.values, objective=found.objective)


def _refuse_settings(m: LevelledModel, program: Program, job: Job) -> None:
    settings, kind = job.settings, "levels" if m.hierarchy.levels else "a quadratic goal"
    if program.tie_breaks:
        raise ModelError(f"break_ties cannot be combined with {kind}")
    for name, used in (
        ("window_hours", settings.window_hours is not None),
        ("look_ahead_hours", settings.look_ahead_hours),
        ("shadow_prices", settings.shadow_prices),
        ("voltage_model 'ac-safe'", settings.voltage_model == "ac-safe" and m.stated.networks),
        (f"solver '{settings.solver}'", settings.solver not in ("highs", "scip")),
    ):
        if used:
            raise InputError(f"{name} cannot be combined with {kind}")


def _doubts(m: LevelledModel, reduction: Reduction, job: Job) -> list[str]:
    doubts, stated, program = [], reduction.stated, reduction.program
    held = [pairs for level in m.hierarchy.levels.values() for pairs in level.exclusive.values()]
    exclusive = np.hstack([np.zeros((2, 0), dtype=int), *held])
    box = np.array([program.lower, program.upper])
    if exclusive.size:  # from the stated rows alone, which hold for a follower with binaries too
        box[:, : len(stated.cost)] = propagated(stated)
    for each in reduction.levels:
        name, follower = each.level.name, each.kkt.follower
        if each.paired and (guess := each.level.big_m) is not None:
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
    if follower.reacts[parts].any() or follower.curvature.nnz:
        return False
    columns, rows = np.zeros(len(program.cost), dtype=bool), np.zeros(len(program.row_lower), dtype=bool)
    columns[follower.columns] = np.isin(follower.column_part, parts)
    rows[follower.rows] = np.isin(follower.row_part, parts)
    cost = np.zeros(len(columns))
    cost[follower.columns] = follower.cost
    alone, job = replace(program, cost=cost, offset=0.0).part(columns, rows), job.changed(gap=None).quiet()
    relaxed = solve(replace(alone, exclusive=alone.exclusive[:, :0]), job)
    if relaxed.status != "optimal":
        return relaxed.status == "infeasible"
    return replace(solve(alone, job), bound=relaxed.objective).gap <= PROVEN_GAP
