"""The meshed core by itself, with each tree as load at its root."""

from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED, DcSolver
from gridrisk.consequence.radial.forest import core_nodes
from gridrisk.consequence.states import membership
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.model import CONSTANT, Demands, Grid, Rows
from gridrisk.grid.outages import Losses, Outages

_LEAST_DRAW_MW = 1e-5  # so that a root whose customers draw only a trace is still seen to be cut off
Some = TypeVar("Some", bound=Rows)


def _some(rows: Some, chosen: Ints, **changed: np.ndarray) -> Some:
    return replace(
        rows, **{column.name: getattr(rows, column.name)[chosen] for column in fields(rows)} | changed
    )


@dataclass(frozen=True)
class Core:
    """`grid` has a demand for each root and series.

    Attributes:
        nodes: Their numbers in the whole grid.
        resources: The same for its branches, sources and links.
        demand: By demand of the whole grid, the one here that it is a part of; -1 in islands that are trees.
    """

    grid: Grid
    nodes: Ints
    resources: Ints
    demand: Ints

    def touched_by(self, outages: Outages) -> Bools:
        """By effect."""
        return np.diff(outages.lost[:, self.resources].indptr) > 0


def core_of(grid: Grid) -> Core | None:
    is_core, radial = core_nodes(grid), grid.radial
    if not is_core.any():
        return None
    number, branches, sources, links, demands = (
        np.cumsum(is_core) - 1,
        grid.branches,
        grid.sources,
        grid.links,
        grid.demands,
    )
    branch = np.flatnonzero(is_core[branches.from_node] & is_core[branches.to_node])
    source, root = (
        np.flatnonzero(is_core[sources.node]),
        radial.order[radial.root[radial.position[demands.node]]],
    )
    own = np.flatnonzero(is_core[root])
    keys = (root[own] * grid.series.shape[1] + demands.series[own]) * 2 + demands.is_loss[own]
    _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
    demand, none = np.full(len(demands), -1), np.zeros(0, np.int64)
    demand[own] = merged

    def summed(values: Floats) -> Floats:
        return np.bincount(merged, values[own], len(first)).astype(float)

    core = Grid(
        _some(grid.nodes, np.flatnonzero(is_core)),
        _some(
            branches,
            branch,
            from_node=number[branches.from_node[branch]],
            to_node=number[branches.to_node[branch]],
        ),
        _some(sources, source, node=number[sources.node[source]]),
        _some(grid.stores, none),
        replace(links, from_node=number[links.from_node], to_node=number[links.to_node]),
        _some(
            demands,
            own[first],
            node=number[root[own[first]]],
            p_mw=summed(demands.p_mw),
            customers=summed(demands.customers),
            shed_weight=np.ones(len(first)),
        ),
        _some(grid.switches, none),
        grid.series,
        grid.time,
    )
    resources = np.concatenate(
        [branch, grid.first_source + source, np.arange(grid.first_link, grid.first_demand)]
    )
    return Core(core, np.flatnonzero(is_core), resources, demand)


class CoreCheck:
    """Whether the core can supply what the trees draw, with no help from their generation and no switching."""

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
        self._ample_mw = peak_mw + 2 * peak_mw.max() + 2 * _LEAST_DRAW_MW
        self._solver.set_demands(self._ample_mw)

    def supplies(self, states: Ints, hours: Ints, moved_mw: Floats) -> Bools:
        """`moved_mw` is by state and node of the core."""
        grid, usual_mw = self._solver.grid, (self._by_series @ self._solver.grid.series[hours].T).T
        draw_mw = np.where(
            usual_mw + moved_mw > 1e-9 * usual_mw, np.maximum(usual_mw + moved_mw, _LEAST_DRAW_MW), 0
        )
        idle = sparse.csr_array(np.maximum(1 - draw_mw / self._ample_mw, 0))
        taken = sparse.hstack([membership(states, self._taken.shape[0]) @ self._taken, idle], format="csr")
        losses = Losses(
            taken.indptr.astype(np.int64), taken.indices.astype(np.int64), taken.data, grid.intact
        )
        lost_mw, solved_by = self._solver.solve_many(losses, np.arange(len(states))[:, None], hours)
        short_mw = draw_mw - (self._ample_mw - lost_mw.toarray())
        return np.all(short_mw < _LEAST_DRAW_MW / 100, axis=1) & (solved_by != FAILED)
