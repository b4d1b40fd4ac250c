"""Column generation for deep segments. See docs/methods.md.

A deep segment's level changes in few steps, its events. Between two events the level is one column,
and the segment has no other columns or rows.
The pricing problem finds missing events and bounds their gain.
"""

import numpy as np

from ecopt.arrays import Floats, Ints, Mask
from ecopt.program.program import Program
from ecopt.program.structures import Segments
from ecopt.rules.self_consumption import clipped_sum
from ecopt.solve.lp.neighbours import with_neighbours
from ecopt.solve.lp.pricing import best_holding
from ecopt.solve.solution import FEASIBLE

_LEAST_REACH = 2  # steps on each side of a new event


class Stack:
    """One battery's segments, as columns and rows of a program. Deep arrays are segment × time."""

    def __init__(self, program: Program, segments: Segments, cyclic: bool) -> None:
        self.energy, self.capacity = segments.energy, segments.capacity
        self.first, self.levels, self.drains = segments.levels[0], segments.levels[1:], segments.drains
        self.sum_rows, self.fall_rows = segments.sum_rows, segments.fall_rows
        self.floor: float = -program.row_upper[self.sum_rows[0]]
        self.first_width, self.width = program.upper[self.first[0]], program.upper[self.levels[:, 0]]
        self._tops = np.cumsum(np.r_[self.first_width, self.width])[:, None]  # of all segments, stacked
        self.fee = program.cost[self.drains[:, 0]]  # for each kWh drained from a deep segment
        self.first_initial = segments.first_initial
        self.initial = None if cyclic else -program.row_upper[self.fall_rows[:, 0]]
        self.events = np.zeros(self.levels.shape, dtype=bool)
        self.events[:, 0] = True

    def leaders(self) -> Ints:
        """For each level, the column of the event that last set it."""
        last_event = np.maximum.accumulate(np.where(self.events, np.arange(len(self.energy)), 0), axis=1)
        return np.take_along_axis(self.levels, last_event, axis=1)

    def fill(self, values: Floats) -> None:
        """Share the energy among segments that cost nothing, cheapest first."""
        below = self.first_width + np.cumsum(self.width) - self.width
        self.hold(values, np.clip(values[self.energy] - self.floor - below[:, None], 0, self.width[:, None]))

    def hold(self, values: Floats, levels: Floats) -> None:
        """Set the deep segments to these levels, with the drains that follow from them."""
        before = levels[:, -1] if self.initial is None else self.initial
        values[self.levels] = levels
        values[self.drains] = np.maximum(-np.diff(levels, axis=1, prepend=before[:, None]), 0)

    def restack(self, values: Floats, steps: slice) -> None:
        """Charge and drain the cheapest segments first, which leaves the next window the least wear."""
        levels = np.vstack([self.first, self.levels])[:, steps]
        if steps.start:
            before = values[np.r_[self.first[steps.start - 1], self.levels[:, steps.start - 1]]]
        elif self.initial is None:
            return
        else:
            before = np.r_[self.first_initial, self.initial]
        changes = np.diff(values[self.energy[steps]] - self.floor, prepend=before.sum())
        values[levels] = np.diff(clipped_sum(np.cumsum(before), changes, 0, self._tops), axis=0, prepend=0)
        falls = -np.diff(values[levels], axis=1, prepend=before[:, None])
        values[self.drains[:, steps]] = np.maximum(falls[1:], 0)

    def follow(self, energy: Floats) -> None:
        """Add the events of this stored energy, if the cheapest segments are charged and drained first."""
        usable, tops = energy - self.floor, self._tops
        held = clipped_sum(np.minimum(tops[:, 0], usable[0]), np.diff(usable, prepend=usable[0]), 0, tops)
        self.events[:, 1:] |= np.abs(np.diff(np.diff(held, axis=0), axis=1)) > FEASIBLE

    def price(self, reduced_cost: Floats, values: Floats, tolerance: float) -> tuple[float, int]:
        """Add the events that pay. Returns the most that all events could save, and how many were added."""
        holding_cost = reduced_cost[self.energy]
        best, plans, full_share, begins, ends = self._best_plans(holding_cost)
        saving = best + values[self.levels] @ holding_cost + self.fee * values[self.drains].sum(axis=1)
        count = self.events.sum()
        for full, held in enumerate(plans):
            used = (saving > tolerance / len(saving)) & (full_share > 0 if full else full_share < 1)
            segment, turn = np.nonzero(np.diff(held, axis=1, prepend=bool(full)) & used[:, None])
            self._add_events(segment, begins[turn], ends[turn])
        return float(saving.sum()), int(self.events.sum() - count)

    def least_cost(self, reduced_cost: Floats) -> float:
        """The least that holding and draining energy can cost, over all steps and not only the events."""
        holding_cost = reduced_cost[self.energy]
        in_first = self.floor * holding_cost.sum() + self.first_width * np.minimum(holding_cost, 0).sum()
        return float(in_first - self._best_plans(holding_cost)[0].sum())

    def _best_plans(self, holding_cost: Floats) -> tuple[Floats, tuple[Mask, Mask], Floats, Ints, Ints]:
        """Each deep segment's greatest gain, its plans from empty and from full, and their turning points."""
        holding_cost = np.where(np.abs(holding_cost) > 1e-13, holding_cost, 0)
        prices = np.r_[0, -np.cumsum(holding_cost)]
        begins, ends = _turns(holding_cost)
        moments = np.r_[prices[begins], prices[-1]]
        (from_empty, if_empty), (from_full, if_full) = (
            best_holding(moments, self.fee, full, self.initial is None) for full in (False, True)
        )
        if self.initial is None:
            full_share = (if_full > if_empty).astype(float)
        else:
            full_share = self.initial / np.where(self.width > 0, self.width, np.inf)
        best = self.width * ((1 - full_share) * if_empty + full_share * if_full)
        return best, (from_empty, from_full), full_share, begins, ends

    def _add_events(self, segment: Ints, begins: Ints, ends: Ints) -> None:
        """Add events at both ends of each plateau that has none. Any of its steps serves as well."""
        seen = np.cumsum(self.events, axis=1)
        missing = seen[segment, ends] - seen[segment, begins] + self.events[segment, begins] == 0
        for steps in (begins, ends):
            around = with_neighbours(steps[missing], len(self.energy), _LEAST_REACH)
            self.events[segment[missing, None], around % len(self.energy)] = True


