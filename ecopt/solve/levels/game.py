"""A Stackelberg game in prices: the leader's variables enter the followers' objectives, and not their rows.

It is the stated program with no dual in it. What followers spend on price × quantity terms is a free column,
an outlay, in which values and payments are linear. As it stands, that is the high-point relaxation. With
either the prices or the quantities fixed, rows can tie the outlays to them exactly.
"""

import math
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
class Reaction:
    """The game's values with the followers at a best response, and the duals that show it."""

    values: Floats
    duals: Floats
    objective: float = math.inf  # finite once the leader's rows hold too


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
        width, starts = len(stated.cost), np.cumsum([0, *(each.kkt.follower.parts for each in levels)])
        if (hessian := reduction.program.hessian) is not None:
            stated = replace(stated, hessian=hessian[:width, :width])
        # Parts that every figure weighs alike share one outlay.
        shares = [_shares(figure, levels) for figure in figures]
        stacked = sp.vstack([sp.csr_array((0, starts[-1])), *shares], format="csr")
        mantissa, exponent = np.frexp(np.random.default_rng(0).uniform(1, 2, stacked.shape[0]) @ stacked)
        keys = mantissa.round(12) * 2.0**exponent
        kinds, first, outlay = np.unique(keys, return_index=True, return_inverse=True)
        outlay, first = np.where(keys != 0, (np.cumsum(kinds != 0) - 1)[outlay], -1), first[kinds != 0]
        spending = Products.of()
        for level, start in zip(levels, starts, strict=False):
            cells = outlay[start + level.kkt.gap.products.cell]
            spending += level.kkt.gap.products.take(cells >= 0).moved(cells[cells >= 0])
        program, outlays = add_columns(stated, np.full(len(first), -np.inf), np.inf)
        for figure, share in zip(figures, shares, strict=True):
            terms = sp.hstack([figure.stated.linear.matrix(width), share[:, first]], format="csr")
            program = _substituted(program, figure.columns, terms, figure.stated.linear.constant.ravel())
        follower = _joined([each.kkt.follower for each in levels], starts, len(program.cost))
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
        """The program with the followers' columns fixed. The outlays' rows come last."""
        return self._with_outlays(self.follower.columns, values)

    def optimal_face(self, reaction: Reaction) -> Program:
        """The program with the prices fixed, and the followers held to their best responses by one dual."""
        values, duals, follower = reaction.values, reaction.duals, self.follower
        program = self._with_outlays(self.prices, values)
        bounds, places = bounds_of(program), np.r_[follower.columns, len(program.cost) + follower.rows]
        multipliers = np.r_[follower.slope(values) - duals @ follower.own, duals]
        end = bounds[(multipliers < 0).astype(int), places]
        held = (np.abs(multipliers) > _TIE * self.typical_slope) & np.isfinite(end)
        bounds[:, places[held]] = end[held]
        return within_bounds(program, bounds)

    def to_kkt(self, reaction: Reaction) -> Floats:
        """The values of the reduction's columns."""
        values, duals = reaction.values, reaction.duals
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

    def from_kkt(self, whole: Floats) -> Reaction:
        """The reverse of `to_kkt`."""
        own, width = self.spending, len(self.reduction.stated.cost)
        spent = np.bincount(own.cell, own.weight * whole[own.first] * whole[own.second], len(self.outlays))
        values = np.r_[whole[:width], spent]
        values[[column for each in self.reduction.levels for column in each.stand_ins]] = 0
        return Reaction(values, whole[self._row_multipliers])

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
        groups = [
            np.abs(follower.own.data),
            np.abs(follower.prices.data),
            program.row_scale[follower.rows],
            np.abs(np.hstack([follower.bounds, follower.sides])),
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
    factors = np.zeros(0) if reduction.program.hessian is None else reduction.program.hessian.indices
    if np.isin(factors, stand_ins).any() or (factors >= len(reduction.stated.cost)).any():
        return "the goal has a product of a level's value or payment"
    return None


def _shares(figure: Figure, levels: list[Derived]) -> sp.csr_array:
    """The figure's shares of the duality gaps: cell × the parts of all levels."""
    cells = figure.stated.linear.constant.size
    none = {each.level.key: sp.csr_array((cells, each.kkt.follower.parts)) for each in levels}
    return sp.hstack(list((none | figure.shares).values()), format="csr")


def _joined(followers: list[Follower], starts: Ints, width: int) -> Follower:
    """Followers whose rows have no parameters, as one. Their parts are numbered from `starts`."""
    arrays = ("columns", "rows", "bounds", "sides", "cost")
    joined = {key: np.hstack([getattr(each, key) for each in followers]) for key in arrays}
    numbered = list(zip(followers, starts, strict=False))
    return Follower(
        **joined,
        prices=sp.vstack([widened(each.prices, width) for each in followers], format="csr"),
        own=sp.block_diag([each.own for each in followers], format="csr"),
        parameters=sp.csr_array((len(joined["rows"]), width)),
        column_part=np.hstack([each.column_part + start for each, start in numbered]),
        row_part=np.hstack([each.row_part + start for each, start in numbered]),
        parts=int(starts[-1]),
    )


def _substituted(program: Program, columns: Ints | None, terms: sp.csr_array, constant: Floats) -> Program:
    """The program with `terms` + `constant` in place of the columns. With none, `terms` join the cost."""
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
