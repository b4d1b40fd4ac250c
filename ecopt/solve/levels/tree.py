"""Branch and bound on complementarity pairs. It needs no M, and corrects any binary that leaks.

Only a piece gives a schedule: the LP in which every pair has one slack, and every integer its value, fixed.
"""

import heapq
import math
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from ecopt.arrays import Floats, Ints, Mask
from ecopt.duality.pairs import with_big_m
from ecopt.duality.twins import with_equal
from ecopt.solve.bounds import bounds_of
from ecopt.solve.levels.complementarity import Complementarity, scaled
from ecopt.solve.levels.relaxation import TIGHT, Relaxation, closed_bounds
from ecopt.solve.levels.scip import ScipRelaxation
from ecopt.solve.solution import Job, Solution

LARGEST_M = 1e5  # after scaling; beyond it a MILP solver's answer cannot be trusted
_GUESS_EVERY = 16  # nodes


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    number: int
    closed: Ints = field(compare=False)  # for each pair, the slack that is held at zero, or -1
    cuts: tuple[tuple[int, float, float], ...] = field(compare=False)  # each an integer and its bounds


def solve_problem(problem: Complementarity, job: Job, known: Solution | None = None) -> Solution:
    """Solve by branch and bound. `known` has a bound from elsewhere, and maybe an answer's first columns."""
    if not len(problem.program.cost):
        feasible = (problem.program.row_lower <= 0).all() and (problem.program.row_upper >= 0).all()
        offset = problem.program.offset
        return Solution("optimal", np.zeros(0), offset, offset) if feasible else Solution("infeasible")
    # A guessed M is passed on as the modeller gave it.
    inner, unit = (problem, np.ones(len(problem.program.cost))) if problem.leaky else scaled(problem)
    if (known := known or Solution("time_limit")).values is not None:
        known = replace(known, values=np.pad(known.values, (0, len(unit) - len(known.values))) / unit)
    found = _Tree(inner, job, known).search()
    return found if found.values is None else replace(found, values=found.values * unit)


