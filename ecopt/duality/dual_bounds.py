"""Bounds within which a follower always has optimal multipliers. See "Proven bounds" in docs/levels.md."""

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats
from ecopt.duality.kkt import KKT
from ecopt.duality.ranges import span
from ecopt.program.rows import parts_of


def bound_multipliers(kkt: KKT, box: Floats, stated: Floats, any_will_do: bool) -> None:
    """Tighten `box` in the multipliers. `stated` holds the modeller's bounds for those of the rows.

    Unless `any_will_do`, the leader uses the multipliers, and none that is optimal may be cut off.
    """
    follower, of_rows, of_bounds = kkt.follower, kkt.of_rows, kkt.of_bounds
    own, slope = follower.own, follower.cost + span(follower.prices, box)
    claimed = np.isin(follower.row_part, follower.row_part[np.isfinite(stated).any(axis=0)])
    # A row with one variable is one more bound on it, and the tightest bound can carry the whole multiplier.
    single = (np.diff(own.indptr) == 1) & np.isinf(stated).all(axis=0) & any_will_do
    column, weight = own.indices[own.indptr[:-1][single]], own.data[own.indptr[:-1][single]]
    equal, boxed = np.equal(*follower.sides), np.less(*follower.bounds)
    _tighten(box, of_rows, stated)
    if any_will_do:
        moving, chosen = boxed.copy(), ~single & ~claimed
        moving[column[equal[single]]] = False
        _tighten(box, of_rows[chosen], _at_vertices(own[chosen][:, moving], slope[:, moving], equal[chosen]))
    reduced = slope - span(own[~single].T, box[:, of_rows[~single]])[::-1]
    reduced = np.array([reduced[0].clip(max=0), reduced[1].clip(min=0)])
    _tighten(box, of_rows[single], np.sort(reduced[:, column] / weight, axis=0))
    for side in of_bounds:  # a variable cannot sit at two different bounds, so one multiplier is zero
        _tighten(box, side[(side >= 0) & boxed], reduced[:, (side >= 0) & boxed])


def _at_vertices(matrix: sp.csr_array, slope: Floats, equal: np.ndarray) -> Floats:
    """Bounds on the multipliers of network rows: no column is in more than two, with opposite weights.

    The dual is concave and piecewise linear, so it peaks where as many reduced costs or multipliers are zero
    as there are rows. Those equations form trees. Each root is zero, or set by a column with one entry, and
    each column with two entries adds its slope on the way out.
    """
    parts, column_part, row_part = parts_of(matrix)
    matrix = matrix.tocsc()
    count, first = np.diff(matrix.indptr), matrix.indptr[:-1]
    ends, links = np.flatnonzero(count == 1), np.flatnonzero(count == 2)
    weight = matrix.data[first[links]]
    network = np.ones(parts, dtype=bool)
    network[column_part[count > 2]] = False
    network[column_part[links[weight != -matrix.data[first[links] + 1]]]] = False
    roots = np.sort(slope[:, ends] / matrix.data[first[ends]], axis=0)
    least, most = np.full(parts, np.inf), np.full(parts, -np.inf)
    np.minimum.at(least, column_part[ends], roots[0])
    np.maximum.at(most, column_part[ends], roots[1])
    zero = least > most
    zero[row_part[~equal]] = True
    least[zero], most[zero] = least[zero].clip(max=0), most[zero].clip(min=0)
    detour = np.bincount(column_part[links], np.abs(slope[:, links] / weight).max(axis=0), parts)
    return np.where(network, [least - detour, most + detour], [[-np.inf], [np.inf]])[:, row_part]


def _tighten(box: Floats, columns: np.ndarray, bounds: Floats) -> None:
    box[0, columns] = np.maximum(box[0, columns], bounds[0])
    box[1, columns] = np.minimum(box[1, columns], bounds[1])
