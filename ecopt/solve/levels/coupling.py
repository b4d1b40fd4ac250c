"""Best responses that break the leader's coupling constraints, which an optimistic optimum leaves open.

That is to maximise a convex function over the followers' optimal face, so this searches and proves nothing.
Whatever it reports is a true best response, and no choice of the leader's unseen variables makes up for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ecopt.arrays import Floats, Mask
from ecopt.audit.check import TOLERANCE
from ecopt.program.program import Program
from ecopt.solve.bounds import relative_violation
from ecopt.solve.elastic import with_slacks
from ecopt.solve.levels.pessimistic import Face
from ecopt.solve.levels.restricted import Restricted, solve_restricted
from ecopt.solve.solution import Job

_FEW_ROWS = 12  # so many inequalities are each pushed alone
_LARGE = 5_000  # columns from which one breach is enough
_PHYSICAL = 1e3  # times the price of breaking a limit, so that a balance is blamed last
_NEAR, _FAR = 1e-3, 1e3  # by how much limits are tightened to see which way they lie, in their variables


@dataclass(frozen=True, eq=False)
class Breach:
    violation: Floats  # of each row of the face's program
    objective: float  # the leader's, to be minimised


def breaches(face: Face, job: Job) -> list[Breach]:
    """Best responses that violate a coupling constraint, found by pushing towards limits and at random."""
    small = Restricted.of(face.program)
    program, leader, coupling = small.program, face.leader[small.columns], face.coupling[small.rows]
    touched = (coupling @ abs(program.matrix) > 0) & ~leader
    if not touched.any():
        return []
    start, hard = face.values[small.columns], face.physical[small.rows]
    responses = program.freed(coupling).fixed(leader, start)
    recourse, found = _Recourse(program, leader, coupling, hard), list[Breach]()
    for direction in recourse.directions(start, touched, job):
        if found and len(start) > _LARGE:
            break
        response = solve_restricted(replace(responses, cost=-direction / np.abs(direction).max()), job).values
        if response is None or np.allclose(response[touched], start[touched], rtol=0, atol=TOLERANCE):
            continue
        if (adapted := recourse.adapted(response, job)) is None:
            continue
        if (missed := coupling & (relative_violation(program, adapted) > 10 * TOLERANCE)).any():
            violation = np.zeros(len(small.rows))
            violation[small.rows] = program.violation(adapted) * missed
            found.append(Breach(violation, face.program.objective(small.expanded(adapted))))
    return found


class _Recourse:
    """The leader's unseen variables, such as its meter, chosen to break its rows the least."""

    def __init__(self, program: Program, leader: Mask, coupling: Mask, hard: Mask) -> None:
        self._program, self._leader, self._limits = program, leader, coupling & ~hard
        # Overlapping flows only help the leader here, so a breach that remains is real.
        own = replace(program.freed(~coupling), exclusive=program.exclusive[:, :0])
        self._cost = program.cost / (np.abs(program.cost).max() or 1)
        own = replace(own, cost=self._cost * leader / _PHYSICAL**2)
        budgets = self._limits & (program.row_lower == program.row_upper)
        self._limits &= ~budgets
        for rows, price in ((coupling & hard, _PHYSICAL), (budgets, 0.1), (self._limits, 1)):
            own = with_slacks(own, rows, price)
        self._elastic = own

    def adapted(self, response: Floats, job: Job) -> Floats | None:
        found = solve_restricted(self._given(self._elastic, response), job).values
        return None if found is None else found[: len(response)]

    def directions(self, start: Floats, touched: Mask, job: Job) -> Iterator[Floats]:
        """Directions in the followers' columns. Random weights keep one limit from cancelling another."""
        rng, limits, elastic = np.random.default_rng(0), np.flatnonzero(self._limits), self._elastic
        pushes = [(limits, _NEAR), (limits, _FAR)] if limits.size else []
        pushes += [(limits[[place]], _FAR) for place in range(len(limits)) if 1 < len(limits) <= _FEW_ROWS]
        costly = self._cost * ~self._leader
        for rows, distance in pushes:
            shift = np.zeros(len(elastic.row_lower))
            shift[rows] = distance * self._program.row_scale[rows]
            weights = np.r_[np.ones(len(start)), rng.uniform(0.1, 1, len(elastic.cost) - len(start))]
            lower, upper = elastic.row_lower + shift, elastic.row_upper - shift
            tight = replace(elastic, cost=elastic.cost * weights, row_lower=lower, row_upper=upper)
            if (duals := solve_restricted(self._given(tight, start), job).duals) is not None:
                slope = -(duals @ self._program.matrix) * ~self._leader
                if np.abs(slope).max() > 1e-4:
                    # Of the responses that go as far, the dearest shows the most.
                    yield slope / np.abs(slope).max() + _NEAR * costly
        noise = rng.normal(size=len(start)) * touched
        yield from (each for each in (costly, noise, -noise) if each.any())

    def _given(self, program: Program, response: Floats) -> Program:
        return program.fixed(np.flatnonzero(~self._leader), response)
