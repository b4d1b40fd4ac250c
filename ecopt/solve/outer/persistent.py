"""A solver that keeps one matrix loaded while parameters change its costs and bounds."""

from dataclasses import replace

import scipy.sparse as sp

from ecopt.model.quadratic import is_convex
from ecopt.options import WarmStarts, holding, warm_starts
from ecopt.program.program import Program
from ecopt.solve.backends.persistent import PersistentHighs
from ecopt.solve.conic.continuous import SMALL_QP
from ecopt.solve.method import Required, Solve
from ecopt.solve.pairs import overlapping
from ecopt.solve.solution import Job, Solution

_MOST_ENTRIES = 50_000  # beyond this, the chain's reductions save more than a loaded matrix does
_UNHEEDED = ("plain", "time_limit", "methods", "without", "solver_options", "solver_log")


class PersistentSolver(Required):
    """One run of HiGHS from its last basis. For any other program it keeps the later methods' starts."""

    name = "persistent solver"

    def __init__(self, matrix: sp.csr_array) -> None:
        self._matrix, self._starts = matrix, WarmStarts({})
        self._highs: PersistentHighs | None = None

    def __reduce__(self) -> tuple[type, tuple[sp.csr_array]]:
        """A worker gets the rest of the chain, but HiGHS cannot travel."""
        return PersistentSolver, (sp.csr_array((0, 0)),)

    def declines(self, program: Program, job: Job) -> str | None:
        return None if program.matrix is self._matrix else "the program is a part or a variant of the model's"

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        if self._fits(program, job):
            self._highs = self._highs or PersistentHighs(program, program.hessian)
            found = self._highs.solve(program)
            if found and found.values is not None and not overlapping(program, found.values).any():
                return replace(found, reductions=frozenset({self.name}))
        with holding(warm_starts, warm_starts.get() or self._starts):
            return inner(program, job)

    def _fits(self, program: Program, job: Job) -> bool:
        asked = job.settings
        if asked.solver != "highs" or any(getattr(asked, each) for each in _UNHEEDED):
            return False
        if not 0 < program.matrix.nnz <= _MOST_ENTRIES:
            return False
        if program.integer.any() or any(each.is_demand for each in program.structures):
            return False
        if self._highs is not None or program.hessian is None:
            return True
        return len(program.cost) <= SMALL_QP and is_convex(program.hessian)
