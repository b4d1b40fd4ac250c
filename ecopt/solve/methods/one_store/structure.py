"""Recognises in a matrix one store behind one meter, whoever stated it.

In each step a balance row ties the level to the last one and to a port: one column, or an exclusive pair. A
meter row ties the port to at most one more exclusive pair, and to any columns that stand in no other row.
Every other row must amount to a bound on one of these, or be lazy; the answer is checked against those.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.program.program import Program

_ROUNDING = 1e-12


class NotOneStore(Exception):
    """Why a program does not have this structure."""


@dataclass(frozen=True, eq=False)
class Signed:
    """A column, or an exclusive pair, as one quantity a step: its term in a row.

    `columns` and `per_unit` are side × step, for the negative and the positive side. A missing column is -1.
    """

    columns: Ints
    per_unit: Floats
    points: Floats  # step × 3: the least, the nearest to zero and the most

    def weighted(self, weights: Floats, amounts: Floats) -> Floats:
        """The sum of weights × columns at these amounts, step × any. `weights` ends with a spare zero."""
        negative, positive = (weights[self.columns] * self.per_unit)[:, :, None]
        return amounts * np.where(amounts < 0, negative, positive)

    def assign(self, values: Floats, amounts: Floats) -> None:
        values[self.columns] = 0
        side, step = (amounts >= 0).astype(int), np.arange(len(amounts))
        values[self.columns[side, step]] = self.per_unit[side, step] * amounts


class MeritOrder:
    """The meter row's other columns, step × rank by rising price, as their terms in that row.

    `functions` is step × point × (supply, cost), with one piece for each price.
    """

    def __init__(self, columns: Ints, draw: Floats, cost: Floats, lower: Floats, upper: Floats) -> None:
        per_unit = np.divide(1, draw[columns], out=np.zeros(columns.shape), where=columns >= 0)
        order = np.argsort(cost[columns] * per_unit, axis=1, kind="stable")
        self._columns = columns = np.take_along_axis(columns, order, axis=1)
        self._per_unit = np.take_along_axis(per_unit, order, axis=1)
        price = cost[columns] * self._per_unit
        ends = lower[columns] * draw[columns], upper[columns] * draw[columns]
        self._least, self._width = np.minimum(*ends), np.abs(ends[1] - ends[0])
        self._piece = np.cumsum(np.diff(price, axis=1, prepend=-np.inf) > 0, axis=1, dtype=int)
        steps, points = len(price), self._piece.max() + 1
        cells, curves = (np.arange(steps)[:, None] * points + self._piece).ravel(), []
        for weight in (1, price):
            rises = np.bincount(cells, (self._width * weight).ravel(), steps * points).reshape(steps, -1)
            curves.append(rises.cumsum(axis=1) + (self._least * weight).sum(axis=1, keepdims=True))
        self.functions = np.stack(curves, axis=2)

    def assign(self, values: Floats, supply: Floats) -> None:
        """Set the columns to this supply. Those of one price share in proportion to their range."""
        begin, end = (np.take_along_axis(self.functions[:, :, 0], self._piece - lag, 1) for lag in (1, 0))
        share = np.divide(supply[:, None] - begin, end - begin, out=np.zeros(end.shape), where=end > begin)
        values[self._columns] = self._per_unit * (self._least + share.clip(0, 1) * self._width)


@dataclass(frozen=True, eq=False)
class Store:
    """level = retention × the level before + inflow + port, and meter + merit = demand - draw @ port."""

    level: Ints  # columns by step
    state: Floats  # step × (retention, inflow, lower, upper, cost of the level)
    port: Signed
    meter: Signed
    merit: MeritOrder
    demand: Floats
    draw: Floats  # by column, with a spare: its coefficient in the meter row
    cost: Floats  # by column, with a spare
    rest: Floats  # by column, with a spare: the values of all that the steps do not decide
    constant: float

    def port_functions(self) -> Floats:
        amounts = self.port.points
        demand = self.demand[:, None] - self.port.weighted(self.draw, amounts)
        return np.stack([amounts, demand, self.port.weighted(self.cost, amounts)], axis=2)

    def meter_functions(self) -> Floats:
        return np.stack([self.meter.points, self.meter.weighted(self.cost, self.meter.points)], axis=2)

    def demand_at(self, entering: Floats) -> Floats:
        return self.demand - self.port.weighted(self.draw, entering[:, None])[:, 0]

    def values(self, levels: Floats, entering: Floats, metered: Floats) -> Floats:
        values = self.rest.copy()
        values[self.level] = levels
        self.port.assign(values, entering)
        self.meter.assign(values, metered)
        self.merit.assign(values, self.demand_at(entering) - metered)
        return values[:-1]


def own_steps(program: Program) -> range:
    """The steps that a program has columns in: the whole horizon, or a window of it."""
    steps = program.column_step[program.column_step >= 0]
    return range(steps.min(), steps.max() + 1) if steps.size else range(0)


def find_store(program: Program, ignored: Mask) -> Store:
    """The store that all rows but the `ignored` state. Raises NotOneStore."""
    rows = _Rows(program, ignored)
    level, balance = _state_and_balance(program, rows)
    rows.bound_by_singletons(keep=balance)
    is_level = rows.marked(level)
    own, before = rows.coefficients(balance, level), rows.coefficients(balance, np.roll(level, 1))
    ports = rows.columns_of(balance, ~is_level)
    unit = np.where(balance >= 0, -own, 1)
    if not unit.all() or (before / unit < 0).any() or not rows.equal[balance[balance >= 0]].all():
        raise NotOneStore("the level does not follow from the one before")
    # A fixed level is in the right-hand side, and is put back, so that every step has one.
    fixed = np.where(rows.free[level], 0, program.lower[level])
    inflow = np.where(balance >= 0, -rows.upper[balance] / unit, 0) + fixed
    retention = np.where(np.roll(rows.free[level], 1), before / unit, 0)
    if (rows.free[level] & (balance < 0)).any():
        raise NotOneStore("a level has no balance")

    is_port = rows.marked(ports)
    rows.open[balance[balance >= 0]] = False
    rest = np.flatnonzero(rows.open)
    candidates = rest[rows.equal[rest] & rows.touch(~is_port & ~is_level)[rest]]
    meter_row = np.full(rows.steps, -1)
    meter_row[rows.row_step[candidates]] = candidates
    if (meter_row >= 0).sum() < len(candidates) or rows.touch(is_level)[candidates].any():
        raise NotOneStore("a step has more equations than a balance and a meter")
    draw = rows.by_column(meter_row)
    paired = (rows.partner >= 0) & (draw != 0) & (draw[rows.partner] != 0) & ~is_port & ~is_port[rows.partner]
    is_single = (draw != 0) & ~paired & ~is_port
    step = np.r_[rows.column_step, -1]
    for each in (balance, meter_row):
        entries = rows.matrix[each[each >= 0]].tocoo()
        if ((step[entries.col] != np.flatnonzero(each >= 0)[entries.row]) & ~is_level[entries.col]).any():
            raise NotOneStore("a column other than the level joins two steps")

    limits = _Limits(program, rows, rest[~np.isin(rest, candidates)], meter_row, draw, is_single)
    port = limits.signed(ports, rows.by_column(balance) / unit[step])
    meter = limits.signed(rows.columns_of(meter_row, paired), draw)
    if not limits.settled.all():
        raise NotOneStore("a row is neither a balance, a meter nor a limit on one of their flows")
    if (np.prod(draw[port.columns] * port.per_unit, axis=0) < 0).any():
        raise NotOneStore("charging and discharging draw the same way")

    cost, decided = np.r_[program.cost, 0], is_level | is_port | (draw != 0)
    lower, upper = rows.column_lower, rows.column_upper
    resting = np.where(cost > 0, lower, np.where(cost < 0, upper, np.clip(0, lower, upper)))
    if not np.isfinite(np.r_[lower[decided], upper[decided], resting]).all() or (lower > upper + 1e-9).any():
        raise NotOneStore("a column has no finite range")
    resting[decided] = 0
    return Store(
        level,
        np.c_[retention, inflow, lower[level], upper[level], cost[level]],
        port,
        meter,
        MeritOrder(rows.columns_of(meter_row, is_single), draw, cost, lower, upper),
        np.where(meter_row >= 0, rows.upper[meter_row], 0),
        draw,
        cost,
        resting,
        program.offset + float(cost @ resting),
    )


class _Rows:
    """The rows over the columns that are free. Arrays by column have a spare, which -1 points to."""

    def __init__(self, program: Program, ignored: Mask) -> None:
        self._stated, self.steps = program.matrix, len(own := own_steps(program))
        self.column_step, self.row_step = (  # counted from the first, and -1 for rows beyond a window
            np.where((each >= own.start) & (each < own.stop), each - own.start, -1)
            for each in (program.column_step, program.row_step)
        )
        self.column_lower, self.column_upper = np.r_[program.lower, 0], np.r_[program.upper, 0]
        self.free = self.column_lower < self.column_upper
        self.matrix = program.matrix.copy()
        self.matrix.data *= self.free[self.matrix.indices] & np.repeat(~ignored, np.diff(self.matrix.indptr))
        self.matrix.eliminate_zeros()
        decided = program.matrix @ np.where(self.free[:-1], 0, program.lower)
        self.lower, self.upper = program.row_lower - decided, program.row_upper - decided
        self.equal, self.open = program.row_lower == program.row_upper, np.diff(self.matrix.indptr) > 0
        pairs = program.exclusive[:, self.free[program.exclusive].all(axis=0)]
        self.partner = np.full(len(self.free), -1)
        self.partner[pairs] = pairs[::-1]

    def marked(self, columns: Ints) -> Mask:
        marked = np.zeros(len(self.free), dtype=bool)
        marked[columns[columns >= 0]] = True
        return marked

    def touch(self, columns: Mask) -> Mask:
        return np.asarray(abs(self.matrix) @ columns[:-1] > 0)

    def coefficients(self, rows: Ints, columns: Ints) -> Floats:
        return np.where(rows >= 0, self._stated[rows.clip(0), columns], 0)

    def by_column(self, rows: Ints) -> Floats:
        return np.r_[self.matrix[rows[rows >= 0]].sum(axis=0), 0]

    def columns_of(self, rows: Ints, among: Mask) -> Ints:
        """step × as many as the fullest of these rows has, padded with -1."""
        entries = self.matrix[rows[rows >= 0]].tocoo()
        kept = among[entries.col]
        step = np.flatnonzero(rows >= 0)[entries.row[kept]]
        rank = np.arange(len(step)) - np.searchsorted(step, step)
        columns = np.full((self.steps, rank.max(initial=0) + 1), -1)
        columns[step, rank] = entries.col[kept]
        return columns

    def bound_by_singletons(self, keep: Ints) -> None:
        rows = np.flatnonzero(np.diff(self.matrix.indptr) == 1)
        rows = rows[~np.isin(rows, keep)]
        entries = self.matrix[rows]
        least, most = np.sort(np.stack([self.lower[rows], self.upper[rows]]) / entries.data, axis=0)
        np.maximum.at(self.column_lower, entries.indices, least)
        np.minimum.at(self.column_upper, entries.indices, most)
        self.open[rows] = False


def _state_and_balance(program: Program, rows: _Rows) -> tuple[Ints, Ints]:
    """By step: the column that the next step reads, and the row that sets it, or -1."""
    entries, steps = rows.matrix.tocoo(), rows.steps
    column_step, row_step = rows.column_step[entries.col], rows.row_step[entries.row]
    if ((np.minimum(column_step, row_step) < 0) & (np.diff(rows.matrix.indptr)[entries.row] > 1)).any():
        raise NotOneStore("a row or a column belongs to no step")
    links = np.flatnonzero((column_step != row_step) & (row_step >= 0))
    if not 0 < len(links) <= steps or ((row_step[links] - column_step[links]) % steps != 1).any():
        raise NotOneStore("the steps are not joined by one level")
    series: list[Ints] = []
    for families, step, linked in (
        (program.columns, rows.column_step, entries.col[links]),
        (program.rows, rows.row_step, entries.row[links]),
    ):
        family = next(each for each in families.values() if linked[0] in each.positions)
        place = np.flatnonzero(family.positions == linked[0])[0]
        alike = step[family.positions] >= 0
        for dim in set(family.dims) - {"time"}:
            alike &= (along := family.along(dim)) == along[place]
        positions, by_step = family.positions[alike], np.full(steps, -1)
        by_step[step[positions]] = positions
        if not np.isin(linked, positions).all():
            raise NotOneStore("there are several stores")
        series.append(by_step)
    if (series[0] < 0).any():
        raise NotOneStore("the level is missing in some steps")
    return series[0], series[1]


class _Limits:
    """The other rows, each to be read as a bound on the port or on the meter's pair."""

    def __init__(
        self, program: Program, rows: _Rows, others: Ints, meter_row: Ints, draw: Floats, is_single: Mask
    ) -> None:
        self._rows, self._step = rows, rows.row_step[others]
        # A limit on the whole demand is one on the meter's pair, once the meter's row is taken from it.
        stated, meters = rows.matrix[others], meter_row[self._step]
        entries, factor = stated.tocoo(), np.zeros(len(others))
        own = is_single[entries.col] & (meters[entries.row] >= 0)
        factor[entries.row[own]] = entries.data[own] / draw[entries.col[own]]
        left = (stated - sp.diags_array(factor) @ rows.matrix[meters.clip(0)]).tocoo()
        kept = np.abs(left.data) > _ROUNDING * program.row_scale[others][left.row]
        self._matrix = sp.csr_array((left.data[kept], (left.row[kept], left.col[kept])), left.shape)
        taken = factor * np.where(meters >= 0, rows.upper[meters], 0)
        self._lower, self._upper = rows.lower[others] - taken, rows.upper[others] - taken
        self.settled = (np.diff(self._matrix.indptr) == 0) | program.lazy[others]  # or read as a bound

    def signed(self, columns: Ints, coefficient: Floats) -> Signed:
        """The sum of coefficient × column over each step's `columns`, within the rows that hold only them."""
        rows = self._rows
        first, last = columns[:, 0], np.where(columns[:, -1] >= 0, columns[:, -1], columns[:, 0])
        pair = first != last
        opposed = (rows.partner[first] == last) & (coefficient[first] * coefficient[last] < 0)
        if columns.shape[1] > 2 or (pair & ~opposed).any():
            raise NotOneStore("a row has flows that are not one exclusive pair")
        sides = np.where(coefficient[first] < 0, [first, last], [last, first])
        per_unit = np.divide(1, coefficient[sides], out=np.zeros(sides.shape), where=sides >= 0)

        own = np.flatnonzero(abs(self._matrix) @ ~rows.marked(columns)[:-1] == 0)
        self.settled[own] = True
        entries, spans = self._matrix[own], []
        for side, (floor, ceiling) in enumerate(((-np.inf, 0.0), (0.0, np.inf))):
            column, other = sides[side], sides[1 - side]
            low, high = _solve_for(per_unit[side], rows.column_lower[column], rows.column_upper[column])
            low = np.maximum(np.where(column >= 0, low, 0), floor)
            high = np.minimum(np.where(column >= 0, high, 0), ceiling)
            low[pair & (rows.column_lower[other] > 0)] = np.inf
            weight = np.zeros(len(rows.free))
            weight[column] = per_unit[side]
            by_rows = _solve_for(entries @ weight[:-1], self._lower[own], self._upper[own])
            np.maximum.at(low, self._step[own], by_rows[0])
            np.minimum.at(high, self._step[own], by_rows[1])
            empty = low > high + 1e-10
            spans.append((np.where(empty, np.inf, np.minimum(low, high)), np.where(empty, -np.inf, high)))
        (far_out, near_out), (near_in, far_in) = spans
        least, most = np.minimum(far_out, near_in), np.maximum(near_out, far_in)
        if (np.isfinite(near_in - near_out) & (near_in - near_out > 1e-9)).any():
            raise NotOneStore("a flow has a gap in its range")
        if not np.isfinite(most - least).all():
            raise NotOneStore("a flow has no finite range")
        return Signed(sides, per_unit, np.c_[least, np.clip(0, least, most), most])


def _solve_for(slope: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The range of x in lower <= slope × x <= upper; its ends are the wrong way round if it is empty."""
    low, high = np.sort(np.stack([lower, upper]) / np.where(slope != 0, slope, 1), axis=0)
    reach = np.where((lower <= 1e-9) & (upper >= -1e-9), np.inf, -np.inf)
    return np.where(slope != 0, low, -reach), np.where(slope != 0, high, reach)
