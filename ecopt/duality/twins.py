"""Followers that differ only in size, such as batteries of one type, have the same optimal multipliers."""

import numpy as np

from ecopt.arrays import Ints
from ecopt.duality.growth import add_rows, numbered, picker
from ecopt.duality.kkt import KKT
from ecopt.program.program import Program

_MOST_PARTS = 1000  # each is looked at by itself


def twin_multipliers(kkt: KKT) -> Ints:
    """Multipliers, and below each the one of an earlier part that it can equal.

    Such parts have the same dual constraints, and dual objectives that differ by a positive factor.
    """
    follower = kkt.follower
    known: dict[tuple[bytes, ...], Ints] = {}
    twins = [np.zeros((2, 0), dtype=np.int64)]
    parts = np.unique(follower.row_part)  # one without rows is a single variable
    if len(parts) > _MOST_PARTS:
        return twins[0]
    for part in parts:
        rows, columns = (np.flatnonzero(each == part) for each in (follower.row_part, follower.column_part))
        if follower.parameters[rows].nnz:
            continue
        sizes = np.hstack([follower.sides[:, rows], follower.bounds[:, columns]])
        largest = np.abs(sizes[np.isfinite(sizes)]).max(initial=0) or 1
        mantissa, exponent = np.frexp(sizes / largest + 0.0)
        arrays = [mantissa.round(13), exponent, follower.cost[columns]]
        for matrix in (follower.own[rows][:, columns], follower.prices[columns]):
            matrix.sort_indices()
            arrays += [matrix.indptr, matrix.indices, matrix.data]
        of_bounds = kkt.of_bounds[:, columns]
        multipliers = np.r_[kkt.of_rows[rows], of_bounds[of_bounds >= 0]]
        first = known.setdefault(tuple(each.tobytes() for each in arrays), multipliers)
        if first is not multipliers:
            twins.append(np.array([multipliers, first]))
    return np.hstack(twins)


def with_equal(program: Program, twins: Ints, name: str) -> Program:
    count, terms = twins.shape[1], picker(twins[0], len(program.cost)) - picker(twins[1], len(program.cost))
    families = numbered(name, count, "twin", "that of its variables", "followers of one shape decide alike")
    return add_rows(program, terms, 0, 0, families)
