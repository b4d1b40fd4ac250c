"""A result with fair bills, and the coalition that has most reason to leave."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from ecopt.arrays import Floats
from ecopt.audit.check import Check, equal, summarised
from ecopt.case import Case
from ecopt.errors import InputError, is_number, listed, require_known, suggest
from ecopt.options import current_settings
from ecopt.parallel import cluster
from ecopt.problem.problem import Problem, submit
from ecopt.results.bills import InternalPrice, with_bills
from ecopt.results.result import Result
from ecopt.studies.shares.coalitions import game_of, players
from ecopt.studies.shares.game import MOST_TABULATED, MOST_WITHOUT_FLOORS, Game, membership
from ecopt.studies.shares.nucleolus import nucleolus
from ecopt.studies.shares.shapley import (
    TOLERANCE,
    allowed_errors,
    exact_shapley,
    netting_games,
    sampled_shapley,
)
from ecopt.studies.stating import Formulation, problem_of
from ecopt.studies.uncertainty import in_each_scenario

Rule = Literal["shapley", "nucleolus", "nash"]

_MOST_EXACT = 10  # members, whose Shapley value takes 1,022 solves
_MOST_SAMPLED = 5_000_000  # samples × members


def fair_shares(
    formulation: Formulation,
    case: Case,
    rule: Rule | InternalPrice = "shapley",
    samples: int | None = None,
    *,
    powers: Mapping[str, float] | None = None,
) -> Result:
    """Solve a case and share its cost among the members. See docs/shares.md.

    `powers` are the members' bargaining powers under the rule "nash", and 1 where not given.
    """
    require_known([rule], (*get_args(Rule), *get_args(InternalPrice)), "shares:")
    if samples is not None and not (rule == "shapley" and type(samples) is int and samples >= 2):
        raise InputError(
            f'share_samples: must be 2 or more, and goes with shares = "shapley"; it is {samples!r}'
        )
    if (samples or 0) > (most := _MOST_SAMPLED // max(case.members.sizes["member"], 1)):
        raise InputError(f"share_samples: is {samples:,}, and the limit for these members is {most:,}")
    if powers is not None and rule != "nash":
        raise InputError(f'powers: go with the rule "nash", not {rule!r}')
    powers = {} if powers is None else dict(powers)
    for name, power in powers.items():
        if name not in (names := list(players(case).members.member.values)):
            raise InputError(f"powers: no member '{name}' gets a bill; {suggest(name, names)}")
        if not (is_number(power) and 0 < power < np.inf):
            raise InputError(f"powers: that of '{name}' is {power!r}, not a positive number")
    problem = problem_of(formulation, case, "shares")
    if not (problem.minimises_cost and case.members.sizes["member"]):
        raise InputError("shares: needs members, and a formulation that is one model of least cost")
    if rule == "mid-market" or rule == "supply-demand-ratio":
        step = partial(_with_internal_price, rule)
    else:
        step = partial(_unless_stopped, partial(_with_shares, rule, samples, powers))
    return submit(replace(problem, afterwards=(*problem.afterwards, step)))


def _with_internal_price(price: InternalPrice, problem: Problem, result: Result) -> Result:
    return in_each_scenario(result, partial(with_bills, price=price)) if result.schedule else result


def _unless_stopped(share: Callable[[Problem, Result], Result], problem: Problem, result: Result) -> Result:
    if not result.ok:
        return result
    try:
        with cluster():
            return share(problem, result)
    except KeyboardInterrupt:
        if not current_settings().stop():
            raise
    stopped = Check(False, abs(result.objective), "the bills, which were stopped")
    return result.extended(checks={"bills": stopped})


def _with_shares(
    rule: Rule, samples: int | None, powers: Mapping[str, float], problem: Problem, result: Result
) -> Result:
    assert problem.case is not None
    case = players(problem.case)
    members = case.members.indexes["member"]
    game, errors = game_of(problem, case, result.objective), None
    if rule == "nucleolus":
        if not game.searchable:
            most = f"{MOST_TABULATED} members, or {MOST_WITHOUT_FLOORS} where each group needs its own model"
            raise InputError(f'shares: the nucleolus is for at most {most}; "shapley" takes any number')
        shares = nucleolus(game)
    elif rule == "nash":
        # Money is transferable, so the sum of power × log(saving) is greatest at savings in that proportion.
        power = np.array([powers.get(name, 1) for name in members])
        shares = game.alone - (game.alone.sum() - game.total) * power / power.sum()
    elif samples is None and len(members) <= _MOST_EXACT:
        shares = exact_shapley(game)
    else:
        shares, errors = sampled_shapley(game, samples, netting_games(case))
    table = pd.DataFrame({"bill": shares, "alone": game.alone, "saving": game.alone - shares}, members)
    coalition, saving = _least_content(game, shares)
    kpis, warnings = {"community_saving": game.alone.sum() - game.total, "least_group_saving": saving}, []
    if errors is not None and (samples or errors.any()):
        table["standard_error"], kpis["share_standard_error"] = errors, errors.max()
        warnings.append(f"the Shapley shares are sampled, with a standard error of up to {errors.max():.3g}")
        if (errors > allowed_errors(game, shares)).any():
            warnings[-1] += f", which is over {TOLERANCE:.0%} of the savings; more share_samples lower it"
    if saving < -game.tolerance:
        warnings.append(f"the group {listed(members[coalition])} would pay {-saving:.4g} less by leaving")
    elif not game.searchable:
        warnings.append(
            f"none of {len(game.known) - 2:,} groups would gain by leaving; the others were not tried"
        )
    finding = equal("bills", "the sum of the bills", shares.sum(), result.objective)
    return replace(result, bills={}).extended(
        bills=table.bill.to_dict(),
        kpis=kpis,
        tables={"bills": table.assign(in_least_content_group=coalition)},
        checks=summarised([finding], case.time.timezone),
        warnings=warnings,
    )


def _least_content(game: Game, shares: Floats) -> tuple[np.ndarray, float]:
    """The coalition that saves least by staying, and that saving."""
    while True:
        coalitions = [each for each in game.known if 0 < each < game.everyone] or [game.everyone]
        inside = membership(coalitions, game.members)
        saving = game.costs(coalitions) - inside @ shares
        if not (game.searchable and game.least_content(shares, saving.min()).size):
            return inside[saving.argmin()], float(saving.min())
