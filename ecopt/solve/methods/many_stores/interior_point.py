"""An LP's optimum and duals by a primal-dual interior point, with lazy rows."""

from dataclasses import replace

import numpy as np

from ecopt.arrays import Floats
from ecopt.program.program import Program
from ecopt.solve.bounds import lagrangian_bound
from ecopt.solve.lp.lazy_rows import LAZY_ROWS, LazyRows
from ecopt.solve.methods.many_stores import steps
from ecopt.solve.methods.many_stores.normal_equations import NormalEquations, compressed
from ecopt.solve.methods.many_stores.standard_form import StandardForm, Unsuited, standard_form
from ecopt.solve.solution import FEASIBLE, PROVEN_GAP, Job, Solution

_MOST_ITERATIONS = 100
_ROUGH_GAP = 1e-3  # at which the lazy rows are first looked at
_FINAL_GAPS = (3e-9, 1e-10, 1e-12)  # each is tried if the one before cannot be rounded
# Among a million columns some always block a step. So early steps let this share of them hit their bound.
_BLOCKED, _BOLD_ITERATIONS, _BOLD_GAP = 0.003, 35, 1e-7
_SAMPLE = 20_000


def solve_interior(program: Program, job: Job) -> Solution:
    """Of the LP, with integers and exclusive pairs relaxed. Raises Unsuited, also if the LP is infeasible."""
    lazy = LazyRows(program, job)
    while True:
        iterate = _Iterate(*standard_form(program, ~lazy.waiting))
        for gap in (_ROUGH_GAP, *_FINAL_GAPS):
            if not iterate.run(gap, job):
                return Solution("time_limit", bound=lagrangian_bound(program, iterate.duals(program)))
            if gap == _ROUGH_GAP and not lazy.waiting.any():
                continue
            values = iterate.form.values(program, iterate.x if gap == _ROUGH_GAP else iterate.rounded())
            if lazy.admit(program, values, widely=True):
                break
            if gap != _ROUGH_GAP and (found := _proven(program, values, iterate.duals(program))):
                return replace(found, reductions=frozenset({LAZY_ROWS} if lazy.rows.any() else ()))
            del values
        else:
            raise Unsuited("the interior point could not be rounded to a solution")
        del iterate


def _proven(program: Program, values: Floats, duals: Floats) -> Solution | None:
    if not program.violation(values).max() <= FEASIBLE:
        return None
    objective = float(program.cost @ values + program.offset)
    found = Solution("optimal", values, objective, min(lagrangian_bound(program, duals), objective), duals)
    return found if found.gap <= PROVEN_GAP / 5 else None


