"""The game of a formulation: what each coalition of members would pay on its own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from time import monotonic
from typing import Any

import numpy as np

from ecopt.api import Model
from ecopt.arrays import Floats, Mask
from ecopt.case import Case
from ecopt.case.case import chooses_sizes
from ecopt.case.fees import TOTAL
from ecopt.case.sharing import COMMON
from ecopt.errors import NoSolutionError, listed
from ecopt.options import Settings, current_settings
from ecopt.parallel import as_finished
from ecopt.problem.problem import Change, Problem
from ecopt.program.devices import Forecast
from ecopt.results.result import Result, Study
from ecopt.studies.shares.game import Game, membership
from ecopt.studies.shares.slices import Slices
from ecopt.studies.stating import Restatement

Restate = Callable[[Change], Problem]

_FEWEST_SENT = 4  # coalitions; the nucleolus asks for one at a time, which no worker speeds up
_TASKS = 200


def game_of(problem: Problem, case: Case, total: float) -> Game:
    """The game among the members of `case`.

    Once the setting `stop` is true, asking for a cost raises KeyboardInterrupt.
    """
    assert problem.restated is not None
    count, given = case.members.sizes["member"], current_settings()
    names, asked = case.members.member.values, problem.settings
    unsliced = asked.plain or asked.window_hours or case.members.own_meter.any()
    slices = None if unsliced else _slices(problem.restated, names)
    cost = partial(_cost, problem.restated, names, slices)

    def costing(coalitions: Sequence[int], floors: bool) -> Iterator[tuple[float, Floats | None]]:
        inside, done, started = membership(coalitions, count), 0, monotonic()
        where = given if len(coalitions) >= _FEWEST_SENT else given.changed(workers=None, scheduler=None)
        size = -(-len(coalitions) // _TASKS) if where.on_cluster else 1
        batches = (inside[start : start + size] for start in range(0, len(coalitions), size or 1))
        found = {}
        for number, costs in as_finished(partial(cost, floors), batches, where):
            found[number], done = costs, done + len(costs)
            left = timedelta(seconds=round((monotonic() - started) * (len(coalitions) / done - 1)))
            counted = f"{done:,} of {len(coalitions):,}, about {left} left"
            if len(coalitions) == 1:  # the nucleolus asks for one after another, and cannot tell for how many
                counted = f"{len(game.known):,} so far"
            given.progress(f"costing coalitions: {counted}")
        for number in sorted(found):
            yield from found[number]

    game = Game(count, total, costing, has_floors=slices is not None)
    return game


def _cost(
    restate: Restate, names: np.ndarray, slices: Slices | None, floors: bool, coalitions: Mask
) -> list[tuple[float, Floats | None]]:
    costs = []
    for inside in coalitions:
        found, floor = slices.cost(inside, floors) if slices else (_solved(restate, names[inside]), None)
        if current_settings().stop():
            raise KeyboardInterrupt
        if found.status not in ("optimal", "within_gap"):
            group = listed(names[inside])
            raise NoSolutionError(f"shares: the group {group} has no cost of its own: it is '{found.status}'")
        costs.append((found.objective, floor))
    return costs


def players(case: Case) -> Case:
    """The case without common property: the members who have no meter and no share, and so no bill."""
    billed = (case.members.own_meter | (case.members.share > 0)).values
    return coalition_case(case, billed if case.members.share.any() else np.ones_like(billed))


def coalition_case(case: Case, inside: Mask) -> Case:
    """These members with what they own, and with no part in the common devices, connection and feeder."""
    members, owned = case.members.isel(member=inside), {}
    for name, devices in case.devices.items():
        owned[name] = devices.isel({devices.owner.dims[0]: devices.owner.isin(members.member.values).values})
    alone = case.replace(members=members, connection=None, feeder=None, neighbours=None, **owned)
    alone.prorates_months = case.prorates_months or chooses_sizes(case)
    return alone


def coalition(restate: Restate, names: np.ndarray) -> Problem:
    """The problem of these members alone: under the same scenarios and forecasts, and with no extras."""
    problem = restate(partial(_of_members, names))
    structures = (
        replace(each, with_foresight=False) if isinstance(each, Forecast) else each
        for each in problem.program.structures
    )
    program = replace(problem.program, structures=tuple(structures))
    quiet = problem.settings.changed(write=None, shadow_prices=False, ties=False, progress=Settings.progress)
    local = quiet.changed(workers=None, scheduler=None)
    return replace(problem, program=program, settings=local, afterwards=())


def _of_members(names: np.ndarray, case: Case) -> Case:
    return coalition_case(case, case.members.member.isin(names).values)


def _solved(restate: Restate, names: np.ndarray) -> Any:
    result = (problem := coalition(restate, names)).solve()
    assert problem.case is not None
    if problem.case.members.own_meter.all() and result.schedule is not None:
        # Nobody is behind the common meter, so the coalition would not keep it and its fixed fees.
        return replace(result, objective=result.objective - _common_invoice(result))
    return result


def _common_invoice(result: Result) -> float:
    if isinstance(result, Study):
        return float(result.data.probability.values @ list(map(_common_invoice, result.cases.values())))
    return result.tables["invoices"].loc[COMMON, TOTAL].sum() if "invoices" in result.own_tables else 0.0


def _slices(restate: Restate, names: np.ndarray) -> Slices | None:
    """Slices, if they fit. A formulation may treat coalitions in its own way, so two are built to compare."""
    position = np.arange(len(names))
    m = restate.run(partial(_of_members, names)) if isinstance(restate, Restatement) else None
    if not (isinstance(m, Model) and (slices := Slices(m)).fits):
        return None
    for inside in (position == 0, position % 2 == position[-1] % 2):
        sliced, built = slices.cost(inside, False)[0], _solved(restate, names[inside])
        if not np.isclose(sliced.objective, built.objective, rtol=1e-6 + 2 * built.gap, atol=1e-6):
            return None
    return slices
