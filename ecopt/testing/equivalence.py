"""The schedules that one program allows and another forbids. Where there are none, the solver proves it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.options import Settings
from ecopt.program.cones import Cones
from ecopt.program.program import Program
from ecopt.program.rows import RowData
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.chain import solve
from ecopt.solve.pairs import with_binaries
from ecopt.solve.solution import Job
from ecopt.testing.mutants import BoundMutant, Mutant

_SLACK = 1e-5  # of a row's largest coefficient; a MILP's own tolerance is a tenth of it
_NUDGE = 1e-2
_FAR = 1e4


def escapes(program: Program, other: Program, mutant: Mutant | BoundMutant) -> Iterator[Floats | None]:
    """For each limit that the mutant changes and `program` can break in `other`, the schedule that breaks
    it most, and two that also mind other goals.

    It is None where the solver gives neither such a schedule nor a proof.
    """
    return _breaking(program, mutant.limits(other), mutant.limits(program))


def is_dominated(program: Program, other: Program, mutant: BoundMutant) -> bool:
    """Whether each schedule of `program` becomes one of `other`, at no more cost, once the variable is put
    back on its bound there. A looser bound on a penalty, for one, only allows to pay more than is due."""
    own, sign = other.columns[mutant.variable].positions, 1 if mutant.side == "upper" else -1
    own = own[np.isfinite(getattr(other, mutant.side)[own])]
    bound, entries = getattr(other, mutant.side)[own], other.matrix[:, own].tocoo()
    loosened = (sign * getattr(program, mutant.side)[own] >= sign * bound).all()
    simple = len(set(entries.row)) == entries.nnz and not other.integer[own].any()
    if not (loosened and simple and (sign * other.cost[own] >= 0).all()):
        return False
    rows, falls, fixed = entries.row, sign * entries.data > 0, entries.data * bound[entries.col]
    rest = np.ones(len(other.cost))
    rest[own] = 0
    threatened = RowData(
        (),
        rows,
        sp.csr_array(other.matrix[rows] @ sp.diags_array(rest)),
        np.where(falls, other.row_lower[rows] - fixed, -np.inf),
        np.where(falls, np.inf, other.row_upper[rows] - fixed),
    )
    return not any(True for _ in _breaking(program, threatened))


def _breaking(program: Program, limits: RowData, own: RowData | None = None) -> Iterator[Floats | None]:
    """`own` is the program's version of the same limits: where that is no looser, no solve is needed."""
    whole = with_binaries(program, np.ones(program.exclusive.shape[1], dtype=bool))
    relaxed, job = program.relaxed(), Job(Settings())
    solver = solve if program.find(Cones) else run_solver
    for row in range(len(limits.cells)):
        terms = limits.terms[[row]].toarray()[0]
        scale, kept = np.abs(terms).max() or 1.0, {1: -np.inf, -1: np.inf}
        if own is not None and np.array_equal(terms, own.terms[[row]].toarray()[0]):
            kept = {1: own.lower[row], -1: own.upper[row]}
        for sign, bound in ((1, limits.lower[row]), (-1, limits.upper[row])):
            if sign * kept[sign] >= (floor := sign * bound - _SLACK * scale):
                continue
            if not np.isfinite(bound) or (not terms.any() and floor <= 0):
                continue
            if any((cones.sign * sign * terms[cones.heads] < 0).any() for cones in program.find(Cones)):
                yield from _breaking_a_cone(program, sign * terms, floor, job)
                continue
            for each in (relaxed, whole):
                cost = np.pad(sign * terms, (0, len(each.cost) - len(terms)))
                found = solver(replace(each, cost=cost, offset=0.0), job)
                if found.status == "infeasible" or (found.status == "optimal" and found.objective >= floor):
                    break
            else:
                yield None if found.values is None else found.values[: len(terms)]
                # An auxiliary row does harm only in a schedule that also pursues the goal.
                goal = whole.cost * (scale / max(np.abs(whole.cost).max(), 1e-9))
                # Or in one whose exclusive flows run, where an idle one would break the row as much.
                busy = -_NUDGE * scale * np.isin(np.arange(len(cost)), program.exclusive)
                for second in (goal, busy):
                    if (values := solver(replace(whole, cost=cost + second), job).values) is not None:
                        yield values[: len(terms)]


def _breaking_a_cone(program: Program, terms: Floats, floor: float, job: Job) -> Iterator[Floats | None]:
    """No solver maximises a convex function, so its arguments are pushed either way, which proves nothing."""
    boxed = replace(program, lower=program.lower.clip(min=-_FAR), upper=program.upper.clip(max=_FAR))
    for direction in (1, -1):
        cost = terms.copy()
        for cones in program.find(Cones):
            pushed = cones.columns[cones.sign * terms[cones.columns[:, 0]] < 0]
            cost[pushed[pushed >= 0]] = direction
            cost[pushed[:, 0]] = 0
        if (values := solve(boxed.with_objective(cost), job).values) is not None and terms @ values < floor:
            yield values
    yield None