class _Iterate:
    def __init__(self, form: StandardForm, cost: Floats) -> None:
        self.form, self._normal, self._rows = form, NormalEquations(form), compressed(form.matrix)
        self._count, self._gap = 0, np.inf
        # The duals that fit the costs best, and for them each column on the central path.
        self._normal.factor(np.ones(len(cost)), 1e-6, np.empty(0))
        self._y, self._right = self._normal.solve(form.matrix @ cost), np.empty(len(form.right))
        reduced = cost - self._y @ form.matrix
        product = np.abs(reduced).mean() + 1e-6
        root = np.hypot(reduced, 2 * product) + 2 * product
        z, w = (root + reduced) / 2, (root - reduced) / 2
        self.x = np.divide(product, z, out=reduced)
        self._point = self.x, np.divide(product, w, out=root), z, w

    def duals(self, program: Program) -> Floats:
        return self.form.duals(program, self._y)

    def run(self, gap: float, job: Job) -> bool:
        """Until the relative gap is this small. False if the time is up."""
        form, (x, _, z, w) = self.form, self._point
        weights, pushed, predicted = (np.empty(len(x)) for _ in range(3))
        while True:
            products, missed = steps.weigh(self._point, weights, pushed), self._residual(x)
            objective = x @ z - x @ w + self._y @ missed + self._y @ form.right + form.constant
            np.abs(missed, out=missed)
            at_stake = float(missed @ np.abs(self._y))  # what mending the rows may cost
            self._gap = (products + at_stake) / max(abs(objective), 1 / form.money)
            if self._gap <= gap and (gap >= _ROUGH_GAP or missed.max() <= 1e-6):
                return True
            if job.seconds_left <= 0:
                return False
            # Duals grow without limit where the rows cannot hold.
            if self._count >= _MOST_ITERATIONS or not np.abs(self._y).max() < 1e12:
                raise Unsuited("the interior point did not converge")
            job.settings.progress(
                f"interior point: objective {objective * form.money:.8g}, gap {self._gap:.1g}"
            )
            self._step(weights, pushed, predicted, products / (2 * len(x)), at_stake / (2 * len(x)))
            self._count += 1

    def rounded(self) -> Floats:
        """Columns that rest at a bound put exactly there, and the others moved so that the rows hold."""
        x, room, z, w = self._point
        weights, change = np.empty(len(x)), np.empty(len(x))
        steps.weigh(self._point, weights, change)
        self._normal.factor(weights, 1e-14, change)
        low, x = x < z, np.where(room < w, 1, x)
        x[low] = 0
        for _ in range(4):
            if np.abs(missed := self._residual(x)).max() < 1e-12:
                break
            steps.transposed_product(self._rows, self._normal.solve(missed), change)
            x -= np.multiply(change, weights, out=change)
            np.clip(x, 0, 1, out=x)
        x[x < 1e-12], x[x > 1 - 1e-12] = 0, 1
        return x

    def _residual(self, x: Floats) -> Floats:
        steps.add_product(self._rows, x, -self.form.right, self._right)
        return self._right

    def _step(
        self, weights: Floats, pushed: Floats, predicted: Floats, product: float, at_stake: float
    ) -> None:
        point = self._point
        bold = self._gap > _BOLD_GAP and self._count < _BOLD_ITERATIONS and len(weights) > 1 / _BLOCKED
        stride = len(weights) // _SAMPLE | 1
        self._normal.factor(weights, 1e-10 if bold else 1e-12, predicted)
        self._solve(pushed, predicted)
        centre = product * max(
            self._left_by_predictor(weights, predicted, stride, bold) ** 3, 0.1 if bold else 0.01
        )
        if bold:  # columns that have settled at a bound could no longer mend a row
            centre = max(centre, min(product, at_stake / 10))
        steps.correct(point, weights, predicted, centre, pushed)
        change = self._solve(pushed, pull := pushed)
        shares = steps.shrinkage(point, weights, predicted, pull, centre, stride if bold else 0)
        kept = 0.1 if bold else 0.01
        lengths = (1 - kept) / np.maximum(_largest(shares, bold), 1 - kept)
        steps.move(point, weights, predicted, pull, centre, lengths, kept)
        self._y += lengths[1] * change

    def _solve(self, pushed: Floats, pull: Floats) -> Floats:
        steps.add_product(self._rows, pushed, self.form.right, self._right)
        change = self._normal.solve(self._right)
        steps.transposed_product(self._rows, change, pull)
        return change

    def _left_by_predictor(self, weights: Floats, predicted: Floats, stride: int, bold: bool) -> float:
        """The share of the complementarity that the affine step would leave, from a sample of the columns."""
        x, room, z, w = (each[::stride] for each in self._point)
        change = weights[::stride] * (predicted[::stride] - z + w)
        growth, products = np.stack([change / x, -change / room]), np.stack([x * z, room * w])
        primal, dual = 1 / np.maximum(_largest(np.stack([-growth.min(0), 1 + growth.max(0)]), bold), 1)
        left = products * (1 + primal * growth).clip(0) * (1 - dual * (1 + growth)).clip(0)
        return min(float(left.sum() / products.sum()), 1)


def _largest(shares: Floats, bold: bool) -> Floats:
    return np.quantile(shares, 1 - _BLOCKED, axis=1) if bold else shares.max(axis=1)
