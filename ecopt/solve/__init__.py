"""Solvers and exact methods, which work on a model's matrix. These names are for a user's own method."""

from ecopt.program.program import Program
from ecopt.solve.method import Method
from ecopt.solve.solution import Job, Solution

__all__ = ["Job", "Method", "Program", "Solution"]
