"""Groups of loads that indices are measured for."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.model import Demands, Grid

SYSTEM, LOADS, FEEDERS = "", "load.", "feeder."


@dataclass(frozen=True)
class Grouping:
    """A partition of the demands. A group's hours and events of lost load cannot be added up from its loads'.

    Attributes:
        prefix: What goes before the names of its quantities, as in "load.eens".
        group: By demand.
        customer_share: By demand, its part of its group's customers; None for no customer indices.
    """

    prefix: str
    group: Ints
    groups: int
    customer_share: Floats | None = None

    @classmethod
    def of(cls, prefix: str, demands: Demands, group: Ints) -> "Grouping":
        """With customer indices, if there are customers."""
        groups = int(group.max(initial=0)) + 1
        customers = np.bincount(group, demands.customers, groups)[group]
        share = demands.customers / np.where(customers > 0, customers, 1) if customers.any() else None
        return cls(prefix, group, groups, share)

    def summed(self, by_demand: sparse.csr_array) -> sparse.csr_array:
        """By row and group. A group has an entry if any of its demands has."""
        if self.prefix == LOADS:
            return by_demand
        shape = by_demand.shape[0], self.groups
        if self.groups == 1:
            has_entry = np.diff(by_demand.indptr) > 0
            start = np.append(0, np.cumsum(has_entry))
            return sparse.csr_array(
                (by_demand.sum(axis=1)[has_entry], np.zeros(start[-1], int), start), shape=shape
            )
        total = sparse.csr_array(
            (by_demand.data, self.group[by_demand.indices], by_demand.indptr), shape=shape, copy=True
        )
        total.sum_duplicates()
        return total


def usual_groupings(demands: Demands) -> tuple[Grouping, Grouping]:
    """The whole system, and each load by itself."""
    count = len(demands)
    return Grouping.of(SYSTEM, demands, np.zeros(count, np.int64)), Grouping.of(
        LOADS, demands, np.arange(count)
    )


def feeder_groupings(grid: Grid) -> tuple[Grouping, ...]:
    """One, if any load is on a feeder. Its groups follow `Grid.feeder`, so those on none come first."""
    feeder = grid.feeder[grid.demands.node]
    return (
        (Grouping.of(FEEDERS, grid.demands, np.unique(feeder, return_inverse=True)[1]),)
        if np.any(feeder >= 0)
        else ()
    )