def _turns(holding_cost: Floats) -> tuple[Ints, Ints]:
    """The first and last steps of the plateaus where the value of energy turns, and of the outermost two."""
    moves = np.flatnonzero(holding_cost[:-1])
    begins, ends = np.r_[0, moves + 1], np.r_[moves, len(holding_cost) - 1]
    kept = np.ones(len(begins), dtype=bool)
    kept[1:-1] = np.diff(np.sign(holding_cost[moves])) != 0
    return begins[kept], ends[kept]


def stacks_that_fit(program: Program) -> list[Stack]:
    """The batteries whose segments no other row, cost or bound touches. The rest stay as they are stated."""
    if not (declared := program.find(Segments)):
        return []
    foreign = np.ones(len(program.row_lower), dtype=bool)
    for each in declared:
        foreign[each.sum_rows] = foreign[each.fall_rows] = False
    touched = np.zeros(len(program.cost), dtype=bool)
    touched[program.matrix.indices[np.repeat(foreign, np.diff(program.matrix.indptr))]] = True
    touched[program.exclusive] = True
    return list(filter(None, (_stack(program, touched, each) for each in declared)))


def _stack(program: Program, touched: Mask, segments: Segments) -> Stack | None:
    energy, levels, drains = segments.energy, segments.levels, segments.drains
    sums, falls = segments.sum_rows, segments.fall_rows
    if len(energy) < 2:
        return None
    width, fee, floor = program.upper[levels], program.cost[drains], -program.row_upper[sums]
    own = np.vstack([levels, drains])
    slack = 1e-12 * (1 + np.abs(floor[0]) + width[:, 0].sum())
    fits = (
        not (touched[own].any() or program.lower[own].any() or program.cost[levels].any())
        and not (np.ptp(width, axis=1).any() or np.ptp(fee, axis=1).any() or np.ptp(floor))
        and (fee >= 0).all()
        and (program.upper[drains] >= width[1:]).all()
        and (np.abs(program.lower[energy] - floor) <= slack).all()
        and (np.abs(program.upper[energy] - floor - width.sum(axis=0)) <= slack).all()
    )
    cyclic = program.matrix[falls[:1, 0], levels[1:2, -1]].item() != 0
    # In a part of a program, the level before the first step may be a column that the segments do not have.
    opening = program.matrix[np.r_[sums[0], falls[:, 0]]].count_nonzero()
    if not fits or opening != len(levels) + 1 + (2 + cyclic) * len(falls):
        return None
    return Stack(program, segments, cyclic)
