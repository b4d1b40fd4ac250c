"""Sizes with a generous upper bound, which would make every big-M too large for a solver's tolerances."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Mask
from ecopt.duality.ranges import balances, most_needed, propagated, span
from ecopt.program.program import Program
from ecopt.solve.bounds import with_ceilings
from ecopt.solve.method import Required, Solve
from ecopt.solve.solution import PROVEN_GAP, Job, Solution

_WIDTH = 100  # of a band, as a factor. The first reaches this far beyond the program's largest constant.


class SizeBands(Required):
    """Branch on the sizes' order of magnitude, until the LP relaxation rules out all larger ones."""

    name = "size bands"

    def declines(self, program: Program, job: Job) -> str | None:
        if not (program.foresight.any() and (program.integer.any() or program.exclusive.size)):
            return "it has no sizes beside integers or exclusive flows"
        return None if _generous(program)[0].any() else "every range is modest"

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        sizes, top = _generous(program)
        best, bounds, larger = Solution("infeasible"), [], program
        while True:
            found = inner(_tightened(larger, np.where(sizes, top, np.inf)), job)
            if found.status == "unbounded":
                return found
            bounds.append(np.inf if found.status == "infeasible" else found.bound)
            if best.values is None:
                best = best if found.status == "infeasible" else found
            elif found.objective < best.objective:
                best = found
            if top >= program.upper[sizes].max():
                break
            larger, top = with_ceilings(program, "size_band", -sizes.astype(float), -top), top * _WIDTH
            rest = inner(_relaxation(larger, top), job)
            bound = np.inf if rest.status == "infeasible" else rest.bound
            room = PROVEN_GAP / 2 * max(abs(best.objective), 1)
            if bound == np.inf or bound >= best.objective - room or job.seconds_left <= 0:
                bounds.append(bound)
                break
        if best.values is None:
            return best if min(bounds) == np.inf else Solution(job.unproven)
        return replace(best, bound=min(bounds), duals=None, basis=None).graded(job.settings, job.unproven)


def _generous(program: Program) -> tuple[Mask, float]:
    """The sizes that reach far beyond the first band, and that band's top."""
    sizes = program.foresight & ~program.integer & (program.lower >= 0) & np.isfinite(program.upper)
    equal = program.row_lower[program.row_lower == program.row_upper]
    top = _WIDTH * float(np.abs(np.r_[1, equal, program.lower[sizes]]).max())
    return sizes & (program.upper > 10 * top), top


def _relaxation(program: Program, largest: float) -> Program:
    """The program without integers, pairs and the rows of big-Ms."""
    free = program.row_scale > largest
    matrix = sp.csr_array(sp.diags_array(~free * 1.0) @ program.matrix)
    matrix.eliminate_zeros()
    return replace(program.relaxed().freed(free), matrix=matrix, exclusive=program.exclusive[:, :0])


def _tightened(program: Program, most: Floats) -> Program:
    """The program with these upper bounds, and with the big-Ms that they imply."""
    program = replace(program, upper=np.minimum(program.upper, most))
    upper = _pair_bounds(program, propagated(program))
    box, paired = propagated(replace(program, upper=upper)), program.exclusive.ravel()
    upper = program.upper.copy()
    # With room, as a bound that a solution touches would hide that the rows imply it.
    upper[paired] = np.minimum(upper[paired], 2 * box[1, paired].clip(min=0) + 1)
    entries = program.matrix.tocoo()
    row, weight = entries.row, entries.data.copy()
    binary = (program.integer & (program.lower == 0) & (program.upper == 1))[entries.col]
    least, largest = span(program.matrix, np.array([program.lower, upper]))
    with np.errstate(invalid="ignore"):
        beyond = (largest - program.row_upper)[row], (program.row_lower - least)[row]
    for sign, other_side, needed in zip((-1, 1), (program.row_lower, program.row_upper), beyond, strict=True):
        switching = binary & np.isinf(other_side[row]) & (needed > 0) & (sign * weight > needed)
        weight[switching] = sign * needed[switching]
    return replace(program, upper=upper, matrix=sp.csr_array((weight, (row, entries.col)), entries.shape))


def _pair_bounds(program: Program, box: Floats) -> Floats:
    """Upper bounds from the equations that hold both flows of a pair, of which only one can run."""
    pair, rows, weights = balances(program, np.arange(len(program.row_lower)), program.exclusive)
    upper, pairs = box[1].copy(), program.exclusive[:, pair]
    np.minimum.at(upper, pairs, most_needed(program, rows, pairs, weights, box).clip(min=0))
    return upper
