"""A point of Mehrotra's predictor-corrector method on a standard form, and its steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.solve.methods.many_stores import steps
from ecopt.solve.methods.many_stores.normal_equations import NormalEquations, compressed
from ecopt.solve.methods.many_stores.standard_form import StandardForm
from ecopt.solve.methods.many_stores.threads import Threads

# Among a million columns some always block a step. So early steps let this share of them hit their bound.
_BLOCKED, _BOLD_STEPS, _BOLD_GAP = 0.003, 60, 1e-7
_SAMPLE = 20_000
_WARM_PRODUCTS = 1e-5, 1e-2  # the range of the complementarity that a warm start begins with
_BOLD_PRODUCT = 1e-4  # under this, bold steps only scatter a warm start
_LEAST_SLACK = 0.05  # of a row that enters
# A cap on the weights keeps the normal equations solvable. Early on, it would only hold the steps back.
_EARLY_PROXIMAL, _PROXIMAL, _EARLY_GAP = 1e-10, 1e-7, 1e-4
_MOST_PROXIMAL, _STALLED_GAP = 1e-5, 5e-9


class Iterate:
    """The columns x, their room 1 - x, the duals z and w of those two bounds, and the rows' duals y.

    z - w is the reduced cost, but for a drift that the cap on the weights causes. The rows hold only in the
    limit.
    """

    def __init__(self, form: StandardForm, threads: Threads) -> None:
        self.form, self._threads, self._normal = form, threads, NormalEquations(form, threads)
        self.count, self.gap, self._bold_until = 0, np.inf, _BOLD_STEPS
        self._centre, self._proximal = np.inf, _EARLY_PROXIMAL
        self._late = self._stalled = False  # see `_adjust_proximal`

    def start_cold(self) -> None:
        """Start at the duals that fit the costs best, with each column on the central path."""
        cost = self.form.cost()
        self._normal.factor(np.ones(len(cost)))
        self.y = self._normal.solve(self._product(cost, np.zeros(len(self.form.right))))[0]
        reduced = cost - self._pull(self.y, np.empty(len(cost)))
        product = np.abs(reduced).mean() + 1e-6
        root = np.hypot(reduced, 2 * product) + 2 * product
        z, w = (root + reduced) / 2, (root - reduced) / 2
        self._stand_at((np.divide(product, z, out=reduced), np.divide(product, w, out=root), z, w))

    def start_near(self, x: Floats, y: Floats) -> None:
        """Start at a like program's optimum, moved inwards the more, the further it is from this one's."""
        form, self.y, x = self.form, y, x.clip(0, 1)
        reduced = form.cost() - self._pull(y, np.empty(len(x)))
        astray = np.minimum(np.abs(reduced), np.where(reduced > 0, x, 1 - x)).max()
        distance = max(astray, np.abs(self._product(x, -form.right)).max())
        product = float(np.clip(distance / 10, *_WARM_PRODUCTS))
        margin = product / (np.abs(reduced) + np.sqrt(product) + 2 * product)
        x = np.clip(x, margin, 1 - margin)
        self._stand_at((x, 1 - x, *_bound_duals(reduced, product / np.maximum(x, 1 - x))))
        self._bold_until = _BOLD_STEPS if product > _BOLD_PRODUCT else 0

    def admit(self, entering: Ints) -> None:
        """Go on with more of the joining rows. Their duals are zero, so no reduced cost changes."""
        form, before = self.form, self.form.admitted.copy()
        form.admit(entering)
        self._normal.arrange()
        y = np.zeros(len(form.right))
        y[np.r_[np.ones(form.chains.shape[0], dtype=bool), before[form.admitted]]] = self.y
        slack = np.clip(form.slacks(self.x, entering), _LEAST_SLACK, 1 - _LEAST_SLACK)
        dual = self.product / np.sqrt(slack * (1 - slack))
        more = (slack, 1 - slack, dual, dual)
        self.y, (x, room, z, w) = y, (np.r_[old, new] for old, new in zip(self._point, more, strict=True))
        self._stand_at((x, room, z, w))

    @property
    def x(self) -> Floats:
        return self._point[0]

    def step(self) -> None:
        weights, pushed, predicted = self._work
        bold = self.gap > _BOLD_GAP and self.count < self._bold_until and len(weights) > 1 / _BLOCKED
        stride = len(weights) // _SAMPLE | 1
        self._normal.factor(weights)
        self._solve(self._product(pushed, self.form.right.copy()), predicted)
        centre = self.product * max(self._left_by_predictor(stride, bold) ** 3, 0.1 if bold else 0.01)
        if bold:  # columns that have settled at a bound could no longer mend a row
            centre = max(centre, min(self.product, self._at_stake / (20 * len(weights))))
            # A few blocked columns can raise the mean product a hundredfold. The others must not follow.
            self._centre = centre = min(centre, self._centre)
        self._by_columns(steps.correct, centre)
        change = self._solve(self._product(pushed, self.form.right.copy()), pull=pushed)
        shares = steps.shrinkage(self._point, self._work, centre, stride if bold else 0)
        kept = 0.1 if bold else 0.01
        lengths = (1 - kept) / np.maximum(_largest(shares, bold), 1 - kept)
        self._by_columns(steps.move, centre, *lengths, kept)
        self.y += lengths[1] * change
        self.count += 1
        before = self.missed
        self._measure()
        self._stalled = self.gap <= _STALLED_GAP and self.missed > max(0.8 * before, 1e-6)

    def rounded(self) -> Floats:
        """x with columns that rest at a bound put exactly there, and the others moved so that rows hold."""
        (x, room, z, w), (weights, _, change) = self._point, self._work
        self._normal.factor(weights)
        low, x = x < z, np.where(room < w, 1, x)
        x[low] = 0
        for _ in range(4):
            if np.abs(missed := self._product(x, -self.form.right)).max() < 1e-12:
                break
            self._solve(missed, change)
            x -= np.multiply(change, weights, out=change)
            np.clip(x, 0, 1, out=x)
        x[x < 1e-12], x[x > 1 - 1e-12] = 0, 1
        return x

    def undo_drift(self) -> None:
        """Make z - w the reduced cost again, so that the gap is the one that the duals prove."""
        _, _, z, w = self._point
        z[:], w[:] = _bound_duals(self.form.cost() - self._pull(self.y, self._work[0]), np.minimum(z, w))
        self._late = False  # so that the cap is chosen anew
        self._measure()

    def _adjust_proximal(self) -> None:
        """Lower the cap on the weights when the late phase begins, and again after each step that stalls."""
        if self._stalled:  # the largest weights can drown the pivot of a row, which then stays missed
            self._proximal = min(10 * self._proximal, _MOST_PROXIMAL)
        elif self.gap <= _EARLY_GAP and not self._late:
            self._proximal = self._late_proximal()
        self._late, self._stalled = self._late or self.gap <= _EARLY_GAP, False

    def _late_proximal(self) -> float:
        """The late phase's proximal term. It is less where reduced costs are small, as for many stores."""
        _, _, z, w = self._point
        return _PROXIMAL * float(np.clip(10 * (z.mean() + w.mean()), 0.01, 1))

    def _stand_at(self, point: steps.Point) -> None:
        self._point, count = point, len(point[0])
        self._work = np.empty(count), np.empty(count), np.empty(count)
        self._measure()

    def _measure(self) -> None:
        """Set the weights, and how far the point is from an optimum."""
        self._adjust_proximal()
        form, sums = self.form, self._by_columns(steps.weigh, self._proximal)
        products, reduced_cost = map(sum, zip(*sums, strict=True))
        missed = self._product(self.x, -form.right)
        objective = reduced_cost + self.y @ missed + self.y @ form.right + form.constant
        self.objective, self.product = objective * form.money, products / (2 * len(self.x))
        self.missed = float(np.abs(missed, out=missed).max())
        self._at_stake = float(missed @ np.abs(self.y))  # what mending the rows may cost
        self.gap = (products + self._at_stake) / max(abs(objective), 1 / form.money)

    def _by_columns(self, kernel: Callable[..., Any], *numbers: float) -> list[Any]:
        """Run a kernel on the point and the work, each thread on its own columns."""

        def run(own: slice) -> Any:
            point, work = (tuple(each[own] for each in arrays) for arrays in (self._point, self._work))
            return kernel(point, work, *numbers)

        return self._threads.each(run, self._threads.slices(len(self.x)))

    def _product(self, x: Floats, onto: Floats) -> Floats:
        """`onto` with the matrix times `x` added."""
        steps.add_product(compressed(self.form.chains), x, onto)
        onto[self.form.chains.shape[0] :] += self.form.joins @ x
        return onto

    def _pull(self, y: Floats, out: Floats) -> Floats:
        """`out`, set to `y` times the matrix."""
        steps.transposed_product(compressed(self.form.chains), y, out)
        steps.add_product(compressed(self.form.joins), y[self.form.chains.shape[0] :], out)
        return out

    def _solve(self, right: Floats, pull: Floats) -> Floats:
        """The change of y that the normal equations give. Sets each column's `pull`."""
        change, on_dense = self._normal.solve(right)
        self._pull(change, pull)[self.form.dense] = on_dense
        return change

    def _left_by_predictor(self, stride: int, bold: bool) -> float:
        """The share of the complementarity that the affine step would leave, from a sample of the columns."""
        x, room, z, w, weights, _, predicted = (each[::stride] for each in (*self._point, *self._work))
        change = weights * (predicted - z + w)
        growth, products = np.stack([change / x, -change / room]), np.stack([x * z, room * w])
        primal, dual = 1 / np.maximum(_largest(np.stack([-growth.min(0), 1 + growth.max(0)]), bold), 1)
        left = products * (1 + primal * growth).clip(0) * (1 - dual * (1 + growth)).clip(0)
        return min(float(left.sum() / products.sum()), 1)


def _bound_duals(reduced: Floats, least: Floats) -> tuple[Floats, Floats]:
    """z and w, which differ by the reduced cost, and of which the smaller is `least`."""
    return least + reduced.clip(0), least - reduced.clip(max=0)


def _largest(shares: Floats, bold: bool) -> Floats:
    return np.quantile(shares, 1 - _BLOCKED, axis=1) if bold else shares.max(axis=1)
