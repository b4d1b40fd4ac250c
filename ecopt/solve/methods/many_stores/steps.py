"""Kernels for the columns' part of Mehrotra's predictor-corrector method, each in one pass over memory.

A point is (x, 1 - x, the dual of x >= 0, the dual of x <= 1). The two duals differ by the reduced cost. A
column's pull is the change of the rows' duals, summed over its entries.
"""

import numpy as np

from ecopt.arrays import Floats
from ecopt.solve.kernels import kernel, subroutine
from ecopt.solve.methods.many_stores.cholesky import Sparse

Point = tuple[Floats, Floats, Floats, Floats]
Work = tuple[Floats, Floats, Floats]  # the weights; the push, then the corrector's pull; the prediction

_MOST_CORRECTION = 10.0  # times a dual: the second-order term of a wild prediction only misleads


@subroutine
def _targets(x: float, s: float, z: float, w: float, predicted: float, centre: float) -> tuple[float, float]:
    """What the corrector wants z and w to be, if x stays."""
    over_x, over_s = 1 / x, 1 / s
    up, down = predicted * over_x, -predicted * over_s
    return (
        centre * over_x + z * min(up * (1 + up), _MOST_CORRECTION),
        centre * over_s + w * min(down * (1 + down), _MOST_CORRECTION),
    )


@subroutine
def _direction(
    x: float, s: float, z: float, w: float, weight: float, predicted: float, pull: float, centre: float
) -> tuple[float, float, float]:
    for_z, for_w = _targets(x, s, z, w, predicted, centre)
    dx = weight * (pull - z + w + for_z - for_w)
    return dx, for_z - z - z * dx / x, for_w - w + w * dx / s


@kernel
def add_product(columns: Sparse, vector: Floats, onto: Floats) -> None:
    starts, rows, values = columns
    for column in range(len(starts) - 1):
        amount, entry, end = vector[column], np.uint64(starts[column]), np.uint64(starts[column + 1])
        while entry < end:  # most columns are too short for the vector code of a counted loop
            onto[rows[entry]] += values[entry] * amount
            entry += np.uint64(1)


@kernel
def transposed_product(columns: Sparse, vector: Floats, out: Floats) -> None:
    starts, rows, values = columns
    for column in range(len(starts) - 1):
        total, entry, end = 0.0, np.uint64(starts[column]), np.uint64(starts[column + 1])
        while entry < end:
            total += values[entry] * vector[rows[entry]]
            entry += np.uint64(1)
        out[column] = total
    out[len(starts) - 1 :] = 0.0


@kernel
def weigh(point: Point, work: Work, proximal: float) -> tuple[float, float]:
    """Sets the weights, at most 1 / `proximal`, and weight × reduced cost - x.

    Returns the sum of the complementarity products, and the reduced cost of x.
    """
    (x, s, z, w), (weights, pushed, _) = point, work
    products = cost = 0.0
    for j in range(len(x)):
        weights[j] = x[j] * s[j] / (z[j] * s[j] + w[j] * x[j] + proximal * x[j] * s[j])
        pushed[j] = weights[j] * (z[j] - w[j]) - x[j]
        products += x[j] * z[j] + s[j] * w[j]
        cost += x[j] * (z[j] - w[j])
    return products, cost


@kernel
def correct(point: Point, work: Work, centre: float) -> None:
    """Turns the predictor's `pull` into its step of x, and sets what the corrector pushes."""
    (x, s, z, w), (weights, pushed, pull) = point, work
    for j in range(len(x)):
        pull[j] = weights[j] * (pull[j] - z[j] + w[j])
    for j in range(len(x)):
        for_z, for_w = _targets(x[j], s[j], z[j], w[j], pull[j], centre)
        pushed[j] = weights[j] * (z[j] - w[j] - for_z + for_w) - x[j]


@kernel
def shrinkage(point: Point, work: Work, centre: float, stride: int) -> Floats:
    """The share of its distance to zero that a full step takes, primal and dual, of every so many columns.

    With a `stride` of 0, it is the largest of all.
    """
    (x, s, z, w), (weights, pull, predicted) = point, work
    shares = np.zeros((2, len(x) // stride if stride else 1))
    for number in range(shares.shape[1] if stride else len(x)):
        j, place = (number * stride, number) if stride else (number, 0)
        dx, dz, dw = _direction(x[j], s[j], z[j], w[j], weights[j], predicted[j], pull[j], centre)
        shares[0, place] = max(shares[0, place], -dx / x[j], dx / s[j])
        shares[1, place] = max(shares[1, place], -dz / z[j], -dw / w[j])
    return shares


@kernel
def move(point: Point, work: Work, centre: float, primal: float, dual: float, kept: float) -> None:
    """Take the step. A column that would cross its bound stops short, and the next step mends its rows."""
    (x, s, z, w), (weights, pull, predicted) = point, work
    for j in range(len(x)):
        xj, sj, zj, wj = x[j], s[j], z[j], w[j]
        dx, dz, dw = _direction(xj, sj, zj, wj, weights[j], predicted[j], pull[j], centre)
        dx = min(max(primal * dx, (kept - 1) * xj), (1 - kept) * sj)
        lift = max((kept - 1) * zj - dual * dz, (kept - 1) * wj - dual * dw, 0.0)
        x[j], s[j] = xj + dx, sj - dx
        z[j], w[j] = max(zj + dual * dz + lift, kept * zj), max(wj + dual * dw + lift, kept * wj)
