"""The meshed core by itself, with each tree as load at its root."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED, DcSolver
from gridrisk.consequence.radial.forest import core_nodes
from gridrisk.consequence.states import membership
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.model import CONSTANT, Demands, Grid
from gridrisk.grid.outages import Losses, Outages

# So that a root whose customers draw only a trace is still seen to be cut off. It must be above the solver's
# tolerance, and below any real load. Chosen by judgement.
_MIN_DRAW_MW = 1e-5


@dataclass(frozen=True)
class Core:
    """A grid's core as a `grid` of its own, with the trees' demands moved to their roots and merged by kind.

    Attributes:
        nodes: Their numbers in the whole grid.
        resources: The same for its branches, sources and links.
        demand: By demand of the whole grid, the one here that it is a part of; -1 in islands that are trees.
    """

    grid: Grid
    nodes: Ints
    resources: Ints
    demand: Ints


def core_of(grid: Grid) -> Core | None:
    """Return the part that needs a power flow, without the trees' generation; None if the grid is all trees."""
    is_core, radial = core_nodes(grid), grid.radial
    if not is_core.any():
        return None
    root, kind = radial.root_nodes, 2 * grid.demands.series + grid.demands.is_loss
    return folded(grid, np.where(is_core[root], root, -1), np.flatnonzero(is_core[grid.sources.node]), kind)


def folded(grid: Grid, root: Ints, source: Ints, demand_kind: Ints) -> Core:
    """Return the grid with each node's demands moved to its `root` node, or left out where that is -1.

    Only the sources in `source` are kept. Demands with the same root and the same `demand_kind` are merged.
    """
    is_core, branches, links, demands = root == np.arange(len(root)), grid.branches, grid.links, grid.demands
    number = np.append(np.cumsum(is_core) - 1, -1)[root]
    branch = np.flatnonzero(is_core[branches.from_node] & is_core[branches.to_node])
    own, none = np.flatnonzero(root[demands.node] >= 0), np.zeros(0, np.int64)
    keys = root[demands.node[own]] * (demand_kind.max(initial=0) + 1) + demand_kind[own]
    _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
    demand = np.full(len(demands), -1)
    demand[own] = merged
    p_mw, customers = (
        np.bincount(merged, each[own], len(first)).astype(float) for each in (demands.p_mw, demands.customers)
    )
    inner = branches.only(branch)
    core = Grid(
        grid.nodes.only(np.flatnonzero(is_core)),
        replace(inner, from_node=number[inner.from_node], to_node=number[inner.to_node]),
        replace(grid.sources.only(source), node=number[grid.sources.node[source]]),
        grid.stores.only(none),
        replace(links, from_node=number[links.from_node], to_node=number[links.to_node]),
        replace(
            demands.only(own[first]), node=number[demands.node[own[first]]], p_mw=p_mw, customers=customers
        ),
        grid.switches.only(none),
        grid.series,
        grid.time,
    )
    resources = np.concatenate(
        [branch, grid.first_source + source, np.arange(grid.first_link, grid.first_demand)]
    )
    return Core(core, np.flatnonzero(is_core), resources, demand)


class CoreCheck:
    """The check that the core can supply what the trees draw, with no help from their generation and no switching."""

    def __init__(self, core: Core, outages: Outages) -> None:
        grid, count = core.grid, len(core.nodes)
        self._taken = outages.lost[:, core.resources]
        self._by_series = sparse.csr_array(
            (grid.demands.p_mw, (grid.demands.node, grid.demands.series)), shape=(count, grid.series.shape[1])
        )
        peak_mw = self._by_series @ grid.series.max(axis=0)
        blank, nodes, zeros = np.full(count, ""), np.arange(count), np.zeros(count)
        series, is_loss = np.full(count, CONSTANT), np.zeros(count, dtype=bool)
        demands = Demands(
            blank, nodes, blank, nodes, peak_mw, series, is_loss, zeros + 1, zeros, zeros, blank
        )
        self._solver = DcSolver(replace(grid, demands=demands))
        # Each node has one ample demand, of which a state takes away all but what is drawn.
        self._ample_mw = peak_mw + 2 * peak_mw.max() + 2 * _MIN_DRAW_MW
        self._solver.set_demands(self._ample_mw)

    def supplies(self, states: Ints, hours: Ints, moved_mw: Floats) -> Bools:
        """Return a mask of the states in which the core supplies all that is drawn. `moved_mw` is the change from
        the usual draw, by state and node of the core."""
        grid, usual_mw = self._solver.grid, (self._by_series @ self._solver.grid.series[hours].T).T
        draw_mw = np.where(
            usual_mw + moved_mw > 1e-9 * usual_mw, np.maximum(usual_mw + moved_mw, _MIN_DRAW_MW), 0
        )
        idle = sparse.csr_array(np.maximum(1 - draw_mw / self._ample_mw, 0))
        taken = sparse.hstack([membership(states, self._taken.shape[0]) @ self._taken, idle], format="csr")
        losses = Losses(
            taken.indptr.astype(np.int64), taken.indices.astype(np.int64), taken.data, grid.intact
        )
        lost_mw, solved_by = self._solver.solve_many(losses, np.arange(len(states))[:, None], hours)
        short_mw = draw_mw - (self._ample_mw - lost_mw.toarray())
        return np.all(short_mw < _MIN_DRAW_MW / 100, axis=1) & (solved_by != FAILED)
