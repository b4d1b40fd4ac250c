"""The solve chain's methods for a linear or mixed-integer program with one objective, in their order."""

from ecopt.program.program import Program
from ecopt.solve.method import Method, run_chain
from ecopt.solve.methods.benders.master import Benders
from ecopt.solve.methods.components import Components
from ecopt.solve.methods.exclusive import GENERAL
from ecopt.solve.methods.interior import InteriorPoint
from ecopt.solve.methods.many_stores.method import ManyStores
from ecopt.solve.methods.one_store.method import OneStore, StoreWindow
from ecopt.solve.methods.time_split import TimeSplit
from ecopt.solve.outer.size_bands import SizeBands
from ecopt.solve.solution import Job, Solution

METHODS: tuple[Method, ...] = (
    Components(),
    InteriorPoint(),
    ManyStores(),
    Benders(),
    OneStore(),
    StoreWindow(),
    TimeSplit(),
    *GENERAL,
)


def linear_methods(program: Program, job: Job) -> tuple[Method, ...]:
    """The chain for this program: a user's methods, the split, those that its structures bring, the rest."""
    brought = dict.fromkeys(method for each in program.structures for method in each.methods)
    components, *others = METHODS
    return SizeBands(), *job.settings.methods, components, *brought, *others


def solve_linear(program: Program, job: Job) -> Solution:
    """Solve a subproblem of an outer method."""
    return run_chain(program, job, linear_methods(program, job))
