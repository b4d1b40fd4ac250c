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
    subject = f"level '{level.name}' has a follower for each {level.over}, but"
    owner = np.where(
        np.isin(follower.columns, level.columns), level.owner_of(follower.columns, len(program.cost)), -1
    )
    known = np.flatnonzero(owner >= 0)
    some = np.full(follower.parts, -1)
    some[follower.column_part[known]] = owner[known]
    if (some[follower.column_part[known]] == owner[known]).all():
        return
    own = follower.own[:, known].tocoo()
    some = np.full(len(follower.rows), -1)
    some[own.row] = owner[known][own.col]
    shared = follower.rows[own.row[some[own.row] != owner[known][own.col]]]
    link = (
        f"its constraint '{name_of(program.rows, shared[0])}'"
        if shared.size
        else "a product or a lower level"
    )
    raise ModelError(f"{subject} {link} couples them. State that outside the level, or leave out over=")


def require_indifferent(program: Program, level: Followers, lower: "Derived", below: list["Derived"]) -> None:
    """A level may lead one that reacts to variables only if it does not care how.

    All that it must then respect is that the lower level has an optimum, which is to have a feasible point.
    """
    columns, rows, objective = level.columns, level.rows, level.objective
    follower, products = lower.kkt.follower, objective.products
    costed = np.flatnonzero(objective.linear.total(len(program.cost))[0])
    used = np.r_[costed, products.first, products.second, program.matrix[rows].nonzero()[1]]
    subject = f"level '{level.name}' cannot be reduced together with level '{follower.name}' below it"
    if (cared := np.intersect1d(used, np.r_[lower.columns, lower.stand_ins])).size:
        seen = f"reacts to '{name_of(program.columns, follower.seen[0])}'" if follower.seen.size else ""
        raise ModelError(
            f"{subject}: it depends on '{name_of(program.columns, cared[0])}', and '{follower.name}' "
            f"{seen or 'is held by complementarity'}. Its problem is then not convex, and has no duals"
        )
    for other in below:
        beside = np.intersect1d(follower.seen, np.r_[other.columns, other.stand_ins])
        if other is not lower and beside.size:
            name = name_of(program.columns, beside[0])
            raise ModelError(f"{subject}: '{follower.name}' reacts to '{name}' of a level beside it")
    priced = follower.column_part[follower.prices[:, columns].nonzero()[0]]
    exposed = follower.columns[np.isin(follower.column_part, priced)]
    if (endless := exposed[np.isinf(program.upper[exposed] - program.lower[exposed])]).size:
        raise ModelError(
            f"{subject}: it sets prices for '{follower.name}', whose variable "
            f"'{name_of(program.columns, endless[0])}' needs finite bounds to have an optimum at every price"
        )
