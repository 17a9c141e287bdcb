"""What is connected to what."""

from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Bools, Ints
from gridrisk.core.compiled import compiled


def components(count: int, first: Ints, second: Ints) -> Ints:
    """A label for each of `count` things, equal for those that these pairs join. Labels go by first member."""
    return _labels(int(count), np.array(first, np.int64), np.array(second, np.int64))


@compiled
def _labels(count: int, first: Ints, second: Ints) -> Ints:
    """Union-find. On the small graphs that come thousands of times, scipy spends far longer on checking its input."""
    root = np.arange(count)
    for pair in range(len(first)):
        one, other = first[pair], second[pair]
        while root[one] != one:
            root[one] = one = root[root[one]]
        while root[other] != other:
            root[other] = other = root[root[other]]
        root[max(one, other)] = min(one, other)
    label, found = np.empty(count, np.int64), 0
    for thing in range(count):
        label[thing] = found if root[thing] == thing else label[root[thing]]
        found += root[thing] == thing
    return label


class Trees(NamedTuple):
    """What hangs on a graph's *core*, which is all that is left when leaves are pruned again and again.

    Things are listed in `order`, each before all that hangs on it, so a subtree is a range of positions.
    """

    order: Ints
    position: Ints  # by thing; the others are by position
    end: Ints  # of its subtree
    parent: Ints  # -1 in the core
    edge: Ints  # to its parent
    root: Ints  # the position of the core's thing that it hangs on

    @property
    def root_nodes(self) -> Ints:
        """By thing, the core's thing that it hangs on, or is."""
        return self.order[self.root[self.position]]


def trees(count: int, first: Ints, second: Ints, kept: Bools) -> Trees:
    """Things that are `kept` are never pruned, and neither is the last of a component."""
    return Trees(*_pruned(int(count), np.array(first, np.int64), np.array(second, np.int64), np.array(kept)))


@compiled
def _pruned(count: int, first: Ints, second: Ints, kept: Bools) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]:
    degree, edges = np.zeros(count, np.int64), np.zeros(count, np.int64)  # a leaf's sum is its only edge
    for edge in range(len(first)):
        for thing in (first[edge], second[edge]):
            degree[thing] += 1
            edges[thing] += edge
    above, size, pruned, done = np.full(count, -1), np.ones(count, np.int64), np.empty(count, np.int64), 0
    for thing in range(count):
        leaf = thing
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
    for thing in range(count):
        if above[thing] < 0:
            position[thing], free[thing], root[taken] = taken, taken + 1, taken
            taken += size[thing]
    for step in range(done - 1, -1, -1):
        thing, other = pruned[step], above[pruned[step]]
        position[thing] = here = free[other]
        free[other], free[thing] = here + size[thing], here + 1
        parent[here], by_edge[here], root[here] = position[other], edges[thing], root[position[other]]
    for thing in range(count):
        order[position[thing]], end[position[thing]] = thing, position[thing] + size[thing]
    return order, position, end, parent, by_edge, root


def grouped(group: Ints, values: Ints, groups: int) -> tuple[Ints, Ints]:
    """Where each group's values start, and the values: sorted, and each once in a group."""
    span = int(values.max(initial=0)) + 1
    pairs = np.sort(group * span + values)
    group, values = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], span)
    return np.searchsorted(group, np.arange(groups + 1)), values
