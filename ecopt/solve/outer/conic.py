"""The methods of the chain for programs with cones or a convex quadratic goal."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.model.curvature import require_convex_use
from ecopt.model.followers import Followers
from ecopt.program.cones import Cones, square_root, tightened, with_cones, with_epigraph
from ecopt.program.program import Program
from ecopt.program.rows import flat_rows
from ecopt.solve.conic.approximation import solve_by_tangents, solve_mixed
from ecopt.solve.method import Required, Solve, fault_of
from ecopt.solve.solution import Job, Solution, worst_status

_PRICED = 1e-6  # of the largest cost: a cone with a smaller multiplier may be slack in an optimum


class Conic(Required):
    name = "conic"

    def declines(self, program: Program, job: Job) -> str | None:
        if program.find(Followers):
            return None if program.find(Cones) else "the leader has no cones"
        return _not_convex(program)

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        for cones in program.find(Cones):  # parameters have given it other costs since it was stated
            require_convex_use(program, cones)
        if program.find(Followers):
            return solve_by_tangents(program, job, inner)
        found = solve_mixed(program, job, inner)
        if fault := fault_of(program, found):
            return Solution("failed", explanation=(f"the conic solver's answer was discarded, as {fault}",))
        return found


class OptimalFace(Required):
    """Ties in a convex program are broken on its set of optima, which linear rows describe.

    A row that held a curved goal at its optimum would leave no interior, and let x drift by √tolerance.
    """

    name = "optimal face"

    def declines(self, program: Program, job: Job) -> str | None:
        if not program.tie_breaks or program.find(Followers):
            return "there is one objective, or there are followers"
        return _not_convex(program)

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        if (first := inner(replace(program, tie_breaks=()), job)).values is None:
            return first
        free = (program.integer & (program.lower != program.upper)).any()
        if free and not all(each.keep_integers for each in program.tie_breaks):
            # Each choice of integers has a face of its own, so a row on the goal's epigraph chooses them.
            found = inner(with_epigraph(program), job)
            if found.values is not None:
                chosen = program.fixed(program.integer, found.values[: len(program.cost)].round())
                exact = self.solve(chosen, job.finishing(), inner)
                found = replace(exact, status=worst_status([found.status, exact.status]))
        else:
            face = _optimal_face(program.fixed(program.integer, first.values.round()), first)
            found = inner(face, job.finishing())
        if found.status == "unbounded":
            return found
        if found.values is None:
            return replace(first, status=job.unproven, explanation=("the ties could not be broken",))
        values, status = tightened(program, found.values), worst_status([first.status, found.status])
        return replace(first, status=status, values=values, objective=program.objective(values))


def _not_convex(program: Program) -> str | None:
    if program.hessian is None:
        return None if program.find(Cones) else "it is linear"
    return "its goal is not convex" if square_root(program.hessian) is None else None


def _optimal_face(program: Program, optimum: Solution) -> Program:
    """A linear cost with the same optima. These agree in H x, and in each cone with a positive multiplier.

    Only a norm is flat in some direction, which is that of its argument.
    """
    assert optimum.values is not None
    values, width = optimum.values, len(program.cost)
    slope: Floats = program.cost if program.hessian is None else program.cost + program.hessian @ values
    price = 0 * slope if optimum.duals is None else slope - optimum.duals @ program.matrix
    fixed, slack, held = np.zeros(width + 1, dtype=bool), [], [sp.csr_array((0, width))]
    if program.hessian is not None and (factors := square_root(program.hessian)):
        held.append(factors[0])
    for cones in program.find(Cones):
        head, entries = cones.columns[:, 0], cones.entries(values)
        priced = (head >= 0) & (np.abs(price[head]) > _PRICED * np.abs(slope).max())
        ray = priced & (cones.kind == "norm") & (entries[:, 0] > _PRICED)
        fixed[cones.columns[priced & ~ray]] = True
        slack.append(cones.take(~priced))
        cone, place = np.nonzero(ray[:, None] & (cones.columns >= 0) & (np.arange(entries.shape[1]) > 0))
        weights = np.r_[np.ones(len(cone)), -entries[cone, place] / entries[cone, 0]]
        places = (np.tile(np.arange(len(cone)), 2), np.r_[cones.columns[cone, place], head[cone]])
        held.append(sp.csr_array((weights, places), (len(cone), width)))
    terms = sp.vstack(held, format="csr")
    face = replace(program, hessian=None, offset=optimum.objective - float(program.cost @ values))
    face = face.with_rows("optimal face", flat_rows(terms, terms @ values, terms @ values))
    return with_cones(face.fixed(fixed[:-1], values), slack)
