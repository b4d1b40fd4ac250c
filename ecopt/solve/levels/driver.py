"""A model with followers, or with a quadratic goal, solved and graded."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ecopt.duality.growth import name_of
from ecopt.duality.pairs import with_big_m
from ecopt.duality.ranges import propagated
from ecopt.duality.reduction import Reduction, reduce_levels
from ecopt.duality.waste import may_waste
from ecopt.errors import InputError, ModelError
from ecopt.model.levels import LevelledModel
from ecopt.model.program import Program
from ecopt.solve.elastic import explain
from ecopt.solve.levels.big_m import problem_of
from ecopt.solve.levels.tree import solve_problem
from ecopt.solve.solution import Job, Solution


def solve_levels(m: LevelledModel, program: Program, job: Job) -> tuple[Solution, Reduction, list[str]]:
    """The solution has the reduction's columns. The sentences say why it proves nothing, if so."""
    _refuse_settings(m, program, job)
    job.settings.progress("deriving the followers' conditions")
    reduction = reduce_levels(m, program)
    solution = solve_problem(problem_of(reduction, job), job)
    if solution.values is not None:
        solution = replace(solution, values=solution.values[: len(reduction.program.cost)])
    doubts = _doubts(m, program, reduction, solution.values is not None)
    if solution.status == "unproven":
        doubts.append("the solver's tolerances left a gap that branching could not close")
    if solution.status == "unbounded" and any(not (each.paired or each.closed) for each in reduction.levels):
        doubts.append("dual feasibility alone does not make a follower optimal")
    if solution.status == "infeasible":
        if reasons := explain(program, job):  # even with followers that obey
            return replace(solution, explanation=tuple(reasons)), reduction, []
        reason = (
            "no decision of the leader has an optimal reply of its followers that keeps the leader's rows"
        )
        solution = replace(solution, explanation=(reason,) * bool(m.hierarchy.levels))
    if doubts and solution.status not in ("time_limit", "failed"):
        if solution.values is None:
            doubts.append(f"as it was stated, the model is {solution.status}")
        solution = replace(solution, status="unproven", bound=-np.inf, explanation=tuple(doubts))
    return solution, reduction, doubts


def single_level(m: LevelledModel, program: Program, job: Job, path: str | Path) -> Program:
    """The MILP to write to `path`, which exists only if every pair has an M."""
    reduction = reduce_levels(m, program)
    if len(reduction.products):
        raise ModelError(f"{path}: a model with a quadratic goal cannot be written")
    problem = problem_of(reduction, job, binaries=True)
    assert problem.most is not None
    assert problem.switched is not None
    pairs, most = problem.pairs.take(problem.switched), problem.most[:, problem.switched]
    if unbounded := int(np.isinf(most).any(axis=0).sum()):
        raise ModelError(
            f"{path}: {unbounded} of the followers' pairs have no proven M, so there is no MILP to write. "
            "Bound the variables and duals, or give complementarity a big_m"
        )
    return with_big_m(problem.program, pairs, most.clip(0))


def _refuse_settings(m: LevelledModel, program: Program, job: Job) -> None:
    settings, kind = job.settings, "levels" if m.hierarchy.levels else "a quadratic goal"
    if program.tie_breaks:
        raise ModelError(f"break_ties cannot be combined with {kind}")
    for name, used in (
        ("window_hours", settings.window_hours is not None),
        ("look_ahead_hours", settings.look_ahead_hours),
        ("shadow_prices", settings.shadow_prices),
        ("voltage_model 'ac-safe'", settings.voltage_model == "ac-safe" and m._network is not None),
        (f"solver '{settings.solver}'", settings.solver not in ("highs", "scip")),
    ):
        if used:
            raise InputError(f"{name} cannot be combined with {kind}")


def _doubts(m: LevelledModel, stated: Program, reduction: Reduction, solved: bool) -> list[str]:
    doubts, program = [], reduction.program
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
        # A part that sees no variable is the same LP at every decision. One exclusive optimum of it shows
        # that its exclusive optima are those of the follower with binaries.
        if solved:
            own = own[:, follower.reacts[follower.column_part[np.searchsorted(follower.columns, own[0])]]]
        if own.size and (risky := own[:, may_waste(program, follower, own, box)]).size:
            first, second = (name_of(program.columns, column) for column in risky[:, 0])
            doubts.append(
                f"level '{name}' might gain from '{first}' and '{second}' at once, at some decision of the "
                "leader. Its conditions cannot forbid that, so a better decision may have been missed"
            )
    return doubts
