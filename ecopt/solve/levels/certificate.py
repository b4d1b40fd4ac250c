"""The certificate of a bilevel answer: each follower's regret and duals, and what its ties may do."""

import math
from collections.abc import Sequence
from dataclasses import replace
from time import monotonic

import numpy as np
import pandas as pd

from ecopt.arrays import Floats
from ecopt.audit.check import TOLERANCE, Check, worse
from ecopt.duality.reduction import Derived, Reduction, part_followers
from ecopt.program.program import Program
from ecopt.solve.levels.best_response import BestResponse, best_response
from ecopt.solve.levels.coupling import Breach, breaches
from ecopt.solve.levels.pessimistic import Face, pessimistic
from ecopt.solve.levels.search import Search
from ecopt.solve.solution import Findings, Job, Response, Solution

_TIE_SECONDS = 10  # at least, and otherwise as long as the optimum took
_BREAKABLE = "constraints that a tie can break"


def certified(search: Search, solution: Solution, job: Job) -> Solution:
    """The solution, in the reduction's columns, with each follower solved alone."""
    reduction, values, notes = search.reduction, solution.values, list(solution.notes)
    assert values is not None
    seconds, overtime = max(monotonic() - job.started, _TIE_SECONDS), job.overtime()
    job = (overtime if job.seconds_left < overtime.seconds_left else job).changed(solver="highs", gap=None)
    job = replace(job, declined={})
    job.settings.progress("solving each follower alone")
    duals, responses, content = np.zeros(len(reduction.program.row_lower)), {}, True
    for derived in reduction.levels:
        level, response = derived.level, best_response(reduction, derived.kkt, values, job)
        responses[level.key] = _by_follower(derived, response, len(values))
        own = np.isin(derived.kkt.follower.rows, level.rows)
        duals[derived.kkt.follower.rows[own]] = level.sense * values[derived.kkt.of_rows[own]]
        if not response.solved:
            notes.append(
                f"time ran out before level '{level.name}' was solved alone, so its regret is its duality gap"
            )
        if not response.ok:
            content = False
            notes.append(
                f"level '{level.name}' would gain {response.regret.sum():.4g} by a best response, "
                "so this schedule is not one that it would choose"
            )
    ties = _ties(search, values, seconds, job, notes) if content else Findings()
    checks = {"linearised_products": _figures_hold(reduction, values, solution.objective)}
    return replace(
        solution,
        status=solution.status if content or solution.status not in ("optimal", "within_gap") else "unproven",
        duals=duals,
        notes=tuple(notes),
        responses=responses,
        findings=replace(ties, checks=checks),
    )


def summed_findings(parts: Sequence[Solution], offset: float) -> Findings:
    """The findings of a program from those of its independent parts, whose objectives lack its `offset`."""
    found = [each.findings for each in parts]
    objectives = {
        name: offset + sum(each.findings.objectives.get(name, each.objective) for each in parts)
        for name in dict.fromkeys(name for each in found for name in each.objectives)
    }
    kpis = pd.DataFrame([each.kpis for each in found]).sum(skipna=False).to_dict()
    tables = {}
    if broken := [each.tables[_BREAKABLE] for each in found if _BREAKABLE in each.tables]:
        by_constraint = pd.concat(broken).groupby(level=0)
        tables[_BREAKABLE] = by_constraint.agg({"rows": "sum", "worst": "max", "unit": "first"})
    names = dict.fromkeys(name for each in found for name in each.checks)
    checks = {name: worse(*(each.checks[name] for each in found if name in each.checks)) for name in names}
    return Findings(objectives, kpis, tables, checks)


def _by_follower(derived: Derived, response: BestResponse, width: int) -> Response:
    """A level's best response, from its independent parts to its followers."""
    level, follower, owner = derived.level, derived.kkt.follower, part_followers(derived, width)
    slope, whose = np.zeros(width), np.zeros(width, dtype=np.int64)
    slope[follower.columns], whose[follower.columns] = response.slope, owner[follower.column_part]
    regret = np.bincount(owner, response.regret, level.count).astype(float)
    least = np.bincount(owner, response.least, level.count).astype(float)
    return Response(regret, least, float(response.size.sum()), slope[level.span], whose[level.span])


