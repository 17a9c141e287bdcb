"""Every set of two or three branches that parts the grid, by sampling its cycle space (Pritchard and Thurimella).

Each independent loop gets a random number, and each branch the exclusive-or of the loops through it. A loop crosses
a cut an even number of times, so the labels of a cut's branches cancel; others do so once in 2^62.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import compiled
from gridrisk.grid.graph import components
from gridrisk.grid.model import Grid
from gridrisk.simulation.sampling.draws.plain import drawn_within

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The bits of a label in the quick look-up table. More give fewer false matches, and each doubles its memory.
_FILTER_BITS = 24


class EdgeCuts:
    """The graph cuts of two or three branches that conduct and can fail, with all external grids as one node.

    Branches in series have one label, and stand for each other. `cuts` has three labels in each row, by their
    number; a pair in series has its label twice, and then -1.
    """

    def __init__(self, grid: Grid, conducts: Bools, probability: Floats, rng: np.random.Generator) -> None:
        branches, self._rng, self._weight = grid.branches, rng, np.sqrt(probability)
        infeeds = grid.sources.node[grid.sources.table == "ext_grid"]
        node = components(len(grid.nodes), infeeds, np.roll(infeeds, 1))
        label = np.zeros(len(branches), np.int64)
        label[conducts] = _labels(node[branches.from_node[conducts]], node[branches.to_node[conducts]], rng)
        labels, self._number, counts = np.unique(
            label * (probability > 0), return_inverse=True, return_counts=True
        )
        in_series = np.flatnonzero((counts > 1) & (labels != 0))
        pairs = np.column_stack([in_series, in_series, np.full(len(in_series), -1)])
        self.cuts = np.vstack([pairs, _cancelling(labels).reshape(-1, 3)])

    def drawn(self, rows: Ints) -> Ints:
        """Return random branches that make up these rows of `cuts`, padded with -1."""
        numbers = self.cuts[rows]
        branches = np.full(numbers.shape, -1)
        branches[numbers >= 0] = drawn_within(self._rng, self._number, self._weight, numbers[numbers >= 0])
        return branches


def _labels(start: Ints, end: Ints, rng: np.random.Generator) -> Ints:
    """Return each branch's label: the exclusive-or of the random numbers of the loops through it."""
    nodes = int(max(start.max(initial=0), end.max(initial=0))) + 1
    # One more node joins the islands, so that one tree spans them all.
    roots = np.unique(components(nodes, start, end), return_index=True)[1]
    first, second = np.append(start, roots), np.append(end, np.full(len(roots), nodes))
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(nodes + 1, nodes + 1))
    order, parent = breadth_first_order(graph, nodes, directed=False)
    child = np.where(parent[end] == start, end, np.where(parent[start] == end, start, nodes))
    edge_of = np.full(nodes + 1, -1)
    edge_of[child] = np.arange(len(start))
    in_tree = edge_of[:nodes][edge_of[:nodes] >= 0]
    label, at_node = rng.integers(1, 2**62, len(start)), np.zeros(nodes + 1, np.int64)
    label[in_tree] = 0
    np.bitwise_xor.at(at_node, np.append(start, end), np.tile(label, 2))
    for node in order[:0:-1].tolist():
        at_node[parent[node]] ^= at_node[node]
    label[in_tree] = at_node[child[in_tree]]
    return label


@compiled
def _cancelling(labels: Ints) -> Ints:
    """Return, as one flat array, the positions of each three non-zero sorted labels whose exclusive-or is zero."""
    mask, found = (1 << _FILTER_BITS) - 1, [np.int64(0)][:0]
    may_be_label = np.zeros(mask + 1, np.bool_)
    for label in labels:
        may_be_label[label & mask] = True
    for first in range(len(labels)):
        for second in range(first + 1, len(labels) if labels[first] else 0):
            wanted = labels[first] ^ labels[second]
            if wanted > labels[second] and may_be_label[wanted & mask]:
                for third in range(second + 1, len(labels)):
                    if labels[third] == wanted:
                        found.extend([np.int64(first), np.int64(second), np.int64(third)])
    return np.array(found)
