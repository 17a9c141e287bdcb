"""Contingencies: outages grouped by what they take out of service. Cut sets are made of these groups."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.model import CONSTANT, Grid
from gridrisk.grid.outages import Outages
from gridrisk.simulation.sampling.draws.placement import stand_in_chance


@dataclass(frozen=True)
class Effects:
    """The contingencies of a model, called *effects* in the code: groups of outages that take away the same.

    Each derating is a contingency by itself, since two add up.

    A *unit outage* takes away nothing but sources or links. Its harm is nearly linear in the capacity lost. All others
    are *network outages*.
    """

    grid: Grid
    outages: Outages

    def __len__(self) -> int:
        return len(self.probability)

    @cached_property
    def lost(self) -> sparse.csr_array:
        """By outage and resource, the part that is taken away."""
        return self.outages.lost[self.outages.effect]

    @cached_property
    def of_outage(self) -> Ints:
        """The contingency of each outage."""
        derates = (self.lost.sum(axis=1) < np.diff(self.lost.indptr)) * (1 + np.arange(len(self.outages)))
        return np.unique(np.where(derates, -derates, self.outages.effect), return_inverse=True)[1]

    @cached_property
    def probability(self) -> Floats:
        """The probability of each contingency: the sum over its outages."""
        return np.bincount(self.of_outage, self.outages.probability).astype(float)

    @cached_property
    def ending_per_h(self) -> Floats:
        """The mean rate at which each contingency ends, per hour."""
        outages = self.outages
        return np.bincount(self.of_outage, outages.probability / outages.duration_h) / self.probability

    @cached_property
    def chance(self) -> Floats:
        """The probability that each outage is the one drawn when its contingency is wanted."""
        return stand_in_chance(self.of_outage, self.outages.probability, 1 / self.outages.duration_h)

    @cached_property
    def by_asset(self) -> sparse.csr_array:
        """By contingency and asset, the part of the contingency's probability that the asset is a cause of."""
        return self._parts_by_asset(self.outages.probability)

    @cached_property
    def events_by_asset(self) -> sparse.csr_array:
        """The share of each contingency's frequency that each asset is a cause of."""
        return self._parts_by_asset(self.outages.probability / self.outages.duration_h)

    def _parts_by_asset(self, weight: Floats) -> sparse.csr_array:
        """Return, by contingency and asset, the share of its `weight` that is in outages which the asset causes."""
        outages = self.outages
        outage = np.repeat(np.arange(len(outages)), np.diff(outages.causes.start))
        effect = self.of_outage[outage]
        return sparse.csr_array(
            (weight[outage] / np.bincount(self.of_outage, weight)[effect], (effect, outages.causes.asset)),
            shape=(len(self), outages.assets),
        )

    @cached_property
    def is_unit(self) -> Bools:
        """By outage, whether it is a unit outage. Two that take one source count twice, which wastes some draws."""
        of_network = np.ones(len(self.grid.intact))
        of_network[self.grid.first_source : self.grid.first_demand] = 0
        return (np.diff(self.lost.indptr) > 0) & (self.lost @ of_network == 0)

    @cached_property
    def supply_lost(self) -> sparse.csr_array:
        """The part of each resource that each unit outage takes away; network outages have empty rows."""
        return sparse.csr_array(sparse.diags_array(self.is_unit.astype(float)) @ self.lost)

    @cached_property
    def variable_capacity_mw(self) -> Floats:
        """The capacity of each source whose output follows a series; zero for the others."""
        sources = self.grid.sources
        return np.where(
            (sources.series != CONSTANT) & np.isfinite(sources.capacity_mw), sources.capacity_mw, 0
        )

    @cached_property
    def variable_mw(self) -> sparse.csr_array:
        """By outage and source, the `variable_capacity_mw` that a unit outage takes away."""
        lost = self.supply_lost[:, self.grid.first_source : self.grid.first_link]
        return lost @ sparse.diags_array(self.variable_capacity_mw)

    @cached_property
    def node(self) -> Ints:
        """By outage, a node where it happens: of a branch, the end with fewer branches."""
        grid, branches = self.grid, self.grid.branches
        degree = np.bincount(np.append(branches.from_node, branches.to_node), minlength=len(grid.nodes))
        end = np.where(
            degree[branches.to_node] <= degree[branches.from_node], branches.to_node, branches.from_node
        )
        by_resource = np.concatenate(
            [end, grid.sources.node, grid.links.to_node, grid.demands.node, end, [0]]
        )
        last = np.append(-1, self.lost.indices)[self.lost.indptr[1:]]
        return by_resource[last]
