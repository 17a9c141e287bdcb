"""Graph algorithms: connected components, the trees around a meshed core, and cut vertices."""

from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import compiled


def components(count: int, first: Ints, second: Ints) -> Ints:
    """Return a label for each of `count` vertices, equal for those that these pairs join. Labels are numbered in the
    order of their first members."""
    return _labels(int(count), np.array(first, np.int64), np.array(second, np.int64))


@compiled
def _labels(count: int, first: Ints, second: Ints) -> Ints:
    """Return the components' labels by union-find. On the small graphs that come thousands of times, scipy spends
    far longer on checking its input."""
    root = np.arange(count)
    for pair in range(len(first)):
        one, other = first[pair], second[pair]
        while root[one] != one:
            root[one] = one = root[root[one]]
        while root[other] != other:
            root[other] = other = root[root[other]]
        root[max(one, other)] = min(one, other)
    label, found = np.empty(count, np.int64), 0
    for vertex in range(count):
        label[vertex] = found if root[vertex] == vertex else label[root[vertex]]
        found += root[vertex] == vertex
    return label


class Trees(NamedTuple):
    """The trees attached to a graph's *core*, which is all that is left when leaves are pruned again and again.
    Vertices are listed in `order`, each before its descendants, so a subtree is a range of positions."""

    order: Ints
    position: Ints  # by vertex, its place in `order`; the arrays below are by position
    end: Ints  # the position just past its subtree
    parent: Ints  # its parent's position; -1 in the core
    edge: Ints  # to its parent
    root: Ints  # the position of the core's vertex that it hangs on

    @property
    def root_nodes(self) -> Ints:
        """The core vertex at the root of each vertex's tree; for one in the core, itself."""
        return self.order[self.root[self.position]]


def trees(count: int, first: Ints, second: Ints, kept: Bools) -> Trees:
    """Return the trees around a graph's core. Vertices that are `kept` are never pruned, nor a component's last."""
    return Trees(*_pruned(int(count), np.array(first, np.int64), np.array(second, np.int64), np.array(kept)))


@compiled
def _pruned(count: int, first: Ints, second: Ints, kept: Bools) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]:
    """Return the fields of `Trees`, by pruning leaves."""
    degree, edges = np.zeros(count, np.int64), np.zeros(count, np.int64)  # a leaf's sum is its only edge
    for edge in range(len(first)):
        for vertex in (first[edge], second[edge]):
            degree[vertex] += 1
            edges[vertex] += edge
    above, size, pruned, done = np.full(count, -1), np.ones(count, np.int64), np.empty(count, np.int64), 0
    for vertex in range(count):
        leaf = vertex
        while degree[leaf] == 1 and not kept[leaf]:
            edge = edges[leaf]
            above[leaf] = other = first[edge] + second[edge] - leaf
            degree[leaf], pruned[done] = 0, leaf
            degree[other] -= 1
            edges[other] -= edge
            size[other] += size[leaf]
            leaf, done = other, done + 1
    position, free, taken = np.empty(count, np.int64), np.empty(count, np.int64), 0
    order, end, root = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    parent, by_edge = np.full(count, -1), np.full(count, -1)
    for vertex in range(count):
        if above[vertex] < 0:
            position[vertex], free[vertex], root[taken] = taken, taken + 1, taken
            taken += size[vertex]
    for step in range(done - 1, -1, -1):
        vertex, other = pruned[step], above[pruned[step]]
        position[vertex] = here = free[other]
        free[other], free[vertex] = here + size[vertex], here + 1
        parent[here], by_edge[here], root[here] = position[other], edges[vertex], root[position[other]]
    for vertex in range(count):
        order[position[vertex]], end[position[vertex]] = vertex, position[vertex] + size[vertex]
    return order, position, end, parent, by_edge, root


def grouped(group: Ints, values: Ints, groups: int) -> tuple[Ints, Ints]:
    """Return each group's start in a flat array, and that array: every group's distinct values, in rising order."""
    span = int(values.max(initial=0)) + 1
    pairs = np.sort(group * span + values)
    group, values = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], span)
    return np.searchsorted(group, np.arange(groups + 1)), values


def cut_off_by_each(first: Ints, second: Ints, is_root: Bools, weight: Floats) -> Floats:
    """Return, for each vertex, the weight that loses every path to a root when it is removed; its own included."""
    count, roots = len(weight), np.flatnonzero(is_root)
    ones, others = np.append(first, np.full(len(roots), count)), np.append(second, roots)
    start, neighbour = grouped(np.append(ones, others), np.append(others, ones), count + 1)
    return _cut_off(start.astype(np.int64), neighbour.astype(np.int64), np.append(weight, 0.0))[:-1]


@compiled
def _cut_off(start: Ints, neighbour: Ints, weight: Floats) -> Floats:
    """Return the weight that each vertex cuts off, by depth-first search from the last. A subtree with no edge to
    above its parent hangs on that alone."""
    entered, highest = np.zeros(len(weight), np.int64), np.zeros(len(weight), np.int64)
    cursor, below, cut_off = start[:-1].copy(), weight.copy(), np.zeros(len(weight))
    path, depth, visited = np.full(len(weight), len(weight) - 1), 0, 1
    entered[-1] = highest[-1] = 1
    while True:
        here = path[depth]
        if cursor[here] < start[here + 1]:
            other = neighbour[cursor[here]]
            cursor[here] += 1
            if entered[other]:
                highest[here] = min(highest[here], entered[other])
            else:
                depth, visited = depth + 1, visited + 1
                path[depth], entered[other], highest[other], cut_off[other] = (
                    other,
                    visited,
                    visited,
                    weight[other],
                )
        elif depth == 0:
            return cut_off
        else:
            depth -= 1
            parent = path[depth]
            below[parent] += below[here]
            highest[parent] = min(highest[parent], highest[here])
            cut_off[parent] += below[here] * (highest[here] >= entered[parent])
