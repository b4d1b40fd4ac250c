"""A store with wear segments as a least-cost flow, which is exact where each step's cost is convex.

A step has a hub and a node for each segment. Energy is bought and sold at the hub, enters a segment for free,
leaves it for the segment's fee, and is held from step to step within the segment's width.
"""

from typing import Any

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.solve.lp.segments import Stack
from ecopt.solve.methods.one_store.dynamic import Path
from ecopt.solve.methods.one_store.network import grow
from ecopt.solve.solution import Job

_CHUNK = 2048  # steps between two looks at the clock
_PREMIUM = 100  # times the highest price: what an arc earns that must be full


def cheapest_flow(state: Floats, costs: Floats, starts: Ints, stack: Stack, job: Job) -> Path | None:
    """The cheapest path of a store that does not leak, with its segments. `costs` are convex."""
    steps, width, fee = len(state), np.r_[stack.first_width, stack.width], np.r_[0, stack.fee]
    stride = len(width) + 1
    hub = np.arange(steps + 1) * stride  # the last takes what is left at the end
    segment, ground = hub[:-1, None] + np.arange(1, stride), hub[-1] + 1
    arcs = _Arcs()
    following = segment + stride
    following[-1] = segment[0] if stack.initial is None else ground - 1
    holding = arcs.add(segment, following, width, state[:, 4:])
    ample = 2 * width.sum() + 1
    arcs.add(hub[:-1, None], segment, ample, 0)
    arcs.add(segment, hub[:-1, None], ample, fee)

    inflow = state[:, 1].copy()
    if stack.initial is not None:
        held = np.r_[inflow[0] - stack.floor - stack.initial.sum(), stack.initial]
        inflow[0] -= stack.floor + (held := held.clip(0, width)).sum()
        least, most = state[-1, 2:4] - stack.floor
        arcs.add(ground, segment[0], held, np.nan)
        arcs.add(ground - 1, ground, np.array([least, most - least]), np.array([np.nan, 0]))
    # Each piece of a step's cost is what can be bought and sold beyond the move that is forced.
    step = np.repeat(np.arange(steps), np.diff(starts))
    move, pieces = costs[:, 0] + inflow[step], np.flatnonzero(np.diff(step) == 0)
    forced = np.clip(0, move[starts[:-1]], move[starts[1:] - 1])
    step, left, right = step[pieces], move[pieces], move[pieces + 1]
    price, middle = np.diff(costs[:, 1])[pieces] / (right - left), forced[step].clip(left, right)
    buying = arcs.add(ground, hub[step], right - middle, price)
    selling = arcs.add(hub[step], ground, middle - left, -price)
    arcs.add(ground, hub[:-1], forced.clip(min=0), np.nan)
    arcs.add(hub[:-1], ground, (-forced).clip(min=0), np.nan)

    if (found := arcs.solve(np.r_[hub, ground], job)) is None:
        return None
    flow, bound = found
    levels = flow[holding]
    entering = forced + np.bincount(step, flow[buying] - flow[selling], steps) - inflow
    bound += costs[starts[:-1], 1].sum() + price @ (middle - left) + stack.floor * state[:, 4].sum()
    return Path(stack.floor + levels.sum(axis=1), entering, bound, levels.T)


class _Arcs:
    def __init__(self) -> None:
        self._parts: list[list[Any]] = []
        self._count = 0

    def add(self, tail: Any, head: Any, capacity: Any, cost: Any) -> Ints:
        """Add arcs, and return their numbers. An arc whose cost is NaN is free, and must be full."""
        part = np.broadcast_arrays(tail, head, capacity, cost)
        self._parts.append([each.ravel() for each in part])
        self._count += part[0].size
        return np.arange(self._count - part[0].size, self._count).reshape(part[0].shape)

    def solve(self, stages: Ints, job: Job) -> tuple[Floats, float] | None:
        """The flow on each arc, and the bound that the potentials prove."""
        tail, head, capacity, cost = (np.concatenate(each) for each in zip(*self._parts, strict=True))
        kept = np.flatnonzero(capacity > 0)
        kept = kept[np.argsort(np.minimum(tail, head)[kept], kind="stable")]  # near in time, near in memory
        tail, head, capacity, cost = (each[kept] for each in (tail, head, capacity, cost))
        forced, nodes = np.isnan(cost), stages[-1] + 1
        scale = np.abs(cost[~forced & (capacity > 1e-6)]).max(initial=0) or 1.0
        priced = np.where(forced, -_PREMIUM, cost / scale)
        tails = np.c_[tail, head].ravel()
        first = np.r_[0, np.cumsum(np.bincount(tails, minlength=nodes))]
        edges, heads = np.argsort(tails, kind="stable"), np.c_[head, tail].ravel()
        room = np.c_[capacity, np.zeros(len(kept))].ravel()
        indices = (each.astype(np.uint32) for each in (first, edges, heads))
        graph: Any = (*indices, np.c_[priced, -priced].ravel(), room)
        potential, excess = np.r_[np.full(nodes - 1, 2.0 * _PREMIUM), 0], np.zeros(nodes)
        via, seen, level, waiting = (np.empty(size, np.uint32) for size in (nodes, nodes, nodes, len(room)))
        search: Any = np.full(nodes, np.inf), via, seen, level, np.empty(len(room)), waiting
        for begin in range(0, len(stages) - 1, _CHUNK):
            chunk = stages[begin : begin + _CHUNK + 1]
            if job.seconds_left <= 0 or not grow(graph, potential, excess, search, chunk):
                return None
        flow = np.zeros(self._count)
        flow[kept] = room[1::2]
        reduced = np.where(forced, 0, cost) + scale * (potential[tail] - potential[head])
        return flow, float(capacity @ np.where(forced, reduced, np.minimum(reduced, 0)))
