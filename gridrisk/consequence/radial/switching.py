"""Restoration in trees, by the rules of `consequence.restoration`: close ties, then split by branch exchange."""

import numpy as np

from gridrisk.consequence.radial.sweeps import (
    NONE,
    Graph,
    Hung,
    exceeds,
    graph_of,
    hang,
    least_shed_mw,
    limit_mw,
)
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import allocating_kernel, kernel, scrambled

_MOST_TRIALS, _LEAST_TRIALS, _TRIAL_WORK = (
    8000,
    1000,
    1_000_000,
)  # configurations; the last is times their nodes
_SLOTS = 1 << 14
_NEGLIGIBLE_MW = 1e-7


@allocating_kernel
def conducting(closed: Bools, rating_mw: Floats) -> Bools:
    conducts = closed.copy()
    for edge in range(len(closed)):
        conducts[edge] = closed[edge] and rating_mw[edge] > 0
    return conducts


@allocating_kernel
def restore(
    graph: Graph, closed: Bools, operable: Bools, rating_mw: Floats, draw_mw: Floats, forms_grid: Bools
) -> bool:
    """Changes `closed` where it is `operable`. Returns whether the plan is proven best."""
    conducts, movable = conducting(closed, rating_mw), conducting(operable, rating_mw)
    hung = hang(graph, conducts, forms_grid)
    for edge in range(len(closed)):
        near, far = hung.root[graph.first[edge]], hung.root[graph.second[edge]]
        movable[edge] &= near != far or near == NONE
    edge = 0
    while edge < len(closed):
        if movable[edge] and hung.root[graph.first[edge]] != hung.root[graph.second[edge]]:
            closed[edge] = conducts[edge] = True
            hung, edge = hang(graph, conducts, forms_grid), 0
        else:
            edge += 1
    if least_shed_mw(hung, rating_mw, draw_mw.copy()) == 0:
        return True
    for edge in range(len(closed)):
        movable[edge] &= hung.root[graph.first[edge]] != NONE
        conducts[edge] &= hung.root[graph.first[edge]] != NONE
    return _split_in_loops(graph, closed, conducts, movable, rating_mw, draw_mw.copy(), forms_grid)


@allocating_kernel
def _split_in_loops(
    graph: Graph,
    closed: Bools,
    conducts: Bools,
    movable: Bools,
    rating_mw: Floats,
    draw_mw: Floats,
    forms_grid: Bools,
) -> bool:
    """What hangs on the loops is the same in every configuration, so it is first summed into them."""
    nodes, edges = len(forms_grid), len(closed)
    counts, degree, sums = conducts.copy(), np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    for edge in range(edges):
        counts[edge] |= movable[edge]
        for node in (graph.first[edge], graph.second[edge]):
            degree[node] += counts[edge]
            sums[node] += edge * counts[edge]
    for node in range(nodes):
        leaf = node
        while degree[leaf] == 1 and not forms_grid[leaf]:
            edge = sums[leaf]
            other = graph.first[edge] + graph.second[edge] - leaf
            draw_mw[other] += max(min(draw_mw[leaf], rating_mw[edge]), -rating_mw[edge])
            degree[leaf], counts[edge] = 0, False
            degree[other] -= 1
            sums[other] -= edge
            leaf = other
    number, kept = np.empty(nodes, np.int64), 0
    forms = forms_grid.copy()
    for node in range(nodes):
        number[node], draw_mw[kept], forms[kept] = kept, draw_mw[node], forms_grid[node]
        kept += degree[node] > 0 or forms_grid[node]
    own, first, second, ratings_mw = (
        np.empty(edges, np.int64),
        graph.first.copy(),
        graph.second.copy(),
        rating_mw.copy(),
    )
    count = 0
    for edge in range(edges):
        own[count], first[count], second[count] = edge, number[graph.first[edge]], number[graph.second[edge]]
        ratings_mw[count], conducts[count], movable[count] = rating_mw[edge], conducts[edge], movable[edge]
        count += counts[edge]
    loops = graph_of(kept, first[:count], second[:count])
    is_proven = _search(loops, conducts[:count], movable, ratings_mw, draw_mw[:kept], forms[:kept])
    for edge in range(count):
        closed[own[edge]] = conducts[edge]
    return is_proven