class _Tree:
    def __init__(self, problem: Complementarity, job: Job, known: Solution) -> None:
        self._problem, self._job, self._known, program = problem, job, known, problem.program
        self._pairs, self._width = problem.pairs, len(program.cost)
        self._integers = np.flatnonzero(program.integer)
        self._continuous = program.relaxed()
        self._pieces = Relaxation(self._continuous, job)
        self._most = np.broadcast_to(problem.most, self._pairs.place.shape).clip(1e-3)
        self._scip = job.settings.solver == "scip"
        # HiGHS has no integers beside a quadratic goal, so they are branched on here.
        self._bounded = (self._most <= LARGEST_M).all(axis=0) & (program.hessian is None or self._scip)
        self._switched: Mask = self._bounded & problem.switched
        self._best, self._numbers = Solution("infeasible", objective=math.inf), count()

    def search(self) -> Solution:
        """Best bound first, with a dive from each node that is taken up."""
        waiting: list[_Node] = []
        root = _Node(self._known.bound, next(self._numbers), np.full(len(self._pairs), -1, np.int8), ())
        node: _Node | None = root
        floor, doubts = math.inf, False  # the least bound of the nodes that are done
        if (known := self._known).values is not None:
            self._best, relaxed = known, self._pieces.solve(bounds_of(self._continuous))
            if self._beaten(bound := max(known.bound, relaxed.bound)) or relaxed.status == "time_limit":
                return self._result(bound, "optimal" if self._beaten(bound) else "time_limit")
            # Its piece has values for the cuts' columns too, which a start for the MILP needs.
            node = root = replace(root, bound=bound)
            self._best = Solution("infeasible", objective=math.inf)
            self._try_piece(root, self._slacks(known.values).argmin(axis=0), known.values)
            if known.objective < self._best.objective - TIGHT * max(abs(known.objective), 1):
                self._best = known
        if self._job.seconds_left <= 0:
            return self._result(root.bound, "time_limit")
        self._relax()
        for visited in count():
            if node is None and not waiting:
                break
            node = node or heapq.heappop(waiting)
            if self._beaten(node.bound):
                floor, node = min(floor, node.bound), None
                continue
            found = self._visit(node, guess=visited % _GUESS_EVERY == 0)
            if self._best.status == "unbounded":
                return self._best
            bound = math.inf if found.status == "infeasible" else max(node.bound, found.bound)
            if found.status == "time_limit":
                return self._result(min([floor, bound, *(each.bound for each in waiting)]), "time_limit")
            children = [] if self._beaten(bound) else self._children(node, found, bound)
            if not children:
                floor, doubts = min(floor, bound), doubts or not self._beaten(bound)
            node = children[0] if children else None
            for child in children[1:]:
                heapq.heappush(waiting, child)
            if visited % 1000 == 999:
                self._job.settings.progress(
                    f"branching on pairs: {visited + 1:,} nodes, {len(waiting):,} open"
                )
        return self._result(floor, "unproven" if doubts else "optimal")

    def _result(self, bound: float, ending: str) -> Solution:
        if self._best.values is None:
            return Solution({"optimal": "infeasible", "unproven": "failed"}.get(ending, ending))
        best = replace(self._best, bound=min(bound, self._best.objective))
        return best.graded(self._job.settings, "time_limit" if ending == "time_limit" else "unproven")

    def _beaten(self, bound: float) -> bool:
        if self._best.values is None:
            return bound == math.inf
        objective = self._best.objective
        return bound >= objective - (self._job.mip_gap + 4e-8) * max(abs(objective), 1)

    def _slacks(self, values: Floats) -> Floats:
        return self._pairs.slacks(self._continuous, values)

    def _relax(self) -> None:
        """Load the nodes' relaxation, with a binary for each pair that is switched."""
        problem, switched = self._problem, self._switched
        program = with_big_m(problem.program, self._pairs.take(switched), self._most[:, switched])
        binary = np.full(self._width, -1)  # by multiplier
        binary[self._pairs.place[1, switched]] = self._width + np.arange(switched.sum())
        shared = binary[problem.twins]
        program = with_equal(program, shared[:, (shared >= 0).all(axis=0)], "twin_switches")
        self._nodes: Relaxation | ScipRelaxation
        if self._scip:
            self._nodes = ScipRelaxation(program, self._job, self._pairs.take(~switched))
        elif program.hessian is not None:
            self._nodes = self._pieces
        else:
            self._nodes = Relaxation(program, self._job, mip_tolerance=1e-6 if problem.leaky else 1e-7)
            if math.isfinite(bound := self._known.bound):
                self._nodes.stop_at(bound + self._job.mip_gap * max(abs(bound), 1) / 2)
        self._node_bounds = bounds_of(self._nodes.program)

    def _visit(self, node: _Node, guess: bool) -> Solution:
        while True:
            bounds = closed_bounds(self._node_bounds, self._pairs, len(self._nodes.program.cost), node.closed)
            for column, least, most in node.cuts:
                bounds[:, column] = max(bounds[0, column], least), min(bounds[1, column], most)
            found = self._nodes.solve(bounds, self._start(node))
            if found.values is None or self._beaten(found.bound):
                return found
            found = replace(found, values=(values := found.values[: self._width]))
            if found.status == "time_limit":  # the MILP's best becomes an answer only through its piece
                self._pieces.job = self._job.overtime()
            slacks = self._slacks(values)
            broken = slacks.min(axis=0) > 1e-6
            if self._problem.leaky and not broken.any() and found.status != "unbounded":
                self._offer(values)
            elif not broken.any() or self._nodes.program.integer.any():
                self._try_piece(node, slacks.argmin(axis=0), values)
            if broken.any() and guess:  # the followers' reply to these prices
                self._try_piece(node, (slacks[1] <= TIGHT).astype(int), values)
            late = broken & self._bounded & ~self._switched
            if not late.any() or self._beaten(found.bound) or found.status != "optimal":
                return found
            self._switched = self._switched | late
            self._relax()

    def _start(self, node: _Node) -> Floats | None:
        """The best schedule with its binaries, for the root."""
        if self._best.values is None or node.number or not self._switched.any():
            return None
        slacks = self._slacks(self._best.values)[:, self._switched]
        return np.r_[self._best.values, slacks[1] > 10 * TIGHT]

    def _try_piece(self, node: _Node, closed: Ints, values: Floats) -> None:
        closed = np.where(node.closed < 0, closed, node.closed)
        bounds = closed_bounds(bounds_of(self._continuous), self._pairs, self._width, closed)
        whole = np.round(values[self._integers])
        bounds[0, self._integers] = np.maximum(bounds[0, self._integers], whole)
        bounds[1, self._integers] = np.minimum(bounds[1, self._integers], whole)
        found = self._pieces.solve(bounds)
        if found.status == "unbounded":
            self._best = Solution("unbounded")
        elif found.values is not None:
            self._offer(found.values)

    def _offer(self, values: Floats) -> None:
        if (objective := self._continuous.objective(values)) < self._best.objective:
            self._best = Solution("optimal", values, objective)

    def _children(self, node: _Node, found: Solution, bound: float) -> list[_Node]:
        """A node's children, the likelier one first; none where only the solver's tolerances are amiss."""
        slacks, split = np.zeros(self._pairs.place.shape), np.zeros(0)
        if found.values is not None:
            slacks = self._slacks(found.values).clip(0)
            split = np.abs(found.values - np.round(found.values))[self._integers]
        breach = np.where(node.closed < 0, slacks.prod(axis=0), -1)
        if found.values is not None and split.any() and (split.max() > 1e-6 or breach.max(initial=0) <= 0):
            column = int(self._integers[split.argmax()])
            below = math.floor(found.values[column])
            cuts = [(column, -math.inf, below), (column, below + 1, math.inf)]
            if not set(cuts) & set(node.cuts):
                return [_Node(bound, -next(self._numbers), node.closed, (*node.cuts, cut)) for cut in cuts]
        if breach.max(initial=-1) < 0:
            return []
        pair, children = breach.argmax(), []
        for side in np.argsort(slacks[:, pair]):
            closed = node.closed.copy()
            closed[pair] = side
            children.append(_Node(bound, -next(self._numbers), closed, node.cuts))
        return children
