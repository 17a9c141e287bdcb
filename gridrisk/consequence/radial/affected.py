"""The part of the trees that a state can affect, as a small graph of its own.

It holds all that is cut off, and every subtree whose feeding branch may overload. Upstream, supply cannot run short.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.radial.forest import EffectArrays, Forest
from gridrisk.consequence.radial.sweeps import NONE, Graph, Loads, graph_of
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.bundles import Bundle
from gridrisk.core.compiled import allocating_kernel, kernel

UNSHEDDABLE = 1e300  # the weight of a shunt's losses


@dataclass(frozen=True, eq=False)
class Scratch(Bundle):
    """The working arrays that are reused from state to state. Between states, `taken` (by resource) is all zero, and
    `number` (by node) all NONE."""

    taken: Floats
    number: Ints
    nodes: Ints
    tie_ends: Ints


class Affected(NamedTuple):
    """The nodes and ties that a state can affect, with their graph. Edge k feeds node k, and the `ties` follow.

    `upstream` has the root that supplies each edge. `is_supported` is false if a tie needs the general solver.
    """

    nodes: Ints
    ties: Ints
    graph: Graph
    upstream: Ints
    is_supported: bool


@kernel
def take_away(effects: EffectArrays, state: Ints, least_switching: int, taken: Floats) -> None:
    """Fill in `taken` with the part of each resource that is lost to the effects with at least that `Switching`. The
    resources of the state's other effects are reset to zero."""
    for keeps in (False, True):
        for effect in state:
            if effect >= 0 and not (keeps and effects.switching[effect] < least_switching):
                for entry in range(effects.start[effect], effects.start[effect + 1]):
                    resource = effects.resource[entry]
                    taken[resource] = taken[resource] + effects.amount[entry] if keeps else 0.0


@kernel
def left_of(amount: float, taken: Floats, resource: int) -> float:
    """Return what is left of an amount after its resource's loss; all of it if the resource is NONE."""
    if resource == NONE:
        return amount
    return amount * (1 - taken[resource]) if taken[resource] < 1 - 1e-9 else 0.0


@kernel
def _add_subtree(end: Ints, number: Ints, nodes: Ints, top: int, count: int) -> int:
    """List and number the unmarked nodes of the subtree under `top`, and return the new count."""
    node = top
    while node < end[top]:
        if number[node] == NONE:
            number[node], nodes[count] = count, node
            node, count = node + 1, count + 1
        else:
            node = end[node]
    return count


@kernel
def _add_binding(f: Forest, s: Scratch, lowest: int, more_mw: float, count: int) -> int:
    """List the largest subtree with node `lowest` that `more_mw` more could overload, and return the new count."""
    top, node = NONE, lowest
    while node != NONE:
        if f.peak_mw[node] + more_mw > left_of(f.lowest_mw[node], s.taken, f.feed[node]):
            top = node
        node = f.parent[node]
    return count if top == NONE else _add_subtree(f.end, s.number, s.nodes, top, count)


@kernel
def _tie_fails(effects: EffectArrays, state: Ints, tie: int) -> bool:
    """Return whether a tie fails to close in this state. Of two faults that need one tie, the first decides."""
    first, fails = len(effects.switching), False
    for effect in state:
        if 0 <= effect < first:
            for entry in range(effects.needed_start[effect], effects.needed_start[effect + 1]):
                if effects.needed[entry] == tie:
                    first, fails = effect, effects.fails[entry]
    return fails


@allocating_kernel
def affected_by(f: Forest, effects: EffectArrays, state: Ints, hour: int, s: Scratch) -> Affected:
    """Return the part of the trees that a state can affect. `s.taken` must hold all of the state's losses. The nodes
    stay marked in `s.number`."""
    count, ends, is_supported = _mark(f, effects, state, hour, s)
    first, second = np.empty(count + ends, np.int64), np.empty(count + ends, np.int64)
    upstream, ties = np.empty(count + ends, np.int64), np.empty(ends, np.int64)
    _list_edges(f, s, first, second, upstream, ties)
    return Affected(s.nodes[:count], ties, graph_of(count + 1, first, second), upstream, is_supported)


