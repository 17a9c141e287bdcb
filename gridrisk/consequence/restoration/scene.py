"""Any grid in any state, as the search for a switching plan sees it: trees, with each meshed part as one node."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.radial.entries import graph_fields, roots_and_shed_mw, search_fields
from gridrisk.consequence.radial.forest import Islands, core_nodes
from gridrisk.consequence.radial.sweeps import NONE, Graph
from gridrisk.consequence.radial.switching import Feeders, Splits
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.grid.graph import components, trees
from gridrisk.grid.model import CONSTANT, Grid
from gridrisk.grid.ties import Switchgear

# Prices for `core.work`, which says how they were found. The last is by edge.
_SCENE_US, _SEARCH_US, _BY_SIZE_US, _TRIAL_US = 400, 80, 0.05, 0.02
TRACE = 1e-12  # of a source's power: enough for it to hold up an island, and to be worth a tie


class Powers(NamedTuple):
    """The MW of each demand and each source in some hour, and the values of the series for ratings."""

    demand_mw: Floats
    capacity_mw: Floats
    series: Floats


class Layout:
    """The facts about one grid's islands, supplies and ties that all its scenes share."""

    def __init__(self, grid: Grid, gear: Switchgear) -> None:
        self.grid, self.gear, islands = grid, gear, Islands(grid)
        self.is_core, self.is_external = core_nodes(grid), grid.sources.table == "ext_grid"
        self.has_own_feed = self.is_external & islands.is_tree[grid.island[grid.sources.node]]
        self.is_store = np.isin(np.arange(len(grid.sources)), grid.stores.source)
        self.is_meant_dead = islands.is_meant_dead[grid.island]
        self.stands_alone = (islands.count(grid.sources.node[self.is_external]) == 0)[grid.island]
        self._is_transfer = np.bincount(gear.ties, gear.is_transfer, len(grid.branches)) > 0
        self.ample_mw = float(4 * grid.total_demand_mw.max() + 1)
        nodes = grid.branches.from_node, grid.sources.node, grid.links.to_node
        self.island_of_resource = grid.island[np.concatenate(nodes)]

    def main_nodes(self, available: Floats) -> Bools:
        """Return a mask of the nodes that reach an external grid or, failing one, their island's strongest part."""
        grid, branches, sources = self.grid, self.grid.branches, self.grid.sources
        conducts, is_up = available[: len(branches)] > 0, available[grid.first_source : grid.first_link] > 0
        part = components(len(grid.nodes), branches.from_node[conducts], branches.to_node[conducts])
        is_main = np.zeros(len(part), dtype=bool)
        is_main[part[sources.node[self.is_external & is_up]]] = True
        if len(units := sources.node[own := grid.is_infeed & is_up & self.stands_alone[sources.node]]):
            strength_mw = np.bincount(part[units], np.minimum(sources.capacity_mw[own], self.ample_mw))
            units = units[np.argsort(-strength_mw[part[units]], kind="stable")]
            is_main[part[units[np.unique(grid.island[units], return_index=True)[1]]]] = True
        return is_main[part]

    def bus_transfers(self, available: Floats, ties: Ints) -> list[int]:
        """Return those of these ties that move a bay from a lost busbar to another of the same electrical node."""
        branches = self.grid.branches
        candidates, moved = ties[self._is_transfer[ties]], []
        if len(candidates):
            joins = np.isinf(branches.susceptance_mw) & (available[: len(branches)] > 0)
            node = components(len(self.grid.nodes), branches.from_node[joins], branches.to_node[joins])
            for tie in candidates.tolist():
                if (start := node[branches.from_node[tie]]) != (end := node[branches.to_node[tie]]):
                    node[node == start] = end
                    moved.append(tie)
        return moved


