"""The grid in the form that the compiled kernels read, and the scratch space that they write."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.bundles import Bundle
from gridrisk.grid.model import Grid

# A closed switch's susceptance, over the largest of any real branch. A larger one comes nearer to no impedance, and
# widens the range of the numbers. Chosen by judgement.
_SWITCH_STIFFNESS = 1e10
_UNLIMITED_MW = 1e30  # a finite stand-in for infinity, so that zero times it is zero


@dataclass(frozen=True, eq=False)
class Network(Bundle):
    """The arrays of a grid that the DC kernels read, with powers in MW. Nodes are numbered in elimination order."""

    from_node: Ints
    to_node: Ints
    susceptance: Floats
    shift: Floats
    rating: Floats  # with its rounding tolerance; see `exact_rating`
    exact_rating: Floats
    shifted: Ints  # the branches with a phase shift
    rated: Ints  # the branches whose rating follows a series
    rated_series: Ints
    source_node: Ints
    capacity: Floats
    source_series: Ints
    forms_grid: Bools
    store_source: Ints
    preferred_share: Floats  # of its capacity, at the yearly peak: where the search for a dispatch starts
    link_from: Ints
    link_to: Ints
    forward: Floats
    backward: Floats
    efficiency: Floats
    demand_node: Ints
    p_mw: Floats
    demand_series: Ints
    is_loss: Bools
    shed_weight: Floats
    series: Floats
    load_level: Floats  # by hour, total demand over its yearly peak
    # No source or link can be asked for more; capping them at it keeps the programs well scaled.
    ample_mw: float
    has_weights: bool
    has_losses: bool


@dataclass(frozen=True, eq=False)
class Point(Bundle):
    """An operating point, in MW, and the state that it is for."""

    available: Floats  # by resource
    is_bounded: Bools  # one flag: whether the next two hold
    least_lost: Floats  # by demand
    most_lost: Floats
    rating_factor: Floats  # by branch, in this hour
    island: Ints
    live: Bools  # by island
    capacity: Floats
    demand: Floats  # what is connected to a live island
    cut_off: Floats
    most_shed: Floats
    from_stores: Floats  # by island: what the plain dispatch need not supply
    output: Floats
    shed: Floats  # of `demand`
    sent: Floats  # by link, positive forward
    injection: Floats
    angle: Floats
    flow: Floats
    island_sums: Floats


class Limits(NamedTuple):
    """The stores' offers and the bounds on lost load for several states, a row for each. An array with no rows sets
    nothing.

    Attributes:
        store_mw: By store, the most that it can give if none of it has failed.
        least_lost_mw: By demand, the MW that stay off in any case; `most_lost_mw` is the most that may be lost.
    """

    store_mw: Floats = np.zeros((0, 0))
    least_lost_mw: Floats = np.zeros((0, 0))
    most_lost_mw: Floats = np.zeros((0, 0))

    @classmethod
    def of_stores(cls, store_mw: Floats | None) -> "Limits":
        """Return the limits with just these offers, for one state or by row; none for None."""
        return cls() if store_mw is None else cls(np.array(store_mw, ndmin=2, order="C"))

    def of_rows(self, rows: Ints | slice) -> "Limits":
        """Return the limits of some of the states."""
        return Limits(*(np.ascontiguousarray(each[rows]) if len(each) else each for each in self))


NO_LIMITS = Limits()


def network_of(grid: Grid, position: Ints) -> Network:
    """Return a grid's arrays for the kernels, with each node renumbered to its `position`."""
    branches, sources, links, demands = grid.branches, grid.sources, grid.links, grid.demands
    finite = np.isfinite(branches.susceptance_mw)
    stiff = _SWITCH_STIFFNESS * np.abs(branches.susceptance_mw[finite]).max(initial=1.0)
    level = np.append(grid.total_demand_mw, grid.total_demand_mw.mean())
    return Network(
        from_node=position[branches.from_node].astype(np.uint32),
        to_node=position[branches.to_node].astype(np.uint32),
        susceptance=np.where(finite, branches.susceptance_mw, stiff),
        shift=np.array(branches.shift_rad),
        rating=branches.rating_mw * (1 + 1e-9) + 1e-7,
        exact_rating=np.array(branches.rating_mw),
        shifted=np.flatnonzero(branches.shift_rad),
        rated=grid.hourly_rated,
        rated_series=branches.rating_series[grid.hourly_rated],
        source_node=position[sources.node].astype(np.uint32),
        capacity=np.minimum(sources.capacity_mw, _UNLIMITED_MW),
        source_series=sources.series.astype(np.uint32),
        forms_grid=np.array(sources.forms_grid),
        store_source=np.array(grid.stores.source, np.int64),
        preferred_share=np.zeros(len(sources)),
        link_from=position[links.from_node].astype(np.uint32),
        link_to=position[links.to_node].astype(np.uint32),
        forward=np.minimum(links.forward_mw, _UNLIMITED_MW),
        backward=np.minimum(links.backward_mw, _UNLIMITED_MW),
        efficiency=np.array(links.efficiency),
        demand_node=position[demands.node].astype(np.uint32),
        p_mw=np.array(demands.p_mw),
        demand_series=demands.series.astype(np.uint32),
        is_loss=np.array(demands.is_loss),
        shed_weight=demands.shed_weight / demands.shed_weight.max(initial=1e-300),
        series=np.ascontiguousarray(grid.series),
        load_level=level / max(level.max(), 1e-300),
        ample_mw=float(4 * (grid.total_demand_mw.max() + grid.stores.charge_mw.sum()) + 1),
        has_weights=len(np.unique(demands.shed_weight)) > 1,
        has_losses=bool(demands.is_loss.any()),
    )


def empty_point(grid: Grid) -> Point:
    """Return an unsolved operating point of the intact grid."""
    nodes, sources, demands = len(grid.nodes), len(grid.sources), len(grid.demands)
    return Point(
        available=grid.intact.copy(),
        is_bounded=np.zeros(1, dtype=bool),
        least_lost=np.zeros(demands),
        most_lost=np.zeros(demands),
        rating_factor=np.ones(len(grid.branches)),
        island=np.zeros(nodes, dtype=np.int64),
        live=np.zeros(nodes, dtype=bool),
        capacity=np.zeros(sources),
        demand=np.zeros(demands),
        cut_off=np.zeros(demands),
        most_shed=np.zeros(demands),
        from_stores=np.zeros(nodes),
        output=np.zeros(sources),
        shed=np.zeros(demands),
        sent=np.zeros(len(grid.links)),
        injection=np.zeros(nodes),
        angle=np.zeros(nodes),
        flow=np.zeros(len(grid.branches)),
        island_sums=np.zeros((nodes, 3)),
    )
