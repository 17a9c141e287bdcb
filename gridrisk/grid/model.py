"""A network as plain read-only arrays. Nothing here needs pandapower.

Branches, sources, links and demands are numbered in one sequence, as *resources*: an outage is a
list of resources and how much of each is lost. A last block stands for the branches' tap changers.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints, Texts
from gridrisk.core.errors import some_of
from gridrisk.grid.graph import Trees, components, trees
from gridrisk.grid.time_base import TimeBase, one_year

CONSTANT = 0  # the series that is 1 in every hour
COMMON_FACTOR = 1  # the series that scales all demands without one of their own
# From this voltage up a network is taken as transmission, and below it as feeders. The boundary decides where
# breakers are implied. Chosen by judgement.
TRANSMISSION_KV = 60


@dataclass(frozen=True)
class Rows:
    """Arrays of equal length; each row comes from the pandapower element (`table`, `index`)."""

    table: Texts
    index: Ints

    def __post_init__(self) -> None:
        for column in fields(self):
            getattr(self, column.name).flags.writeable = False

    def __len__(self) -> int:
        return len(self.index)

    def only(self, rows: Ints) -> Self:
        """Return a table of just these rows."""
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def label(self, row: int | np.integer) -> str:
        """Return a row's element as "table:index"."""
        return f"{self.table[row]}:{self.index[row]}"

    def some(self, chosen: Bools, most: int = 8) -> str:
        """Return the labels of the first few chosen rows, for a message."""
        return some_of(dict.fromkeys(map(self.label, np.flatnonzero(chosen))), most)

    @cached_property
    def rows_of(self) -> dict[tuple[str, int], list[int]]:
        """The rows of each element, by (table, index)."""
        found: dict[tuple[str, int], list[int]] = {}
        for row, element in enumerate(zip(self.table.tolist(), self.index.tolist(), strict=True)):
            found.setdefault(element, []).append(row)
        return found


@dataclass(frozen=True)
class Nodes(Rows):
    """Buses in the net's order, then the star points of three-winding transformers, then DC buses."""

    vn_kv: Floats
    in_service: Bools
    implies_breakers: Bools  # the bus stands for a substation whose switchgear is not drawn
    balancing_area: Ints  # each serves its own load first; all zero if a shortage is shared


@dataclass(frozen=True)
class Branches(Rows):
    """The AC branches and bus-to-bus switches, with flow = susceptance x (angle at from - angle at to - shift).
    Those out of service are listed only as ties."""

    from_node: Ints
    to_node: Ints
    from_side: Texts  # as a fleet row names that end; empty at a star point or a switch
    to_side: Texts
    susceptance_mw: Floats  # per radian; infinite where there is no impedance
    shift_rad: Floats
    rating_mw: Floats  # times its series
    rating_series: Ints
    circuits: Ints  # side by side, as pandapower's `parallel`
    closed: Bools  # false for a tie: a branch that an open switch keeps from conducting
    in_service: Bools


@dataclass(frozen=True)
class Sources(Rows):
    """The elements that can give power: generators, external grids, storage and negative loads."""

    node: Ints
    capacity_mw: Floats  # times its series
    series: Ints
    scheduled_mw: Floats
    forms_grid: Bools  # can hold up an island alone
    is_dispatched: Bools  # follows the load, and has a reactive range
    is_large: Bools  # large beside the total demand, and so not counted as embedded generation


@dataclass(frozen=True)
class Stores(Rows):
    """The energy data of the sources that are storage, or have a limit on their energy or running hours."""

    source: Ints
    discharge_mw: Floats
    charge_mw: Floats
    energy_mwh: Floats  # usable
    initial_mwh: Floats
    efficiency: Floats  # round trip, applied on charging
    inflow_mw: Floats  # times its series
    inflow_series: Ints
    period: Texts  # "day", "week", "month" or "year" if its energy or hours are renewed in each; else empty
    has_budget: Bools  # it then holds `budget_mwh` and that period's inflow
    budget_mwh: Floats  # by store and month
    call_h: Floats  # the most hours that it runs in a period


