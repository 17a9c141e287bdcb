"""Flows in trees. Generation can be curtailed, so a subtree draws its demand less its capacity, within its rating."""

from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import allocating_kernel, kernel

NONE = -1
_LEVEL_TRIALS, _ROUNDING = 104, 1e-12  # 52 halvings reach a float's precision


class Graph(NamedTuple):
    """The last node stands for all supply that cannot run short. `edges` lists each node's, from its `start`."""

    first: Ints
    second: Ints
    start: Ints
    edges: Ints


class Hung(NamedTuple):
    """The live nodes in `order`, each before all that hangs on it. The others are by node."""

    order: Ints
    edge: Ints  # to its parent; NONE for a root
    parent: Ints
    root: Ints  # NONE if dead


@allocating_kernel
def graph_of(nodes: int, first: Ints, second: Ints) -> Graph:
    start, edges = np.zeros(nodes + 2, np.int64), np.empty(2 * len(first), np.int64)
    for edge in range(len(first)):
        start[first[edge] + 2] += 1
        start[second[edge] + 2] += 1
    for node in range(nodes):
        start[node + 2] += start[node + 1]
    for edge in range(len(first)):
        for node in (first[edge], second[edge]):
            edges[start[node + 1]] = edge
            start[node + 1] += 1
    return Graph(first, second, start, edges)


@allocating_kernel
def hang(graph: Graph, conducts: Bools, forms_grid: Bools) -> Hung:
    """On the supply, and what is left on the nodes that can hold up an island. The supply must be among those."""
    nodes = len(forms_grid)
    hung = Hung(np.empty(nodes, np.int64), np.full(nodes, NONE), np.full(nodes, NONE), np.full(nodes, NONE))
    live = hang_into(graph, conducts, forms_grid, hung, np.empty(nodes, np.int64))
    return Hung(hung.order[:live], hung.edge, hung.parent, hung.root)


@kernel
def hang_into(graph: Graph, conducts: Bools, forms_grid: Bools, hung: Hung, waiting: Ints) -> int:
    """Fill in a `Hung` whose arrays by node come as NONE, and return how many nodes are live."""
    (order, edge_of, parent, root), nodes = hung, len(forms_grid)
    done = 0
    for top in range(nodes - 1, -1, -1):
        if forms_grid[top] and root[top] == NONE:
            root[top], waiting[0], left = top, top, 1
            while left:
                left -= 1
                order[done] = node = waiting[left]
                done += 1
                for entry in range(graph.start[node], graph.start[node + 1]):
                    edge = graph.edges[entry]
                    other = graph.first[edge] + graph.second[edge] - node
                    if conducts[edge] and root[other] == NONE:
                        root[other], parent[other], edge_of[other], waiting[left] = top, node, edge, other
                        left += 1
    return done


@kernel
def limit_mw(hung: Hung, rating_mw: Floats, node: int) -> float:
    """The most that a live node can draw from above."""
    if hung.edge[node] != NONE:
        return rating_mw[hung.edge[node]]
    return np.inf if node == len(hung.edge) - 1 else 0.0


@kernel
def exceeds(draw_mw: float, most_mw: float) -> bool:
    return draw_mw > most_mw * (1 + 1e-9) + 1e-7


@kernel
def least_shed_mw(hung: Hung, rating_mw: Floats, draw_mw: Floats) -> float:
    """`draw_mw` has each node's own, and is left with what its subtree would draw but for its own rating."""
    shed_mw = 0.0
    for step in range(len(hung.order) - 1, -1, -1):
        node = hung.order[step]
        most_mw = limit_mw(hung, rating_mw, node)
        if exceeds(draw_mw[node], most_mw):
            shed_mw += draw_mw[node] - most_mw
        if hung.parent[node] != NONE:
            draw_mw[hung.parent[node]] += max(min(draw_mw[node], most_mw), -most_mw)
    return shed_mw


