"""A model's equations, for a paper. See docs/equations.md."""

from ecopt.equations.formula import Formula, equations_of
from ecopt.model.trace import keeping_names

__all__ = ["Formula", "equations_of", "keeping_names"]
