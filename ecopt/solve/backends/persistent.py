"""HiGHS instances that outlive one solve, where making one would take longer than the solve."""

from dataclasses import replace
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.program.program import Program
from ecopt.solve.backends.highs import FAR, highs_model, pass_hessian, set_options
from ecopt.solve.solution import Solution

_ITERATIONS_PER_COLUMN = 50  # the active-set method can cycle


class PersistentHighs:
    """Keeps the matrix and the basis of an LP or a convex QP, while costs and bounds change."""

    def __init__(self, program: Program, hessian: sp.csr_array | None = None) -> None:
        self._program = program
        self._highs: Any = highs_model(replace(program, offset=0.0))
        if hessian is not None:
            pass_hessian(self._highs, hessian)
            set_options(self._highs, qp_iteration_limit=1000 + _ITERATIONS_PER_COLUMN * len(program.cost))

    def solve(self, program: Program) -> Solution | None:
        """The optimum of a program with the same rows, or None if HiGHS ends in any other way."""
        highs, last, self._program = self._highs, self._program, program
        if (own := np.flatnonzero(program.cost != last.cost).astype(np.int32)).size:
            highs.changeColsCost(len(own), own, program.cost[own])
        moved = (program.lower != last.lower) | (program.upper != last.upper)
        if (own := np.flatnonzero(moved).astype(np.int32)).size:
            highs.changeColsBounds(len(own), own, program.lower[own], program.upper[own])
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            return None
        objective = highs.getObjectiveValue() + program.offset
        values = np.array(highs.getSolution().col_value)
        if highs.getHessianNumNz() and np.abs(values).max(initial=0) >= FAR:
            return None
        return Solution("optimal", values, objective, objective)


class StepHighs:
    """Solves one tiny LP or MILP after another, from bare arrays."""

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()
        set_options(self._highs, output_flag=False, presolve="off")
        set_options(self._highs, mip_rel_gap=0.0, mip_heuristic_run_feasibility_jump=False)

    def solve(
        self, cost: Floats, bounds: Any, sides: Any, rows: tuple[Any, Any, Floats], integer: Any
    ) -> Floats | None:
        """The optimal values, or None. `rows` are a matrix's starts, indices and data."""
        highs, form = self._highs, (int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0)
        highs.passModel(len(cost), len(sides[0]), len(rows[2]), *form, cost, *bounds, *sides, *rows, integer)
        highs.run()
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return np.array(highs.getSolution().col_value) if solved else None
