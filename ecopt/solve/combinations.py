"""The pairs of features that have no meaning together. The manual's table is made from these."""

from collections.abc import Callable

from ecopt.errors import InputError, ModelError
from ecopt.model.followers import Followers
from ecopt.program.devices import Forecast
from ecopt.program.program import Program
from ecopt.solve.solution import Job

FEATURES: dict[str, Callable[[Program, Job], object]] = {
    "levels": lambda program, job: program.find(Followers),
    "break_ties": lambda program, job: program.tie_breaks,
    "shadow_prices": lambda program, job: job.settings.shadow_prices,
    "window_hours": lambda program, job: job.settings.window_hours is not None,
    "a forecast": lambda program, job: program.find(Forecast),
    "time.weights": lambda program, job: job.time is not None and job.time.weights,
    "cvar_weight": lambda program, job: "cost_at_risk" in program.rows,
    "another solver than HiGHS or SCIP": lambda program, job: job.settings.solver not in ("highs", "scip"),
}

_IN_ORDER = "windows follow each other in time, and typical periods do not"
_OVER_ALL = "the risk is that of the whole horizon's cost, which no single window sees"
_SELF_INTEREST = "a back-test has devices follow a plan, and a follower follows only its own interest"
_DRIVEN = "only those two are driven through the branching on complementarity"
REFUSED: dict[tuple[str, str], str] = {
    ("a forecast", "time.weights"): _IN_ORDER,
    ("window_hours", "time.weights"): _IN_ORDER,
    ("a forecast", "cvar_weight"): _OVER_ALL,
    ("window_hours", "cvar_weight"): _OVER_ALL,
    ("a forecast", "levels"): _SELF_INTEREST,
    ("shadow_prices", "levels"): "a bilevel program has no duals; those of its followers are in every result",
    ("break_ties", "levels"): "the followers' ties are judged by the leader's one goal",
    ("another solver than HiGHS or SCIP", "levels"): _DRIVEN,
}


def require_combinable(program: Program, job: Job) -> None:
    """Raise for the first pair that the program and its settings hold together."""
    for (first, second), reason in REFUSED.items():
        if FEATURES[second](program, job) and FEATURES[first](program, job):
            error = ModelError if first == "break_ties" else InputError  # that one is stated in the model
            raise error(f"{first} cannot be combined with {second}: {reason}")