@dataclass(frozen=True)
class Links(Rows):
    """Controllable transfers. Limits hold at the sending end."""

    from_node: Ints
    to_node: Ints
    forward_mw: Floats
    backward_mw: Floats
    efficiency: Floats
    scheme: Ints  # equal throughout a DC grid
    pole: Ints  # equal along one pole's conductors
    station: Ints  # equal for converters that share a DC bus
    needs: np.ndarray  # the DC buses, return lines and earths without which it carries nothing; or None

    @cached_property
    def rows_needing(self) -> dict[tuple[str, int], list[int]]:
        """The rows that are lost with each element: its own, and those that need it."""
        found = {element: list(rows) for element, rows in self.rows_of.items()}
        for row, needs in enumerate(self.needs):
            for element in dict.fromkeys(needs or ()):
                found.setdefault(element, []).append(row)
        return found


@dataclass(frozen=True)
class Demands(Rows):
    """The elements that take power: loads, motors, equivalents, negative generation and shunts' losses."""

    name: np.ndarray  # of Python strings, which keep users' text whole
    node: Ints
    p_mw: Floats  # times its series
    series: Ints
    is_loss: Bools  # a shunt's conductance: served first while it is live, and never lost load
    shed_weight: Floats  # of two ways to shed the same MW, the one with the lower weights is chosen
    customers: Floats
    voll_per_mwh: Floats  # NaN if not given
    sector: Texts


@dataclass(frozen=True)
class Switches(Rows):
    """The net's switches, with what each can do in protection and restoration."""

    node: Ints
    element_table: Texts  # "bus" for a switch between two buses
    element_index: Ints
    closed: Bools
    interrupts: Bools  # a breaker or a fuse
    is_fuse: Bools
    recloses: Bools
    saves_fuses: Bools  # trips before the fuses behind it melt
    remote: Bools
    by_hand: Bools  # a fuse, or said not to be remote-controlled
    success_probability: Floats  # of closing it as a tie


