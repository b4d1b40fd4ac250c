"""Limits that hold in the AC flow: solve, tighten the linear limits by its error, and repeat."""

import numpy as np
import xarray as xr

from ecopt.audit.ac_flow import ac_flow
from ecopt.case.series import Floats
from ecopt.model.internals import RowData
from ecopt.model.network import Limit, Network
from ecopt.model.program import Program, Traits
from ecopt.solve.chain import solve
from ecopt.solve.elastic import nearest_point
from ecopt.solve.solution import Job, Solution

_MOST_ROUNDS = 40
_FREE_ROUNDS = 15  # after these a margin only grows, which ends any cycling
_SETTLED = 2e-8  # of a margin's natural size: pu for a voltage, the rating for a line


def solve_ac_safe(
    program: Program, network: Network, feeder: xr.Dataset, job: Job
) -> tuple[Solution, Program]:
    """The solution, and the corrected program that it solves. The audit tells whether the rounds sufficed."""
    steps = len(network.demand[0].coords[1])
    margins = [np.zeros((*limit.bound.shape[:-1], steps)) for limit in network.limits]
    corrected, solution = program, solve(program, job)
    for rounds in range(1, _MOST_ROUNDS + 1):
        values = solution.values
        # A margin measured far from the limit can be too wide, so measure again at the nearest point.
        if solution.status == "infeasible" and corrected is not program:
            values = nearest_point(corrected, job)
        if values is None or solution.status == "time_limit" or not margins:
            break
        voltage, kva, _ = ac_flow(feeder, *(each.at(values) for each in network.demand))
        may_shrink = rounds <= _FREE_ROUNDS
        moved = [
            _update(margin, limit, network, values, voltage, kva, may_shrink, solution.values is not None)
            for margin, limit in zip(margins, network.limits, strict=True)
        ]
        if not any(moved):
            break
        job.settings.progress(f"correcting {sum(moved):,} limits by the AC flow, round {rounds}")
        corrected = program
        for margin, limit in zip(margins, network.limits, strict=True):
            corrected = _tightened(corrected, network, limit, margin)
        solution = solve(corrected, job)
    return solution, corrected


def _update(
    margin: Floats,
    limit: Limit,
    network: Network,
    values: Floats,
    voltage: Floats,
    kva: Floats,
    may_shrink: bool,
    may_grow: bool,
) -> int:
    """Set the margin to the AC error where the limit is broken or the margin binds. Returns the count."""
    linear = network.at(limit.quantity, values)
    error = np.broadcast_to(np.maximum(limit.ac_error(linear, voltage, kva), 0), linear.shape)
    settled = _SETTLED * (limit.bound if limit.name == "line_limit" else network.drop_per_pu)
    broken = (linear + error > limit.bound + settled) & (error > margin + settled)
    too_wide = (linear + margin > limit.bound - settled) & (error < margin - settled)
    moved = (broken & may_grow) | (too_wide & may_shrink)
    margin[moved] = error[moved]
    return int(moved.sum())


def _tightened(program: Program, network: Network, limit: Limit, margin: Floats) -> Program:
    if not (cells := np.flatnonzero(margin)).size:
        return program
    quantity = network.affine(limit.quantity, margin > 0)
    upper = (limit.bound - margin - quantity.constant).ravel()[cells]
    terms = quantity.matrix(len(program.cost))[cells]
    rows = RowData(quantity.coords, cells, terms, np.full(len(cells), -np.inf), upper)

    def explain(amount: float, **labels: object) -> str:
        return f"in the AC flow, {limit.explain(amount, **labels)}"

    return program.with_rows(f"ac_{limit.name}", rows, Traits(explain=explain))
