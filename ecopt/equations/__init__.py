"""A model's equations, for a paper. See docs/equations.md."""

from ecopt.equations.formula import Formula, equations_of

__all__ = ["Formula", "equations_of"]
