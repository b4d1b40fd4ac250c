"""Limits that hold in the AC flow: solve, move the linear limits by its error, and repeat."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats
from ecopt.grid.network import Limit, Network
from ecopt.program.program import Program, Traits
from ecopt.solve.elastic import nearest_point
from ecopt.solve.method import Required, Solve
from ecopt.solve.solution import Job, Solution

_MOST_ROUNDS = 40
_FREE_ROUNDS = 15  # after these a margin only grows, which ends any cycling
_SETTLED = 2e-8  # of a limit's scale


class AcSafe(Required):
    name = "ac-safe"

    def declines(self, program: Program, job: Job) -> str | None:
        if not program.find(Network):
            return "there is no feeder"
        if job.settings.voltage_model != self.name:
            job.note(self.name, "voltage_model holds the limits in the linear model")
            return job.declined[self.name]
        return None

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        """The audit tells whether the rounds sufficed."""
        margins = {
            (network, limit): np.zeros((len(limit.bound), len(network.time)))
            for network in program.find(Network)
            for limit in network.limits
        }
        corrected, solution = program, inner(program, job)
        for rounds in range(1, _MOST_ROUNDS + 1 if margins else 0):
            # The linear model may forbid what the AC flow allows, so measure at the nearest point.
            values = nearest_point(corrected, job) if solution.status == "infeasible" else solution.values
            if values is None or solution.status == "time_limit":
                break
            steps, may_move = 0, (rounds <= _FREE_ROUNDS, solution.values is not None)
            in_ac = {each: each.in_ac(values) for each in program.find(Network) if each.limits}
            for (network, limit), margin in margins.items():
                linear = network.at(limit.quantity, limit.directions, values)
                steps += _update(margin, limit, linear, limit.in_ac(*in_ac[network]) - linear, *may_move)
            if not steps:
                break
            job.settings.progress(f"correcting {steps:,} limits by the AC flow, round {rounds}")
            corrected = program
            for (network, limit), margin in margins.items():
                corrected = _corrected(corrected, network, limit, margin)
            solution = inner(corrected, job)
        return replace(solution, corrected=corrected)


def _update(
    margin: Floats, limit: Limit, linear: Floats, error: Floats, may_shrink: bool, may_grow: bool
) -> int:
    """Take the AC errors as margins in the steps where one is too narrow or binds in vain; count those."""
    room, settled = limit.bound[:, None] - linear, _SETTLED * limit.scale
    broken = (error > room + settled) & (error > margin + settled)
    too_wide = (margin > room - settled) & (error < margin - settled)
    # All of a step's margins move together, or the next bus along would bind in the next round.
    steps = ((broken & may_grow) | (too_wide & may_shrink)).any(axis=0)
    moved = steps & (((error > margin) & may_grow) | ((error < margin) & may_shrink))
    np.copyto(margin, error, where=moved)
    return int(steps.sum())


def _corrected(program: Program, network: Network, limit: Limit, margin: Floats) -> Program:
    """With the limit's own rows set free, and rows that keep the margin in their place."""
    if not margin.any():
        return program
    upper = program.row_upper.copy()
    if limit.name in program.rows:
        upper[program.rows[limit.name].positions] = np.inf
    program, rows = replace(program, row_upper=upper), network.rows(limit, margin)
    if rows is None or not len(rows.cells):
        return program

    def explain(amount: float, **labels: object) -> str:
        return f"in the AC flow, {limit.explain(amount, **labels)}"

    traits = Traits(limit.unit, limit.description, lazy=not network.plain, explain=explain)
    return program.with_rows(f"ac_{limit.name}", rows, traits)
