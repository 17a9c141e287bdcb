"""The grid's trees and the outages' effects, in the form that the kernels read."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Bools, Floats, Ints, ranges
from gridrisk.core.bundles import Bundle
from gridrisk.grid.model import CONSTANT, Grid
from gridrisk.grid.outages import Outages, Switching

NONE, NEVER = -1, 3  # the second follows the values of `Switching`
# Subtrees times hours that are summed at once: memory against calls. Chosen by judgement.
_HOURLY_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Forest(Bundle):
    """The grid's trees as arrays. Nodes go by their position in `Grid.radial`; demands, sources and ties sort by it.

    Attributes:
        feed: By node, the resource that feeds it: a branch, or for a root its external grid; else NONE.
        rating_mw: The feed's, times its series. Infinite for a root in the meshed core, and zero for one with no
            supply.
        lowest_mw: The feed's lowest rating in any hour.
        rank: The feed's place in the order in which operators try switches.
        peak_mw: An upper bound on the demand of the node's subtree, in any hour.
        opens_at: The least `Switching` at which operators can open the feed.
        may_overload: The nodes whose subtree may lose load with nothing failed.
        fed: By resource, the node that it feeds.
        listed: By resource, its place among the demands here.
        tie: By end of a tie, the tie's number. `tie_far` is its other end, or NONE if it needs the general solver.
        store_place: By store, its place among the sources here; the last place is for those in the core.
        sheds_by_rule: Whether each area serves itself first. A shortage then goes to the general solver.
    """

    parent: Ints
    end: Ints
    root: Ints
    feed: Ints
    rating_mw: Floats
    rating_series: Ints
    lowest_mw: Floats
    rank: Ints
    peak_mw: Floats
    opens_at: Ints
    may_overload: Ints
    fed: Ints
    listed: Ints
    series: Floats
    demand_start: Ints
    demand_resource: Ints
    demand_node: Ints
    demand_mw: Floats
    demand_series: Ints
    shed_weight: Floats
    is_loss: Bools
    source_start: Ints
    source_resource: Ints
    capacity_mw: Floats
    source_series: Ints
    forms_grid: Bools
    tie_start: Ints
    tie: Ints
    tie_far: Ints
    tie_branch: Ints
    tie_rating_mw: Floats
    tie_series: Ints
    tie_rank: Ints
    closes_at: Ints
    store_place: Ints
    sheds_by_rule: bool


@dataclass(frozen=True, eq=False)
class EffectArrays(Bundle):
    """The resources that each effect takes away, and the ties that it may need, with whether they fail."""

    start: Ints
    resource: Ints
    amount: Floats
    switching: Ints
    needed_start: Ints
    needed: Ints
    fails: Bools


def effect_arrays(outages: Outages) -> EffectArrays:
    """Return the outages' effects in the form that the kernels read."""
    losses, cases = outages.losses, outages.tie_cases
    return EffectArrays(
        losses.start,
        losses.resource,
        losses.amount,
        outages.switching.astype(np.int64),
        np.cumsum([0, *(len(case.needed) for case in cases)]),
        np.array([tie for case in cases for tie in case.needed], np.int64),
        np.array([tie in case.failed for case in cases for tie in case.needed], bool),
    )


class Islands:
    """Masks by island: `is_tree` if radial and fed by one external grid alone, `is_dead` if unfed, else `is_meshed`.

    A dead one with load `is_meant_dead`, and is never switched in. One without is a spare busbar.
    """

    def __init__(self, grid: Grid) -> None:
        self._island, sources, branches = grid.island, grid.sources, grid.branches
        self.core_nodes = self.count(grid.radial.order[grid.radial.parent < 0])
        feeds = self.count(
            np.concatenate([sources.node[grid.is_infeed], grid.links.from_node, grid.links.to_node])
        )
        external = self.count(sources.node[(sources.table == "ext_grid") & (sources.series == CONSTANT)])
        self.is_dead = feeds == 0
        self.is_meant_dead = self.is_dead & (self.count(grid.demands.node[grid.peak_demand_mw > 0]) > 0)
        # An island that its own units hold up may be joined to a tree while both are live.
        ends = np.array([branches.from_node, branches.to_node])[:, ~branches.closed]
        joinable = self.count(ends[::-1][((feeds > 0) & (external == 0))[grid.island[ends]]])
        self.is_tree = (self.core_nodes == 1) & (feeds == 1) & (external == 1) & (joinable == 0)
        self.is_meshed = ~self.is_tree & ~self.is_dead

    def count(self, nodes: Ints) -> Ints:
        """Return how many of these nodes lie in each island."""
        return np.bincount(self._island[nodes], minlength=self._island.max() + 1)


def core_nodes(grid: Grid) -> Bools:
    """Return a mask of the nodes in the meshed core, which need a power flow."""
    return (grid.radial.parent[grid.radial.position] < 0) & Islands(grid).is_meshed[grid.island]


class _Feeds:
    """The branch or external grid that feeds each node, with its rating and the peak demand downstream."""

    def __init__(self, grid: Grid, islands: Islands) -> None:
        radial, sources = grid.radial, grid.sources
        self.feed = radial.edge.copy()
        self.rating_mw = np.append(grid.branches.rating_mw, 0.0)[self.feed]
        self.rating_mw[(self.feed == NONE) & islands.is_meshed[grid.island[radial.order]]] = np.inf
        roots = np.flatnonzero(grid.is_infeed & islands.is_tree[grid.island[sources.node]])
        self.feed[radial.position[sources.node[roots]]] = grid.first_source + roots
        self.rating_mw[radial.position[sources.node[roots]]] = sources.capacity_mw[roots]
        self.demand_start, self.demand = start, demand = _by_node(grid, grid.demands.node)
        self.series = np.append(grid.branches.rating_series, CONSTANT)[radial.edge]
        self.lowest_mw = self.rating_mw * grid.series.min(axis=0)[self.series]
        self.peak_mw = _peaks_mw(grid, demand, start[:-1], start[radial.end], self.lowest_mw)
        self.may_overload = np.flatnonzero(self.peak_mw > self.lowest_mw * (1 + 1e-9))


