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
from ecopt.case.fees import TOTAL
from ecopt.case.sharing import COMMON
from ecopt.errors import NoSolutionError, listed
from ecopt.options import current_settings, settings
from ecopt.parallel import as_finished
from ecopt.studies.shares.game import Game, membership
from ecopt.studies.shares.slices import Slices

Formulation = Callable[[Case], Model]

_FEWEST_SENT = 4  # coalitions; the nucleolus asks for one at a time, which no worker speeds up
_TASKS = 200


def game_of(formulation: Formulation, case: Case, total: float) -> Game:
    """Once the setting `stop` is true, asking for a cost raises KeyboardInterrupt."""
    count, given = case.members.sizes["member"], current_settings()
    unsliced = given.plain or given.window_hours or case.members.own_meter.any()
    slices = None if unsliced else _slices(formulation, case)
    cost = partial(_cost, formulation, case, slices)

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
    formulation: Formulation, case: Case, slices: Slices | None, floors: bool, coalitions: Mask
) -> list[tuple[float, Floats | None]]:
    costs = []
    for inside in coalitions:
        found, floor = (
            (_solved(formulation, case, inside), None) if slices is None else slices.cost(inside, floors)
        )
        if current_settings().stop():
            raise KeyboardInterrupt
        if found.status not in ("optimal", "within_gap"):
            names = listed(case.members.member.values[inside])
            raise NoSolutionError(f"shares: the group {names} has no cost of its own: it is '{found.status}'")
        costs.append((found.objective, floor))
    return costs


def players(case: Case) -> Case:
    """Without common property: the members who have no meter and no share, and so no bill."""
    billed = (case.members.own_meter | (case.members.share > 0)).values
    return coalition_case(case, billed if case.members.share.any() else np.ones_like(billed))


def coalition_case(case: Case, inside: Mask) -> Case:
    """These members with what they own, and with no part in the common devices, connection and feeder."""
    members, owned = case.members.isel(member=inside), {}
    for name, devices in case.devices.items():
        owned[name] = devices.isel({devices.owner.dims[0]: devices.owner.isin(members.member.values).values})
    return case.replace(members=members, connection=None, feeder=None, neighbours=None, **owned)


def _built(formulation: Formulation, case: Case, inside: Mask) -> Model:
    with settings(write=None, shadow_prices=False, progress=lambda _: None, workers=None, scheduler=None):
        return formulation(coalition_case(case, inside))


def _solved(formulation: Formulation, case: Case, inside: Mask) -> Any:
    result = _built(formulation, case, inside).solve()
    if case.members.own_meter.values[inside].all() and "invoices" in result.own_tables:
        # Nobody is behind the common meter, so the coalition would not keep it and its fixed fees.
        return replace(
            result, objective=result.objective - result.tables["invoices"].loc[COMMON, TOTAL].sum()
        )
    return result


def _slices(formulation: Formulation, case: Case) -> Slices | None:
    """A formulation may treat a coalition in a way that its matrix does not show, so two are built too."""
    position = np.arange(case.members.sizes["member"])
    if not (slices := Slices(_built(formulation, case, position >= 0))).fits:
        return None
    for inside in (position == 0, position % 2 == position[-1] % 2):
        sliced, built = slices.cost(inside, False)[0], _solved(formulation, case, inside)
        if not np.isclose(sliced.objective, built.objective, rtol=1e-6 + 2 * built.gap, atol=1e-6):
            return None
    return slices
