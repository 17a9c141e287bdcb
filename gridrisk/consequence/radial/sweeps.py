"""Flows in trees. Generation can be curtailed, so a subtree draws its demand less its capacity, within its rating."""

from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import allocating_kernel, kernel

NONE = -1
_LEVEL_TRIALS, _ROUNDING = 104, 1e-12  # 52 halvings reach a float's precision


class Graph(NamedTuple):
    """An undirected graph, whose last node stands for all supply that cannot run short. `edges` lists each node's
    edges, from its `start`."""

    first: Ints
    second: Ints
    start: Ints
    edges: Ints


class RootedTrees(NamedTuple):
    """The trees of a switch configuration. `order` has the live nodes, parents first; the other arrays are by node."""

    order: Ints
    edge: Ints  # to its parent; NONE for a root
    parent: Ints
    root: Ints  # NONE if dead


@allocating_kernel
def graph_of(nodes: int, first: Ints, second: Ints) -> Graph:
    """Return the graph whose edges join `first` and `second`."""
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
def root_trees(graph: Graph, conducts: Bools, forms_grid: Bools) -> RootedTrees:
    """Return the trees rooted at the supply, and what is left rooted at nodes that can hold up an island. The supply
    must be among those that `forms_grid` marks."""
    nodes = len(forms_grid)
    trees = RootedTrees(
        np.empty(nodes, np.int64), np.full(nodes, NONE), np.full(nodes, NONE), np.full(nodes, NONE)
    )
    live = root_trees_into(graph, conducts, forms_grid, trees, np.empty(nodes, np.int64))
    return RootedTrees(trees.order[:live], trees.edge, trees.parent, trees.root)


@kernel
def root_trees_into(
    graph: Graph, conducts: Bools, forms_grid: Bools, trees: RootedTrees, waiting: Ints
) -> int:
    """Fill in a `RootedTrees` whose arrays by node come as NONE, and return how many nodes are live."""
    (order, edge_of, parent, root), nodes = trees, len(forms_grid)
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
def limit_mw(trees: RootedTrees, rating_mw: Floats, node: int) -> float:
    """Return the most MW that a live node can draw from upstream."""
    if trees.edge[node] != NONE:
        return rating_mw[trees.edge[node]]
    return np.inf if node == len(trees.edge) - 1 else 0.0


@kernel
def exceeds(draw_mw: float, most_mw: float) -> bool:
    """Return whether a draw is above a limit by more than rounding."""
    return draw_mw > most_mw * (1 + 1e-9) + 1e-7


@kernel
def least_shed_mw(trees: RootedTrees, rating_mw: Floats, draw_mw: Floats) -> float:
    """Return the least MW that the live trees must shed to keep their ratings.

    `draw_mw` comes with each node's net demand. It is overwritten with its subtree's, before its feed's rating applies.
    """
    shed_mw = 0.0
    for step in range(len(trees.order) - 1, -1, -1):
        node = trees.order[step]
        most_mw = limit_mw(trees, rating_mw, node)
        if exceeds(draw_mw[node], most_mw):
            shed_mw += draw_mw[node] - most_mw
        if trees.parent[node] != NONE:
            draw_mw[trees.parent[node]] += max(min(draw_mw[node], most_mw), -most_mw)
    return shed_mw


class Loads(NamedTuple):
    """The demands at a graph's nodes, each node's from its `start`, and the nodes' generation."""

    start: Ints
    connected_mw: Floats
    weight: Floats
    capacity_mw: Floats


@allocating_kernel
def draws_mw(loads: Loads, shed_mw: Floats) -> Floats:
    """Return each node's served demand less its generating capacity, in MW."""
    draw_mw = np.empty(len(loads.capacity_mw))
    for node in range(len(draw_mw)):
        draw_mw[node] = -loads.capacity_mw[node]
        for demand in range(loads.start[node], loads.start[node + 1]):
            draw_mw[node] += loads.connected_mw[demand] - shed_mw[demand]
    return draw_mw


@allocating_kernel
def shed_fairly(
    trees: RootedTrees, rating_mw: Floats, loads: Loads, most_mw: Floats, shed_mw: Floats
) -> bool:
    """Fill in `shed_mw` for the live demands, none beyond its `most_mw`, and return whether the ratings are kept.

    Bottlenecks are relieved from the leaves up. One that is no tighter than another above it is left to that.
    """
    order, nodes = trees.order, len(trees.edge)
    tightest_mw, size, generation_mw = np.full(nodes, np.inf), np.ones(nodes, np.int64), 0.0
    for node in order:
        generation_mw += loads.capacity_mw[node]
        if trees.parent[node] != NONE:
            above = trees.parent[node]
            tightest_mw[node] = min(tightest_mw[above], limit_mw(trees, rating_mw, above))
    draw_mw, below = draws_mw(loads, shed_mw), np.empty(len(shed_mw), np.int64)
    for step in range(len(order) - 1, -1, -1):
        node = order[step]
        own_mw = limit_mw(trees, rating_mw, node)
        if exceeds(draw_mw[node], own_mw) and own_mw < tightest_mw[node] + generation_mw:
            count = 0
            for lower in order[step : step + size[node]]:
                for demand in range(loads.start[lower], loads.start[lower + 1]):
                    below[count] = demand
                    count += shed_mw[demand] < most_mw[demand]
            _share(below[:count], draw_mw[node] - own_mw, loads, most_mw, shed_mw)
            draw_mw[node] = own_mw
        if trees.parent[node] != NONE:
            draw_mw[trees.parent[node]] += max(draw_mw[node], -own_mw)
            size[trees.parent[node]] += size[node]
    return least_shed_mw(trees, rating_mw, draws_mw(loads, shed_mw)) == 0


@kernel
def _share(demands: Ints, more_mw: float, loads: Loads, most_mw: Floats, shed_mw: Floats) -> None:
    """Add `more_mw` to `shed_mw`: lowest weight first, and among equals so that the largest shed fraction is least."""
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