def _by_node(grid: Grid, nodes: Ints) -> tuple[Ints, Ints]:
    """Return where each tree position's entries start, and the order that sorts them by position."""
    position = grid.radial.position
    order = np.argsort(position[nodes], kind="stable")
    return np.searchsorted(position[nodes][order], np.arange(len(position) + 1)), order


def serves_by_structure(grid: Grid) -> bool:
    """Return whether the grid is all trees, and none can lose load with nothing failed."""
    islands = Islands(grid)
    return not islands.is_meshed.any() and not len(_Feeds(grid, islands).may_overload)


def needed_sources(grid: Grid) -> Ints:
    """Return the resource numbers of the embedded sources below a branch or an infeed that the peak load overloads."""
    may_overload, radial = _Feeds(grid, Islands(grid)).may_overload, grid.radial
    steps = np.zeros(len(radial.end) + 1)
    np.add.at(steps, may_overload, 1)
    np.add.at(steps, radial.end[may_overload], -1)
    is_below = np.cumsum(steps)[radial.position[grid.sources.node]] > 0
    return grid.first_source + np.flatnonzero(is_below & ~grid.is_infeed)


def forest_of(grid: Grid, outages: Outages) -> Forest:
    """Return the grid's trees, with their demands, sources and ties, in the form that the kernels read."""
    radial, islands, gear = grid.radial, Islands(grid), outages.switchgear
    sources, demands, position, feeds = grid.sources, grid.demands, radial.position, _Feeds(grid, islands)

    def place_of(resources: Ints) -> Ints:
        places = np.full(len(grid.intact) + 1, NONE)
        places[resources] = np.arange(len(resources))
        return places[:-1]

    demand = feeds.demand
    embedded = np.flatnonzero(~grid.is_infeed & ~core_nodes(grid)[sources.node])
    source_start, source = _by_node(grid, sources.node[embedded])
    source = embedded[source]

    ends = np.array([grid.branches.from_node, grid.branches.to_node])[:, gear.ties]
    tie = np.flatnonzero(~islands.is_meant_dead[grid.island[ends]].any(axis=0))
    tie_start, order = _by_node(grid, ends[:, tie].ravel())
    far = ends[::-1, tie].ravel()[order]
    is_beyond = (islands.is_dead & (islands.core_nodes > 1))[grid.island[far]] | np.tile(
        gear.is_transfer[tie], 2
    )[order]
    opens_at = np.where(gear.opens_remotely, Switching.REMOTE, np.where(gear.openable, Switching.ALL, NEVER))
    return Forest(
        radial.parent,
        radial.end,
        radial.root,
        feeds.feed,
        feeds.rating_mw,
        feeds.series,
        feeds.lowest_mw,
        np.append(gear.rank, len(gear.rank))[radial.edge],
        feeds.peak_mw,
        np.append(opens_at, NEVER)[radial.edge],
        feeds.may_overload,
        place_of(feeds.feed),
        place_of(grid.first_demand + demand),
        np.array(grid.series),
        feeds.demand_start,
        grid.first_demand + demand,
        position[demands.node[demand]],
        demands.p_mw[demand],
        demands.series[demand],
        demands.shed_weight[demand],
        demands.is_loss[demand],
        source_start,
        grid.first_source + source,
        np.append(np.minimum(sources.capacity_mw[source], 1e30), 0.0),
        sources.series[source],
        sources.forms_grid[source],
        tie_start,
        np.tile(tie, 2)[order],
        np.where(is_beyond, NONE, position[far]),
        gear.ties,
        grid.branches.rating_mw[gear.ties],
        grid.branches.rating_series[gear.ties],
        gear.rank[gear.ties],
        np.where(gear.closes_remotely, Switching.REMOTE, Switching.ALL).astype(np.int64),
        place_of(grid.first_source + source)[grid.first_source + grid.stores.source],
        grid.serves_locally,
    )


def _peaks_mw(grid: Grid, demand: Ints, first: Ints, end: Ints, rating_mw: Floats) -> Floats:
    """Return each subtree's peak MW: the sum of its demands' peaks, or if that exceeds the rating, their sum's peak."""
    p_mw, series = grid.demands.p_mw[demand], grid.demands.series[demand]
    reach_mw = np.append(0, np.cumsum(p_mw * grid.series.max(axis=0)[series]))
    # Customers who draw only a trace must not be lost in the rounding of that sum.
    peak_mw = np.maximum(reach_mw[end] - reach_mw[first], 1e-12 * (end > first))
    doubtful = np.flatnonzero((peak_mw > rating_mw) & (rating_mw > 0) & (not grid.time.is_constant))
    by_hour = grid.series.T.copy() if len(doubtful) else grid.series.T
    for part in np.array_split(doubtful, 1 + len(doubtful) * grid.time.rows // _HOURLY_ENTRIES):
        row, entry = ranges(first[part], (end - first)[part])
        by_series = sparse.csr_array((p_mw[entry], (row, series[entry])), shape=(len(part), len(by_hour)))
        peak_mw[part] = (by_series @ by_hour).max(axis=1, initial=0)
    return peak_mw
