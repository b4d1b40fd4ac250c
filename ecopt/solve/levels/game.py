"""A Stackelberg game in prices: the leader's variables enter the followers' objectives, and not their rows.

It is the stated program with no dual in it. What followers spend on price × quantity terms is a free column,
an outlay, in which values and payments are linear. As it stands, that is the high-point relaxation. With
either the prices or the quantities fixed, rows can tie the outlays to them exactly.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.duality.follower import Follower
from ecopt.duality.growth import add_columns, add_rows, entries, picker
from ecopt.duality.reduction import Derived, Figure, Reduction
from ecopt.model.quadratic import Products
from ecopt.program.program import Program
from ecopt.program.rows import widened
from ecopt.solve.bounds import bounds_of, within_bounds

_ORDINARY = 1e4  # beyond this and its inverse, typical numbers are at odds with absolute tolerances
_TIE = 1e-8  # of the typical slope: a smaller multiplier is rounding


@dataclass(frozen=True, eq=False)
class Game:
    """A game in prices. `program` has the stated rows, and the stated columns followed by the outlays.

    The columns of values and payments are fixed at zero, as their definitions stand in their place.
    """

    reduction: Reduction
    program: Program
    follower: Follower  # all levels as one
    spending: Products  # a cell for each outlay
    outlays: Ints

    @classmethod
    def of(cls, reduction: Reduction) -> "Game | str":
        """The game, or why the model is none."""
        if reason := _misfit(reduction):
            return reason
        stated, levels, figures = reduction.stated, reduction.levels, reduction.figures
        width, follower = len(stated.cost), _joined(reduction)
        # Parts that every figure weighs alike share one outlay.
        shares = [sp.hstack([_shares(figure, each) for each in levels], "csr") for figure in figures]
        stacked = sp.vstack([sp.csr_array((0, follower.parts)), *shares], format="csr")
        mantissa, exponent = np.frexp(np.random.default_rng(0).uniform(1, 2, stacked.shape[0]) @ stacked)
        keys = mantissa.round(12) * 2.0**exponent
        kinds, first, outlay = np.unique(keys, return_index=True, return_inverse=True)
        outlay, first = np.where(keys != 0, (np.cumsum(kinds != 0) - 1)[outlay], -1), first[kinds != 0]
        spending, start = Products.of(), 0
        for level in levels:
            own = level.kkt.gap.products
            cells = outlay[start + own.cell]
            spending += own.take(cells >= 0).moved(cells[cells >= 0])
            start += level.kkt.follower.parts
        program, outlays = add_columns(stated, np.full(len(first), -np.inf), np.inf)
        for figure, share in zip(figures, shares, strict=True):
            terms = sp.hstack([figure.stated.linear.matrix(width), share[:, first]], format="csr")
            program = _substituted(program, figure.columns, terms, figure.stated.linear.constant.ravel())
        follower = replace(follower, prices=widened(follower.prices, len(program.cost)))
        game = cls(reduction, program, follower, spending, outlays)
        return game if game._has_ordinary_units() else "its numbers need scaling"

    @cached_property
    def prices(self) -> Ints:
        """The leader's columns that followers see."""
        return self.follower.seen

    @property
    def is_linear(self) -> bool:
        """Whether each follower is an LP that sees only the leader."""
        return not self.follower.curvature.nnz

    @cached_property
    def typical_slope(self) -> float:
        prices = np.nan_to_num(np.abs([self.program.lower, self.program.upper]), posinf=0).max(axis=0)
        own = np.abs(self.follower.cost)
        # A generous bound on a price says nothing of its size.
        slopes = own if own.any() else abs(self.follower.prices) @ np.where(prices > 0, prices, 1)
        return float(np.median(slopes[slopes > 0])) if slopes.any() else 1.0

    def at_quantities(self, values: Floats) -> Program:
        """What is left to the leader if the followers do this. The outlays' rows come last."""
        return self._with_outlays(self.follower.columns, values)

    def optimal_face(self, values: Floats, duals: Floats) -> Program:
        """The program with the prices fixed, and the followers held to their best responses by one dual."""
        program, follower = self._with_outlays(self.prices, values), self.follower
        bounds, places = bounds_of(program), np.r_[follower.columns, len(program.cost) + follower.rows]
        multipliers = np.r_[follower.slope(values) - duals @ follower.own, duals]
        end = bounds[(multipliers < 0).astype(int), places]
        held = (np.abs(multipliers) > _TIE * self.typical_slope) & np.isfinite(end)
        bounds[:, places[held]] = end[held]
        return within_bounds(program, bounds)

    def slacks(self, values: Floats) -> tuple[Floats, Floats]:
        """Lower and upper × the followers' columns, and × their rows: the distance from that bound."""
        program, follower = self.program, self.follower
        chosen = values[follower.columns]
        activity = follower.own @ chosen
        by_column = [chosen - program.lower[follower.columns], program.upper[follower.columns] - chosen]
        by_row = [activity - program.row_lower[follower.rows], program.row_upper[follower.rows] - activity]
        equal = program.row_lower[follower.rows] == program.row_upper[follower.rows]
        return np.array(by_column), np.where(equal, 0, by_row)

    def to_kkt(self, values: Floats, duals: Floats) -> Floats:
        """The values of the reduction's columns, from the game's and the duals of the followers' rows."""
        reduction, follower, width = self.reduction, self.follower, len(self.reduction.stated.cost)
        whole = np.r_[values[:width], np.zeros(len(reduction.program.cost) - width)]
        for figure in (each for each in reduction.figures if each.columns is not None):
            whole[figure.columns] = figure.stated.at(whole).ravel()
        of_bounds = np.hstack([each.kkt.of_bounds for each in reduction.levels])
        reduced = follower.slope(values) - duals @ follower.own
        whole[self._row_multipliers] = duals
        bounded = of_bounds >= 0
        whole[of_bounds[bounded]] = np.array([reduced.clip(min=0), reduced.clip(max=0)])[bounded]
        return whole

    def from_kkt(self, whole: Floats) -> tuple[Floats, Floats]:
        """The game's values, and the duals of the followers' rows."""
        own, width = self.spending, len(self.reduction.stated.cost)
        spent = np.bincount(own.cell, own.weight * whole[own.first] * whole[own.second], len(self.outlays))
        values = np.r_[whole[:width], spent]
        values[[column for each in self.reduction.levels for column in each.stand_ins]] = 0
        return values, whole[self._row_multipliers]

    def objective(self, values: Floats) -> float:
        return float(self.program.cost @ values + self.program.offset + self.reduction.products.total(values))

    @property
    def _row_multipliers(self) -> Ints:
        return np.concatenate([each.kkt.of_rows for each in self.reduction.levels])

    def _with_outlays(self, fixed: Ints, values: Floats) -> Program:
        own, count = self.spending, len(self.outlays)
        known = np.isin(own.first, fixed, kind="table" if len(fixed) else None)
        factor, column = np.where(known, own.first, own.second), np.where(known, own.second, own.first)
        amounts = np.where(np.abs(values[factor]) > 1e-11, values[factor], 0) * own.weight
        shape = count, len(self.program.cost)
        terms = entries(amounts, own.cell, column, shape) - picker(self.outlays, shape[1])
        return add_rows(self.program, terms, 0, 0).fixed(fixed, values)

    def _has_ordinary_units(self) -> bool:
        program, follower = self.program, self.follower
        ends = np.abs([program.lower, program.upper])[:, follower.columns]
        sides = np.abs([program.row_lower, program.row_upper])[:, follower.rows]
        groups = [
            np.abs(follower.own.data),
            np.abs(follower.prices.data),
            program.row_scale[follower.rows],
            np.r_[ends.ravel(), sides.ravel()],
            np.abs(program.cost).max(keepdims=True),
            np.array([self.typical_slope]),
        ]
        sizes = [each[(each > 0) & (each < np.inf)] for each in groups]
        typical = np.concatenate([np.quantile(each, [0.1, 0.9]) for each in sizes if each.size])
        return bool(((typical >= 1 / _ORDINARY) & (typical <= _ORDINARY)).all())