class Scene:
    """One state of the switches, with the `ties` that may be closed and, by branch, what is `openable`.

    `available` is by resource as the switches stand, and `if_closed` is the same with all ties closed.
    """

    def __init__(
        self, layout: Layout, available: Floats, if_closed: Floats, ties: Ints, openable: Bools
    ) -> None:
        self._layout, self._available = layout, available
        grid, branches, sources = layout.grid, layout.grid.branches, layout.grid.sources
        start, end, is_main = branches.from_node, branches.to_node, layout.main_nodes(available)
        up = np.flatnonzero(available[: len(branches)] > 0)
        external = np.flatnonzero(layout.is_external & (available[grid.first_source : grid.first_link] > 0))
        kept = layout.is_core & is_main
        kept[sources.node[external]] = True
        found = trees(len(kept), start[up], end[up], kept)
        in_mesh = (found.parent < 0)[found.position]
        is_inner = in_mesh[start[up]] & in_mesh[end[up]]
        self._node = node = components(len(kept), start[up[is_inner]], end[up[is_inner]])
        supply, up = int(node.max()) + 1, up[~is_inner]
        fed, feeding = np.unique(node[sources.node[external]], return_index=True)
        self._standing = np.flatnonzero(
            np.bincount(node[in_mesh & is_main], minlength=supply) * (np.bincount(fed, minlength=supply) == 0)
        )
        ties = self._useful(ties, is_main)
        self.joins_live_parts = bool(np.any(is_main[start[ties]] & is_main[end[ties]]))

        self.branch = branch = np.concatenate([up, ties, np.full(len(fed), NONE)])
        own, feeds = branch[branch != NONE], external[feeding]
        ends = np.append(node[start[own]], fed), np.append(node[end[own]], np.full(len(fed), supply))
        self._graph = Graph(*graph_fields(supply + 1, *ends))
        self.closed = np.repeat([True, False, True], [len(up), len(ties), len(fed)])
        may_open = openable[up] & branches.closed[up] & ~is_main[start[up]]
        self._operable = np.append(may_open, ~self.closed[len(up) :])
        self._rank = np.append(layout.gear.rank, len(branches))[branch]
        self._feeds, self._rating_mw = feeds, branches.rating_mw[own] * if_closed[own]
        self._rating_series = np.append(branches.rating_series, CONSTANT)[branch]
        self.can_switch = bool(len(ties))
        count_work(_SCENE_US + 4 * grid.size * _BY_SIZE_US)

    def _useful(self, ties: Ints, is_main: Bools) -> Ints:
        """Return the ties that may help. Two islands are joined only if one stands alone and has lost something."""
        layout, grid = self._layout, self._layout.grid
        ends = np.array([grid.branches.from_node[ties], grid.branches.to_node[ties]])
        is_lost = self._available[: grid.first_demand] < grid.intact[: grid.first_demand]
        has_lost = np.bincount(layout.island_of_resource, is_lost, len(is_main)) > 0
        is_needy = layout.stands_alone[ends] & has_lost[grid.island[ends]]
        may_join = is_needy.any(axis=0) & (self._node[ends[0]] != self._node[ends[1]])
        may_join &= grid.island[ends[0]] != grid.island[ends[1]]
        return ties[(~is_main[ends].all(axis=0) | may_join) & ~layout.is_meant_dead[ends].any(axis=0)]

    @cached_property
    def _link_mw(self) -> Floats:
        """The most MW that links can bring in at each node, if their other ends have it."""
        grid, links, nodes = self._layout.grid, self._layout.grid.links, len(self._graph.start) - 2
        limit_mw = np.minimum(np.append(links.forward_mw, links.backward_mw), self._layout.ample_mw)
        up = np.tile(self._available[grid.first_link : grid.first_demand], 2)
        return np.bincount(
            self._node[np.append(links.to_node, links.from_node)], limit_mw * up, nodes
        ).astype(float)

    def feeders(self, powers: Powers, most_lost_mw: Floats | None = None) -> Feeders:
        """Return the `Feeders` for the search at these powers. No demand should lose more than its `most_lost_mw`."""
        layout, grid, up, nodes = self._layout, self._layout.grid, self._available, len(self._link_mw)
        of_demand, of_source = self._node[grid.demands.node], self._node[grid.sources.node]
        connected_mw = powers.demand_mw * up[grid.first_demand : grid.first_tap]
        claimed_mw = 0 * connected_mw
        if most_lost_mw is not None:
            claimed_mw = np.clip(powers.demand_mw - most_lost_mw, 0, connected_mw) * ~grid.demands.is_loss
        own_mw = np.minimum(powers.capacity_mw, layout.ample_mw) * up[grid.first_source : grid.first_link]
        own_mw[layout.is_external] = 0
        capacity_mw = np.bincount(of_source, own_mw, nodes) + self._link_mw
        forms_grid = np.bincount(of_source, own_mw * grid.sources.forms_grid, nodes) + self._link_mw > 0
        capacity_mw[self._standing] = layout.ample_mw
        forms_grid[self._standing] = forms_grid[-1] = True
        by_node = (np.bincount(of_demand, mw, nodes).astype(float) for mw in (connected_mw, claimed_mw))
        feeds = self._feeds  # one with limited energy carries what it offers in this step
        feed_mw = np.where(layout.is_store[feeds], powers.capacity_mw[feeds], grid.sources.capacity_mw[feeds])
        feed_mw = np.where(layout.has_own_feed[feeds], feed_mw, np.inf) * up[grid.first_source + feeds]
        rating_mw = np.append(self._rating_mw, feed_mw) * powers.series[self._rating_series]
        return Feeders(
            self._graph,
            self._operable,
            self._rank,
            rating_mw,
            *by_node,
            capacity_mw.astype(float),
            forms_grid,
        )  # type: ignore[call-arg, misc]

    def search(self, feeders: Feeders, at_least: int = 1) -> tuple[Bools, Splits]:
        """Return a mask of the edges closed in the best configuration by radial flow, and all that were tried."""
        closed = self.closed.copy()
        splits = Splits(*search_fields(feeders, closed, at_least))
        count_work(_SEARCH_US + self._layout.grid.size * _BY_SIZE_US + splits.closed.size * _TRIAL_US)
        return closed, splits

    def operated(self, closed: Bools) -> tuple[int, ...]:
        """Return the branches that must be closed or opened to reach these positions."""
        return tuple(self.branch[closed != self.closed].tolist())

    def is_cut_off(self, feeders: Feeders, closed: Bools) -> Bools:
        """Return a mask of the demands that have failed themselves, or that no source reaches in these positions."""
        return self._swept(feeders, closed)[0] == 0

    def tree_loss_mw(self, feeders: Feeders, closed: Bools, powers: Powers) -> float:
        """Return the total lost MW in these positions if meshes had no limits. Under DC flow that is a lower bound."""
        connected, shed_mw = self._swept(feeders, closed)
        return float(powers.demand_mw @ ((1 - connected) * ~self._layout.grid.demands.is_loss) + shed_mw)

    def _swept(self, feeders: Feeders, closed: Bools) -> tuple[Floats, float]:
        """Return each demand's fraction that is in service and reaches a source, and the total MW shed for ratings."""
        grid, draw_mw = self._layout.grid, feeders.demand_mw - feeders.capacity_mw
        root, shed_mw = roots_and_shed_mw(self._graph, closed, feeders.forms_grid, feeders.rating_mw, draw_mw)
        is_live = root[self._node[grid.demands.node]] != NONE
        return self._available[grid.first_demand : grid.first_tap] * is_live, shed_mw