class Loads(NamedTuple):
    """The demands at a graph's nodes, each node's from its `start`, and the nodes' generation."""

    start: Ints
    connected_mw: Floats
    weight: Floats
    capacity_mw: Floats


@allocating_kernel
def draws_mw(loads: Loads, shed_mw: Floats) -> Floats:
    draw_mw = np.empty(len(loads.capacity_mw))
    for node in range(len(draw_mw)):
        draw_mw[node] = -loads.capacity_mw[node]
        for demand in range(loads.start[node], loads.start[node + 1]):
            draw_mw[node] += loads.connected_mw[demand] - shed_mw[demand]
    return draw_mw


@allocating_kernel
def shed_fairly(hung: Hung, rating_mw: Floats, loads: Loads, most_mw: Floats, shed_mw: Floats) -> bool:
    """Fills in `shed_mw` for the live demands, none beyond its `most_mw`. False if the ratings are still not kept.

    Bottlenecks are relieved from the leaves up. One that is no tighter than another above it is left to that.
    """
    order, nodes = hung.order, len(hung.edge)
    tightest_mw, size, generation_mw = np.full(nodes, np.inf), np.ones(nodes, np.int64), 0.0
    for node in order:
        generation_mw += loads.capacity_mw[node]
        if hung.parent[node] != NONE:
            above = hung.parent[node]
            tightest_mw[node] = min(tightest_mw[above], limit_mw(hung, rating_mw, above))
    draw_mw, below = draws_mw(loads, shed_mw), np.empty(len(shed_mw), np.int64)
    for step in range(len(order) - 1, -1, -1):
        node = order[step]
        own_mw = limit_mw(hung, rating_mw, node)
        if exceeds(draw_mw[node], own_mw) and own_mw < tightest_mw[node] + generation_mw:
            count = 0
            for lower in order[step : step + size[node]]:
                for demand in range(loads.start[lower], loads.start[lower + 1]):
                    below[count] = demand
                    count += shed_mw[demand] < most_mw[demand]
            _share(below[:count], draw_mw[node] - own_mw, loads, most_mw, shed_mw)
            draw_mw[node] = own_mw
        if hung.parent[node] != NONE:
            draw_mw[hung.parent[node]] += max(draw_mw[node], -own_mw)
            size[hung.parent[node]] += size[node]
    return least_shed_mw(hung, rating_mw, draws_mw(loads, shed_mw)) == 0


@kernel
def _share(demands: Ints, more_mw: float, loads: Loads, most_mw: Floats, shed_mw: Floats) -> None:
    """The lightest first; and among equals, so that the largest shed fraction is as small as can be."""
    done = -np.inf
    while more_mw > 0:
        weight, room_mw = np.inf, 0.0
        for demand in demands:
            if done < loads.weight[demand] < weight:
                weight, room_mw = loads.weight[demand], 0.0
            if loads.weight[demand] == weight:
                room_mw += most_mw[demand] - shed_mw[demand]
        if weight == np.inf:
            return
        low, high, low_mw, high_mw = 0.0, 1.0, 0.0, room_mw
        for trial in range(_LEVEL_TRIALS if room_mw > more_mw else 0):
            # The shed load is piecewise linear in the level: interpolation ends the search, and halving guards it.
            level = low + (high - low) * (0.5 if trial % 2 else (more_mw - low_mw) / (high_mw - low_mw))
            gained_mw = 0.0
            for demand in demands:
                if loads.weight[demand] == weight:
                    gained_mw += max(
                        min(level * loads.connected_mw[demand], most_mw[demand]) - shed_mw[demand], 0
                    )
            if gained_mw < more_mw * (1 - _ROUNDING):
                low, low_mw = level, gained_mw
            else:
                high, high_mw = level, gained_mw
                if gained_mw <= more_mw * (1 + _ROUNDING):
                    break
        for demand in demands:
            if loads.weight[demand] == weight:
                shed_mw[demand] = max(
                    min(high * loads.connected_mw[demand], most_mw[demand]), shed_mw[demand]
                )
        done, more_mw = weight, more_mw - room_mw
