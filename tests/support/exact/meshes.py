"""Meshes whose ratings never bind, solved by inclusion and exclusion over their minimal cuts.

All cuts of up to four lines are listed. Lines are down less than 0.1 % of the time, so what is left out, from
larger cuts and from cuts that overlap, is a few parts in 10,000 of each figure.
"""

from collections import defaultdict
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tests.support.exact.building import YEAR_H, Builder, Truth

_SPUR_REPAIR_H = 2


def _cubic_edges(nodes, rng):
    """Small ones are random. Large ones are a honeycomb on a torus, which like a real grid has no long lines."""
    if nodes <= 200:
        return list(nx.random_regular_graph(3, nodes + nodes % 2, seed=int(rng.integers(2**31))).edges)
    side = 2 * round((nodes / 8) ** 0.5)
    return list(
        nx.convert_node_labels_to_integers(nx.hexagonal_lattice_graph(side, side, periodic=True)).edges
    )


def _cuts(ends, most, rng):
    """With a random label on each cycle, the labels of a cut's lines cancel."""
    graph = nx.MultiGraph([(start, end, line) for line, (start, end) in enumerate(ends)])
    tree = list(nx.bfs_edges(graph, 0))
    in_tree = {child: next(iter(graph[parent][child])) for parent, child in tree}
    label, at_node = rng.integers(1, 2**62, len(ends)), defaultdict(int)
    for line in set(range(len(ends))) - set(in_tree.values()):
        for node in ends[line]:
            at_node[node] ^= label[line]
    for parent, child in reversed(tree):
        label[in_tree[child]] = at_node[child]
        at_node[parent] ^= at_node[child]
    first, second = np.triu_indices(len(ends), 1)
    first, second = np.append(first, np.arange(len(ends))), np.append(second, np.full(len(ends), -1))
    sums = label[first] ^ np.append(label, 0)[second]
    order = np.argsort(sums)
    repeated = sums[order][1:] == sums[order][:-1]
    groups, cuts = defaultdict(list), set()
    for pair in order[np.append(repeated, False) | np.append(False, repeated) | (sums[order] == 0)]:
        groups[sums[pair]].append(frozenset({int(first[pair]), int(second[pair])} - {-1}))
    cuts.update(groups.pop(0, []))
    in_series = {frozenset(pair) for pair in cuts}
    for group in groups.values():
        cuts.update(a | b for a, b in combinations(group, 2) if not a & b and len(a | b) <= most)
    return [c for c in cuts if len(c) == 2 or not in_series & set(map(frozenset, combinations(c, 2)))]


def _mesh(edges, seed, most, spurs=0):
    """With `spurs`, each bus has so many loads, each at the end of a line of its own."""
    rng, grid = np.random.default_rng(seed), Builder(buses=int(np.max(edges)) + 1)
    grid.infeeds = rng.choice(np.unique(edges), max(3, grid.buses // 80), replace=False).tolist()
    loaded = np.setdiff1d(np.arange(grid.buses), grid.infeeds)
    loaded = np.repeat(loaded, spurs or 1)
    mw, customers = rng.lognormal(3, 0.8, len(loaded)), rng.integers(10, 2000, len(loaded))
    rate, repair_h = rng.uniform(0.05, 0.4, len(edges)), rng.uniform(3, 15, len(edges))
    names = [grid.asset("line", grid.line(*edge), rate[n], repair_h[n]) for n, edge in enumerate(edges)]
    down = rate * repair_h / (YEAR_H + rate * repair_h)
    ends, core_buses = np.where(np.isin(edges, grid.infeeds), 0, np.array(edges) + 1), grid.buses
    spur_rate = rng.uniform(1e-5, 2e-4, len(loaded)) if spurs else np.zeros(len(loaded))
    spur_down = spur_rate * _SPUR_REPAIR_H / (YEAR_H + spur_rate * _SPUR_REPAIR_H)
    for bus, load_mw, count, own_rate in zip(loaded, mw, customers, spur_rate, strict=True):
        grid.load(end := grid.bus() if spurs else bus, load_mw, count)
        if spurs:
            names.append(grid.asset("line", grid.line(bus, end), own_rate, _SPUR_REPAIR_H))

    def cut_off(out):
        left = np.delete(ends, list(out), axis=0)
        graph = coo_array((np.ones(len(left)), left.T), shape=(core_buses + 1,) * 2)
        island = connected_components(graph, directed=False)[1]
        return 1.0 * (island[loaded + 1] != island[0])

    lost = {cut: cut_off(cut) for cut in _cuts(ends.tolist(), most, rng)}
    terms = dict(lost)
    by_line = defaultdict(list)
    for cut in lost:
        for line in cut if len(cut) < most else ():
            by_line[line].append(cut)
    for both in {a | b for cuts in by_line.values() for a, b in combinations(cuts, 2) if len(a | b) <= most}:
        within = (frozenset(part) for size in range(2, len(both)) for part in combinations(both, size))
        terms[both] = cut_off(both) - sum(lost.get(part, 0) for part in within)
    hours, frequency, saved, lolf = np.zeros(len(loaded)), np.zeros(len(loaded)), np.zeros(len(edges)), 0.0
    for cut, part in terms.items():
        lines = list(cut)
        cut_h, ending_per_h = YEAR_H * down[lines].prod(), np.sum(1 / repair_h[lines])
        hours += cut_h * part
        frequency += cut_h * ending_per_h * part
        saved[lines] += cut_h * part @ (mw * (1 - spur_down))
        lolf += cut_h * ending_per_h * (cut in lost)
    spur_h = (YEAR_H - hours) * spur_down
    hours, frequency = hours + spur_h, frequency * (1 - spur_down) + spur_h / _SPUR_REPAIR_H
    lolf, saved = (
        (lolf + spur_rate.sum()) * np.prod(1 - spur_down),
        np.append(saved, spur_h * mw)[: len(names)],
    )
    saifi = frequency @ customers / customers.sum()
    return grid.case(Truth(hours @ mw, lolf, saifi, hours * mw, dict(zip(names, saved, strict=True))))


def mesh_of_triples(buses, seed):
    return _mesh(_cubic_edges(buses, np.random.default_rng(seed)), seed, 4)


def _edges_with_pairs(buses, seed):
    """A fifth of the lines of a cubic mesh run through one or two more buses."""
    rng = np.random.default_rng(seed)
    cubic = _cubic_edges(int(buses / 1.45), rng)
    edges, count = [], int(np.max(cubic)) + 1
    for start, end in cubic:
        more = rng.choice(3, p=[0.8, 0.1, 0.1])
        path, count = [start, *range(count, count + more), end], count + more
        edges += pairwise(path)
    return edges


def mesh_of_pairs(buses, seed):
    return _mesh(_edges_with_pairs(buses, seed), seed, 3)


def mesh_with_spurs(buses, seed):
    """Three buses in four are on spurs, which fail so seldom that the core's pairs matter as much."""
    return _mesh(_edges_with_pairs(max(buses // 4, 12), seed), seed, 3, spurs=3)
