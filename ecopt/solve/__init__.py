"""Solvers and exact methods, which work on a model's matrix. These names are for a user's own method."""

from ecopt.program.program import Program
from ecopt.program.structures import Declared, Service
from ecopt.solve.backends.highs import highs_model
from ecopt.solve.method import Method
from ecopt.solve.solution import Job, Solution

__all__ = ["Declared", "Job", "Method", "Program", "Service", "Solution", "highs_model"]
