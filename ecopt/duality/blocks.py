"""Blocks that choose a level's conditions. A level with none of them gets the best exact form."""

import math
from dataclasses import replace
from typing import Any

from linopy import Variable

from ecopt.errors import ModelError, is_number
from ecopt.model.core import ModelCore, block
from ecopt.model.level import Level


@block
def dual_feasibility(m: ModelCore, level: Level) -> Variable:
    """The level's rows and those of its dual. Returns each follower's dual objective.

    Alone, this is a relaxation: nothing makes the follower optimal.
    """
    _choose(m, level, "dual_feasibility", dual_feasible=True)
    return level.dual_objective


@block
def strong_duality(m: ModelCore, level: Level) -> None:
    """Dual feasibility, and equal primal and dual objectives: an LP, for a level that sees no variable."""
    _choose(m, level, "strong_duality", strongly_dual=True)


@block
def complementarity(m: ModelCore, level: Level, big_m: float | None = None) -> None:
    """Dual feasibility, and a binary for each slack and its multiplier, each with its own proven M.

    Pairs with no proven M are branched on. A `big_m` is used for all instead, and proves nothing.
    """
    if big_m is not None and not (is_number(big_m) and 0 < big_m < math.inf):
        raise ModelError(f"complementarity: big_m is {big_m!r}, not a positive number")
    _choose(m, level, "complementarity", complementary=True, big_m=big_m)


def _choose(m: ModelCore, level: Level, name: str, **form: Any) -> None:
    if not (isinstance(level, Level) and level.problem.linopy is m.linopy):
        raise ModelError(f"{name}: takes a level of this model, as `with m.level(...) as level` gives it")
    level.problem.form = replace(level.problem.form, **form)
