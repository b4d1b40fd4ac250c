"""A program in a smaller unit of cost. Solvers' tolerances are absolute, and made for costs near 1."""

from dataclasses import replace

import numpy as np

from ecopt.program.program import Program
from ecopt.solve.solution import Solution

_SMALL_COST, _LARGEST_COST = 1e-3, 1e6


def cost_factor(program: Program) -> float:
    """The power of two that brings a small median cost near 1, and otherwise 1."""
    costs = np.abs(program.cost[program.cost != 0])
    if not costs.size or (median := np.median(costs)) >= _SMALL_COST:
        return 1.0
    return float(2 ** np.floor(np.log2(max(min(1 / median, _LARGEST_COST / costs.max()), 1))))


def magnified(program: Program, factor: float) -> Program:
    return replace(program, cost=program.cost * factor, offset=program.offset * factor)


def restored(found: Solution, factor: float) -> Solution:
    """The solution of a magnified program, in the unit of the original."""
    duals = None if found.duals is None else found.duals / factor
    return replace(found, objective=found.objective / factor, bound=found.bound / factor, duals=duals)
