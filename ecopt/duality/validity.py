"""What a level must be for its conditions to describe its optimum. Anything else is refused."""

from typing import TYPE_CHECKING

import numpy as np

from ecopt.arrays import Ints
from ecopt.duality.follower import Follower
from ecopt.errors import ModelError
from ecopt.model.followers import Followers
from ecopt.model.quadratic import is_convex
from ecopt.program.program import Program, name_of

if TYPE_CHECKING:
    from ecopt.duality.reduction import Derived


def require_convex(program: Program, level: Followers, follower: Follower, stand_ins: Ints) -> None:
    subject = f"level '{level.name}'"
    if (integers := follower.columns[program.integer[follower.columns]]).size:
        raise ModelError(
            f"{subject}: its variable '{name_of(program.columns, integers[0])}' is integer, "
            "and an integer follower has no duals. Only the leader may have integers"
        )
    if not is_convex(follower.curvature):
        raise ModelError(
            f"{subject}: its objective is not convex in its own variables and those of the levels below it, "
            "so its optimality conditions would also admit points that are no optimum"
        )
    if (circular := np.intersect1d(follower.seen, stand_ins)).size:
        raise ModelError(
            f"{subject} depends on '{name_of(program.columns, circular[0])}', which derives from its own "
            "optimum. Only a leader can use a level's duals, value and payments"
        )


def require_separate(program: Program, level: Followers, follower: Follower) -> None:
    """Followers `over` a dimension share no variable, row or product."""
    if level.over is None:
        return
    known = np.flatnonzero(np.isin(follower.columns, level.columns))
    owner = level.owner_of(follower.columns[known], len(program.cost))
    if not _shared(follower.column_part[known], owner).size:
        return
    own, link = follower.own[:, known].tocoo(), "a product or a lower level"
    if (rows := _shared(follower.rows[own.row], owner[own.col])).size:
        link = f"its constraint '{name_of(program.rows, rows[0])}'"
    raise ModelError(
        f"level '{level.name}' has a follower for each {level.over}, but {link} couples them. "
        "State that outside the level, or leave out over="
    )


def _shared(group: Ints, owner: Ints) -> Ints:
    """The groups whose entries have more than one owner."""
    some = np.zeros(group.max(initial=0) + 1, dtype=int)
    some[group] = owner
    return group[some[group] != owner]


def require_indifferent(program: Program, level: Followers, lower: "Derived", below: list["Derived"]) -> None:
    """A level may lead one that reacts to variables only if it does not care how.

    All that it must then respect is that the lower level has an optimum, which is to have a feasible point.
    """
    columns, rows, objective = level.columns, level.rows, level.objective
    follower, name, products = lower.kkt.follower, lower.level.name, objective.products
    costed = np.flatnonzero(objective.linear.total(len(program.cost))[0])
    used = np.r_[costed, products.first, products.second, program.matrix[rows].nonzero()[1]]
    subject = f"level '{level.name}' cannot be reduced together with level '{name}' below it"
    if (cared := np.intersect1d(used, np.r_[lower.columns, lower.stand_ins])).size:
        seen = f"reacts to '{name_of(program.columns, follower.seen[0])}'" if follower.seen.size else ""
        raise ModelError(
            f"{subject}: it depends on '{name_of(program.columns, cared[0])}', and '{name}' "
            f"{seen or 'is held by complementarity'}. Its problem is then not convex, and has no duals"
        )
    for other in below:
        beside = np.intersect1d(follower.seen, np.r_[other.columns, other.stand_ins])
        if other is not lower and beside.size:
            seen = name_of(program.columns, beside[0])
            raise ModelError(f"{subject}: '{name}' reacts to '{seen}' of a level beside it")
    priced = follower.column_part[follower.prices[:, columns].nonzero()[0]]
    exposed = follower.columns[np.isin(follower.column_part, priced)]
    if (endless := exposed[np.isinf(program.upper[exposed] - program.lower[exposed])]).size:
        raise ModelError(
            f"{subject}: it sets prices for '{name}', whose variable "
            f"'{name_of(program.columns, endless[0])}' needs finite bounds to have an optimum at every price"
        )