@dataclass(frozen=True)
class Grid:
    """A whole network as read-only arrays.

    `series` has hourly factors on powers and ratings, a column for each series. Its rows are those of `time`, and then
    one of yearly means.
    """

    nodes: Nodes
    branches: Branches
    sources: Sources
    stores: Stores
    links: Links
    demands: Demands
    switches: Switches
    series: Floats
    time: TimeBase

    @property
    def first_source(self) -> int:
        """The resource number of the first source."""
        return len(self.branches)

    @property
    def first_link(self) -> int:
        """The resource number of the first link."""
        return self.first_source + len(self.sources)

    @property
    def first_demand(self) -> int:
        """The resource number of the first demand."""
        return self.first_link + len(self.links)

    @property
    def first_tap(self) -> int:
        """The resource number of the first branch's tap changer."""
        return self.first_demand + len(self.demands)

    @property
    def size(self) -> int:
        """The number of nodes, branches, sources, links and demands, as a measure of the work to solve a state."""
        return len(self.nodes) + self.first_tap

    @cached_property
    def intact(self) -> Floats:
        """The available fraction of each resource with nothing failed: 0 for an open tie, and else 1."""
        return np.concatenate([self.branches.closed, np.ones(self.first_tap)])

    @cached_property
    def island(self) -> Ints:
        """The island of each node, with nothing failed."""
        return self._joined_by(self.branches.closed)

    @cached_property
    def station(self) -> Ints:
        """The substation of each node: a label that is equal for those that switches and transformers join."""
        return self._joined_by(np.isin(self.branches.table, ("switch", "trafo", "trafo3w")))

    def _joined_by(self, branches: Bools) -> Ints:
        """Return a label for each node, the same for those that these branches join."""
        return components(len(self.nodes), self.branches.from_node[branches], self.branches.to_node[branches])

    @cached_property
    def is_infeed(self) -> Bools:
        """A mask of the main sources: external grids, large grid-forming units, and, in an island that has neither,
        all that form the grid."""
        sources, island = self.sources, self.island[self.sources.node]
        main = (sources.table == "ext_grid") | (sources.forms_grid & sources.is_large)
        return main | (sources.forms_grid & ~np.isin(island, island[main]))

    @cached_property
    def radial(self) -> Trees:
        """The grid as radial trees on a core. The core has the meshes, infeeds, links and the paths between them."""
        kept = np.zeros(len(self.nodes), dtype=bool)
        kept[
            np.concatenate([self.sources.node[self.is_infeed], self.links.from_node, self.links.to_node])
        ] = True
        return self.trees_around(kept)

    def trees_around(self, kept: Bools) -> Trees:
        """Return the trees that hang on the meshes and on these nodes. Their edges are branches."""
        branches, closed = self.branches, np.flatnonzero(self.branches.closed)
        found = trees(len(kept), branches.from_node[closed], branches.to_node[closed], kept)
        return found._replace(edge=np.append(closed, -1)[found.edge])

    @cached_property
    def position_below(self) -> Ints:
        """The position in `radial` of the node that each branch feeds; -1 for ties and in the core."""
        below = np.full(len(self.branches) + 1, -1)
        below[self.radial.edge] = np.arange(len(self.nodes))
        return below[:-1]

    @cached_property
    def feeder(self) -> Ints:
        """The feeder of each node, from 0, or -1. A feeder is a part that lines below TRANSMISSION_KV lead to from a
        supply station.

        A supply station has a higher voltage or an external grid; or, in an island with neither, an infeed.
        """
        branches, sources = self.branches, self.sources
        supplying = np.append(
            np.flatnonzero(self.nodes.vn_kv >= TRANSMISSION_KV), sources.node[sources.table == "ext_grid"]
        )
        others = sources.node[self.is_infeed]
        supplying = np.append(supplying, others[~np.isin(self.island[others], self.island[supplying])])
        station = self._joined_by(
            branches.closed & (self.station[branches.from_node] == self.station[branches.to_node])
        )
        is_out = ~np.isin(station, station[supplying]) & np.isin(self.island, self.island[supplying])
        part = self._joined_by(branches.closed & is_out[branches.from_node] & is_out[branches.to_node])
        feeder = np.full(len(self.nodes), -1)
        feeder[is_out] = np.unique(part[is_out], return_inverse=True)[1]
        return feeder

    def resource_label(self, resource: int | np.integer) -> str:
        """Return a resource's element as "table:index"."""
        blocks = (
            (self.first_tap, self.branches),
            (self.first_demand, self.demands),
            (self.first_link, self.links),
            (self.first_source, self.sources),
            (0, self.branches),
        )
        first, rows = next(block for block in blocks if resource >= block[0])
        return rows.label(resource - first)

    def demand_mw(self, hour: int) -> Floats:
        """Return each demand's MW in that hour."""
        return self.demands.p_mw * self.series[hour, self.demands.series]

    def capacity_mw(self, hour: int) -> Floats:
        """Return each source's capacity in that hour, in MW."""
        return self.sources.capacity_mw * self.series[hour, self.sources.series]

    def rating_mw(self, hour: int) -> Floats:
        """Return each branch's rating in that hour."""
        return self.branches.rating_mw * self.series[hour, self.branches.rating_series]

    @cached_property
    def lowest_rating_mw(self) -> Floats:
        """Each branch's lowest rating in any hour."""
        return self.branches.rating_mw * self.series.min(axis=0)[self.branches.rating_series]

    @cached_property
    def hourly_rated(self) -> Ints:
        """The branches whose rating changes with the hour."""
        return np.flatnonzero(
            (self.branches.rating_series != CONSTANT) & np.isfinite(self.branches.rating_mw)
        )

    @cached_property
    def net_load_terms(self) -> tuple[Ints, Ints, Floats]:
        """The nodes' net loads as three arrays by term: its node, its series, and the MW that the series multiplies.

        Demands are positive. Variable sources are negative, and so is half of an hourly rating at each of its ends.
        """
        demands, sources, branches, rated = self.demands, self.sources, self.branches, self.hourly_rated
        varies = (sources.series != CONSTANT) & np.isfinite(sources.capacity_mw)
        return (
            np.concatenate(
                [demands.node, sources.node[varies], branches.from_node[rated], branches.to_node[rated]]
            ),
            np.concatenate(
                [demands.series, sources.series[varies], np.tile(branches.rating_series[rated], 2)]
            ),
            np.concatenate(
                [demands.p_mw, -sources.capacity_mw[varies], np.tile(-branches.rating_mw[rated] / 2, 2)]
            ),
        )

    @cached_property
    def serves_locally(self) -> bool:
        """Whether each area serves its own load before it exports."""
        return bool(self.nodes.balancing_area.any())

    def _total_mw(self, series: Ints, powers_mw: Floats) -> Floats:
        """Return the sum of some powers in each hour, each times its own series."""
        return self.series[:-1] @ np.bincount(series, powers_mw, self.series.shape[1])

    @cached_property
    def total_demand_mw(self) -> Floats:
        """The total demand in each hour, in MW."""
        return self._total_mw(self.demands.series, self.demands.p_mw)

    @cached_property
    def peak_demand_mw(self) -> Floats:
        """The most MW that each demand can lose."""
        return self.demands.p_mw * self.series.max(axis=0)[self.demands.series] * ~self.demands.is_loss

    @cached_property
    def stress_mw(self) -> Floats:
        """The net load in each hour, in MW: total demand less the capacity of variable generation."""
        varies = self.sources.series != CONSTANT
        return self.total_demand_mw - self._total_mw(
            self.sources.series[varies], self.sources.capacity_mw[varies]
        )

    @cached_property
    def is_daily_peak(self) -> Bools:
        """A mask of the hours that are the first with their day's highest demand."""
        by_day = self.total_demand_mw.reshape(-1, 24)
        return (np.arange(24) == by_day.argmax(axis=1)[:, None]).ravel()

    @cached_property
    def peak_hour(self) -> int:
        """The hour with the highest net load: demand less variable generation."""
        return int(np.argmax(self.stress_mw))

    @property
    def follows_one_factor(self) -> bool:
        """Whether hours differ only by one factor on demand. Curtailment is then convex in that factor."""
        is_steady = np.all(self.sources.series == CONSTANT) and not len(self.hourly_rated)
        return bool(is_steady and np.all(self.demands.series <= COMMON_FACTOR))

    def with_load_scaled(self, factor: float | Floats) -> "Grid":
        """Return the grid with its demands, but not its shunts' losses, times one factor or one for each."""
        scaled = np.where(self.demands.is_loss, 1.0, factor) * self.demands.p_mw
        return replace(self, demands=replace(self.demands, p_mw=scaled))

    @property
    def rated_capacity_mw(self) -> Floats:
        """The power rating of each source, also of a store whose capacity is zero until a simulation offers it."""
        rated_mw = self.sources.capacity_mw.copy()
        np.maximum.at(rated_mw, self.stores.source, self.stores.discharge_mw)
        return rated_mw

    def at_its_worst(self) -> "Grid":
        """Return the grid at constant load, with each demand at its highest and each source and rating at its
        lowest."""
        return self.held_at(self.series.max(axis=0), self.series.min(axis=0))

    def held_at(self, of_demands: Floats, of_supply: Floats) -> "Grid":
        """Return the grid at constant load, with each series fixed at one value. Both arguments are by series.

        Demands take their factor from `of_demands`, and sources and ratings from `of_supply`.
        """
        rating_mw = self.branches.rating_mw * of_supply[self.branches.rating_series]
        return replace(
            self.with_ratings(rating_mw),
            demands=replace(self.demands, p_mw=self.demands.p_mw * of_demands[self.demands.series]),
            sources=replace(
                self.sources, capacity_mw=self.sources.capacity_mw * of_supply[self.sources.series]
            ),
            series=np.ones_like(self.series[:2]),
            time=one_year(1),
        )

    def with_ratings(self, rating_mw: Floats) -> "Grid":
        """Return the grid with these branch ratings, in MW."""
        return replace(self, branches=replace(self.branches, rating_mw=rating_mw))

    def with_capacities(self, sources: Ints, capacity_mw: Floats) -> "Grid":
        """Return the grid with these capacities for these sources."""
        all_mw = self.sources.capacity_mw.copy()
        all_mw[sources] = capacity_mw
        return replace(self, sources=replace(self.sources, capacity_mw=all_mw))
