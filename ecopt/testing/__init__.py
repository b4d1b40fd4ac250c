"""Laws and mutation testing for formulations, yours as ours. See docs/testing.md."""

from ecopt.testing import strategies
from ecopt.testing.gaps import LawReport
from ecopt.testing.laws import LAWS, LawError, check_laws
from ecopt.testing.mutation import Mutation, mutate

__all__ = ["LAWS", "LawError", "LawReport", "Mutation", "check_laws", "mutate", "strategies"]
