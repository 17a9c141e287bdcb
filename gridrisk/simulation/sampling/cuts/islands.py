"""Graph cuts by percolation: take much of the network out at random, and read off what borders each island.

Each cut of a given order is met equally often, however far apart its branches lie, and no power flow is solved.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.states import membership
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import compiled
from gridrisk.core.sparse_matrices import with_data
from gridrisk.grid.graph import components
from gridrisk.simulation.sampling.cuts.effects import Effects


@dataclass(frozen=True)
class Islands:
    """The islands that some states split the grid into, one in each row.

    Attributes:
        nodes: A column for each node, with ones for those in the island.
        border: A column for each outage, with ones for those that separate it from the sources elsewhere.
        branches: The number of branches on that border.
        least_rating_mw: The lowest rating among them.
        beyond_mw: The peak load of the islands that only it could feed.
    """

    nodes: sparse.csr_array
    border: sparse.csr_array
    branches: Ints
    least_rating_mw: Floats
    beyond_mw: Floats


def islands_of(effects: Effects, states: Ints, ties_closed: Bools, peak_mw: Floats) -> Islands:
    """Return the islands of all these states together, with their boundaries. `peak_mw` is the load by node."""
    grid, branches, count = effects.grid, effects.grid.branches, len(states)
    nodes = len(grid.nodes)
    down, cutting = membership(states, len(effects.outages)), effects.lost[:, : len(branches)]
    can_conduct = np.repeat(branches.closed[None], count, axis=0)
    can_conduct[:, effects.outages.switchgear.ties] |= ties_closed[:, None]
    is_out = (down @ cutting).toarray() > 1 - 1e-9

    def ends(chosen: Bools) -> tuple[Ints, Ints, Ints, Ints]:
        row, branch = np.nonzero(chosen & can_conduct)
        return row, branch, row * nodes + branches.from_node[branch], row * nodes + branches.to_node[branch]

    island = components(count * nodes, *ends(~is_out)[2:])
    total = island.max(initial=-1) + 1
    row, branch, start, end = ends(is_out)
    apart = island[start] != island[end]
    inside, outside = np.append(start[apart], end[apart]), np.append(end[apart], start[apart])
    row, branch, inside, outside = (
        np.tile(row[apart], 2),
        np.tile(branch[apart], 2),
        island[inside],
        island[outside],
    )

    feeds = np.concatenate(
        [grid.sources.node[grid.sources.forms_grid], grid.links.from_node, grid.links.to_node]
    )
    fed = np.unique(island.reshape(-1, nodes)[:, feeds])
    root = np.full(len(fed), total)
    graph = sparse.csr_array(
        (
            np.ones(len(inside) + 2 * len(fed)),
            (np.concatenate([inside, fed, root]), np.concatenate([outside, root, fed])),
        ),
        shape=(total + 1, total + 1),
    )
    load_mw = np.bincount(island, np.tile(peak_mw, count), total + 1).astype(float)
    found_at, block, beyond_mw = _blocks(
        graph.indptr.astype(np.int64), graph.indices.astype(np.int64), load_mw
    )
    upstream = (found_at[inside] > 0) & (
        (found_at[outside] < found_at[inside]) | (block[outside] == block[inside])
    )
    row, branch, inside = row[upstream], branch[upstream], inside[upstream]

    blamed = sparse.csr_array(cutting.T)[branch]
    entry_row = np.repeat(row, np.diff(blamed.indptr))
    is_down = down.toarray().astype(bool)[entry_row, blamed.indices]
    owner = np.repeat(inside, np.diff(blamed.indptr))[is_down]
    border = sparse.csr_array(
        (np.ones(len(owner)), (owner, blamed.indices[is_down])), shape=(total, down.shape[1])
    )
    least_rating_mw = np.full(total, np.inf)
    np.minimum.at(least_rating_mw, inside, grid.lowest_rating_mw[branch])
    return Islands(
        sparse.csr_array(
            (np.ones(len(island)), (island, np.tile(np.arange(nodes), count))), shape=(total, nodes)
        ),
        with_data(border, np.ones(border.nnz)),
        np.bincount(inside, minlength=total),
        least_rating_mw,
        beyond_mw[:-1],
    )


@compiled
def _blocks(start: Ints, neighbour: Ints, load_mw: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the biconnected components, by depth-first search from the last vertex.

    For each vertex: when it was found (-1 if never), the block of the edge that led to it, and the load of the
    vertices that can be reached only through it.
    """
    count = len(load_mw)
    found_at, lowest, parent = np.full(count, -1), np.zeros(count, np.int64), np.full(count, -1)
    order, cursor, below_mw, beyond_mw = (
        np.zeros(count, np.int64),
        start[:-1].copy(),
        load_mw.copy(),
        np.zeros(count),
    )
    here, found = count - 1, 1
    found_at[here], order[0] = 0, here
    while here >= 0:
        if cursor[here] < start[here + 1]:
            other = neighbour[cursor[here]]
            cursor[here] += 1
            if found_at[other] < 0:
                found_at[other], lowest[other], parent[other], order[found] = found, found, here, other
                here, found = other, found + 1
            else:
                lowest[here] = min(lowest[here], found_at[other])
            continue
        above = parent[here]
        if above >= 0:
            lowest[above] = min(lowest[above], lowest[here])
            below_mw[above] += below_mw[here]
            if lowest[here] >= found_at[above]:
                beyond_mw[above] += below_mw[here]
        here = above
    block = np.arange(count)
    for vertex in order[1:found]:
        if lowest[vertex] < found_at[parent[vertex]]:
            block[vertex] = block[parent[vertex]]
    return found_at, block, beyond_mw