def _misfit(reduction: Reduction) -> str | None:
    if not any(len(each.kkt.follower.columns) for each in reduction.levels):
        return "there is no follower"
    stand_ins = np.concatenate([each.stand_ins for each in reduction.levels])
    products, width = reduction.products, len(reduction.stated.cost)
    for each in reduction.levels:
        level, follower = each.level, each.kkt.follower
        uses_duals = level.duals.size or any(total.kind == "dual_objective" for total in level.totals)
        for fails, reason in (
            (level.is_nested, "follows another follower"),
            (level.form.is_chosen, "has a duality block"),
            (uses_duals, "has duals that the leader uses"),
            (level.bounded_rows.size, "has stated bounds on its duals"),
            (follower.parameters.nnz, "has another level's variables in its constraints"),
            (np.isin(follower.seen, stand_ins).any(), "sees another level's value"),
        ):
            if fails:
                return f"level '{level.name}' {reason}"
    factors = np.r_[products.first, products.second]
    if np.isin(factors, stand_ins).any() or (factors >= width).any():
        return "the goal has a product of a level's value or payment"
    return None


def _shares(figure: Figure, derived: Derived) -> sp.csr_array:
    none = sp.csr_array((figure.stated.linear.constant.size, derived.kkt.follower.parts))
    return figure.shares.get(derived.level.key, none)


def _joined(reduction: Reduction) -> Follower:
    followers, width = [each.kkt.follower for each in reduction.levels], len(reduction.stated.cost)
    starts = np.cumsum([0, *(each.parts for each in followers)])
    rows = np.concatenate([each.rows for each in followers])
    return Follower(
        "followers",
        np.concatenate([each.columns for each in followers]),
        rows,
        np.concatenate([each.cost for each in followers]),
        sp.vstack([widened(each.prices, width) for each in followers], format="csr"),
        sp.block_diag([each.own for each in followers], format="csr"),
        sp.csr_array((len(rows), width)),
        np.concatenate([each.column_part + start for each, start in zip(followers, starts, strict=False)]),
        np.concatenate([each.row_part + start for each, start in zip(followers, starts, strict=False)]),
        int(starts[-1]),
    )


def _substituted(program: Program, columns: Ints | None, terms: sp.csr_array, constant: Floats) -> Program:
    """With `terms` + `constant` in place of the columns, or with none added to the cost."""
    if columns is None:
        return replace(program, cost=program.cost + terms.toarray()[0])
    uses, others = program.matrix[:, columns], np.ones(len(program.cost))
    others[columns] = 0
    matrix = sp.csr_array(program.matrix @ sp.diags_array(others) + uses @ terms)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return replace(
        program.fixed(columns, np.zeros(len(others))),
        cost=program.cost * others + program.cost[columns] @ terms,
        offset=float(program.offset + program.cost[columns] @ constant),
        matrix=matrix,
        row_lower=program.row_lower - uses @ constant,
        row_upper=program.row_upper - uses @ constant,
    )