def _ties(search: Search, values: Floats, seconds: float, job: Job, notes: list[str]) -> Findings:
    """What other best responses would do to the leader. Warnings are added to `notes`."""
    face = Face.of(search.reduction, search.game_or_reason, values)
    searching, ties = _for(seconds, job), Findings(kpis={"tie_violations": 0})
    if searching.seconds_left > 0 and (found := breaches(face, searching)):
        ties = _breach_findings(search.reduction.stated, found, notes)
    elif searching.seconds_left <= 0:
        ties = Findings(kpis={"tie_violations": math.nan})
        notes.append("time ran out in the search for best responses that violate a coupling constraint")
    worst = _pessimistic_objective(face, _for(seconds, job), notes)
    return replace(ties, objectives={**ties.objectives, "worst_tie_objective": worst})


def _for(seconds: float, job: Job) -> Job:
    """The job with a time limit of at most these seconds from now."""
    return job.changed(time_limit=monotonic() - job.started + min(seconds, max(job.seconds_left, 0)))


def _breach_findings(stated: Program, found: list[Breach], notes: list[str]) -> Findings:
    violation = max((each.violation for each in found), key=np.count_nonzero)
    broken = {name: violation[family.positions] for name, family in stated.rows.items()}
    rows = {
        name: (np.count_nonzero(each), each.max(), stated.rows[name].traits.unit)
        for name, each in broken.items()
        if each.any()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["rows", "worst", "unit"]).rename_axis("constraint")
    table, worst = table.sort_values("rows", ascending=False), max(each.objective for each in found)
    name, (count, most, unit) = table.index[0], table.iloc[0]
    notes.append(
        "this optimum is optimistic, and the leader's decision alone does not enforce it: another best "
        f"response violates the coupling constraint '{name}' in {count:,} of its rows, by up to "
        f"{f'{most:.4g} {unit}'.strip()}. The worst one found has the objective "
        f"{stated.sense * worst + 0.0:.6g}. Add a quantity limit or a quadratic term to the followers"
    )
    kpis = {"tie_violations": table.rows.sum()}
    return Findings({"violating_tie_objective": worst}, kpis, {_BREAKABLE: table})


def _pessimistic_objective(face: Face, job: Job, notes: list[str]) -> float:
    job.settings.progress("finding the pessimistic objective")
    worst = pessimistic(face, job) if job.seconds_left > 0 else Solution("time_limit")
    found = math.inf if worst.status == "unbounded" else -worst.objective
    if math.isnan(found):
        otherwise = "time ran out" if worst.status == "time_limit" else f"its problem ended as {worst.status}"
        reason = "; ".join(worst.explanation) or otherwise
        notes.append(f"the pessimistic objective, worst_tie_objective, is not known: {reason}")
    elif worst.status not in ("optimal", "unbounded"):
        notes.append("worst_tie_objective is the worst that was found in time; there may be worse")
    return found


def _figures_hold(reduction: Reduction, values: Floats, objective: float) -> Check:
    """The check that the objective, and what strong duality made linear, equal the products themselves."""
    error = abs(reduction.program.objective(values) - objective)
    worst = Check(error <= TOLERANCE * max(abs(objective), 1), error, "the objective" if error else "")
    for figure in reduction.figures:
        stated, own = figure.stated.at(values), figure.stated.products
        error = float(np.abs(figure.linear.at(values) - stated).max(initial=0))
        size = np.abs(own.weight * values[own.first] * values[own.second]).sum()
        holds = bool(error <= TOLERANCE * max(size + np.abs(stated).max(initial=0), 1))
        worst = worse(worst, Check(holds, error, figure.name if error else ""))
    return worst
