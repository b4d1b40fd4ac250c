"""The solve chain: every exact method, in the order in which they are tried."""

from collections.abc import Sequence

from ecopt.errors import InputError, suggest
from ecopt.program.program import Program
from ecopt.solve.backends.other_solvers import require_solver
from ecopt.solve.combinations import require_combinable
from ecopt.solve.levels.method import OPTIONAL, Bilevel
from ecopt.solve.linear import linear_methods
from ecopt.solve.lp.merged import FEATURES
from ecopt.solve.method import Method, Required, run_chain
from ecopt.solve.outer.ac_flow import AcFlow
from ecopt.solve.outer.conic import Conic, OptimalFace
from ecopt.solve.outer.lexicographic import Lexicographic
from ecopt.solve.outer.prices import ShadowPrices
from ecopt.solve.outer.rolling import Rolling
from ecopt.solve.outer.scenarios import ScenariosApart
from ecopt.solve.outer.urgent import UrgentFirst
from ecopt.solve.playback.method import Playback
from ecopt.solve.solution import Job, Solution

# These turn what was asked into programs with one objective each.
OUTER: tuple[Method, ...] = (
    Playback(),
    Rolling(),
    ScenariosApart(),
    ShadowPrices(),
    AcFlow(),
    UrgentFirst(),
    OptimalFace(),
    Lexicographic(),
)
# These take what is not linear, which the later methods and a user's do not expect.
NONLINEAR: tuple[Method, ...] = (Conic(), Bilevel())


def solve(program: Program, job: Job, own: Sequence[Method] = ()) -> Solution:
    """A program solved as the settings say. Its `own` methods are tried before any that solves by itself."""
    return run_chain(program, job, (*OUTER, *own, *NONLINEAR, *linear_methods(program, job)))


def require_solvable(program: Program, job: Job) -> None:
    """Refuse settings that are wrong, or that do not go with this program."""
    settings = job.settings
    for structure in program.structures:
        structure.require(settings)
    if faulty := [each for each in settings.methods if not isinstance(each, Method)]:
        raise InputError(f"methods: {faulty[0]!r} needs a name, and the functions declines and solve")
    if settings.without:
        methods = (each.name for each in linear_methods(program, job) if not isinstance(each, Required))
        optional = [*methods, *FEATURES, *OPTIONAL]
        if unknown := [name for name in settings.without if name not in optional]:
            hint = suggest(unknown[0], optional)
            raise InputError(f"without: '{unknown[0]}' is no method that can be turned off; {hint}")
    require_solver(job)
    require_combinable(program, job)
