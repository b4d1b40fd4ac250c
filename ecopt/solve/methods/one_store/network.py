"""Kernels for a least-cost flow on a network that grows in stages, by successive shortest paths.

Arc a is the two edges 2a and 2a + 1, forwards and back, each with the room that is left on it. The last node
is the ground, which gives and takes any amount, at a potential of zero.
"""

import numpy as np

from ecopt.arrays import Floats, Ints
from ecopt.solve.kernels import kernel, subroutine

_EMPTY = 1e-11
_TIE = 1e-13

Graph = tuple[Ints, Ints, Ints, Floats, Floats]  # by node its first slot; by slot its edge; head, cost, room
Search = tuple[Floats, Ints, Ints, Ints, Floats, Ints]  # distance, edge, seen, ties, heap keys, heap nodes


@subroutine
def _push(keys: Floats, nodes: Ints, size: int, key: float, node: int) -> None:
    while size and keys[(size - 1) // 2] > key:
        keys[size], nodes[size] = keys[(size - 1) // 2], nodes[(size - 1) // 2]
        size = (size - 1) // 2
    keys[size], nodes[size] = key, node


@subroutine
def _pop(keys: Floats, nodes: Ints, size: int) -> None:
    """Remove the heap's top. `size` is that of the heap without it."""
    key, node, place = keys[size], nodes[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= key:
            break
        keys[place], nodes[place], place = keys[child], nodes[child], child
    keys[place], nodes[place] = key, node


@subroutine
def _augment(
    graph: Graph, potential: Floats, excess: Floats, search: Search, origin: int, active: int
) -> bool:
    """Send flow between a node out of balance and the nearest that can settle it, by Dijkstra's method."""
    first, edges, head, cost, room = graph
    distance, via, seen, level, keys, nodes = search
    inward, ground = int(excess[origin] < 0), len(potential) - 1
    sign = 2.0 * inward - 1
    distance[origin], seen[0], level[0] = 0.0, origin, origin
    count, queued, done, size = 1, 1, 0, 0
    reach, radius, last = 0.0, np.inf, -1
    while reach < radius:
        if done < queued:  # most nodes tie, and need no heap
            node, done = level[done], done + 1
        elif size:
            reach, node, size = keys[0], nodes[0], size - 1
            _pop(keys, nodes, size)
            if reach > distance[node] or reach >= radius:
                continue
        else:
            break
        here = potential[node]
        for slot in range(first[node], first[node + 1]):
            edge = edges[slot]
            other = head[edge]
            if room[edge ^ inward] <= _EMPTY or active <= other < ground:
                continue
            more = sign * (potential[other] - here - cost[edge])
            length = reach + more if more > _TIE else reach
            if length >= radius or length >= distance[other]:
                continue
            if other == ground or sign * excess[other] > _EMPTY:
                radius, last = length, edge
                continue
            if distance[other] == np.inf:
                seen[count], count = other, count + 1
            distance[other], via[other] = length, edge
            if length == reach:
                level[queued], queued = other, queued + 1
            else:
                _push(keys, nodes, size, length, other)
                size += 1
    if last < 0:
        return False
    for place in range(count):
        node = seen[place]
        potential[node] += sign * max(radius - distance[node], 0.0)
        distance[node] = np.inf
    end = head[last]
    amount = min(abs(excess[origin]), np.inf if end == ground else abs(excess[end]))
    via[end], node = last, end
    while node != origin:
        amount, node = min(amount, room[via[node] ^ inward]), head[via[node] ^ 1]
    excess[origin] += sign * amount
    excess[end] -= sign * amount
    while end != origin:
        room[via[end] ^ inward] -= amount
        room[via[end] ^ inward ^ 1] += amount
        end = head[via[end] ^ 1]
    return True


@kernel
def grow(graph: Graph, potential: Floats, excess: Floats, search: Search, stages: Ints) -> bool:
    """Add the nodes between each two of `stages`, and keep the flow optimal. False if none is feasible."""
    first, edges, head, cost, room = graph
    ground = len(potential) - 1
    for stage in range(len(stages) - 1):
        begin, active = stages[stage], stages[stage + 1]
        for _ in range(2):  # what it costs to bring one more unit to each new node
            for slot in range(first[begin], first[active]):
                edge = edges[slot]
                if room[edge ^ 1] > _EMPTY and not active <= head[edge] < ground:
                    node = head[edge ^ 1]
                    potential[node] = min(potential[node], potential[head[edge]] - cost[edge])
        for slot in range(first[begin], first[active]):
            if not active <= head[edges[slot]] < ground:
                for edge in (np.int64(edges[slot]), np.int64(edges[slot] ^ 1)):
                    if cost[edge] + potential[head[edge ^ 1]] - potential[head[edge]] < -_TIE:
                        excess[head[edge]] += room[edge]
                        excess[head[edge ^ 1]] -= room[edge]
                        room[edge ^ 1] += room[edge]
                        room[edge] = 0.0
        for slot in range(first[begin], first[active]):
            for node in (head[edges[slot] ^ 1], head[edges[slot]]):
                while node < active and abs(excess[node]) > _EMPTY:
                    if not _augment(graph, potential, excess, search, node, active):
                        return False
    return True
