"""The solve chain: every exact method, in the order in which they are tried."""

from collections.abc import Collection

from ecopt.errors import InputError, suggest
from ecopt.options import Settings
from ecopt.program.program import Program
from ecopt.solve.lp.merged import FEATURES
from ecopt.solve.method import Method, Required, run_chain
from ecopt.solve.methods.benders.master import Benders
from ecopt.solve.methods.components import Components
from ecopt.solve.methods.exclusive import GENERAL
from ecopt.solve.methods.interior import InteriorPoint
from ecopt.solve.methods.many_stores.method import ManyStores
from ecopt.solve.methods.one_store.method import OneStore
from ecopt.solve.methods.store_window import StoreWindow
from ecopt.solve.methods.time_split import TimeSplit
from ecopt.solve.outer.ac_flow import AcSafe
from ecopt.solve.outer.lexicographic import Lexicographic
from ecopt.solve.outer.rolling import Rolling
from ecopt.solve.outer.size_bands import SizeBands
from ecopt.solve.outer.urgent import UrgentFirst
from ecopt.solve.solution import Job, Solution

# These turn what was asked into programs with one objective each. A user's methods come right after them.
OUTER: tuple[Method, ...] = (
    AcSafe(),
    Rolling(),
    UrgentFirst(),
    Lexicographic(),
    SizeBands(),
)
METHODS: tuple[Method, ...] = (
    Components(),
    InteriorPoint(),
    Benders(),
    OneStore(),
    StoreWindow(),
    ManyStores(),
    TimeSplit(),
    *GENERAL,
)


def solve(program: Program, job: Job) -> Solution:
    """A program solved as the settings say."""
    brought = dict.fromkeys(method for each in program.structures for method in each.methods)
    components, *linear = METHODS
    return run_chain(program, job, (*OUTER, *job.settings.methods, components, *brought, *linear))


def require_methods(settings: Settings, others: Collection[str]) -> None:
    """`others` name the methods that stand outside the chain and call it, as the bilevel ones do."""
    for method in (each for each in settings.methods if not isinstance(each, Method)):
        raise InputError(f"methods: {method!r} needs a name, and the functions declines and solve")
    chain = (*settings.methods, *METHODS)
    optional = [each.name for each in chain if not isinstance(each, Required)] + [*FEATURES, *others]
    for name in (name for name in settings.without if name not in optional):
        raise InputError(f"without: '{name}' is no method that can be turned off; {suggest(name, optional)}")