@kernel
def _mark(f: Forest, effects: EffectArrays, state: Ints, hour: int, s: Scratch) -> tuple[int, int, bool]:
    """List the affected nodes and ties in `s`. Return the count of each, and `Affected.is_supported`."""
    count, least, most = 0, 2, 0
    for effect in state:
        if effect >= 0:
            least, most = min(least, effects.switching[effect]), max(most, effects.switching[effect])
            for resource in effects.resource[effects.start[effect] : effects.start[effect + 1]]:
                if f.fed[resource] != NONE and left_of(1.0, s.taken, resource) == 0:
                    count = _add_subtree(f.end, s.number, s.nodes, f.fed[resource], count)
    dead, ends, dead_mw, is_supported = 0, 0, 0.0, True
    while most and dead < count:
        node = s.nodes[dead]
        for demand in range(f.demand_start[node], f.demand_start[node + 1]):
            dead_mw += f.demand_mw[demand] * f.series[hour, f.demand_series[demand]]
        for entry in range(f.tie_start[node], f.tie_start[node + 1]):
            far = f.tie_far[entry]
            is_supported &= far != NONE
            if (
                far != NONE
                and not 0 <= s.number[far] <= dead
                and not _tie_fails(effects, state, f.tie[entry])
            ):
                s.tie_ends[2 * ends], s.tie_ends[2 * ends + 1], ends = entry, node, ends + 1
                if f.rating_mw[f.root[far]] == 0:  # a spare busbar, which may lead on to supply
                    count = _add_subtree(f.end, s.number, s.nodes, f.root[far], count)
        dead += 1
    for end in range(ends):
        far = f.tie_far[s.tie_ends[2 * end]]
        if not 0 <= s.number[far] < dead:
            count = _add_binding(f, s, far, dead_mw, count)
    for node in s.nodes[: dead if ends and least < most else 0]:  # what trips later may have carried a plan
        if f.parent[node] != NONE and not 0 <= s.number[f.parent[node]] < dead:
            count = _add_binding(f, s, f.parent[node], dead_mw, count)
    for effect in state:
        for resource in effects.resource[
            effects.start[effect] : effects.start[effect + 1] if effect >= 0 else 0
        ]:
            node = f.fed[resource]
            if node != NONE and f.peak_mw[node] > left_of(f.lowest_mw[node], s.taken, resource):
                count = _add_subtree(f.end, s.number, s.nodes, node, count)
    for node in f.may_overload:
        count = _add_subtree(f.end, s.number, s.nodes, node, count)
    return count, ends, is_supported


@kernel
def _list_edges(f: Forest, s: Scratch, first: Ints, second: Ints, upstream: Ints, ties: Ints) -> None:
    """Fill in the ends and the supplying root of each edge of the affected graph, and the ties' numbers."""
    ends, count = len(ties), len(first) - len(ties)
    for edge in range(count + ends):
        near, far = 0, 0
        if edge < count:
            near, far = s.nodes[edge], f.parent[s.nodes[edge]]
        else:
            entry, near = s.tie_ends[2 * (edge - count)], s.tie_ends[2 * (edge - count) + 1]
            far, ties[edge - count] = f.tie_far[entry], f.tie[entry]
        first[edge], upstream[edge] = s.number[near], f.root[near if far == NONE else far]
        second[edge] = count if far == NONE or s.number[far] == NONE else s.number[far]


@kernel
def read_ratings(f: Forest, part: Affected, taken: Floats, hour: int, rating_mw: Floats) -> None:
    """Fill in each edge's rating in this hour; zero where it is lost."""
    for edge, node in enumerate(part.nodes):
        rating_mw[edge] = left_of(
            f.rating_mw[node] * f.series[hour, f.rating_series[node]], taken, f.feed[node]
        )
    for edge, tie in enumerate(part.ties, len(part.nodes)):
        rating_mw[edge] = left_of(
            f.tie_rating_mw[tie] * f.series[hour, f.tie_series[tie]], taken, f.tie_branch[tie]
        )


@allocating_kernel
def empty_loads(demand_start: Ints, nodes: Ints) -> Loads:
    """Return `Loads` with room for the demands at these nodes."""
    start = np.zeros(len(nodes) + 2, np.int64)
    for number, node in enumerate(nodes):
        start[number + 1] = start[number + 2] = start[number] + demand_start[node + 1] - demand_start[node]
    return Loads(start, np.empty(start[-1]), np.empty(start[-1]), np.zeros(len(nodes) + 1))


@kernel
def read_loads(f: Forest, nodes: Ints, taken: Floats, hour: int, loads: Loads, forms_grid: Bools) -> None:
    """Fill in the demands and generation of these nodes in this hour, and mark those that can hold up an island."""
    for number, node in enumerate(nodes):
        for own, demand in enumerate(
            range(f.demand_start[node], f.demand_start[node + 1]), loads.start[number]
        ):
            wanted_mw = f.demand_mw[demand] * f.series[hour, f.demand_series[demand]]
            loads.connected_mw[own] = left_of(wanted_mw, taken, f.demand_resource[demand])
            loads.weight[own] = UNSHEDDABLE if f.is_loss[demand] else f.shed_weight[demand]
        loads.capacity_mw[number], forms_grid[number] = 0.0, False
        for source in range(f.source_start[node], f.source_start[node + 1]):
            rated_mw = f.capacity_mw[source] * f.series[hour, f.source_series[source]]
            own_mw = left_of(rated_mw, taken, f.source_resource[source])
            loads.capacity_mw[number] += own_mw
            forms_grid[number] |= f.forms_grid[source] and own_mw > 0
    forms_grid[len(nodes)] = True
