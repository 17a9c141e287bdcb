"""A network as plain read-only arrays. Nothing here needs pandapower.

Branches, sources, links and demands are numbered in one sequence, as *resources*: an outage is a
list of resources and how much of each is lost. A last block stands for the branches' tap changers.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints, Texts
from gridrisk.core.errors import some_of
from gridrisk.grid.time_base import TimeBase

CONSTANT = 0  # the series that is 1 in every hour
COMMON_FACTOR = 1  # the series that scales all demands without one of their own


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

    def label(self, row: int | np.integer) -> str:
        return f"{self.table[row]}:{self.index[row]}"

    def some(self, chosen: Bools, most: int = 8) -> str:
        """The first few of the chosen rows, for a message."""
        return some_of(dict.fromkeys(map(self.label, np.flatnonzero(chosen))), most)

    @cached_property
    def rows_of(self) -> dict[tuple[str, int], list[int]]:
        found: dict[tuple[str, int], list[int]] = {}
        for row, element in enumerate(zip(self.table.tolist(), self.index.tolist(), strict=True)):
            found.setdefault(element, []).append(row)
        return found


@dataclass(frozen=True)
class Nodes(Rows):
    """Buses in the net's order, then the star points of three-winding transformers, then DC buses."""

    vn_kv: Floats
    in_service: Bools


@dataclass(frozen=True)
class Branches(Rows):
    """flow = susceptance x (angle at from - angle at to - shift). Only those in service are listed."""

    from_node: Ints
    to_node: Ints
    from_side: Texts  # as a fleet row names that end; empty at a star point or a switch
    to_side: Texts
    susceptance_mw: Floats  # per radian; infinite where there is no impedance
    shift_rad: Floats
    rating_mw: Floats
    closed: Bools  # false for a tie: a branch that an open switch keeps from conducting


@dataclass(frozen=True)
class Sources(Rows):
    node: Ints
    capacity_mw: Floats  # times its series
    series: Ints
    scheduled_mw: Floats
    forms_grid: Bools  # can hold up an island alone


@dataclass(frozen=True)
class Stores(Rows):
    """The energy side of the sources that are storage."""

    source: Ints
    discharge_mw: Floats
    charge_mw: Floats
    energy_mwh: Floats  # usable
    initial_mwh: Floats
    efficiency: Floats  # round trip, applied on charging


@dataclass(frozen=True)
class Links(Rows):
    """Controllable transfers. Limits hold at the sending end."""

    from_node: Ints
    to_node: Ints
    forward_mw: Floats
    backward_mw: Floats
    efficiency: Floats


@dataclass(frozen=True)
class Demands(Rows):
    name: np.ndarray  # of Python strings, which keep users' text whole
    node: Ints
    p_mw: Floats  # times its series
    series: Ints
    is_loss: Bools  # a shunt's conductance: served first while it is live, and never lost load
    shed_weight: Floats  # among equal totals, lighter demands are shed first
    customers: Floats
    voll_per_mwh: Floats  # NaN if not given
    sector: Texts


@dataclass(frozen=True)
class Switches(Rows):
    node: Ints
    element_table: Texts  # "bus" for a switch between two buses
    element_index: Ints
    closed: Bools
    interrupts: Bools  # a breaker or a fuse
    remote: Bools


@dataclass(frozen=True)
class Grid:
    """`series` has the rows of `time`, then a row of yearly means."""

    nodes: Nodes
    branches: Branches
    sources: Sources
    stores: Stores
    links: Links
    demands: Demands
    switches: Switches
    series: Floats

    @property
    def time(self) -> TimeBase:
        return TimeBase(len(self.series) - 1)

    @property
    def first_source(self) -> int:
        return len(self.branches)

    @property
    def first_link(self) -> int:
        return self.first_source + len(self.sources)

    @property
    def first_demand(self) -> int:
        return self.first_link + len(self.links)

    @property
    def first_tap(self) -> int:
        return self.first_demand + len(self.demands)

    @property
    def size(self) -> int:
        """A measure of the work that one state takes."""
        return len(self.nodes) + self.first_tap

    @cached_property
    def intact(self) -> Floats:
        """The available part of every resource with nothing failed."""
        return np.concatenate([self.branches.closed, np.ones(self.first_tap)])

    def resource_label(self, resource: int | np.integer) -> str:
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
        return self.demands.p_mw * self.series[hour, self.demands.series]

    def capacity_mw(self, hour: int) -> Floats:
        return self.sources.capacity_mw * self.series[hour, self.sources.series]

    def _total_mw(self, series: Ints, powers_mw: Floats) -> Floats:
        return self.series[:-1] @ np.bincount(series, powers_mw, self.series.shape[1])

    @cached_property
    def total_demand_mw(self) -> Floats:
        return self._total_mw(self.demands.series, self.demands.p_mw)

    @cached_property
    def peak_demand_mw(self) -> Floats:
        """By demand, the most that it can lose."""
        return self.demands.p_mw * self.series.max(axis=0)[self.demands.series] * ~self.demands.is_loss

    @cached_property
    def stress_mw(self) -> Floats:
        """Demand less variable generation, by hour."""
        varies = self.sources.series != CONSTANT
        return self.total_demand_mw - self._total_mw(
            self.sources.series[varies], self.sources.capacity_mw[varies]
        )

    @property
    def peak_hour(self) -> int:
        return int(np.argmax(self.stress_mw))

    @property
    def follows_one_factor(self) -> bool:
        """True if hours differ only by one factor on demand. Curtailment is then convex in that factor."""
        return bool(np.all(self.demands.series <= COMMON_FACTOR) and np.all(self.sources.series == CONSTANT))

    def with_load_scaled(self, factor: float) -> "Grid":
        scaled = np.where(self.demands.is_loss, 1.0, factor) * self.demands.p_mw
        return replace(self, demands=replace(self.demands, p_mw=scaled))

    def at_its_worst(self) -> "Grid":
        """At constant load, with each demand at its highest and each source at its lowest."""
        highest, lowest = self.series.max(axis=0), self.series.min(axis=0)
        return replace(
            self,
            demands=replace(self.demands, p_mw=self.demands.p_mw * highest[self.demands.series]),
            sources=replace(self.sources, capacity_mw=self.sources.capacity_mw * lowest[self.sources.series]),
            series=np.ones_like(self.series[:2]),
        )

    def with_ratings(self, rating_mw: Floats) -> "Grid":
        return replace(self, branches=replace(self.branches, rating_mw=rating_mw))
