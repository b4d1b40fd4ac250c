"""Column generation over homes that meet only in their summed service."""

from typing import Any

import highspy
import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.rules import Cells
from ecopt.solve import Job, Program, highs_model

from .pricing import BestResponse

_GROUPS = 10  # each mixes its own schedules: more take fewer rounds, but make the master slower
_MOST_ROUNDS = 2000
_CLOSED_GAP = 1e-8
_OPTIONS = {
    "presolve": "off",
    "simplex_strategy": 4,  # primal, as new columns leave the basis feasible
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


def mixed_schedules(
    master: Program, rows: Ints, steps: Ints, headroom: Floats, cells: Cells, job: Job
) -> tuple[Floats, Floats, float] | None:
    """Solve a master whose `rows` each gain the homes' summed service at one of `steps`.

    Returns the service (home × step), the values of the master's own columns, and the bound. It is None if
    the master is infeasible with the first schedules, or unbounded.
    """
    groups = np.array_split(np.arange(len(headroom)), min(_GROUPS, len(headroom)))
    firsts, count, size = [each[0] for each in groups], len(groups), len(groups[0])
    homes, highs = BestResponse(headroom, cells), _with_group_rows(master, count, size)
    places = np.c_[np.tile(rows, (count, 1)), len(master.row_lower) + np.arange(count)].astype(np.int32)
    starts = np.arange(count, dtype=np.int32) * places.shape[1]
    prices: Any = np.ones(headroom.shape[1])
    tried, proposals = [], []
    # Prices are kept with the least that the master's own part of the Lagrangian is known to be at them.
    own = bound = best_own = -np.inf
    best_prices, wanted_gap = prices, max(job.settings.gap or 0, _CLOSED_GAP)
    for number in range(_MOST_ROUNDS):
        service = np.add.reduceat(homes.service(prices), firsts)
        if (found := own - service.sum(axis=0) @ prices) > bound:
            bound, best_prices, best_own = found, prices, own
        tried.append(prices)
        proposals.append(service)
        entries = np.c_[service[:, steps] / size, np.ones(count)].ravel()
        zero = np.zeros(count)
        highs.addCols(count, zero, zero, zero + np.inf, len(entries), starts, places.ravel(), entries)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        objective, solution = highs.getInfo().objective_function_value, highs.getSolution()
        if objective - bound <= wanted_gap * max(abs(objective), 1) or job.seconds_left <= 0:
            break
        duals = np.array(solution.row_dual)
        prices = np.bincount(steps, np.maximum(duals[rows], 0), len(prices))
        own = objective + (np.array(proposals) @ prices).max(axis=0).sum()
        if number % 3 and np.isfinite(bound):
            # The master's prices swing widely, so most rounds go only half the way from the best so far.
            prices, own = (prices + best_prices) / 2, (own + best_own) / 2
        if number % 20 == 19:
            job.settings.progress(f"pricing homes: objective {objective:.8g}, bound {bound:.8g}")
    values, mixed = np.array(solution.col_value), np.zeros_like(headroom)
    weights = np.maximum(values[len(master.cost) :].reshape(-1, count), 0)
    for group, weight in zip(groups, (weights / weights.sum(axis=0)).T, strict=True):
        members = BestResponse(headroom[group], cells.take(group))
        mixed[group] = sum(weight[each] * members.service(tried[each]) for each in np.flatnonzero(weight))
    return mixed, values[: len(master.cost)], bound


def _with_group_rows(master: Program, count: int, size: int) -> Any:
    """The master in HiGHS. A group's weights sum to its size, which keeps the entries near one home's kW."""
    highs: Any = highs_model(master)
    for option in _OPTIONS.items():
        highs.setOptionValue(*option)
    for _ in range(count):
        highs.addRow(size, size, 0, [], [])
    return highs