@allocating_kernel
def _search(
    graph: Graph, best: Bools, movable: Bools, rating_mw: Floats, draw_mw: Floats, forms_grid: Bools
) -> bool:
    """Varies the best configuration that has an untried exchange left, and leaves the best of all in `best`."""
    hung, sums_mw = hang(graph, best, forms_grid), draw_mw.copy()
    best_mw = least_shed_mw(hung, rating_mw, sums_mw)
    if _is_at_bound(graph, hung, best, rating_mw, sums_mw):
        return True
    most, edges = max(min(_TRIAL_WORK // len(draw_mw), _MOST_TRIALS), _LEAST_TRIALS), len(best)
    tried, shed_mw, keys = np.empty((most, edges), np.bool_), np.empty(most), np.zeros(most, np.uint64)
    slots, path, count = np.zeros(_SLOTS, np.uint64), np.empty(len(draw_mw), np.int64), 1
    _copy(best, tried[0])
    shed_mw[0], keys[0] = best_mw, 1
    _is_new(slots, keys[0])
    while True:
        varied = 0
        for other in range(count):
            varied = other if shed_mw[other] < shed_mw[varied] - _NEGLIGIBLE_MW else varied
        if shed_mw[varied] == np.inf:
            return True
        base, improved = hang(graph, tried[varied], forms_grid), False
        for closing in range(edges):
            length = 0 if tried[varied, closing] or improved else _loop(graph, base, closing, path)
            for opening in path[:length]:
                key = keys[varied] + scrambled(np.uint64(closing)) - scrambled(np.uint64(opening))
                if not (movable[opening] and _is_new(slots, key)):
                    continue
                if count == most:
                    return False
                _copy(tried[varied], tried[count])
                tried[count, closing], tried[count, opening], keys[count] = True, False, key
                hung, sums_mw = hang(graph, tried[count], forms_grid), draw_mw.copy()
                shed_mw[count] = least_shed_mw(hung, rating_mw, sums_mw)
                if shed_mw[count] < best_mw - _NEGLIGIBLE_MW:
                    best_mw, improved = shed_mw[count], True
                    _copy(tried[count], best)
                    if _is_at_bound(graph, hung, best, rating_mw, sums_mw):
                        return True
                count += 1
        if not improved:
            shed_mw[varied] = np.inf


@kernel
def _copy(flags: Bools, target: Bools) -> None:
    for edge in range(len(flags)):
        target[edge] = flags[edge]


@kernel
def _is_new(slots: np.ndarray, key: np.uint64) -> bool:
    slot = np.int64(key & np.uint64(_SLOTS - 1))
    while slots[slot] and slots[slot] != key:
        slot = (slot + 1) % _SLOTS
    is_new, slots[slot] = slots[slot] != key, key
    return is_new


@allocating_kernel
def _loop(graph: Graph, hung: Hung, closing: int, path: Ints) -> int:
    """Lists in `path` the edges with which this open one makes a loop. Returns how many they are."""
    above = np.zeros(len(hung.edge), np.bool_)
    for end in (graph.first[closing], graph.second[closing]):
        node = end
        while hung.parent[node] != NONE:
            above[node], node = not above[node], hung.parent[node]
    length = 0
    for node in hung.order:
        path[length] = hung.edge[node]
        length += above[node]
    return length


@allocating_kernel
def _is_at_bound(graph: Graph, hung: Hung, closed: Bools, rating_mw: Floats, draw_mw: Floats) -> bool:
    """Whether all that is short is fed by full branches alone, so that not even a meshed grid could serve more."""
    is_short = np.zeros(len(draw_mw), np.bool_)
    for node in hung.order:
        most_mw, is_below = (
            limit_mw(hung, rating_mw, node),
            hung.parent[node] != NONE and is_short[hung.parent[node]],
        )
        if is_below and exceeds(-draw_mw[node], most_mw):
            return False
        is_short[node] = is_below or exceeds(draw_mw[node], most_mw)
    for edge in range(len(closed)):
        if not closed[edge] and is_short[graph.first[edge]] != is_short[graph.second[edge]]:
            return False
    return True
