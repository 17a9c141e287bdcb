"""The search for the switching that restores most load: close ties, then split by branch exchange.

It is the only source of switching plans. Flows are those of a tree, so live meshed parts must come as single nodes.
The order of trials follows `rank` alone, so the same feeders give the same plan in whatever graph they are set.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.consequence.radial.sweeps import (
    NONE,
    Graph,
    RootedTrees,
    exceeds,
    graph_of,
    least_shed_mw,
    limit_mw,
    root_trees,
    root_trees_into,
)
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import allocating_kernel, kernel, scrambled

# A search stops at this many configurations times nodes (some 10 ms), within these bounds on the configurations.
# More trials prove more plans optimal, and take longer. Chosen by judgement.
_TRIAL_WORK, _MIN_TRIALS, _MAX_TRIALS = 1_000_000, 1000, 8000
# The first size of the table of those tried, which grows. Most searches are short, and a small table is quick to
# clear. Chosen by judgement.
_FIRST_SLOTS = 256
NEGLIGIBLE_MW = 1e-7  # less is rounding
# The cost of shedding load that already has supply, over that of other load: large enough to come first, and small
# enough not to lose the other in rounding. Chosen by judgement.
CLAIM_WEIGHT = 1e6


class Feeders(NamedTuple):
    """The feeders to be switched. The first three arrays are by edge, and the others by node.

    Attributes:
        rating_mw: Zero for an edge that is lost.
        claimed_mw: The part of `demand_mw` that has supply, and must keep it.
    """

    graph: Graph
    operable: Bools
    rank: Ints
    rating_mw: Floats
    demand_mw: Floats
    claimed_mw: Floats
    capacity_mw: Floats
    forms_grid: Bools


class Splits(NamedTuple):
    """The configurations that a search has tried, a row for each.

    Attributes:
        edges: Those that lie in loops, for which `closed` has columns.
        cost_mw: The load shed, plus CLAIM_WEIGHT times that of it which is claimed.
        imbalance: The sum of the squared flows, as a proxy for voltage drop; zero unless `at_least` is above 1.
        is_proven: Whether none has a lower cost than the best of these; `are_all` whether there is no other.
    """

    edges: Ints
    closed: Bools
    cost_mw: Floats
    imbalance: Floats
    is_proven: bool
    are_all: bool


@allocating_kernel
def conducting(closed: Bools, rating_mw: Floats) -> Bools:
    """Return the edges that are closed and not lost."""
    conducts = closed.copy()
    for edge in range(len(closed)):
        conducts[edge] = closed[edge] and rating_mw[edge] > 0
    return conducts


@allocating_kernel
def _less(first: Floats, second: Floats) -> Floats:
    """Return the difference. Numba takes far longer to compile it as an operation on arrays."""
    rest = first.copy()
    for node in range(len(rest)):
        rest[node] -= second[node]
    return rest


@allocating_kernel
def restore(feeders: Feeders, closed: Bools, at_least: int) -> Splits:
    """Change `closed` to the best configuration, and return those that were tried. The search goes on until it has
    tried `at_least` so many, or all."""
    graph, supply, was_closed = feeders.graph, len(feeders.forms_grid) - 1, closed.copy()
    conducts, movable = conducting(closed, feeders.rating_mw), conducting(feeders.operable, feeders.rating_mw)
    trees = root_trees(graph, conducts, feeders.forms_grid)
    for edge in range(len(closed)):
        movable[edge] &= trees.root[graph.first[edge]] != supply or trees.root[graph.second[edge]] != supply
    has_claims = False  # load that is still supplied can keep its supply in any configuration
    for node in range(supply):
        has_claims |= feeders.claimed_mw[node] > 0 and trees.root[node] != supply
    while True:
        best = NONE
        for edge in range(len(closed)):
            joins = movable[edge] and trees.root[graph.first[edge]] != trees.root[graph.second[edge]]
            best = edge if joins and (best == NONE or feeders.rank[edge] < feeders.rank[best]) else best
        if best == NONE:
            break
        closed[best] = conducts[best] = True
        trees = root_trees(graph, conducts, feeders.forms_grid)
    splits = Splits(np.zeros(0, np.int64), np.zeros((1, 0), np.bool_), np.zeros(1), np.zeros(1), True, False)
    if (
        at_least > 1
        or least_shed_mw(trees, feeders.rating_mw, _less(feeders.demand_mw, feeders.capacity_mw)) > 0
    ):
        for edge in range(len(closed)):
            movable[edge] &= trees.root[graph.first[edge]] != NONE
            conducts[edge] &= trees.root[graph.first[edge]] != NONE
        splits = _split_in_loops(feeders, closed, conducts, movable, has_claims, at_least)
        trees = root_trees(graph, conducting(closed, feeders.rating_mw), feeders.forms_grid)
    _open_dead_ends(feeders, trees, was_closed, closed)
    return splits


@allocating_kernel
def _open_dead_ends(feeders: Feeders, trees: RootedTrees, was_closed: Bools, closed: Bools) -> None:
    """Leave open the ties that lead to no load and no source."""
    is_wanted = np.zeros(len(trees.edge), np.bool_)
    for step in range(len(trees.order) - 1, -1, -1):
        node = trees.order[step]
        is_wanted[node] |= feeders.demand_mw[node] > 0 or feeders.capacity_mw[node] > 0
        if trees.parent[node] != NONE:
            is_wanted[trees.parent[node]] |= is_wanted[node]
            closed[trees.edge[node]] = is_wanted[node] or was_closed[trees.edge[node]]


@allocating_kernel
def _split_in_loops(
    feeders: Feeders, closed: Bools, conducts: Bools, movable: Bools, has_claims: bool, at_least: int
) -> Splits:
    """Set `closed` to the best open points, and return all that were tried. Spurs are first summed into the loops."""
    graph, nodes, edges, fixed_mw = feeders.graph, len(feeders.forms_grid), len(closed), 0.0
    draw_mw, claim_mw = (
        _less(feeders.demand_mw, feeders.capacity_mw),
        _less(feeders.claimed_mw, feeders.capacity_mw),
    )
    counts, degree, sums = conducts.copy(), np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    for edge in range(edges):
        counts[edge] |= movable[edge]
        for node in (graph.first[edge], graph.second[edge]):
            degree[node] += counts[edge]
            sums[node] += edge * counts[edge]
    for node in range(nodes):
        leaf = node
        while degree[leaf] == 1 and not feeders.forms_grid[leaf]:
            edge = sums[leaf]
            other, most_mw = graph.first[edge] + graph.second[edge] - leaf, feeders.rating_mw[edge]
            fixed_mw += max(draw_mw[leaf] - most_mw, 0.0)
            draw_mw[other] += max(min(draw_mw[leaf], most_mw), -most_mw)
            claim_mw[other] += max(min(claim_mw[leaf], most_mw), -most_mw)
            degree[leaf], counts[edge] = 0, False
            degree[other] -= 1
            sums[other] -= edge
            leaf = other
    number, kept, forms = np.empty(nodes, np.int64), 0, feeders.forms_grid.copy()
    for node in range(nodes):
        number[node], forms[kept] = kept, feeders.forms_grid[node]
        draw_mw[kept], claim_mw[kept] = draw_mw[node], claim_mw[node]
        kept += degree[node] > 0 or feeders.forms_grid[node]
    own = _by_rank(counts, feeders.rank)
    first, second, rating_mw = own.copy(), own.copy(), np.empty(len(own))
    best, may_open = np.empty(len(own), np.bool_), np.empty(len(own), np.bool_)
    for place, edge in enumerate(own):
        first[place], second[place] = number[graph.first[edge]], number[graph.second[edge]]
        rating_mw[place], best[place], may_open[place] = (
            feeders.rating_mw[edge],
            conducts[edge],
            movable[edge],
        )
    loops = graph_of(kept, first, second)
    found = _search(
        loops,
        best,
        may_open,
        rating_mw,
        draw_mw[:kept],
        claim_mw[: kept * has_claims],
        forms[:kept],
        at_least,
    )
    for place, edge in enumerate(own):
        closed[edge] = best[place]
    for trial in range(len(found.cost_mw)):
        found.cost_mw[trial] += fixed_mw
    return Splits(own, found.closed, found.cost_mw, found.imbalance, found.is_proven, found.are_all)


@allocating_kernel
def _by_rank(chosen: Bools, rank: Ints) -> Ints:
    """Return the chosen edges in the order of their ranks. They are few, so insertion is quick."""
    edges, count = np.empty(len(chosen), np.int64), 0
    for edge in range(len(chosen)):
        if chosen[edge]:
            place, count = count, count + 1
            while place and rank[edges[place - 1]] > rank[edge]:
                edges[place], place = edges[place - 1], place - 1
            edges[place] = edge
    return edges[:count]


@allocating_kernel
def _search(
    graph: Graph,
    best: Bools,
    movable: Bools,
    rating_mw: Floats,
    draw_mw: Floats,
    claim_mw: Floats,
    forms_grid: Bools,
    at_least: int,
) -> Splits:
    """Search by branch exchange, the cheapest configuration first. Leave the best in `best`, and return all tried.

    `claim_mw` is empty if no claim can be denied.
    """
    most, edges = max(min(_TRIAL_WORK // len(draw_mw), _MAX_TRIALS), _MIN_TRIALS), len(best)
    tried, cost_mw, imbalance = np.empty((most, edges), np.bool_), np.empty(most), np.empty(most)
    keys, is_spent, slots = np.empty(most, np.uint64), np.empty(most, np.bool_), np.empty(0, np.uint64)
    in_loop, base = np.empty(edges, np.bool_), root_trees(graph, best, forms_grid)
    # Every trial has the same live nodes, so they all fit in one set of arrays.
    room, sums_mw, waiting = (
        root_trees(graph, best, forms_grid),
        draw_mw.copy(),
        np.empty(len(draw_mw), np.int64),
    )
    _copy(best, tried[0])
    keys[0], count, varied, closing, opening, best_mw, is_proven = 1, 0, 0, -1, edges, np.inf, False
    while varied != NONE and count < most:
        for node in range(len(draw_mw)):
            sums_mw[node], room.root[node], room.edge[node], room.parent[node] = (
                draw_mw[node],
                NONE,
                NONE,
                NONE,
            )
        root_trees_into(graph, tried[count], forms_grid, room, waiting)
        shed_mw = least_shed_mw(room, rating_mw, sums_mw)
        denied_mw = least_shed_mw(room, rating_mw, claim_mw.copy()) if shed_mw and len(claim_mw) else 0.0
        cost_mw[count], imbalance[count], is_spent[count] = shed_mw + CLAIM_WEIGHT * denied_mw, 0.0, False
        for node in room.order[: len(room.order) * (at_least > 1)]:
            imbalance[count] += sums_mw[node] ** 2 * (room.parent[node] != NONE)
        if cost_mw[count] < best_mw - NEGLIGIBLE_MW:
            best_mw, varied, base, closing, opening = (
                cost_mw[count],
                count,
                root_trees(graph, tried[count], forms_grid),
                -1,
                edges,
            )
            _copy(tried[count], best)
            is_proven = denied_mw == 0 and _is_at_bound(graph, room, best, rating_mw, sums_mw)
        count += 1
        if is_proven and count >= at_least:
            break
        if count == 1:
            slots = np.zeros(_FIRST_SLOTS, np.uint64)
            _is_new(slots, keys[0])
        if 2 * count == len(slots):
            slots = np.zeros(8 * len(slots), np.uint64)
            for key in keys[:count]:
                _is_new(slots, key)
        while varied != NONE and count < most:  # on to the next exchange that is new
            opening += 1
            if opening < edges:
                if not (in_loop[opening] and movable[opening]):
                    continue
                keys[count] = keys[varied] + scrambled(np.uint64(closing)) - scrambled(np.uint64(opening))
                if _is_new(slots, keys[count]):
                    _copy(tried[varied], tried[count])
                    tried[count, closing], tried[count, opening] = True, False
                    break
            elif closing + 1 < edges:
                closing += 1
                if not tried[varied, closing]:
                    opening = -1
                    _mark_loop(graph, base, closing, in_loop)
            else:
                is_spent[varied], closing = True, -1
                varied = _cheapest(cost_mw[:count], is_spent)
                if varied != NONE:
                    base = root_trees(graph, tried[varied], forms_grid)
    none, are_all = np.zeros(0, np.int64), varied == NONE
    return Splits(none, tried[:count], cost_mw[:count], imbalance[:count], is_proven or are_all, are_all)


@kernel
def _cheapest(cost_mw: Floats, is_spent: Bools) -> int:
    """Return the first of the cheapest configurations that still have exchanges to try, or NONE."""
    found, least_mw = NONE, np.inf
    for trial in range(len(cost_mw)):
        if cost_mw[trial] < least_mw and not is_spent[trial]:
            found, least_mw = trial, cost_mw[trial] - NEGLIGIBLE_MW
    return found


@kernel
def _copy(flags: Bools, target: Bools) -> None:
    for edge in range(len(flags)):
        target[edge] = flags[edge]


@kernel
def _is_new(slots: np.ndarray, key: np.uint64) -> bool:
    """Add a key to the table, and return whether it was missing."""
    slot = np.int64(key & np.uint64(len(slots) - 1))
    while slots[slot] and slots[slot] != key:
        slot = (slot + 1) % len(slots)
    is_new, slots[slot] = slots[slot] != key, key
    return is_new


@kernel
def _mark_loop(graph: Graph, trees: RootedTrees, closing: int, in_loop: Bools) -> None:
    """Mark the edges with which this open one makes a loop."""
    for edge in range(len(in_loop)):
        in_loop[edge] = False
    for end in (graph.first[closing], graph.second[closing]):
        node = end
        while trees.parent[node] != NONE:
            in_loop[trees.edge[node]], node = not in_loop[trees.edge[node]], trees.parent[node]


@allocating_kernel
def _is_at_bound(graph: Graph, trees: RootedTrees, closed: Bools, rating_mw: Floats, draw_mw: Floats) -> bool:
    """Return whether only fully loaded branches lead into the subtrees that shed, so that no switching serves more."""
    is_short = np.zeros(len(draw_mw), np.bool_)
    for node in trees.order:
        most_mw = limit_mw(trees, rating_mw, node)
        is_below = trees.parent[node] != NONE and is_short[trees.parent[node]]
        if is_below and exceeds(-draw_mw[node], most_mw):
            return False
        is_short[node] = is_below or exceeds(draw_mw[node], most_mw)
    for edge in range(len(closed)):
        if not closed[edge] and is_short[graph.first[edge]] != is_short[graph.second[edge]]:
            return False
    return True
